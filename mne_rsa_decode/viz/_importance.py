"""Permutation importance as curves, topographies and images."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np

from .._utils.checks import check_option
from .._utils.docs import fill_doc
from ..results._record import Record, attach, record_of
from ..results._stack import stack_any
from ._matrix import draw_matrix
from ._scores import plot_scores
from ._sensors import has_topography, plot_sensor_scores
from ._style import finish, plain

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
    importance: Any,
    at: float | Sequence[float] | None = None,
    *,
    kind: str | None = None,
    axes: Any = None,
    show: bool = True,
) -> Any:
    """Plot permutation importance in its own unit.

    The ``plot`` methods of MNE's objects would scale it as volts, teslas or power.

    Parameters
    ----------
    importance : Evoked | Spectrum | AverageTFR | list | dict
        One result, or a list of subjects' results, which are averaged. Curves may also
        be a dict from names, such as conditions, to either.
    at : float | sequence of float | None
        The times in seconds, or frequencies in Hz, of topographies. The default is
        five, one of them at the peak.
    kind : str | None
        ``"topomap"``, ``"image"`` or ``"curve"``, for results on the sensors. The
        default is topographies if the sensors have positions, and else an image.
    axes : matplotlib.axes.Axes | None
        Where to draw a curve or an image. The default is a new figure.
    %(show)s

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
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
    first, record = everything[0], record_of(everything[0]) or Record()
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
    subjects = next(iter(members.values()))
    options: dict[str, Any] = dict(label=record.label, chance=0.0, axes=axes)
    if over == "time-frequency":
        mean = stack_any(subjects).mean()
        options.update(xlabel="Time (s)", ylabel=_FREQUENCY)
        return finish(
            draw_matrix(mean.data[0], mean.times, mean.freqs, **options), show
        )
    xlabel = _FREQUENCY if "frequency" in over else "Time (s)"
    if kind == "curve":
        curves = {key: list(map(_as_evoked, x)) for key, x in members.items()}
        figure = plot_scores(curves, axes=axes, show=False)
        (figure.axes[0] if axes is None else axes).set_xlabel(xlabel)
        return finish(figure, show)
    mean = _as_evoked(stack_any(subjects).mean())
    if kind == "topomap":
        figure = plot_sensor_scores(mean, at, show=False)
        for ax in figure.axes if "frequency" in over else ():
            ax.title.set_text(ax.get_title().replace(" s", " Hz"))
        return finish(figure, show)
    rows = np.arange(len(mean.ch_names))
    options.update(xlabel="" if over == "sensor" else xlabel, ylabel="Channel")
    figure = draw_matrix(mean.data, mean.times, rows, **options)
    axes, ticks = figure.axes[0] if axes is None else axes, rows[:: -(-len(rows) // 20)]
    axes.set_yticks(ticks, [plain(mean.ch_names[i]) for i in ticks], fontsize="x-small")
    if over == "sensor":
        axes.set_xticks([])
    return finish(figure, show)


def _as_evoked(result: Any) -> mne.Evoked:
    """Let a spectrum's frequencies stand for times, for the plots of an Evoked."""
    if isinstance(result, mne.Evoked):
        return result
    freqs = result.freqs
    rate = 1 / (freqs[1] - freqs[0]) if len(freqs) > 1 else 1.0
    info = mne.Info(**{**result.info, "sfreq": rate, "lowpass": rate / 2})
    evoked = mne.EvokedArray(result.get_data(picks="all", exclude=()), info)
    evoked.shift_time(freqs[0], relative=False)
    return attach(evoked, record_of(result) or Record())
