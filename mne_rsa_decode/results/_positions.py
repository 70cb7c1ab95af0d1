"""Where sensors lie, and which of them share a place."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._utils.checks import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

IMPLANTED = ("seeg", "ecog", "dbs")
# The axes of one optically pumped magnetometer are sensed up to a millimetre apart.
_SAME_PLACE = {"mag": 2e-3, "grad": 2e-3}  # metres
_ROUNDING = 1e-4  # metres


def sensor_positions(info: mne.Info, picks: Sequence[int] | Array) -> Array:
    """Get positions (n_picks, 3) in metres, in each sensor's own frame.

    A row is NaN where the position is unknown, which files also mark by zeros.
    """
    positions = np.array([info["chs"][i]["loc"][:3] for i in picks]).reshape(-1, 3)
    unknown = ~np.isfinite(positions).all(axis=1) | ~positions.any(axis=1)
    positions[unknown] = np.nan
    return positions


def find_places(positions: Array, ch_type: str) -> tuple[Array, Array]:
    """Get the first sensor at each place, and the number of each sensor's place.

    Planar gradiometers, the axes of an optically pumped magnetometer, the wavelengths
    of an fNIRS channel and bipolar channels with one anode all share their place.
    """
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    tree = KDTree(positions)
    close = tree.query_pairs(_SAME_PLACE.get(ch_type, _ROUNDING), output_type="ndarray")
    links = link(close[:, 0], close[:, 1], len(positions))
    _, place = connected_components(links, directed=False)
    _, first = np.unique(place, return_index=True)
    return first, place


def link(rows: Array, columns: Array, n: int) -> "csr_array":
    """Mark the cells (``rows``, ``columns``) in a sparse (n, n) matrix of booleans."""
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(n, n))
