"""Angles between lead fields and a signal subspace."""

import numpy as np

from .._utils.checks import Array
from .covariance import reciprocal
from .svd import svd

# Lead fields are kept in single precision. A direction this much weaker than a source's
# strongest, or a source this much weaker than a typical one, is rounding error.
_SILENT = 1e-4


def column_span(columns: Array, floor: float = 1e-6) -> Array:
    """Get an orthonormal basis for columns of about unit length."""
    basis, strength, _ = svd(columns)
    return basis[:, strength > floor]


def subspace_correlation(
    gain: Array, basis: Array, *, reference: Array | None = None, n_keep: int = 3
) -> tuple[Array, Array]:
    """Get each source's cosine of the first principal angle, and its best orientation.

    ``gain`` is (n_sources, n_orientations, n_channels), and ``basis`` is orthonormal,
    (n_channels, n_dimensions). Only the ``n_keep`` strongest directions of a source are
    used. If ``gain`` has been projected, ``reference`` is its largest power before.
    """
    # Scale each source's audible orientations so that their fields are orthonormal.
    power, directions = np.linalg.eigh(gain @ gain.mT)
    reference = power[:, -1] if reference is None else reference
    audible = power > _SILENT**2 * np.maximum(reference, np.median(reference))[:, None]
    audible[:, :-n_keep] = False
    directions = directions * np.sqrt(reciprocal(power * audible))[:, None]
    # Their parts inside the subspace, (n_sources, n_orientations, n_dimensions). The
    # largest singular value of each source's part is the cosine.
    inside = (gain.reshape(-1, gain.shape[2]) @ basis).reshape(*gain.shape[:2], -1)
    inside = directions.mT @ inside
    squares, best = np.linalg.eigh(inside @ inside.mT)
    orientations = (directions @ best[..., -1:])[..., 0]
    orientations *= reciprocal(np.linalg.norm(orientations, axis=1))[:, None]
    return np.sqrt(np.clip(squares[:, -1], 0, 1)), orientations


def recursive_peaks(
    gain: Array, basis: Array, n_peaks: int, n_keep: int = 3
) -> tuple[Array, Array, Array]:
    """Take a scan's peak, project its field out of both sides, and repeat (RAP-MUSIC).

    Returns the sources, their orientations and their correlations: fewer than
    ``n_peaks`` if nothing of the subspace is left.
    """
    power, directions = np.linalg.eigh(gain @ gain.mT)
    directions = directions[..., -n_keep:]
    gain = directions.mT @ gain
    found: list[tuple[int, Array, float]] = []
    while len(found) < n_peaks and basis.size:
        values, orientations = subspace_correlation(gain, basis, reference=power[:, -1])
        peak = int(values.argmax())
        if values[peak] == 0:
            break
        found.append((peak, directions[peak] @ orientations[peak], values[peak]))
        # Project the peak's field out of all lead fields, and then of the subspace.
        field = orientations[peak] @ gain[peak]
        field /= np.linalg.norm(field)
        gain -= (gain @ field)[..., None] * field
        # What is left of a direction that has been explained is only noise.
        left, strength, _ = svd(basis - np.outer(field, field @ basis))
        basis = left[:, : max(len(strength) - 1, int(strength[0] > _SILENT))]
    if not found:
        raise ValueError("No source of the forward model reaches these channels.")
    sources, orientations, values = map(np.array, zip(*found, strict=True))
    return sources, orientations, values
