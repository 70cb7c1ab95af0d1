"""Figures of drift removal."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._utils.checks import Array
from ._matrix import draw_matrix
from ._style import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_detrending(
    times: Array,
    data: Array,
    trends: Array,
    outliers: Array,
    *,
    masked: Array,
    bad: Array,
    mirrored: Array,
    epoch: slice,
    names: Array,
    types: Array,
    title: str,
) -> "Figure":
    """Draw each channel's padded trial, and beside it what is kept of it."""
    import matplotlib.pyplot as plt

    figure, grid = plt.subplots(
        len(data),
        2,
        figsize=(9.0, 1.2 + 1.6 * len(data)),
        sharex="col",
        width_ratios=(3, 1),
        squeeze=False,
        layout="constrained",
    )
    shades = (
        (masked, "Masked", dict(color="0.87")),
        (bad, "Marked bad", dict(color="mistyrose")),
        (mirrored, "Mirrored", dict(facecolor="none", edgecolor="0.8", hatch="//")),
    )
    scalings = mne.defaults.DEFAULTS["scalings"]
    units = mne.defaults.DEFAULTS["units"]
    for row, (wide, narrow) in enumerate(grid):
        x, trend = (a[row] * scalings.get(types[row], 1.0) for a in (data, trends))
        wide.plot(times, x, color="C0", linewidth=0.6, label="Data")
        wide.set_ylim(wide.get_ylim())  # the trend is free to leave where it is masked
        wide.plot(times, trend, color="k", linewidth=1.5, label="Trend", zorder=3)
        out = outliers[row]
        wide.plot(times[out], x[out], ".", color="C3", markersize=3, label="Outliers")
        for edge, label in zip(times[epoch][[0, -1]], ("Epoch", None), strict=True):
            wide.axvline(edge, color="0.3", linewidth=0.8, linestyle="--", label=label)
        narrow.axhline(0, color="k", linewidth=0.6)
        narrow.plot(times[epoch], (x - trend)[epoch], color="C0", linewidth=0.8)
        for axes, part in ((wide, slice(None)), (narrow, epoch)):
            style = dict(transform=axes.get_xaxis_transform(), linewidth=0, zorder=0)
            for where, label, look in shades:
                if where[part].any():
                    axes.fill_between(
                        times[part], 0, 1, where[part], label=label, **style, **look
                    )
            axes.margins(x=0)
        wide.set_ylabel(f"{plain(names[row])} ({units.get(types[row], 'AU')})")
    grid[0, 0].set_title(title)
    grid[0, 1].set_title("Detrended epoch")
    for axes in grid[-1]:
        axes.set_xlabel("Time (s)")
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=7, frameon=False)
    return figure


def draw_side_by_side(
    matrices: Mapping[str, Array],
    masks: list[Array],
    times: Array,
    *,
    label: str,
    chance: float,
) -> "Figure":
    """Draw generalisation matrices under their titles, on one colour scale."""
    import matplotlib.pyplot as plt

    n_rows = -(-len(matrices) // 3) if len(matrices) != 4 else 2
    n_cols = -(-len(matrices) // n_rows)
    figure = plt.figure(
        figsize=(1.2 + 2.9 * n_cols, 3.2 * n_rows), layout="constrained"
    )
    reach = max(np.nanmax(abs(x - chance)) for x in matrices.values()) or 1.0
    for number, (title, data) in enumerate(matrices.items()):
        axes = figure.add_subplot(n_rows, n_cols, number + 1)
        draw_matrix(
            data,
            times,
            times,
            label=label,
            chance=chance,
            xlabel="Test time (s)" if number + n_cols >= len(matrices) else "",
            ylabel="" if number % n_cols else "Training time (s)",
            mask=masks[number],
            vlim=(chance - reach, chance + reach),
            colorbar=False,
            axes=axes,
        )
        axes.set_title(plain(title), fontsize="medium")
    bar = figure.colorbar(
        axes.collections[0],
        ax=figure.axes,
        label=f"{plain(label)} (chance {chance:.3g})",
        shrink=min(1.0, 1.3 / n_rows),
    )
    bar.ax.axhline(chance, color="k", linestyle="--", linewidth=0.8)
    return figure
