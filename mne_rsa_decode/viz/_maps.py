"""What maps of scores at several times share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import Array, time_slice
from ..results._record import Record
from ._style import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure


def find_peak(data: Array, chance: float | None) -> tuple[int, ...]:
    """Get the index of the value furthest from chance, or else of the largest."""
    if np.isnan(data).all():
        raise ValueError("The map holds only NaN, so there is nothing to show.")
    effect = data if chance is None else abs(data - chance)
    return tuple(map(int, np.unravel_index(np.nanargmax(effect), data.shape)))


def choose_columns(
    data: Array,
    times: Array,
    wanted: float | Sequence[float] | Array | None,
    chance: float | None,
) -> Array:
    """Find ``wanted`` times, or five of which one is at the peak of (..., n_times)."""
    if wanted is not None:
        if not np.size(wanted):
            raise ValueError("times is empty. Give some in seconds, or None.")
        return np.array([time_slice(times, t, t).start for t in np.ravel(wanted)])
    if len(times) <= 5:
        return np.arange(len(times))
    columns = np.unique(np.linspace(0, len(times) - 1, 7)[1:-1].round().astype(int))
    peak = find_peak(data, chance)[-1]
    columns[abs(columns - peak).argmin()] = peak
    return columns


def color_limits(data: Array, chance: float | None) -> tuple[float, float]:
    """Get limits that hold all values, with any chance level in their middle."""
    values = data[np.isfinite(data)]
    low = float(values.min()) if len(values) else 0.0
    high = float(values.max()) if len(values) else 1.0
    if chance is None:
        return low, high
    reach = max(high - chance, chance - low) or 1.0
    return chance - reach, chance + reach


def color_bar(
    figure: "Figure",
    image: "ScalarMappable",
    axes: "Axes | Sequence[Axes] | Array",
    record: Record,
) -> None:
    """Add a bar that names the measure and marks its chance level."""
    chance = record.chance
    note = "" if chance is None else f"\n(chance {chance:.3g})"
    label = plain(record.label) + note
    bar = figure.colorbar(image, ax=axes, shrink=0.8, aspect=15, label=label)
    if chance is not None:
        bar.ax.axhline(chance, color="k", linestyle="--", linewidth=0.8)
        if chance > 0:  # an accuracy, which cannot be negative
            bar.ax.set_ylim(bottom=max(image.get_clim()[0], 0))
