"""Confusion matrices."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import Array
from ._rdms import _MAX_TICKS, _short
from ._style import get_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MAX_NUMBERED = 10


def draw_confusion(
    confusion: Array, conditions: Sequence[str], title: str, axes: "Axes | None"
) -> "Figure":
    """Draw shares of each true condition (rows), and mark chance on the colour bar."""
    n = len(conditions)
    ticks = np.arange(n)[:: 1 if n <= _MAX_TICKS else -(-n // 12)]
    names = [_short(conditions[i]) for i in ticks]
    longest = max(map(len, names))
    figure, axes = get_axes(axes, (5.2 + 0.07 * longest, 4.2 + 0.07 * longest))
    image = axes.imshow(confusion, cmap="Blues", vmin=0)
    axes.set_xticks(ticks, names, rotation=90 if longest > 2 else 0)
    axes.set_yticks(ticks, names)
    axes.tick_params(length=0, labelsize="small" if len(ticks) <= 12 else "x-small")
    axes.set(xlabel="Predicted condition", ylabel="True condition")
    axes.set_title(title, fontsize="medium")
    for (row, column), value in np.ndenumerate(confusion) if n <= _MAX_NUMBERED else ():
        color = "w" if value > 0.6 * confusion.max() else "k"
        axes.text(
            column,
            row,
            f"{value:.2f}",
            ha="center",
            va="center",
            fontsize="x-small",
            color=color,
        )
    label = f"Share of held-out trials (chance {1 / n:.3g})"
    bar = axes.figure.colorbar(image, ax=axes, label=label, shrink=0.85)
    bar.ax.axhline(1 / n, color="k", linestyle="--", linewidth=0.8)
    return figure
