"""Inverses of many positive definite matrices."""

import numpy as np

from .._utils.checks import Array

_MIN_TRIANGULAR = 24  # rows; below this, the loop costs more than it saves


def invert_definite(matrices: Array) -> Array:
    """Invert (..., n, n); large ones by their Cholesky factors, in half the time."""
    from scipy.linalg import lapack

    size = matrices.shape[-1]
    if size < _MIN_TRIANGULAR:
        return np.linalg.inv(matrices)
    # For a matrix L L', the inverse is inv(L)' inv(L).
    roots = np.ascontiguousarray(np.linalg.cholesky(matrices))
    for root in roots.reshape(-1, size, size):
        root[:] = lapack.dtrtri(root.T, overwrite_c=True)[0].T
    return roots.mT @ roots
