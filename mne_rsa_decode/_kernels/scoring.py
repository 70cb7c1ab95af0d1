"""Scores of held-out predictions, along the last axis.

Test labels are sorted by class. A score that is a mean over classes, or over pairs of
classes, takes weights: a class that some test folds lack counts for more in the others.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._utils.checks import Array
from .classifiers import class_bounds


def hits(scores: Array, y: Array) -> Array:
    """Get the credit for each sample of (..., n_classes, n); tied classes share it."""
    if scores.shape[-2] == 1:  # the evidence for the second of two classes
        return (np.sign(scores[..., 0, :]) * (2 * y - 1) + 1) / 2
    best = scores == scores.max(axis=-2, keepdims=True)
    # Counting in bytes, where they are enough, is several times faster.
    n_best = best.view(np.uint8).sum(axis=-2, dtype=np.min_scalar_type(best.shape[-2]))
    return best[..., y, np.arange(len(y))] / n_best


def _accuracy(scores: Array, y: Array, weights: Array) -> Array:
    return hits(scores, y).mean(axis=-1)


def _balanced_accuracy(scores: Array, y: Array, weights: Array) -> Array:
    counts = np.bincount(y)
    present = np.flatnonzero(counts)
    starts = (counts.cumsum() - counts)[present]
    # Each class's share of hits; its samples are adjacent, from its start on.
    recall = np.add.reduceat(hits(scores, y), starts, axis=-1) / counts[present]
    return (recall * weights.diagonal()[present]).sum(axis=-1) / len(weights)


def _hand_till(values: Array, y: Array, weights: Array) -> Array:
    """Average the AUC of each class's own value over all ordered pairs of classes."""
    from .auc import auc

    # The values of each class's test samples, (..., n_outputs, n_of_class).
    sides = np.split(values, class_bounds(y)[1:-1], axis=-1)
    present = np.unique(y)
    total = np.zeros(values.shape[:-2])
    if len(present) < 2:
        return total
    if values.shape[-2] == 1:  # the evidence for the second of two classes
        return weights[0, 1] * auc(sides[1][..., 0, :], sides[0][..., 0, :])
    for a in present:
        for b in present[present != a]:
            total += weights[a, b] * auc(sides[a][..., a, :], sides[b][..., a, :])
    return total / (len(weights) * (len(weights) - 1))


def _r(predicted: Array, y: Array, weights: Array) -> Array:
    predicted = predicted[..., 0, :] - predicted[..., 0, :].mean(axis=-1, keepdims=True)
    norm = np.linalg.norm(predicted, axis=-1) * np.linalg.norm(y - y.mean())
    # A constant prediction has no correlation, and scores 0.
    return predicted @ (y - y.mean()) / np.where(norm > 0, norm, 1)


def _r2(predicted: Array, y: Array, weights: Array) -> Array:
    return 1 - ((predicted[..., 0, :] - y) ** 2).mean(axis=-1) / y.var()


def _cosine(vectors: Array, y: Array, weights: Array) -> Array:
    """Score unit vectors (..., 2, n) against angles in radians."""
    # The cosine of a difference of angles is the inner product of their unit vectors.
    return (vectors[..., 0, :] @ np.cos(y) + vectors[..., 1, :] @ np.sin(y)) / len(y)


@dataclass(frozen=True)
class Scoring:
    """One way to score (..., n_outputs, n_test) against the test labels."""

    function: Callable[[Array, Array, Array], Array]
    label: str
    regression: bool = False
    graded: bool = False  # whether it compares values between samples


SCORINGS = {
    "balanced_accuracy": Scoring(_balanced_accuracy, "Balanced accuracy"),
    "accuracy": Scoring(_accuracy, "Accuracy"),
    "roc_auc": Scoring(_hand_till, "ROC AUC", graded=True),
    "r": Scoring(_r, "Pearson r", regression=True),
    "r2": Scoring(_r2, "R²", regression=True),
    "cosine": Scoring(_cosine, "Mean cosine of the error", True, graded=True),
}
