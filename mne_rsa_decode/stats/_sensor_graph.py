"""Which sensors are neighbours, for every system that has positions.

MNE's answer stands where it makes physical sense. But MNE guesses a MEG system from
the number of channels, triangulates across any gap, and knows neither sensors that
share a place nor implanted ones. For those, neighbours follow from the positions.
"""

from collections.abc import Iterator

import mne
import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from .._utils.checks import Array, listing
from .._utils.log import logger, warn
from ..results._positions import IMPLANTED, find_places, sensor_positions

ALTERNATIVES = (
    "give adjacency= yourself, or use a correction without clusters, such as 'max'."
)
_LONGEST_ON_HEAD = 0.1  # metres; the 10-20 system has steps of up to 0.07
_LONGEST_IMPLANTED = 0.021  # metres; across one missing contact of a clinical grid
_WIDEST_HEAD = 0.5  # metres; beyond it, the positions are in another unit
_CTF_TEMPLATES = ("ctf275", "ctf151", "ctf64")


class NoNeighboursError(ValueError):
    """The result does not say which of its nodes lie next to each other."""


def sensor_edges(info: mne.Info, tested: Array) -> Array:
    """List the pairs of neighbours (2, n_edges) among the channels of each type.

    ``tested`` (n_channels,) marks those with data. ``misc`` channels have no place.
    """
    types = np.array(info.get_channel_types())
    edges = [np.zeros((2, 0), np.intp)]
    for ch_type in sorted(set(types[tested]) - {"misc"}):
        picks = np.flatnonzero(types == ch_type)
        placed = np.isfinite(sensor_positions(info, picks)[:, 0])
        lacking = [info["ch_names"][i] for i in picks[~placed] if tested[i]]
        if not placed.any() or (lacking and len(picks) < 4):
            joined = _join_unplaced(mne.pick_info(info, picks), ch_type)
        else:
            if lacking:
                warn(
                    f"The channel {listing(lacking)} has no position, and so no "
                    "neighbours. Set a montage that includes it."
                )
            picks = picks[placed]
            joined = _join_placed(mne.pick_info(info, picks), ch_type)
        edges.append(picks[np.array(joined.nonzero())])
    return np.hstack(edges)


def _join_unplaced(info: mne.Info, ch_type: str) -> Array:
    """Join sensors without positions: a few, or those that a template names."""
    if info["nchan"] < 4:
        return np.ones((info["nchan"], info["nchan"]), bool)
    joined = _ask_mne(info)
    if joined is None:
        raise NoNeighboursError(
            f"The {ch_type} channels have no positions, and so no neighbours. Set a "
            f"montage, {ALTERNATIVES}"
        )
    return joined


def _join_placed(info: mne.Info, ch_type: str) -> Array:
    """Get the (n_channels, n_channels) matrix of neighbours for one type."""
    positions = sensor_positions(info, np.arange(info["nchan"]))
    first, place = find_places(positions, ch_type)
    if len(first) == 1:
        return np.ones((len(place), len(place)), bool)
    centres = np.array([positions[place == i].mean(axis=0) for i in range(len(first))])
    distances = cdist(centres, centres)
    # The second-nearest place gives the pitch, also where sensors come in close pairs.
    ranked = np.sort(distances, axis=1)
    pitch = np.median(ranked[:, min(2, len(first) - 1)])
    longest = _LONGEST_IMPLANTED if ch_type in IMPLANTED else _LONGEST_ON_HEAD
    if distances.max() > _WIDEST_HEAD:
        longest = np.inf
    # A link may span one missing sensor, and lone sensors reach for their nearest.
    reach = np.maximum(2.2 * pitch, 1.5 * ranked[:, 1])
    reach = np.minimum(np.maximum.outer(reach, reach), longest)
    by_channel = np.ix_(place, place)
    natural = _nothing_between(distances, distances <= reach)[by_channel]

    apart = len(first) == len(place)
    if ch_type == "grad" or (ch_type == "mag" and apart):
        too_far = distances[by_channel] > min(3 * pitch, longest)
        sound = [joined for joined in _templates(info) if not joined[too_far].any()]
        if sound:  # CTF's systems reuse names, so the positions tell them apart
            return min(sound, key=lambda joined: (joined != natural).sum())
    elif ch_type in ("eeg", "csd") and apart:
        joined = _ask_mne(info)
        if joined is not None:  # less any links between separate patches of the cap
            _, patch = connected_components(natural, directed=False)
            return joined & (patch[:, None] == patch)
    logger.info(f"The neighbours of the {ch_type} channels follow from their positions")
    return natural


def _nothing_between(distances: Array, in_reach: Array) -> Array:
    """Join two places unless a third lies inside the sphere that they span.

    This is the Gabriel graph. Unlike a triangulation it needs no surface, so it
    serves shafts, grids and helmets alike.
    """
    squares = distances**2
    joined = in_reach.copy()
    for a, row in enumerate(in_reach):
        near = np.flatnonzero(row)
        # By Thales, c is inside if |ac|² + |cb|² < |ab|². The margin keeps rounding
        # from deciding about the diagonals of a square grid, which are joined.
        detours = (squares[a] + squares[near]).min(axis=1)
        joined[a, near] = detours >= 0.9 * squares[a, near]
    return joined


def _templates(info: mne.Info) -> Iterator[Array]:
    """Give each matrix of neighbours that MNE has for these MEG channels."""
    found = [_ask_mne(info)]
    # The high bits of a CTF coil's type hold its grade of compensation.
    if (
        info["chs"][0]["coil_type"] & 0xFFFF
        == mne.io.constants.FIFF.FIFFV_COIL_CTF_GRAD
    ):
        for name in _CTF_TEMPLATES:
            matrix, names = mne.channels.read_ch_adjacency(name)
            found.append(_match_names(matrix.toarray(), names, info["ch_names"]))
    return (joined for joined in found if joined is not None)


def _ask_mne(info: mne.Info) -> Array | None:
    """Get MNE's template or triangulation, if it has one for all of the channels."""
    try:
        with mne.use_log_level("error"):
            matrix, names = mne.channels.find_ch_adjacency(info, None)
    except (IndexError, KeyError, RuntimeError, ValueError):  # QhullError among them
        return None
    return _match_names(matrix.toarray(), names, info["ch_names"])


def _match_names(matrix: Array, names: list[str], wanted: list[str]) -> Array | None:
    if set(wanted) - set(names):  # MNE's templates lack spaces and serial numbers
        wanted = [name.split("-")[0].replace(" ", "") for name in wanted]
        names = [name.split("-")[0].replace(" ", "") for name in names]
    index = {name: row for row, name in enumerate(names)}
    if set(wanted) - set(index):
        return None
    rows = [index[name] for name in wanted]
    joined = matrix[np.ix_(rows, rows)] != 0
    return joined | joined.T
