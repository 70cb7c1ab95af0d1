"""Stand-ins that let scikit-learn's scorers judge the built-in estimators.

Their input is the decision values, shape (n_samples, n_outputs), not the features.
"""

import numpy as np
from scipy.special import log_expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from .._utils.checks import Array


class ReplayedClassifier(ClassifierMixin, BaseEstimator):
    """Reads predictions off decision values, with a column for each of ``labels``."""

    def __init__(self, labels: Array) -> None:
        self.labels = labels

    @property
    def classes_(self) -> Array:
        """The labels, sorted as scorers expect them and the outputs' columns to be."""
        return np.sort(self.labels)

    def predict(self, X: Array) -> Array:
        return self.labels[X.argmax(axis=1)]

    def decision_function(self, X: Array) -> Array:
        values = X[:, np.argsort(self.labels)]
        return values[:, 1] if len(self.labels) == 2 else values

    def predict_proba(self, X: Array) -> Array:
        """Take the values as log odds, which those of LDA and GNB are."""
        return softmax(log_expit(X[:, np.argsort(self.labels)]), axis=1)


class ReplayedRegressor(RegressorMixin, BaseEstimator):
    """Hands back predictions."""

    def predict(self, X: Array) -> Array:
        return X[:, 0]
