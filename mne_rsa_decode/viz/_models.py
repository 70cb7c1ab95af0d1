"""Model fits with their intervals, noise ceiling and tests."""

from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.checks import Array
from ..results._record import Record
from ._style import get_axes, legend_above, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CEILING: dict[str, Any] = dict(color="0.6", alpha=0.35, linewidth=0, zorder=0)
_ROW = 0.17  # inches, for one row of tests
_MAX_PAIRS = 15  # beyond which only those that differ get a row


def draw_evaluation(
    mean: Array,
    ci: Array,
    ceiling: Array,
    record: Record,
    *,
    names: list[str],
    columns: Array | list[str],
    significant: Array,
    below_ceiling: Array,
    better: Array,
    axes: "Axes | None",
) -> "Figure":
    """Draw fits (n_models, n_columns) over times, or as bars for named columns.

    ``better[a, b]`` marks where model a is significantly better than model b.
    """
    names = [plain(name) for name in names]
    pairs = list(combinations(range(len(names)), 2))
    if len(pairs) > _MAX_PAIRS or not isinstance(columns, np.ndarray):
        pairs = [(a, b) for a, b in pairs if better[a, b].any() or better[b, a].any()]
    if isinstance(columns, np.ndarray):
        # A row of tests is a label, and for each colour the times to mark in it.
        rows = [(f"{x} vs chance", {i: significant[i]}) for i, x in enumerate(names)]
        if not np.isnan(ceiling).all():
            rows += [
                (f"{x} < ceiling", {i: below_ceiling[i]}) for i, x in enumerate(names)
            ]
        for a, b in pairs:
            rows.append(
                (f"{names[a]} vs {names[b]}", {a: better[a, b], b: better[b, a]})
            )
        figure, axes, strip = _with_strip(axes, len(rows))
        _draw_curves(axes, columns, mean, ci, ceiling, names)
        _draw_tests(strip, columns, rows)
    else:
        width = np.clip(0.45 * (mean.size + len(columns)) + 2, 6.4, 14)
        figure, axes = get_axes(axes, (width, 4.4))
        places = _draw_bars(axes, columns, mean, ci, ceiling, names)
        _mark_bars(axes, places, ci, significant, below_ceiling)
        _join_bars(axes, places, pairs, better)
    if record.chance is not None:
        label = f"Chance ({record.chance:.3g})"
        axes.axhline(
            record.chance, label=label, color="k", linestyle="--", linewidth=0.8
        )
    axes.set_ylabel(plain(record.label))
    axes.spines[["top", "right"]].set_visible(False)
    # Matplotlib would drop a name that starts with an underscore.
    artists = [*axes.lines, *axes.collections]
    shown = {
        x.get_label(): x for x in artists if not str(x.get_label()).startswith("_child")
    }
    legend_above(axes, list(shown.values()), list(map(str, shown)))
    return figure


def _with_strip(axes: "Axes | None", n_rows: int) -> tuple["Figure", "Axes", "Axes"]:
    """Get the axes for the curves, and under them those for rows of tests."""
    import matplotlib.pyplot as plt
    from mpl_toolkits.axes_grid1 import make_axes_locatable

    height = _ROW * (n_rows + 1)
    if axes is None:
        figure, (axes, strip) = plt.subplots(
            2,
            figsize=(7.4, 4.0 + height),
            sharex=True,
            height_ratios=[2.8, height],
            layout="constrained",
        )
    else:
        figure = get_axes(axes)[0]
        share = f"{min(100 * height / 2.8, 100):.0f}%"
        divider = make_axes_locatable(axes)
        strip = divider.append_axes("bottom", share, pad=0.1, sharex=axes)
    axes.tick_params(labelbottom=False)
    return figure, axes, strip


def _draw_curves(
    axes: "Axes", times: Array, mean: Array, ci: Array, ceiling: Array, names: list[str]
) -> None:
    for row, name in enumerate(names):
        color = f"C{row}"
        axes.plot(times, mean[row], "-" if len(times) > 1 else "o", c=color, label=name)
        if len(times) > 1:
            axes.fill_between(times, *ci[:, row], color=color, alpha=0.2, linewidth=0)
        else:
            axes.vlines(times, *ci[:, row], color=color)
    if not np.isnan(ceiling).all():
        span = times if len(times) > 1 else times + [-0.005, 0.005]
        axes.fill_between(span, *ceiling, label="Noise ceiling", **_CEILING)
    if times[0] < 0 < times[-1]:
        axes.axvline(0, color="0.5", linewidth=0.6, zorder=0)
    axes.margins(x=0)


