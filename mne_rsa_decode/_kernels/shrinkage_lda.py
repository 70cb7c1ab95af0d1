"""Linear discriminant analysis with a shrunk covariance of very many features.

Each class's covariance is shrunk towards its diagonal by the Ledoit-Wolf amount, as in
scikit-learn. Their pool is a diagonal matrix plus one whose rank is below the number of
samples, so the system is solved among the samples when those are fewer.

The error of a class's mean adds to every new sample's distance from it, in proportion
to the features per sample of that class. With many features this outweighs any prior,
and the largest class takes all predictions. So its expected size is subtracted, which
changes nothing for classes of equal size.
"""

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack

from .._utils.checks import Array
from .classifiers import Classifier, class_bounds
from .covariance import reciprocal

_MIN_SHRINKAGE = 1e-6  # keeps the system positive definite
_MIN_WEIGHT = 1e-9  # keeps a fully shrunk class's samples in the system


def ledoit_wolf(residuals: Array, variance: Array) -> float:
    """Get the shrinkage of standardised (n_samples, n_features) from a Gram matrix."""
    n_samples = len(residuals)
    n_features = np.count_nonzero(variance)
    # Two samples mirror each other, which hides all sampling error.
    if n_samples < 3 or n_features < 2:
        return 1.0
    z = residuals * np.sqrt(reciprocal(variance))
    lengths = np.vecdot(z, z)
    # Both products have the same sum of squares, so take the smaller.
    gram = z @ z.T if n_samples < n_features else z.T @ z
    squares = np.vdot(gram, gram) / n_samples**2
    # The weight is the covariance's sampling error over its distance from the target.
    error = (lengths @ lengths / n_samples - squares) / n_samples
    distance = squares - lengths.mean() ** 2 / n_features
    if distance <= max(error, 0.0):
        return 1.0
    return max(float(error / distance), _MIN_SHRINKAGE)


def fit_lda(x: Array, y: Array) -> tuple[Array, Array]:
    """Fit on (n_samples, n_features) sorted by class, with equal priors.

    Returns weights (n_features, n_classes) and biases (n_classes,), which give the log
    posterior of each class up to a constant for each sample.
    """
    n_samples, n_features = x.shape
    factor = np.array(x, dtype=float, order="C")
    parts = np.split(factor, class_bounds(y)[1:-1])
    means = np.array([part.mean(axis=0) for part in parts])
    diagonal = np.zeros(n_features)
    shares = []
    # Each class adds its shrunk part to the diagonal, and the rest to the factor.
    for part, mean in zip(parts, means, strict=True):
        part -= mean
        variance = np.einsum("ij,ij->j", part, part) / len(part)
        variance[variance <= (1e-14 * mean) ** 2] = 0  # a constant, but for rounding
        shrinkage = ledoit_wolf(part, variance)
        diagonal += shrinkage * len(part) / n_samples * variance
        shares.append(max(1 - shrinkage, _MIN_WEIGHT) / n_samples)
        part *= np.sqrt(shares[-1])
    # After this scaling the covariance is the identity plus factor.T @ factor.
    scale = np.sqrt(reciprocal(diagonal)) if diagonal.any() else np.ones(n_features)
    factor *= scale
    centre = means.mean(axis=0)
    targets = ((means - centre) * scale).T
    if n_features <= n_samples:
        root = _root(factor.T @ factor)
        weights = cho_solve((root, True), targets, check_finite=False)
    else:
        # The Woodbury identity moves the system to (n_samples, n_samples).
        root = _root(factor @ factor.T)
        dual = cho_solve((root, True), factor @ targets, check_finite=False)
        weights = targets - factor.T @ dual
    weights *= scale[:, None]
    bias = -np.vecdot((means + centre) / 2, weights.T)
    counts = np.bincount(y)
    if np.ptp(counts) and diagonal.any():
        bias += _noise_length(factor, root, counts[y], np.array(shares)[y]) / counts / 2
    return weights, bias


def _root(gram: Array) -> Array:
    """Get the Cholesky factor of the identity plus ``gram``, which is overwritten."""
    gram.flat[:: len(gram) + 1] += 1
    return cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)


def _noise_length(factor: Array, root: Array, counts: Array, shares: Array) -> float:
    """Estimate the squared Mahalanobis length of a new sample's noise.

    Each residual is measured by the covariance of the others, through its leverage.
    ``counts`` is the size of its class, and ``shares`` its weight in the covariance.
    """
    inverse = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
    if factor.shape[1] <= len(factor):
        white = factor @ inverse.T
        leverage = np.vecdot(white, white)
    else:
        leverage = 1 - np.vecdot(inverse.T, inverse.T)
    leverage *= counts / (counts - 1)  # a sample also draws its class's mean along
    # Leaving a sample out turns its leverage h into h / (1 - h).
    return float(np.mean(leverage / np.maximum(1 - leverage, 1e-12) / shares))


class ShrinkageLDA(Classifier):
    """LDA that estimates the covariance of each window's own features."""

    description = (
        "linear discriminant analysis (Ledoit-Wolf shrinkage, equal priors, intercepts "
        "corrected for any difference in trial counts)"
    )
    min_samples = 2

    def scores(self, train: Array, y: Array, test: Array) -> Array:
        out = np.empty((len(train), y[-1] + 1, test.shape[1]))
        for window, x in enumerate(train):
            weights, bias = fit_lda(x, y)
            out[window] = (test[window % len(test)] @ weights + bias).T
        return out
