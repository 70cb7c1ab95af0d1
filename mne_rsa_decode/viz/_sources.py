"""Maps over sources: on the cortex where it is known, or else as projected points."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import Array
from .._utils.docs import fill_doc
from .._utils.types import SourceEstimate, Src, Tested, Times
from ..results._record import Record, record_of
from ._cortex import VIEWS, find_cortex
from ._maps import choose_columns, color_bar, color_limits, find_peak
from ._style import finish, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.collections import EllipseCollection
    from matplotlib.figure import Figure


# The title of each view, and the coordinates that run rightwards and upwards in it.
_VIEWS = (("From behind", 0, 2), ("From the right", 1, 2), ("From above", 0, 1))
_AXES = ("Left – right (mm)", "Back – front (mm)", "Down – up (mm)")
_KINDS = (mne.SourceEstimate, mne.VolSourceEstimate, mne.MixedSourceEstimate)


@fill_doc
def plot_source_scores(
    stc: SourceEstimate,
    times: Times = None,
    *,
    src: "Src | None" = None,
    inference: Tested | None = None,
    threshold: float | None = None,
    marks: ArrayLike | mne.Dipole | None = None,
    show: bool = True,
) -> "Figure":
    """Plot a map over sources at chosen times, with no 3-D window.

    With nilearn installed, a surface estimate is drawn on the inflated cortex: that of
    fsaverage if it is of that subject, or else that of ``src``. Any other estimate is
    drawn as points, seen from three sides.

    Parameters
    ----------
    stc : SourceEstimate | VolSourceEstimate | MixedSourceEstimate
        A result of :func:`searchlight_rsa` or :func:`searchlight_decode`, the ``mean``
        of their group test, or any other estimate with one value per source and time.
    times : float | sequence of float | None
        The times to show, in seconds. The default is that of the peak. For a map of
        models or components, their numbers from 0; the default is all.
    src : SourceSpaces | Forward | InverseOperator | None
        The source space of ``stc``. It gives a subject's own cortex, and the positions
        of an estimate that does not carry them.
    inference : Inference | None
        A test of the map. Only its significant sources are coloured.
    threshold : float | None
        Only sources at least this far from chance are coloured.
    marks : None | Dipole | array-like, shape (n_marks, 3)
        Places to ring, in metres and in the coordinates of the source space. On the
        cortex, the nearest source is ringed.
    %(show)s

    Returns
    -------
    figure : matplotlib.figure.Figure
        A row of views for each time, on one colour scale.

    See Also
    --------
    plot_sensor_scores, plot_music_scan, plot_fusion

    Examples
    --------
    Any value per source can be drawn, here its height in the head.

    >>> import mne
    >>> import mne_rsa_decode as mrd
    >>> forward = mrd.simulation.make_forward()
    >>> height = forward["source_rr"][:, 2:]
    >>> stc = mne.VolSourceEstimate(height, [forward["src"][0]["vertno"]], 0, 1)
    >>> figure = mrd.plot_source_scores(stc, src=forward, show=False)
    """
    if not isinstance(stc, _KINDS):
        raise TypeError(
            "stc must be a source estimate with one value per source and time; got "
            f"{type(stc).__name__}. For subjects' maps, pass the mean of group_test."
        )
    record = record_of(stc) or Record()
    shown = np.ones(stc.shape, bool)
    if inference is not None:
        if np.shape(inference.mask) != stc.shape:
            raise ValueError(
                "The inference has another shape. Pass the test of this map."
            )
        shown &= inference.mask
    if threshold is not None:
        shown &= abs(stc.data - (record.chance or 0)) >= threshold

    names = record.models or record.titles
    if names and len(names) == stc.shape[1]:
        numbers = np.arange(len(names))
        wanted = numbers if times is None else times
        columns = choose_columns(stc.data, numbers, wanted, record.chance)
        titles = [names[column] for column in columns]
    else:
        if times is None:
            candidates = np.where(shown, stc.data, np.nan) if shown.any() else stc.data
            times = stc.times[find_peak(candidates, record.chance)[1]]
        columns = choose_columns(stc.data, stc.times, times, record.chance)
        titles = [f"{stc.times[column]:.3g} s" for column in columns]
    figure = draw_maps(
        stc, columns, titles, shown=shown, src=src, marks=read_marks(marks)
    )
    return finish(figure, show)


def draw_maps(
    stc: SourceEstimate,
    columns: Array,
    titles: Sequence[str],
    *,
    shown: Array,
    src: "Src | None",
    marks: Array,
    axes: "Sequence[Axes] | None" = None,
) -> "Figure":
    """Draw a row of views for each of ``columns``, coloured where ``shown``.

    Three given ``axes`` get the projected points of one column.
    """
    import matplotlib.pyplot as plt
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    record = record_of(stc) or Record()
    limits = color_limits(stc.data[:, columns], record.chance)
    palette = "viridis" if record.chance is None else "RdBu_r"
    colors = ScalarMappable(Normalize(*limits), palette)
    maps = np.where(shown[:, columns], stc.data[:, columns], np.nan).T
    cortex = find_cortex(stc, _source_spaces(stc, src)) if axes is None else None

    if axes is not None:
        panels = np.reshape(np.array(axes), (1, -1))
        if panels.size != 3:
            raise ValueError(
                f"axes must hold three axes, one per view; got {panels.size}."
            )
    else:
        n_views = len(_VIEWS if cortex is None else VIEWS)
        height = 3.2 * len(maps) if cortex is None else 1.5 * len(maps) + 0.6
        _, panels = plt.subplots(
            len(maps),
            n_views,
            figsize=(9.6, height),
            squeeze=False,
            layout="constrained",
        )
    if cortex is None:
        positions = source_positions(stc, src)
        for row, values in zip(panels, maps, strict=True):
            _draw_points(row, positions, values, colors, record.chance, marks)
    else:
        marked = np.empty(0, int)
        if len(marks):
            offsets = source_positions(stc, src) - marks[:, None]
            marked = np.linalg.norm(offsets, axis=2).argmin(axis=1)
        for row, values in zip(panels, maps, strict=True):
            for ax, (_, hemisphere, side) in zip(row, VIEWS, strict=True):
                cortex[hemisphere].draw(ax, side, values, colors, marked)
        for ax, (view, _, _) in zip(panels[0], VIEWS, strict=True):
            ax.set_title(view, fontsize="medium")
    for ax, title in zip(panels[:, 0], titles, strict=True):
        ax.set_ylabel(f"{plain(title)}\n{ax.get_ylabel()}".strip())
    color_bar(panels[0, 0].figure, colors, list(panels.flat), record)
    return panels[0, 0].get_figure(root=True)


def can_draw(stc: SourceEstimate) -> bool:
    """Tell whether an estimate can be drawn without its source space."""
    positions = (record_of(stc) or Record()).positions or []
    return len(positions) == len(stc.data) or find_cortex(stc, None) is not None


def read_marks(marks: ArrayLike | mne.Dipole | None) -> Array:
    """Get the places to ring, shape (n_marks, 3)."""
    if isinstance(marks, mne.Dipole):
        return marks.pos
    places = np.atleast_2d([] if marks is None else marks)
    if places.size and places.shape[1:] != (3,):
        raise ValueError(f"marks must have shape (n_marks, 3); got {places.shape}.")
    return places.reshape(-1, 3)


def source_positions(stc: SourceEstimate, src: "Src | None" = None) -> Array:
    """Get the position of each of an estimate's sources, in metres."""
    spaces = _source_spaces(stc, src)
    if spaces is not None:
        parts = zip(spaces, stc.vertices, strict=True)
        return np.concatenate([space["rr"][vertices] for space, vertices in parts])
    positions = (record_of(stc) or Record()).positions or []
    if len(positions) != len(stc.data):
        raise ValueError(
            "This source estimate does not carry the positions of its sources, as "
            "after reading it from a file. Pass forward to plot_music_scan, or src to "
            "plot_source_scores."
        )
    return np.array(positions)


