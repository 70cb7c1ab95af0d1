"""Dissimilarity measures (Guggenmos et al., 2018). A new one is a function and a row.

Each function takes two sets of samples, (n_windows, n_samples, n_features) with their
sorted labels, which hold the same conditions numbered from 0. It returns square
matrices (n_windows, n_conditions, n_conditions), of which the upper triangle counts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Literal

import numpy as np

from .._utils.checks import Array
from .classifiers import CLASSIFIERS, Classifier, class_means, class_sums, transform
from .covariance import reciprocal


@lru_cache(maxsize=2)
def _upper(n: int) -> Array:
    return np.flatnonzero(~np.tri(n, dtype=bool))


def condense(square: Array) -> Array:
    """Take the upper triangles of (..., n, n), in SciPy's condensed order."""
    flat = square.reshape(*square.shape[:-2], -1)
    return np.take(flat, _upper(square.shape[-1]), axis=-1)


def _centre(x: Array, axis: int) -> Array:
    return x - x.mean(axis=axis, keepdims=True)


def _diagonal(x: Array) -> Array:
    return np.diagonal(x, axis1=-2, axis2=-1)


def _differences(gram: Array) -> Array:
    """Get the inner products of differences from the inner products of patterns."""
    half = _diagonal(gram)[..., None] - gram
    return half + half.mT


def unit_patterns(x: Array) -> Array:
    """Centre and scale patterns, so that their inner products are correlations."""
    x = _centre(x, -1)
    x *= np.sqrt(reciprocal(np.vecdot(x, x)))[..., None]
    return x


def squared_distances(x: Array) -> Array:
    """Get all squared Euclidean distances among (..., n, n_features)."""
    x = _centre(x, -2)
    return np.maximum(_differences(x @ x.mT), 0)


def correlation_distances(x: Array) -> Array:
    """Get 1 - Pearson r among (..., n, n_features); a constant pattern has r = 0."""
    x = unit_patterns(x)
    return np.clip(1 - x @ x.mT, 0, 2)


def _sqeuclidean(a: Array, y_a: Array, b: Array, y_b: Array) -> Array:
    return squared_distances(a)


def _correlation(a: Array, y_a: Array, b: Array, y_b: Array) -> Array:
    return correlation_distances(a)


def _crossnobis(
    a: Array, y_a: Array, b: Array, y_b: Array, *, precision: Array | None = None
) -> Array:
    """Compute eq. 6; with ``precision``, from unwhitened data."""
    dtype = float if precision is None else precision.dtype
    a = class_means(a, y_a)
    b = class_means(b, y_b)
    # A common pattern cancels in differences. Without it they stay accurate, also in
    # single precision.
    centre = a.mean(axis=1, keepdims=True)
    a = np.subtract(a, centre, out=np.empty(a.shape, dtype))
    if dtype == np.float32:
        b = np.subtract(b, centre, out=np.empty(b.shape, dtype))
    return _differences((a if precision is None else transform(a, precision)) @ b.mT)


def _cv_correlation(a: Array, y_a: Array, b: Array, y_b: Array) -> Array:
    """Compute eq. 7; its floors are shares of the training set's plain variances."""
    a = _centre(class_means(a, y_a), -1)
    b = _centre(class_means(b, y_b), -1)
    gram = a @ b.mT  # covariances of training with test patterns
    variance = np.vecdot(a, a)
    # A cross-validated variance can be near or below zero, hence the two floors.
    spread = np.sqrt(np.maximum(_diagonal(gram), 0.1 * variance))
    plain = np.sqrt(variance)
    denominator = np.maximum(
        spread[..., None] * spread[:, None], 0.25 * plain[..., None] * plain[:, None]
    )
    return np.clip(1 - (gram + gram.mT) / 2 * reciprocal(denominator), 0, 2)


