"""Panels for statistical results that have no plot of their own."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import Array
from .._utils.types import Tested
from ..results._record import Record
from ._matrix import draw_matrix
from ._scores import plot_scores
from ._style import get_axes, legend_above, plain

if TYPE_CHECKING:
    import mne
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_TICKS = 30


def draw_curves(
    evoked: "mne.Evoked",
    inference: Tested | None,
    band: tuple[Array, Array] | None,
    axes: "Axes | None",
) -> "Figure":
    """Draw each channel's curve with a band around it, and bars where significant."""
    figure, axes = get_axes(axes)
    n_before = len(axes.lines)
    areas = []
    if band is not None:
        areas = [
            axes.fill_between(evoked.times, low, high, facecolor="k", linewidth=0)
            for low, high in zip(*band, strict=True)
        ]
    plot_scores(evoked, inference=inference, axes=axes, show=False)
    for area, line in zip(areas, axes.lines[n_before:], strict=False):
        area.set(facecolor=line.get_color(), alpha=0.2)
    return figure


def draw_rows(
    data: Array,
    x: Array,
    names: Sequence[str],
    record: Record,
    *,
    mask: Array | None,
    xlabel: str,
    ylabel: str,
    axes: "Axes | None",
) -> "Figure":
    """Draw many curves as the rows of an image."""
    figure, axes = get_axes(axes, (6.4, 4.4))
    rows = np.arange(len(data))
    draw_matrix(
        data,
        x,
        rows,
        label=record.label,
        chance=record.chance,
        xlabel=xlabel,
        ylabel=ylabel,
        mask=mask,
        axes=axes,
    )
    if len(rows) <= _MAX_TICKS:
        axes.set_yticks(rows, map(plain, names), fontsize="small")
    return figure


def draw_points(
    data: Array,
    x: Array | Sequence[str],
    record: Record,
    *,
    mask: Array | None,
    xlabel: str,
    axes: "Axes | None",
) -> "Figure":
    """Draw values over numbers or names, filled where significant."""
    figure, axes = get_axes(axes)
    numeric = isinstance(x, np.ndarray)
    at = x if isinstance(x, np.ndarray) else np.arange(len(data))
    axes.plot(at, data, "o-" if numeric else "o", color="C0", markerfacecolor="w")
    if mask is not None and mask.any():
        axes.plot(at[mask], data[mask], "o", color="C0", label="Significant")
    if not numeric and len(at) <= _MAX_TICKS:
        axes.set_xticks(at, map(plain, x), rotation=45, ha="right")
    axes.set_xlabel(xlabel)
    _finish_axes(axes, record)
    return figure


def draw_sources(
    data: Array,
    times: Array,
    name: str,
    record: Record,
    *,
    mask: Array | None,
    axes: "Axes | None",
) -> "Figure":
    """Draw one source's time course, above the number of significant sources."""
    import matplotlib.pyplot as plt

    if axes is None and mask is not None:
        figure, (axes, below) = plt.subplots(
            2,
            figsize=(6.4, 4.8),
            sharex=True,
            height_ratios=[2, 1],
            layout="constrained",
        )
        below.step(times, mask.sum(axis=0), where="mid", color="C1")
        below.set(xlabel="Time (s)", ylabel="Significant\nsources", ylim=(0, None))
        below.yaxis.get_major_locator().set_params(integer=True)
        below.spines[["top", "right"]].set_visible(False)
    else:
        figure, axes = get_axes(axes)
        axes.set_xlabel("Time (s)")
    axes.plot(
        times, data, "-" if len(times) > 1 else "o", label=f"Peak source ({name})"
    )
    _finish_axes(axes, record)
    return figure


def draw_bootstrap(
    samples: Array,
    latency: float,
    ci: tuple[float, float],
    xlabel: str,
    axes: "Axes | None",
) -> "Figure":
    """Draw the distribution of resampled latencies, the estimate and its interval."""
    figure, axes = get_axes(axes)
    values, counts = np.unique(samples.round(9), return_counts=True)
    width = np.diff(values).min() if len(values) > 1 else 0.001
    axes.bar(values, counts / len(samples), 0.9 * width, color="C0")
    axes.axvline(latency, color="k", label=f"Estimate ({latency:.3g} s)")
    label = f"Interval ({ci[0]:.3g} to {ci[1]:.3g} s)"
    axes.axvspan(*ci, color="0.88", zorder=0, label=label)
    axes.set_xlabel(xlabel)
    axes.margins(x=0.1)
    _finish_axes(axes, Record(label="Share of resamples"))
    return figure


def _finish_axes(axes: "Axes", record: Record) -> None:
    if record.chance is not None:
        label = f"Chance ({record.chance:.3g})"
        axes.axhline(
            record.chance, color="k", linestyle="--", linewidth=0.8, label=label
        )
    axes.set_ylabel(plain(record.label))
    axes.spines[["top", "right"]].set_visible(False)
    legend_above(axes, *axes.get_legend_handles_labels())