def _draw_tests(
    axes: "Axes", times: Array, rows: list[tuple[str, dict[int, Array]]]
) -> None:
    """Mark significant times; a difference has the colour of the better model."""
    half = (times[1] - times[0]) / 2 if len(times) > 1 else 0.005
    for row, (_, masks) in enumerate(rows):
        axes.axhline(row, color="0.9", linewidth=0.6, zorder=0)
        for model, mask in masks.items():
            edges = np.flatnonzero(np.diff(np.r_[0, mask.astype(int), 0]))
            starts = times[edges[::2]] - half
            stops = times[edges[1::2] - 1] + half
            axes.hlines([row] * len(starts), starts, stops, f"C{model}", linewidth=4)
    axes.set_yticks(range(len(rows)), [label for label, _ in rows], fontsize="small")
    axes.tick_params(axis="y", length=0)
    axes.set(xlabel="Time (s)", ylim=(len(rows) - 0.3, -0.7))
    axes.set_xlim(times[0] - half, times[-1] + half)
    axes.spines[["top", "right", "left"]].set_visible(False)


def _draw_bars(
    axes: "Axes",
    columns: list[str],
    mean: Array,
    ci: Array,
    ceiling: Array,
    names: list[str],
) -> Array:
    """Draw a group of bars for each column, and give their places, shaped like mean."""
    n_models = len(names)
    places = np.arange(n_models)[:, None] + (n_models + 1) * np.arange(len(columns))
    for row in range(n_models):
        axes.bar(places[row], mean[row], color=f"C{row}")
        axes.vlines(places[row], *ci[:, row], color="k", linewidth=1.2)
    for group, bounds in zip(places.T, ceiling.T, strict=True):
        if not np.isnan(bounds).any():
            span = [group[0] - 0.5, group[-1] + 0.5]
            axes.fill_between(span, *bounds, label="Noise ceiling", **_CEILING)
    axes.set_xticks(places.T.ravel(), names * len(columns), rotation=30, ha="right")
    if len(columns) > 1:
        for group, name in zip(places.T, columns, strict=True):
            frame = axes.get_xaxis_transform()
            axes.text(
                group.mean(), 1, plain(name), ha="center", va="top", transform=frame
            )
    axes.use_sticky_edges = False
    return places


def _mark_bars(
    axes: "Axes", places: Array, ci: Array, significant: Array, below_ceiling: Array
) -> None:
    """Mark the bars that differ from chance, and those below the ceiling."""
    gap = 0.05 * np.ptp(axes.get_ylim())
    floor = np.full(places.shape, min(np.nanmin(ci), 0) - gap)
    for mask, height, marker, label in [
        (significant, floor, "k*", "Differs from chance"),
        (below_ceiling, np.maximum(ci[1], 0) + gap, "kv", "Below the ceiling"),
    ]:
        if mask.any():
            axes.plot(places[mask], height[mask], marker, markersize=6, label=label)


def _join_bars(
    axes: "Axes", places: Array, pairs: list[tuple[int, int]], better: Array
) -> None:
    """Join the models that differ by a line, with a dot at the better one."""
    bottom, top = axes.get_ylim()
    gap = (top - bottom) * min(0.04, 0.6 / max(len(pairs), 1))
    highest = 0
    for column, group in enumerate(places.T):
        found = [x for pair in pairs for x in (pair, pair[::-1]) if better[x][column]]
        for level, (winner, loser) in enumerate(found):
            axes.plot(
                group[[winner, loser]],
                [top + level * gap] * 2,
                "k.-",
                linewidth=0.8,
                markevery=[0],
                label="Differ; dot at the better",
            )
        highest = max(highest, len(found))
    axes.set_ylim(bottom, top + highest * gap + 0.06 * (top - bottom))