def _within_class_corrected(
    a: Array,
    y_a: Array,
    b: Array,
    y_b: Array,
    *,
    correlation: bool,
    n_folds: int | None = None,
) -> Array:
    """Give the share of eq. 8 of two folds, so that its mean over fold pairs is eq. 8.

    Both distances are a sum of one term for each pattern, which the correction cancels,
    and an inner product. Without ``n_folds``, only pseudo-trials of different folds are
    compared: slow noise brings those of one fold together, whatever their conditions.
    """
    n = len(y_a) // (y_a[-1] + 1)  # pseudo-trials of a condition in a fold
    if correlation:
        a = unit_patterns(a)
        b = unit_patterns(b)
    else:
        centre = a.mean(axis=1, keepdims=True)
        a = a - centre
        b = b - centre
    scale = 2 if correlation else 1  # for unit patterns, 1 - r is half the distance
    sums_a = class_sums(a, y_a)
    sums_b = class_sums(b, y_b)
    across = sums_a @ sums_b.mT  # (n_windows, n_conditions, n_conditions)
    if n_folds is None:
        return _differences(across) / (n * n * scale)
    # The mean, over folds, of the summed products of one fold with all folds.
    inside = sums_a @ sums_a.mT + sums_b @ sums_b.mT
    sums = (inside + (n_folds - 1) * (across + across.mT)) / 2
    between = sums / (n_folds * n * n)
    # Within a condition, a pattern's product with itself does not count.
    own = class_sums((np.vecdot(a, a) + np.vecdot(b, b))[..., None], y_a) / 2
    within = (_diagonal(sums)[..., None] - own) / (n * (n_folds * n - 1))
    return (within + within.mT - 2 * between) / scale


def _pairwise(
    a: Array,
    y_a: Array,
    b: Array,
    y_b: Array,
    *,
    classifier: Classifier,
    weighted: bool,
) -> Array:
    """Compute eq. 2 (plus 0.5) or eq. 3, with equal weight for the two conditions."""
    margins = classifier.margins(a, y_a, b, y_b)  # (n_windows, n_test, n_conditions)
    # Unweighted, a hit earns 2, a tie 1 and a miss 0.
    credit = classifier.confidence(margins) if weighted else np.sign(margins) + 1
    recall = class_means(credit, y_b)
    return (recall + recall.mT) / 4


@dataclass(frozen=True)
class Measure:
    """A dissimilarity measure, and what it needs."""

    function: Callable[..., Array]
    label: str
    null: float | None  # the value without signal
    # "means": of all trials. "splits": training and test. "pairs": two folds at a time.
    design: Literal["means", "splits", "pairs"] = "splits"
    classifier: Classifier | None = None
    min_features: int = 1
    equal_sizes: bool = False  # whether pseudo-trials of unequal size would bias it

    @property
    def reads_noise(self) -> bool:
        """Whether conditions that differ only in their noise level come out apart."""
        return self.equal_sizes or self.null != 0

    def absorb(self, whitener: Array, single: bool = False) -> "Measure | None":
        """Give the measure of unwhitened data, if that saves a matrix product."""
        if self.function is not _crossnobis:
            return None
        precision = whitener**2 if whitener.ndim == 1 else whitener @ whitener.T
        # Single precision takes half the time, if the data's unit lies in its range.
        if single and (abs(np.log10(precision.diagonal() + 1e-300)) < 32).all():
            precision = precision.astype(np.float32)
        return replace(self, function=partial(_crossnobis, precision=precision))


def classifier_measure(
    classifier: Classifier, name: str, weighted: bool = False
) -> Measure:
    """Make the measure that is a classifier's pairwise accuracy."""
    function = partial(_pairwise, classifier=classifier, weighted=weighted)
    label = "Decision-value-weighted accuracy" if weighted else "Pairwise accuracy"
    null = 0.0 if weighted else 0.5
    return Measure(
        function, f"{label} ({name})", null, classifier=classifier, equal_sizes=True
    )


_NAMES = {
    "lda": "LDA",
    "logistic": "logistic",
    "svm": "SVM",
    "weird": "WeiRD",
    "gnb": "GNB",
}
MEASURES = {
    "sqeuclidean": Measure(_sqeuclidean, "Squared Euclidean distance", None, "means"),
    "correlation": Measure(_correlation, "Correlation distance", 1.0, "means", None, 2),
    "crossnobis": Measure(_crossnobis, "Crossnobis distance", 0.0),
    "cv-correlation": Measure(
        _cv_correlation, "Cross-validated correlation distance", 1.0, min_features=2
    ),
    "wcc-sqeuclidean": Measure(
        partial(_within_class_corrected, correlation=False),
        "Within-class-corrected squared distance",
        0.0,
        "pairs",
    ),
    "wcc-correlation": Measure(
        partial(_within_class_corrected, correlation=True),
        "Within-class-corrected correlation distance",
        0.0,
        "pairs",
        min_features=2,
        equal_sizes=True,
    ),
    **{
        prefix + name: classifier_measure(classifier, _NAMES[name], bool(prefix))
        for prefix in ("", "dv-")
        for name, classifier in CLASSIFIERS.items()
    },
}
