"""Weights and explained variance of a regression on model RDMs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import Array
from ._style import figure_of, legend_above, list_axes, plain

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import Container
    from matplotlib.figure import Figure


def draw_regression(
    weights: Array,
    unique: Array,
    r2: Array,
    *,
    models: Sequence[str],
    times: Array | None,
    names: Sequence[str] | None,
    label: str,
    axes: "Axes | Sequence[Axes] | None",
) -> "Figure":
    """Draw (n_rdms, n_models) values as curves over time, or else as bars."""
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(2, sharex=True, figsize=(6.4, 5.2), layout="constrained")[1]
    panels = list_axes(axes)
    if len(panels) != 2:
        raise ValueError("axes must be two axes: for the weights and for the variance.")
    top, bottom = panels
    handles: Sequence[Artist | Container]
    total: Artist
    x = np.arange(len(r2))
    width = 0.8 / len(models)
    marker = "o" if len(r2) == 1 else ""
    for ax, values in ((bottom, unique), (top, weights)):
        if times is None:
            handles = [
                ax.bar(x - 0.4 + (i + 0.5) * width, column, width)
                for i, column in enumerate(values.T)
            ]
        else:
            handles = ax.plot(times, values, marker=marker)
            ax.margins(x=0)
            if times[0] < 0 < times[-1]:
                ax.axvline(0, color="0.5", linewidth=0.6, zorder=0)
        ax.spines[["top", "right"]].set_visible(False)
    if times is None:
        total = bottom.hlines(r2, x - 0.4, x + 0.4, color="k")
        texts = [plain(name) for name in names or x]
        top.set_xticks(x, texts)
        bottom.set_xticks(x, texts, rotation=90 if sum(map(len, texts)) > 50 else 0)
    else:
        (total,) = bottom.plot(times, r2, "0.7", linewidth=3, marker=marker, zorder=1)
        bottom.set_xlabel("Time (s)")
    chance = top.axhline(0, color="k", linestyle="--", linewidth=0.8)
    top.set_ylabel(label)
    bottom.set(ylabel="Unique variance (share)", ylim=(0, None))
    labels = [*map(plain, models), "All models (R²)", "Chance (0)"]
    legend_above(top, [*handles, total, chance], labels)
    return figure_of(top)