def _source_spaces(stc: SourceEstimate, src: "Src | None") -> mne.SourceSpaces | None:
    """Get the source spaces that ``src`` is or holds, if they are those of ``stc``."""
    if src is None:
        return None
    if isinstance(src, mne.Forward | mne.minimum_norm.InverseOperator):
        src = src["src"]
    if not isinstance(src, mne.SourceSpaces):
        raise TypeError(
            "The sources must come from SourceSpaces, a Forward or an InverseOperator; "
            f"got {type(src).__name__}."
        )
    if len(src) != len(stc.vertices) or not all(
        np.isin(vertices, space["vertno"]).all()
        for space, vertices in zip(src, stc.vertices, strict=True)
    ):
        raise ValueError(
            "The estimate has sources that the source space or forward model lacks. "
            "Pass the one it was made with, or was morphed to."
        )
    subject = src[0].get("subject_his_id")
    if subject and stc.subject and subject != stc.subject:
        raise ValueError(
            f"The sources are of subject {subject!r}, but the estimate is of "
            f"{stc.subject!r}. Pass those that it was made with, or was morphed to."
        )
    return src


def _draw_points(
    axes: "Sequence[Axes]",
    positions: Array,
    values: Array,
    colors: "ScalarMappable",
    chance: float | None,
    marks: Array,
) -> None:
    """Draw (n,) values at (n, 3) positions in metres, in three projections.

    The largest values, or those furthest from ``chance``, lie on top. NaN is gray.
    """
    points = 1000 * np.asarray(positions, float)
    known = np.isfinite(values)
    order = np.argsort(values if chance is None else abs(values - chance))
    order = order[known[order]]
    spacing = _spacing(points)
    centre = (points.max(axis=0) + points.min(axis=0)) / 2
    reach = np.ptp(points, axis=0).max() / 2 + 1.5 * spacing
    for ax, (title, x, y) in zip(axes, _VIEWS, strict=True):
        if not known.all():
            _discs(ax, points[~known][:, [x, y]], 1.1 * spacing).set_facecolor("0.7")
        dots = _discs(ax, points[order][:, [x, y]], 1.1 * spacing)
        dots.set(array=values[order], norm=colors.norm, cmap=colors.cmap)
        if len(marks):
            where = 1000 * marks[:, [x, y]].T
            ax.plot(*where, "o", color="r", markersize=11, markerfacecolor="none")
        ax.set(title=title, xlabel=_AXES[x], ylabel=_AXES[y], aspect="equal")
        ax.set_xlim(centre[x] - reach, centre[x] + reach)
        ax.set_ylim(centre[y] - reach, centre[y] + reach)
        if chance is not None:  # values near chance are almost white
            ax.set_facecolor("0.8")


def _spacing(points: Array) -> float:
    """Get the usual distance between neighbours, but not too small to see."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return 10.0
    nearest = KDTree(points).query(points, 2)[0][:, 1]
    return max(np.median(nearest), np.ptp(points, axis=0).max() / 50) or 10.0


def _discs(ax: "Axes", centres: Array, diameter: float) -> "EllipseCollection":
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
    ax.add_collection(discs)
    return discs
