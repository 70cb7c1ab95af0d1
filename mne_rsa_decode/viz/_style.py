"""What all figures share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plain(text: object) -> str:
    """Keep Matplotlib from reading a user's name as mathematics."""
    return str(text).replace("$", r"\$")


def figure_of(axes: "Axes") -> "Figure":
    """Get the whole figure that holds these axes."""
    figure = axes.get_figure(root=True)
    if figure is None:
        raise ValueError("These axes were removed from their figure. Pass others.")
    return figure


def list_axes(axes: "Axes | Sequence[Axes] | Array") -> "list[Axes]":
    """Flatten one or several axes, as ``subplots`` gives them."""
    return list(np.array(axes, dtype=object).flat)


def get_axes(
    axes: "Axes | None", size: tuple[float, float] = (6.4, 3.6)
) -> "tuple[Figure, Axes]":
    """Get the figure and the axes to draw in."""
    if axes is not None:
        return figure_of(axes), axes
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")


def legend_above(
    axes: "Axes",
    handles: "Sequence[Artist | tuple[Artist, ...]]",
    labels: Sequence[str],
) -> None:
    """Put a legend above the axes, and below any title that they are given later."""
    from matplotlib.transforms import offset_copy

    if not handles:
        return
    ncols = 3 if max(map(len, labels)) < 22 else 2
    legend = axes.legend(
        handles,
        labels,
        frameon=False,
        fontsize="small",
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=ncols,
    )
    # Matplotlib lifts a title above inset axes, but not above a legend.
    points = legend.prop.get_size_in_points() * (1.5 * -(-len(labels) // ncols) + 0.5)
    top = offset_copy(axes.transAxes, figure_of(axes), y=points, units="points")
    spacer = axes.inset_axes((0, 1, 1, 1e-3), transform=top)
    spacer.set(visible=False, navigate=False)


def finish(figure: "Figure", show: bool) -> "Figure":
    """Show a figure if that is wanted and there is a screen, and return it."""
    import matplotlib.pyplot as plt

    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return figure
