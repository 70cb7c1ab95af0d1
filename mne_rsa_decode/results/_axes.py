"""Matching the times or frequencies of several results."""

from collections.abc import Sequence

import numpy as np

from .._utils.checks import Array

_WORDS = {
    "time": ("times", "s"),
    "train_time": ("training times", "s"),
    "test_time": ("test times", "s"),
    "freq": ("frequencies", "Hz"),
}


def describe_axis(key: str, values: Array | None) -> str:
    """Say what an axis holds, for a message."""
    noun, unit = _WORDS[key]
    if values is None:
        return f"no {noun}"
    return f"{len(values)} {noun} from {values[0]:g} to {values[-1]:g} {unit}"


def nearest(values: Array, wanted: Array) -> Array:
    """Find the nearest position in increasing ``values`` for each of ``wanted``."""
    return np.searchsorted((values[1:] + values[:-1]) / 2, wanted)


def shared_values(axes: Sequence[Array]) -> Array | None:
    """Find the positions in the first axis that all axes have; None if too few do.

    Axes may differ by rounding, by a sample at either end, and by sampling at a
    multiple of the same rate. Anything more means that the analyses differ.
    """
    first = axes[0]
    if all(np.array_equal(first, values) for values in axes[1:]):
        return np.arange(len(first))
    steps = [np.diff(values).min() for values in axes if len(values) > 1]
    tolerance = 0.2 * min(steps) if steps else 1e-6
    found = np.ones(len(first), bool)
    for values in axes[1:]:
        found &= abs(values[nearest(values, first)] - first) <= tolerance
    kept = np.flatnonzero(found)
    uneven = len(np.unique(np.diff(kept))) > 1
    if uneven or len(kept) < 0.95 * min(map(len, axes)):
        return None
    ends = first[kept[[0, -1]]]
    lost = max(abs(values[[0, -1]] - ends).max() for values in axes)
    return kept if lost <= max(steps, default=0) + tolerance else None
