"""A view of a source scan that needs no 3-D backend."""

from typing import Any

import mne
import numpy as np

from .._utils.checks import Array
from .._utils.docs import fill_doc
from ..results._record import Record, record_of
from ._sources import draw_sources
from ._style import finish


@fill_doc
def plot_music_scan(
    scan: Any,
    forward: mne.Forward | None = None,
    *,
    marks: Any = None,
    axes: Any = None,
    show: bool = True,
) -> Any:
    """Plot a scan in three projections, with the largest values on top.

    Parameters
    ----------
    scan : SourceEstimate | VolSourceEstimate | MixedSourceEstimate
        The result of :func:`music_scan`, or another estimate with one column.
    forward : Forward | None
        Gives the positions of the sources. It is needed only for a scan that was read
        from a file or made elsewhere.
    marks : None | Dipole | array-like, shape (n_marks, 3)
        Places to ring, in head coordinates and metres. The default is the peak.
    axes : sequence of matplotlib.axes.Axes | None
        Three axes to draw in. The default is a new figure.
    %(show)s

    Returns
    -------
    figure : matplotlib.figure.Figure
        The views from behind, from the right and from above, in head coordinates.
    """
    if not hasattr(scan, "vertices"):
        raise TypeError(
            f"scan must be a source estimate; got {type(scan).__name__}. Make one with "
            "music_scan."
        )
    if scan.data.shape[1:] != (1,):
        raise ValueError(
            f"scan must have one value per source, but has shape {scan.data.shape}. "
            "Crop it to one time."
        )
    positions, values = scan_positions(scan, forward), scan.data[:, 0]
    if marks is None:
        marks = positions[np.nanargmax(values)]
    marks = np.atleast_2d(marks.pos if isinstance(marks, mne.Dipole) else marks)
    if marks.size and marks.shape[1:] != (3,):
        raise ValueError(f"marks must have shape (n_marks, 3); got {marks.shape}.")
    label = (record_of(scan) or Record()).label
    figure = draw_sources(positions, values, label=label, marks=marks, axes=axes)
    return finish(figure, show)


def scan_positions(scan: Any, forward: Any = None) -> Array:
    """Get the position of each of a scan's sources, in metres."""
    if forward is None:
        positions = (record_of(scan) or Record()).positions or []
        if len(positions) != len(scan.data):
            raise ValueError(
                "This source estimate does not carry the positions of its sources, as "
                "after reading it from a file. Pass forward to plot_music_scan."
            )
        return np.array(positions)
    src = forward["src"]
    if len(src) != len(scan.vertices) or not all(
        np.isin(vertices, space["vertno"]).all()
        for space, vertices in zip(src, scan.vertices, strict=True)
    ):
        raise ValueError(
            "The scan has sources that the forward model lacks. Pass the one it was "
            "made with."
        )
    return np.concatenate([s["rr"][v] for s, v in zip(src, scan.vertices, strict=True)])
