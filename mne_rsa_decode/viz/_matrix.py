"""Images of scores over two axes: time by time, or frequency by time."""

from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import Array
from ._style import get_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_matrix(
    data: Array,
    x: Array,
    y: Array,
    *,
    label: str,
    chance: float | None,
    xlabel: str = "Test time (s)",
    ylabel: str = "Training time (s)",
    mask: Array | None = None,
    vlim: tuple[float | None, float | None] = (None, None),
    cmap: str | None = None,
    colorbar: bool = True,
    axes: "Axes | None" = None,
) -> "Figure":
    """Draw (len(y), len(x)) scores, white at chance, and outline ``mask``."""
    figure, axes = get_axes(axes, (5.4, 4.4))
    low = np.nanmin(data)
    high = np.nanmax(data)
    if chance is not None:
        reach = max(high - chance, chance - low) or 1.0
        low = chance - reach
        high = chance + reach
    x_edges = _edges(x)
    y_edges = _edges(y)
    image = axes.pcolormesh(
        x_edges,
        y_edges,
        data,
        cmap=cmap or ("viridis" if chance is None else "RdBu_r"),
        vmin=low if vlim[0] is None else vlim[0],
        vmax=high if vlim[1] is None else vlim[1],
        rasterized=True,
    )
    if mask is not None and mask.any():
        _outline(axes, mask, x_edges, y_edges)
    for times, line in ((x, axes.axvline), (y, axes.axhline)):
        if times[0] < 0 < times[-1]:
            line(0, color="0.3", linewidth=0.6, linestyle=":")
    axes.set(xlabel=xlabel, ylabel=ylabel)
    if colorbar:
        note = "" if chance is None else f" (chance {chance:.3g})"
        bar = axes.figure.colorbar(image, ax=axes, label=plain(label) + note)
        if chance is not None:
            bar.ax.axhline(chance, color="k", linestyle="--", linewidth=0.8)
        if chance and image.get_clim()[0] < 0 <= np.nanmin(
            data
        ):  # no accuracy is below 0
            bar.ax.set_ylim(bottom=0)
    return figure


def _edges(centres: Array) -> Array:
    if len(centres) == 1:
        return centres[0] + np.array([-0.005, 0.005])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _outline(axes: "Axes", mask: Array, x: Array, y: Array) -> None:
    """Follow the cells' borders, which a smoothed contour would cut."""
    padded = np.pad(np.asarray(mask, bool), 1)
    rows, cols = np.nonzero(padded[1:, 1:-1] != padded[:-1, 1:-1])
    axes.hlines(y[rows], x[cols], x[cols + 1], color="k", linewidth=0.8)
    rows, cols = np.nonzero(padded[1:-1, 1:] != padded[1:-1, :-1])
    axes.vlines(x[cols], y[rows], y[rows + 1], color="k", linewidth=0.8)
