"""RDMs as matrices, and their conditions as points in a plane."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._utils.checks import Array
from ._style import figure_of, list_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure


# Each condition's category number, -1 for none, and the names of the categories.
Groups: TypeAlias = tuple[Array, list[str]] | None
_MAX_TICKS = 24
_MARKERS = "os^Dv"


def _grid(
    axes: "Axes | Sequence[Axes] | None",
    n: int,
    panel: tuple[float, float],
    margin: tuple[float, float],
) -> "tuple[Figure, list[Axes]]":
    """Get a figure and ``n`` axes, in rows of up to four."""
    if axes is not None:
        axes = list_axes(axes)
        if len(axes) != n:
            raise ValueError(f"Got {len(axes)} axes for {n} RDMs. Give one for each.")
        return figure_of(axes[0]), axes
    import matplotlib.pyplot as plt

    n_rows = -(-n // 4)
    n_cols = -(-n // n_rows)
    grow = 1.4 if n == 1 else 1.0
    size = np.multiply(panel, (n_cols, n_rows)) * grow + margin
    figure = plt.figure(figsize=tuple(size), layout="compressed")
    return figure, [figure.add_subplot(n_rows, n_cols, i + 1) for i in range(n)]


def _short(text: str, most: int = 24) -> str:
    half = most // 2
    return plain(text if len(text) <= most else f"{text[: half - 1]}…{text[-half:]}")


def draw_rdms(
    matrices: Sequence[Array],
    conditions: Sequence[str],
    titles: Sequence[str],
    *,
    groups: Groups,
    label: str,
    shared: bool,
    vlim: tuple[float | None, float | None],
    cmap: str | None,
    colorbar: bool,
    axes: "Axes | Sequence[Axes] | None",
) -> "Figure":
    """Draw square matrices; ``shared`` gives them one colour scale."""
    import matplotlib as mpl

    n = len(conditions)
    shared = shared or len(matrices) == 1
    if groups is None:
        order = np.arange(n)
        borders = np.array([])
        ticks: Array = order[:: 1 if n <= _MAX_TICKS else -(-n // 12)]
        names = [_short(conditions[i]) for i in ticks]
    else:
        codes = np.where(groups[0] < 0, len(groups[1]), groups[0])
        order = np.argsort(codes, kind="stable")
        (present, counts) = np.unique_counts(codes)
        borders = np.cumsum(counts)[:-1] - 0.5
        ticks = np.cumsum(counts) - (counts + 1) / 2
        names = [_short([*groups[1], "other"][code]) for code in present]
    matrices = [x[np.ix_(order, order)] for x in matrices]
    for matrix in matrices:
        np.fill_diagonal(matrix, np.nan)
    room = 0.07 * max(map(len, names))
    own = axes is None
    panel = (2.2 if shared else 2.7, 2.4)
    figure, axes = _grid(axes, len(matrices), panel, (room + 1.0, room + 0.2))
    colours = mpl.colormaps.get_cmap(cmap or "viridis").with_extremes(bad="0.85")
    norm = _norm(matrices, vlim)
    for number, (ax, matrix, title) in enumerate(
        zip(axes, matrices, titles, strict=True)
    ):
        scale = norm if shared else _norm([matrix], vlim)
        image = ax.imshow(matrix, cmap=colours, norm=scale)
        for border in borders:
            ax.axhline(border, color="w", linewidth=0.8)
            ax.axvline(border, color="w", linewidth=0.8)
        ax.set_xticks(ticks, names, rotation=90)
        ax.set_yticks(ticks, names)
        ax.tick_params(length=0, labelsize="small" if len(ticks) <= 12 else "x-small")
        ax.set_title(_short(title, 30), fontsize="medium")
        last = True
        if own and (spec := ax.get_subplotspec()):
            below = number + spec.get_geometry()[1] < len(axes)
            ax.tick_params(labelleft=spec.is_first_col(), labelbottom=not below)
            last = spec.is_last_col() or number == len(axes) - 1
        if colorbar and not shared:
            bar = ax.figure.colorbar(image, ax=ax, label=_wrap(label) if last else "")
            bar.ax.tick_params(labelsize="small")
    if colorbar and shared:
        ax.figure.colorbar(image, ax=axes, label=_wrap(label))
    return figure


def _wrap(label: str) -> str:
    import textwrap

    return plain(textwrap.fill(label, 28))


def _norm(
    matrices: Sequence[Array], vlim: tuple[float | None, float | None]
) -> "Normalize":
    from matplotlib.colors import Normalize

    norm = Normalize(*vlim)
    norm.autoscale_None(np.concatenate([x[~np.isnan(x)] for x in matrices]))
    return norm


def draw_mds(
    solutions: Sequence[tuple[Array, Array]],
    conditions: Sequence[str],
    titles: Sequence[str],
    *,
    groups: Groups,
    labels: bool,
    axes: "Axes | Sequence[Axes] | None",
) -> "Figure":
    """Draw points (n_conditions, 2), given with each axis's share of the variance."""
    codes, names = groups or (np.zeros(len(conditions), int), [])
    margin = (1.5 if names else 0.3, 0.2)
    own = axes is None
    (figure, axes) = _grid(axes, len(solutions), (2.9, 2.9), margin)
    previous = solutions[0][0]
    for ax, (points, shares), title in zip(axes, solutions, titles, strict=True):
        # The sign of an axis is arbitrary: keep neighbouring panels alike.
        previous = points = points * np.where(
            (points * previous).sum(axis=0) < 0, -1, 1
        )
        handles = {}
        for code in np.unique(codes):
            handles[code] = ax.scatter(
                points[codes == code, 0],
                points[codes == code, 1],
                s=28 if len(points) < 200 else 6,
                color="0.7" if code < 0 else f"C{code % 10}",
                marker=_MARKERS[max(code, 0) // 10 % len(_MARKERS)],
                linewidths=0,
            )
        reach = 1.15 * abs(points).max() or 1.0
        if labels:
            _name_points(ax, points, conditions, reach)
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        ax.set(xticks=[], yticks=[])
        ax.set_xlabel(f"Dimension 1 ({shares[0]:.0%} of variance)", fontsize="small")
        ax.set_ylabel(f"Dimension 2 ({shares[1]:.0%})", fontsize="small")
        ax.set_title(_short(title, 30), fontsize="medium")
    if names:
        texts = [_short([*names, "other"][code]) for code in handles]
        (figure if own else ax).legend(
            handles.values(),
            texts,
            loc="outside right center" if own else "best",
            frameon=False,
            fontsize="small",
        )
    return figure


def _name_points(ax: "Axes", points: Array, names: Sequence[str], reach: float) -> None:
    """Write each name towards the middle, moved down past any that it would cover."""
    taken: list[tuple[float, float, float]] = []
    for i in np.argsort(-points[:, 1], kind="stable"):
        (x, y) = points[i] / reach
        text = _short(names[i])
        width = 0.04 * len(text)
        near = (
            points[(abs(points / reach - (x, y)) < (0.15, 0.3)).all(axis=1), 0] / reach
        )
        left = near.max() + 0.08 if x <= 0 else near.min() - 0.08 - width
        for start, stop, height in sorted(taken, key=lambda box: -box[2]):
            if left < stop and start < left + width and abs(y - height) < 0.07:
                y = height - 0.07
        taken.append((left, left + width, y))
        ax.annotate(
            text,
            points[i],
            (reach * (left if x <= 0 else left + width), reach * y),
            ha="left" if x <= 0 else "right",
            va="center",
            fontsize="x-small",
            arrowprops=dict(
                arrowstyle="-",
                color="0.6",
                linewidth=0.4,
                relpos=(int(x > 0), 0.5),
                patchA=None,
            ),
        )
