"""Shrinkage, subspaces and inverse square roots of covariance matrices."""

import numpy as np

from .._utils.checks import Array

# Relative to the largest eigenvalue. Rounding to single precision leaves about 1e-14
# in an empty direction, and more under a large offset; real data stay above 1e-8.
RANK_TOLERANCE = 1e-10
# Below this, whitening follows the noise of the training trials too closely.
MIN_SHRINKAGE = 0.05


def reciprocal(x: Array) -> Array:
    """Invert the positive entries, and give 0 for the others."""
    return np.divide(1.0, x, out=np.zeros(np.shape(x)), where=x > 0)


def type_scales(variance: Array, types: Array) -> Array:
    """Get the factors, shape (..., n_features), that give each type unit variance."""
    _, types = np.unique(types, return_inverse=True)
    if types.max() == len(types) - 1:
        return np.sqrt(reciprocal(variance))
    member = types[:, None] == np.arange(types.max() + 1)
    return np.sqrt(reciprocal(variance @ member / member.sum(axis=0)))[..., types]


def auto_shrinkage(cov: Array, n_trials: Array) -> Array:
    """Choose how far to shrink each of ``cov`` (..., n, n) towards its diagonal.

    This is the Ledoit-Wolf weight for a diagonal target, with the sampling variance of
    Gaussian data. It counts each of ``n_trials`` once, because the samples of a trial
    are far from independent.
    """
    inverse = reciprocal(np.diagonal(cov, axis1=-2, axis2=-1))
    n = np.count_nonzero(inverse, axis=-1)
    # The summed squared correlations off the diagonal, and their sampling variance.
    squares = (inverse[..., None, :] @ cov**2 @ inverse[..., None])[..., 0, 0] - n
    weight = (n * (n - 1) + squares) / (n_trials + 1) / np.maximum(squares, 1e-12)
    return np.clip(weight, MIN_SHRINKAGE, 1.0)


def shrink(cov: Array, shrinkage: Array) -> Array:
    """Scale down the off-diagonal entries of each of ``cov`` (..., n, n)."""
    shrunk = cov * (1 - shrinkage)[..., None, None]
    index = np.arange(cov.shape[-1])
    shrunk[..., index, index] = cov[..., index, index]
    return shrunk


def span(samples: Array) -> Array | None:
    """Get a basis (n_features, rank) of rank-deficient samples, or else None."""
    if len(samples) <= samples.shape[1]:  # too few to tell
        return None
    samples = samples - samples.mean(axis=0)
    cov = samples.T @ samples
    spread = np.sqrt(np.diag(cov))
    # Correlations, unlike covariances, have a rank that no unit can change.
    values, vectors = np.linalg.eigh(cov * reciprocal(np.outer(spread, spread)))
    keep = values > RANK_TOLERANCE * values[-1]
    return None if keep.all() or not keep.any() else spread[:, None] * vectors[:, keep]


def inverse_sqrt(
    cov: Array, basis: Array | None = None, tolerance: float = RANK_TOLERANCE
) -> Array:
    """Get symmetric inverse square roots, within an orthonormal ``basis`` if given."""
    if basis is not None:
        cov = basis.mT @ cov @ basis
    values, vectors = np.linalg.eigh(cov)
    values[values <= tolerance * values[..., -1:]] = 0
    if basis is not None:
        vectors = basis @ vectors
    # A matrix times its own transpose is exactly symmetric.
    half = vectors * reciprocal(values)[..., None, :] ** 0.25
    return half @ half.mT
