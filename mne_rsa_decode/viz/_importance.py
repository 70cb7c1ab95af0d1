"""Permutation importance as curves, topographies and images."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._utils.checks import check_option
from .._utils.docs import fill_doc
from .._utils.types import Average
from ..results._importance import Importance, interval_of
from ..results._record import Record, attach, record_of
from ..results._stack import Group, stack_any
from ._matrix import draw_matrix
from ._scores import plot_scores
from ._sensors import has_topography, plot_sensor_scores
from ._style import finish, get_axes, legend_above, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KINDS = {
    "time": ("curve",),
    "frequency": ("curve",),
    "sensor": ("topomap", "image"),
    "sensor-time": ("topomap", "image", "curve"),
    "sensor-frequency": ("topomap", "image", "curve"),
    "time-frequency": ("image",),
}
_FREQUENCY = "Frequency (Hz)"


@fill_doc
def plot_importance(
    importance: "Average | Importance | Group",
    at: float | Sequence[float] | None = None,
    *,
    kind: str | None = None,
    interval: str | None = None,
    confidence: float = 0.95,
    axes: "Axes | None" = None,
    show: bool = True,
) -> "Figure":
    """Plot permutation importance in its own unit.

    The ``plot`` methods of MNE's objects would scale it as volts, teslas or power.

    Parameters
    ----------
    importance : Evoked | Spectrum | AverageTFR | Importance | list | dict
        One result, or a list of subjects' results, which are averaged. Curves may also
        be a dict from names, such as conditions, to either.
    at : float | sequence of float | None
        The times in seconds, or frequencies in Hz, of topographies. The default is
        five, one of them at the peak.
    kind : str | None
        ``"topomap"``, ``"image"`` or ``"curve"``, for results on the sensors. The
        default is topographies if the sensors have positions, and else an image.
    interval : None | "subjects" | "permutations"
        The confidence interval that is shaded around a curve, as in
        :func:`importance_interval`. By default, subjects get their standard error.
    confidence : float
        The level of that interval.
    axes : matplotlib.axes.Axes | None
        Where to draw a curve or an image. The default is a new figure.
    %(show)s

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.

    See Also
    --------
    permutation_importance, importance_interval, FullEpochDecoding

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(3, snr=4, tmax=0.3, rng=0)
    >>> result = mrd.decode_full_epoch(epochs, model="lda-pca", n_components=20)
    >>> figure = mrd.plot_importance(result.importance("time", rng=0), show=False)
    """
    named = dict(importance) if isinstance(importance, Mapping) else {None: importance}
    members = {
        k: list(v) if isinstance(v, list | tuple) else [v] for k, v in named.items()
    }
    everything = [x for subjects in members.values() for x in subjects]
    found = {(record_of(x) or Record()).over or "" for x in everything}
    if len(found) != 1 or (over := found.pop()) not in _KINDS:
        raise TypeError(
            "plot_importance draws results of permutation_importance or of "
            "FullEpochDecoding.importance, all over the same kind of block."
        )
    first = _mean(everything[0])
    record = record_of(first) or Record()
    if kind is None:
        kind = _KINDS[over][0]
        if kind == "topomap" and not has_topography(first.info):
            kind = "image"
    check_option(f"kind, for importance over {over},", kind, _KINDS[over])
    if len(members) > 1 and kind != "curve":
        raise ValueError(
            "Only curves can be drawn together. Pass one item of the dict."
        )
    if (axes if kind == "topomap" else at) is not None:
        raise ValueError("at is for topographies only, and axes for the other kinds.")
    if interval is not None and kind != "curve":
        raise ValueError(
            "Only curves show an interval. Pass kind='curve', or draw the limits from "
            "importance_interval as maps of their own."
        )
    subjects = list(map(_mean, next(iter(members.values()))))
    draw = partial(draw_matrix, label=record.label, chance=0.0, axes=axes)
    if over == "time-frequency":
        mean = stack_any(subjects).mean()
        figure = draw(
            mean.data[0], mean.times, mean.freqs, xlabel="Time (s)", ylabel=_FREQUENCY
        )
        return finish(figure, show)
    xlabel = _FREQUENCY if "frequency" in over else "Time (s)"
    if kind == "curve":
        figure, axes = get_axes(axes)
        _draw_curves(members, interval, confidence, axes)
        axes.set_xlabel(xlabel)
        if len({(record_of(x) or Record()).label for x in everything}) > 1:
            axes.set_ylabel("Accuracy lost or gained")
        return finish(figure, show)
    mean = _as_evoked(stack_any(subjects).mean())
    if kind == "topomap":
        figure = plot_sensor_scores(mean, at, show=False)
        for ax in figure.axes if "frequency" in over else ():
            ax.title.set_text(ax.get_title().replace(" s", " Hz"))
        return finish(figure, show)
    rows = np.arange(len(mean.ch_names))
    xlabel = "" if over == "sensor" else xlabel
    figure = draw(mean.data, mean.times, rows, xlabel=xlabel, ylabel="Channel")
    axes = figure.axes[0] if axes is None else axes
    ticks = rows[:: -(-len(rows) // 20)]
    axes.set_yticks(ticks, [plain(mean.ch_names[i]) for i in ticks], fontsize="x-small")
    if over == "sensor":
        axes.set_xticks([])
    return finish(figure, show)


def _draw_curves(
    members: Mapping[object, list["Average | Importance"]],
    interval: str | None,
    confidence: float,
    axes: "Axes",
) -> None:
    """Draw the mean of each member's subjects, and the interval around it."""
    from matplotlib.patches import Patch

    if interval is None:
        curves = {k: [_as_evoked(_mean(x)) for x in xs] for k, xs in members.items()}
        plot_scores(curves, axes=axes, show=False)
        return
    stacks = {key: stack_any(x, "importance") for key, x in members.items()}
    limits = [interval_of(x, interval, confidence) for x in stacks.values()]
    means = {key: _as_evoked(x.mean()) for key, x in stacks.items()}
    n_earlier = len(axes.lines)
    plot_scores(means, axes=axes, show=False)
    lines = iter(axes.lines[n_earlier:])  # one for each channel of each mean
    for mean, (lower, upper) in zip(means.values(), limits, strict=True):
        alpha = 0.25 if len(lower) == 1 else 0.08  # the bands of sensors pile up
        for low, high in zip(lower, upper, strict=True):
            color = next(lines).get_color()
            axes.fill_between(
                mean.times, low, high, color=color, alpha=alpha, linewidth=0
            )
    legend = axes.get_legend()
    assert legend is not None
    handles = [handle for handle in legend.legend_handles if handle is not None]
    handles.append(Patch(color="0.5", alpha=0.25, linewidth=0))
    labels = [text.get_text() for text in legend.get_texts()]
    labels.append(f"{100 * confidence:g}% CI over {interval}")
    legend_above(axes, handles, labels)


def _mean(result: "Average | Importance") -> Average:
    return result.mean if isinstance(result, Importance) else result


def _as_evoked(result: Average) -> mne.Evoked:
    """Let a spectrum's frequencies stand for times, for the plots of an Evoked."""
    if isinstance(result, mne.Evoked):
        return result
    freqs = result.freqs
    rate = 1 / (freqs[1] - freqs[0]) if len(freqs) > 1 else 1.0
    info = mne.Info(**{**result.info, "sfreq": rate, "lowpass": rate / 2})
    evoked = mne.EvokedArray(result.get_data(picks="all", exclude=()), info)
    evoked.shift_time(freqs[0], relative=False)
    return attach(evoked, record_of(result) or Record())
