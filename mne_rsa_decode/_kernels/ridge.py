"""Ridge regression for many windows at once."""

import numpy as np

from .._utils.checks import Array
from .classifiers import Classifier, project

PENALTIES = 10.0 ** np.arange(-1, 7)


class Ridge(Classifier):
    """Ridge regression, whose one score is the prediction."""

    description = (
        "ridge regression (penalty chosen by leave-one-out in the training set)"
    )

    def scores(self, train: Array, y: Array, test: Array) -> Array:
        return ridge_predictions(train, y[None], test)

    decisions = scores

    def cost(self, n_train: int, n_test: int, n_features: int, n_classes: int) -> int:
        return 4 * n_train * n_features + 3 * n_test


def ridge_predictions(train: Array, y: Array, test: Array) -> Array:
    """Predict (n_windows, n_targets, n_test), as ``RidgeCV(PENALTIES)`` does.

    Each window takes the one penalty with the least leave-one-out error on its training
    samples. ``y`` is (n_targets, n_train); other shapes are those of the classifiers.
    """
    centre = train.mean(axis=1, keepdims=True)
    train = train - centre
    mean = y.mean(axis=1, keepdims=True)
    targets = y - mean

    # Principal components (n_windows, n_train, n), from the smaller Gram matrix.
    primal = train.shape[2] < train.shape[1]
    values, vectors = np.linalg.eigh(train.mT @ train if primal else train @ train.mT)
    values = np.maximum(values, 0)
    components = train @ vectors if primal else vectors * np.sqrt(values)[:, None]

    # A sample's leave-one-out error is its residual over one less its leverage.
    inverse = 1 / (values[..., None] + PENALTIES)  # (n_windows, n, n_penalties)
    leverage = components**2 @ inverse + 1 / y.shape[1]
    loadings = targets @ components  # (n_windows, n_targets, n)
    loss = np.zeros((len(train), len(PENALTIES)))
    for number, target in enumerate(targets):
        fitted = components @ (loadings[:, number, :, None] * inverse)
        loss += (((target[:, None] - fitted) / (1 - leverage)) ** 2).sum(axis=1)

    # The weights (n_windows, n_targets, n_features) for each window's best penalty.
    best = inverse[np.arange(len(train)), None, :, loss.argmin(axis=1)]
    if primal:
        weights = (loadings * best) @ vectors.mT
    else:
        weights = (targets @ vectors * best) @ vectors.mT @ train
    return project(weights, test) + (mean - weights @ centre.mT)
