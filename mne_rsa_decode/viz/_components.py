"""Spatial components: their topographies, time courses and p-values."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._utils.checks import Array
from ..results._positions import find_places, sensor_positions
from ._maps import choose_columns
from ._matrix import _edges, _outline
from ._sensors import draw_topography, has_positions, has_topography, shares_places
from ._style import plain

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_LEGEND = 12
_BAR_COLOURS = ("k", "darkgoldenrod", "teal", "mediumvioletred", "0.6", "navy")


def channel_types(info: mne.Info) -> list[str]:
    """List the channel types, each once."""
    return list(dict.fromkeys(info.get_channel_types()))


def draw_pattern(ax: "Axes", pattern: Array, info: mne.Info, kind: str) -> None:
    """Draw one channel type's part of a pattern: a map, or bars without positions."""
    picks = np.flatnonzero(np.array(info.get_channel_types()) == kind)
    info = mne.pick_info(info, picks)
    values = pattern[picks] * mne.defaults.DEFAULTS["scalings"].get(kind, 1.0)
    unit = mne.defaults.DEFAULTS["units"].get(kind, "a.u.")
    if not has_positions(info):
        ax.bar(np.arange(len(picks)), values, color="0.3")
        ax.set(xlabel=f"Channel ({kind})", ylabel=unit)
        ax.spines[["top", "right"]].set_visible(False)
        return
    rms = shares_places(info)
    image = draw_topography(ax, values, info, rms=rms, contours=6)
    label = f"{kind} (RMS, {unit})" if rms else f"{kind} ({unit})"
    bar = ax.figure.colorbar(image, ax=ax, location="bottom", shrink=0.7, aspect=15)
    bar.set_label(label, fontsize="small")
    bar.set_ticks(image.get_clim(), labels=[f"{x:.2g}" for x in image.get_clim()])
    bar.ax.tick_params(labelsize="small")


def draw_patterns(patterns: Array, info: mne.Info, titles: Sequence[str]) -> "Figure":
    """Draw (n_patterns, n_channels), in rows of up to six for each channel type."""
    import matplotlib.pyplot as plt

    kinds = channel_types(info)
    n_cols = min(len(patterns), 6)
    n_rows = -(-len(patterns) // n_cols) * len(kinds)
    figure = plt.figure(
        figsize=(1.7 * n_cols + 0.4, 2.2 * n_rows), layout="constrained"
    )
    for number, (pattern, title) in enumerate(zip(patterns, titles, strict=True)):
        block, col = divmod(number, n_cols)
        for row, kind in enumerate(kinds):
            place = (block * len(kinds) + row) * n_cols + col + 1
            ax = figure.add_subplot(n_rows, n_cols, place)
            draw_pattern(ax, pattern, info, kind)
            ax.set_title("" if row else plain(title), fontsize="medium")
    return figure


def draw_pattern_over_time(pattern: mne.Evoked) -> "list[Figure]":
    """Draw a pattern's time courses, with maps wherever its sensors have places."""
    info = pattern.info
    if len(pattern.times) > 1 and _suits_plot_joint(info):
        drawn = pattern.plot_joint(title=plain(pattern.comment), show=False)
        return drawn if isinstance(drawn, list) else [drawn]
    figures = []
    if len(pattern.times) > 1:
        figures.append(pattern.plot("all", show=False, spatial_colors=False))
    if has_positions(info) or not figures:
        columns = choose_columns(pattern.data, pattern.times, None, 0.0)
        titles = [f"{time:.3g} s" for time in pattern.times[columns]]
        figures.append(draw_patterns(pattern.data[:, columns].T, info, titles))
    return figures


def _suits_plot_joint(info: mne.Info) -> bool:
    """Tell whether MNE can draw maps: it needs sensors apart, or whole pairs."""
    types = np.array(info.get_channel_types())
    if not set(types) <= {"eeg", "mag", "grad"} or not has_topography(info):
        return False
    for kind in set(types):
        positions = sensor_positions(info, np.flatnonzero(types == kind))
        counts = np.bincount(find_places(positions, kind)[1])
        if len(counts) < 8 or (counts != (2 if kind == "grad" else 1)).any():
            return False
    return True


def draw_courses(
    ax: "Axes",
    times: Array,
    courses: Array,
    conditions: Sequence[str],
    window: tuple[float, float],
    significant: Mapping[str, tuple[Array, Array]],
    legend: bool = True,
) -> None:
    """Draw (n_conditions, n_times), the fitted window and the significant times.

    ``significant`` maps the name of each test to its times and its mask.
    """
    import matplotlib as mpl

    many = len(conditions) > _MAX_LEGEND
    handles: list[tuple[Artist, str]] = []
    colours = mpl.colormaps["tab10" if len(conditions) <= 10 else "turbo"]
    for number, (course, name) in enumerate(zip(courses, conditions, strict=True)):
        (line,) = ax.plot(
            times,
            course,
            color=colours(number if len(courses) <= 10 else number / len(courses)),
            linewidth=0.6 if many else 1.4,
            marker="o" if len(times) == 1 else "",
        )
        handles += [] if many else [(line, plain(name))]
    if window != (times[0], times[-1]):
        handles.append((ax.axvspan(*window, color="0.9", zorder=0), "Fitted"))
    # Each test has a row of bars beneath the curves.
    found = {name: x for name, x in significant.items() if x[1].any()}
    for row, (name, (tested, mask)) in enumerate(found.items()):
        edges = _edges(tested)
        bar = ax.hlines(
            np.full(mask.sum(), 0.03 + 0.04 * (len(found) - 1 - row)),
            edges[:-1][mask],
            edges[1:][mask],
            color=_BAR_COLOURS[row % len(_BAR_COLOURS)],
            linewidth=3,
            transform=ax.get_xaxis_transform(),
        )
        handles.append((bar, plain(name)))
    if found:
        low, high = ax.get_ylim()
        ax.set_ylim(low - 0.06 * len(found) * (high - low), high)
    ax.axhline(0, color="0.5", linewidth=0.6, zorder=0.5)
    if len(times) > 1:
        ax.set_xlim(times[0], times[-1])
    ax.set(xlabel="Time (s)", ylabel="Amplitude (a.u.)")
    ax.spines[["top", "right"]].set_visible(False)
    if legend and handles:
        ax.legend(
            *zip(*handles, strict=True),
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
        )


def draw_p_values(ax: "Axes", times: Array, p_values: Array, alpha: float) -> None:
    """Draw a (n_components, n_times) map, and outline what is significant."""
    from matplotlib.colors import LogNorm

    x = _edges(times)
    y = np.arange(len(p_values) + 1) - 0.5
    norm = LogNorm(min(np.nanmin(p_values), alpha / 5), 1)
    image = ax.pcolormesh(x, y, p_values, cmap="YlOrRd_r", norm=norm, rasterized=True)
    _outline(ax, p_values <= alpha, x, y)
    ax.set(xlabel="Time (s)", ylabel="Component", ylim=(y[-1], y[0]))
    ax.set_yticks(np.arange(len(p_values))[:: -(-len(p_values) // 10)])
    bar = ax.figure.colorbar(image, ax=ax, label="Corrected p", aspect=10)
    bar.ax.axhline(alpha, color="k", linewidth=0.8)
