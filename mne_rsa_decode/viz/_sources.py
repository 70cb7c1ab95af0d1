"""Values at source positions, drawn without a 3-D backend."""

from typing import Any

import numpy as np

from .._utils.checks import Array
from ..results._record import Record
from ._maps import color_bar, color_limits

# The title of each view, and the coordinates that run rightwards and upwards in it.
_VIEWS = (("From behind", 0, 2), ("From the right", 1, 2), ("From above", 0, 1))
_AXES = ("Left – right (mm)", "Back – front (mm)", "Down – up (mm)")


def draw_sources(
    positions: Array,
    values: Array,
    *,
    label: str,
    chance: float | None = None,
    marks: Array | None = None,
    axes: Any = None,
) -> Any:
    """Draw (n,) values at (n, 3) positions in metres, in three projections.

    The largest values, or those furthest from ``chance``, lie on top. NaN is left out.
    ``marks`` (n_marks, 3) are ringed, and ``axes`` are three axes.
    """
    import matplotlib.pyplot as plt

    if axes is None:
        axes = plt.subplots(1, 3, figsize=(9.6, 3.2), layout="constrained")[1]
    axes = list(np.ravel(axes))
    if len(axes) != 3:
        raise ValueError(f"axes must hold three axes, one per view; got {len(axes)}.")
    figure = axes[0].get_figure(root=True)
    points, values = 1000 * np.asarray(positions, float), np.asarray(values, float)
    low, high = color_limits(values, chance)
    order = np.argsort(values if chance is None else abs(values - chance))
    order = order[np.isfinite(values[order])]
    spacing = _spacing(points)
    centre = (points.max(axis=0) + points.min(axis=0)) / 2
    reach = np.ptp(points, axis=0).max() / 2 + 1.5 * spacing
    for ax, (title, x, y) in zip(axes, _VIEWS, strict=True):
        dots = _discs(ax, points[order][:, [x, y]], 1.1 * spacing)
        dots.set(array=values[order], clim=(low, high))
        dots.set_cmap("viridis" if chance is None else "RdBu_r")
        if marks is not None:
            where = 1000 * np.reshape(marks, (-1, 3))[:, [x, y]].T
            ax.plot(*where, "o", color="r", markersize=11, markerfacecolor="none")
        ax.set(title=title, xlabel=_AXES[x], ylabel=_AXES[y], aspect="equal")
        ax.set_xlim(centre[x] - reach, centre[x] + reach)
        ax.set_ylim(centre[y] - reach, centre[y] + reach)
        if chance is not None:  # values near chance are almost white
            ax.set_facecolor("0.8")
    color_bar(axes[0].figure, dots, axes, Record(label=label, chance=chance))
    return figure


def _spacing(points: Array) -> float:
    """Get the usual distance between neighbours, but not too small to see."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return 10.0
    nearest = KDTree(points).query(points, 2)[0][:, 1]
    return max(np.median(nearest), np.ptp(points, axis=0).max() / 50) or 10.0


def _discs(ax: Any, centres: Array, diameter: float) -> Any:
    from matplotlib.collections import EllipseCollection

    discs = EllipseCollection(
        diameter,
        diameter,
        0,
        units="xy",
        offsets=centres,
        offset_transform=ax.transData,
        linewidths=0,
        rasterized=True,
    )
    return ax.add_collection(discs)
