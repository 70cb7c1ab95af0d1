"""A view of a source scan that needs no 3-D backend."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._utils.docs import fill_doc
from .._utils.types import SourceEstimate
from ._sources import draw_maps, read_marks, source_positions
from ._style import finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@fill_doc
def plot_music_scan(
    scan: SourceEstimate,
    forward: mne.Forward | None = None,
    *,
    marks: ArrayLike | mne.Dipole | None = None,
    axes: "Sequence[Axes] | None" = None,
    show: bool = True,
) -> "Figure":
    """Plot a scan on the cortex, or in three projections.

    With nilearn installed, a surface scan is drawn on the inflated cortex: that of
    fsaverage if it is of that subject, or else that of ``forward``. Any other scan is
    drawn as points, with the largest values on top.

    Parameters
    ----------
    scan : SourceEstimate | VolSourceEstimate | MixedSourceEstimate
        The result of :func:`music_scan`, or another estimate with one column.
    forward : Forward | None
        Gives a subject's own cortex, and the positions of the sources of a scan that
        was read from a file or made elsewhere.
    marks : None | Dipole | array-like, shape (n_marks, 3)
        Places to ring, in head coordinates and metres. On the cortex, the nearest
        source is ringed. The default is the peak.
    axes : sequence of matplotlib.axes.Axes | None
        Three axes to draw the projections in. The default is a new figure.
    %(show)s

    Returns
    -------
    figure : matplotlib.figure.Figure
        Both sides of each hemisphere, or the views from behind, from the right and from
        above, in head coordinates.

    See Also
    --------
    music_scan, plot_source_scores

    Examples
    --------
    Ring the place at which the source was simulated.

    >>> import mne_rsa_decode as mrd
    >>> forward = mrd.simulation.make_forward()
    >>> simulated = mrd.simulation.simulate_sources(
    ...     forward=forward, n_trials=20, snr=1, rng=0
    ... )
    >>> redisca = mrd.ReDisCA(1).fit(simulated.epochs, simulated.models)
    >>> scan = mrd.music_scan(redisca, forward)
    >>> figure = mrd.plot_music_scan(scan, marks=simulated.positions, show=False)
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
    if marks is None:
        marks = source_positions(scan, forward)[np.nanargmax(scan.data)]
    figure = draw_maps(
        scan,
        np.array([0]),
        [""],
        shown=np.ones(scan.shape, bool),
        src=forward,
        marks=read_marks(marks),
        axes=axes,
    )
    return finish(figure, show)
