"""Intervals of peak latencies, by resampling subjects."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import mne
import numpy as np

from .._utils.checks import (
    Array,
    Rng,
    check_count,
    check_option,
    check_rng,
    listing,
    seed_of,
    time_slice,
)
from .._utils.docs import fill_doc
from .._utils.log import Verbose, verbose, warn
from .._utils.names import find_names
from ..results._base import Result, make_reader
from ..results._layouts import Layout
from ..results._methods import full_methods
from ..results._record import Record, record_of
from ..results._section import Section
from ..results._stack import stack
from ..viz._statistics import draw_bootstrap
from ..viz._style import finish
from ._corrections import check_share
from ._subjects import as_subjects, pair_up

_BLOCK = 1000


@dataclass(frozen=True, repr=False, eq=False)
class PeakLatency(Result):
    """A peak latency, or the difference of two, from :func:`bootstrap_peak`.

    Attributes
    ----------
    latency : float
        The time of the group mean's peak in seconds; with ``other``, that of
        ``results`` minus that of ``other``.
    ci : tuple of float
        The confidence interval of ``latency``, in seconds, ends included.
    p_value : float | None
        The two-sided p-value of a difference from 0. ``None`` for a single latency.
    peaks : tuple of float
        The peak of ``results``, and that of ``other`` if given, in seconds.
    samples : ndarray, shape (n_bootstraps,)
        The latency in each resample, in seconds.
    confidence : float
        The level of the interval.
    methods : str
        The analysis, in words for a methods section.
    """

    latency: float
    ci: tuple[float, float]
    p_value: float | None
    peaks: tuple[float, ...]
    samples: Array = field(compare=False)
    confidence: float
    methods: str = ""
    _record: Record = Record("latency", "Latency (s)")
    _of_one_subject = False

    def __repr__(self) -> str:
        what = "peak at" if self.p_value is None else "difference of"
        test = "" if self.p_value is None else f", p = {self.p_value:.3g}"
        return (
            f"<PeakLatency | {what} {self.latency:g} s, {100 * self.confidence:g}% "
            f"interval {self.ci[0]:g} to {self.ci[1]:g} s{test}>"
        )

    @fill_doc
    def plot(self, *, axes: Any = None, show: bool = True) -> Any:
        """Plot the resampled latencies, with the estimate and its interval.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        what = (
            "Peak latency" if self.p_value is None else "Difference of peak latencies"
        )
        figure = draw_bootstrap(
            self.samples, self.latency, self.ci, f"{what} (s)", axes
        )
        return finish(figure, show)

    def _describe_values(self) -> tuple[Layout, dict[str, Array]]:
        values = dict(latency=self.latency, lower=self.ci[0], upper=self.ci[1])
        if self.p_value is not None:
            first, second = self.peaks
            values |= dict(
                p_value=self.p_value, first_latency=first, second_latency=second
            )
        return Layout(shape=()), {key: np.array(x) for key, x in values.items()}

    def _section(self) -> Section:
        caption = "The latency in each resample of the subjects."
        note = f"In seconds, with the {100 * self.confidence:g}% interval."
        figures = [(self.plot(show=False), caption)]
        return Section(self.methods, figures, [(self.to_data_frame(), note)])

    def _get_state(self) -> dict[str, Any]:
        state = {key: x for key, x in vars(self).items() if key != "_record"}
        return super()._get_state() | state

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        # The first release saved only the text.
        old = replace(cls._record, methods=state["methods"], version="0.1.0")
        record = Record.from_json(state.pop("description", None)) or old
        return cls(**state, _record=record)


read_peak_latency = make_reader(PeakLatency, "read_peak_latency")


@verbose
def bootstrap_peak(
    results: Any,
    other: Any = None,
    *,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    mode: str = "pos",
    paired: bool = True,
    confidence: float = 0.95,
    n_bootstraps: int = 10000,
    rng: Rng = None,
    verbose: Verbose = None,
) -> PeakLatency:
    """Estimate when the group mean peaks, or how much later than another.

    Parameters
    ----------
    results : list of Evoked | dict
        One time course per subject.
    other : list of Evoked | dict | None
        Second time courses, whose peak latency is subtracted. Their times and their
        measure may differ from those of ``results``.
    picks : str | int | list | None
        The one channel to use, where there are several. An index counts in the first
        subject's channels.
    tmin, tmax : float | None
        The times between which the peak is sought, in seconds. Choose them before
        looking at the data.
    mode : "pos" | "neg"
        Whether the peak is the maximum or the minimum.
    paired : bool
        Whether ``other`` holds the same subjects, which are then resampled together.
    confidence : float
        The level of the interval.
    n_bootstraps : int
        How often the subjects are resampled.
    %(rng)s
    %(verbose)s

    Returns
    -------
    peak : PeakLatency
        With ``latency`` and ``ci`` in seconds, and for a difference its ``p_value``.

    Notes
    -----
    Percentile intervals are too narrow for small groups, so the percentiles are
    expanded by Student's t (Hesterberg, 2015), and the p-value likewise. Every curve
    has a maximum: first show that there is an effect.
    """
    from scipy import stats

    check_option("mode", mode, ("pos", "neg"))
    confidence, rng = check_share("confidence", confidence), check_rng(rng)
    n_bootstraps = check_count("n_bootstraps", n_bootstraps, 100)
    sides = [as_subjects(results, "results")] if other is None or not paired else []
    if other is not None:
        sides += pair_up(results, other) if paired else [as_subjects(other, "other")]

    peaks, samples, searched, counts = [], [], [], None
    for side, name in zip(sides, ("results", "other"), strict=False):
        times, curves, channel = _curves(side, picks, tmin, tmax)
        picks = picks if picks is None else channel  # other may be in another order
        label = (record_of(next(iter(side.values()))) or Record()).label
        searched.append(
            f"{label}, {channel!r}, between {times[0]:g} and {times[-1]:g} s"
        )
        curves, n = curves if mode == "pos" else -curves, len(curves)
        if counts is None or not paired:
            counts = rng.multinomial(n, np.full(n, 1 / n), n_bootstraps)
        peak = _first_peak(curves.sum(axis=0))
        if peak in (0, len(times) - 1):
            warn(
                f"The mean of {name} is most extreme at {times[peak]:g} s, the edge of "
                "the times searched, which need not be a peak. Check tmin and tmax."
            )
        blocks = np.split(counts, range(_BLOCK, n_bootstraps, _BLOCK))
        samples.append(times[np.concatenate([_first_peak(x @ curves) for x in blocks])])
        peaks.append(round(float(times[peak]), 9))
    values = (samples[0] - sum(samples[1:])).round(9)

    n = min(map(len, sides))
    widen = np.sqrt(n / (n - 1))
    share = stats.norm.sf(widen * stats.t.isf((1 - confidence) / 2, n - 1))
    # A value is outside if (b + 1) / (n + 1) of the resamples at or beyond it is at
    # most ``share``, so the interval leaves out 0 just when the p-value is small.
    rank, ordered = int(share * (n_bootstraps + 1)), np.sort(values)
    ci = float(ordered[max(rank, 1) - 1]), float(ordered[-max(rank, 1)])
    p_value = None
    if other is not None:
        beyond = min((values <= 0).sum(), (values >= 0).sum())
        z = stats.norm.isf(min((beyond + 1) / (n_bootstraps + 1), 0.5))
        p_value = float(2 * stats.t.sf(z / widen, n - 1))
    if rank < 1:
        floor = 2 * stats.t.sf(stats.norm.isf(1 / (n_bootstraps + 1)) / widen, n - 1)
        warn(
            f"{n} subjects and {n_bootstraps} resamples are too few for a "
            f"{100 * confidence:g}% interval, which is therefore too narrow: the "
            f"smallest attainable p is {floor:.3g}. Lower confidence, or add to either."
        )

    what = "The latency" if other is None else "The difference between the latencies"
    who = " and ".join(str(len(x)) for x in (sides[:1] if paired else sides))
    methods = (
        f"{what} of the {'maximum' if mode == 'pos' else 'minimum'} of the group mean "
        f"({'; minus '.join(dict.fromkeys(searched))}) was bootstrapped by "
        f"resampling the {who} subjects {n_bootstraps} times. The "
        f"{100 * confidence:g}% interval is the expanded percentile interval "
        "(Hesterberg, 2015)."
    )
    latency = round(peaks[0] - sum(peaks[1:]), 9)
    record = replace(PeakLatency._record, methods=methods, seed=seed_of(rng))
    return PeakLatency(
        latency,
        ci,
        p_value,
        tuple(peaks),
        values,
        confidence,
        full_methods(record),
        record,
    )


def _first_peak(curves: Array) -> Array:
    """Find the first of the maxima, which tie in discrete scores up to rounding."""
    top = curves.max(axis=-1, keepdims=True)
    return (curves >= top - 1e-12 * abs(top)).argmax(axis=-1)


def _curves(
    subjects: dict[str, Any], picks: Any, tmin: float | None, tmax: float | None
) -> tuple[Array, Array, str]:
    """Get the times, the curves of shape (n_subjects, n_times), and their channel."""
    for name, result in subjects.items():
        if not isinstance(result, mne.Evoked):
            raise TypeError(
                f"Peaks are sought in Evoked, but {name} is {type(result).__name__}. "
                "Pass time courses, such as Generalization.diagonal()."
            )
    layout = stack(subjects, one_measure=True).layout
    names, times = layout.fields["names"], layout.fields["times"]
    chosen = names if picks is None else np.ravel(picks).tolist()
    if len(chosen) != 1:
        raise ValueError(f"picks must name one of the channels {listing(names)}.")
    channel = chosen[0]
    if isinstance(channel, int) and -len(names) <= channel < len(names):
        channel = names[channel]
    find_names([channel], names, "the results", "Check picks.")
    for name, result in subjects.items():
        if channel in result.info["bads"]:
            raise ValueError(
                f"Channel {channel!r} is bad in {name}. Interpolate it, or leave that "
                "subject out."
            )
    span = time_slice(times, tmin, tmax)
    curves = np.array(
        [layout.read(x)[names.index(channel), span] for x in subjects.values()]
    )
    if not (finite := np.isfinite(curves).all(axis=1)).all():
        raise ValueError(
            f"{list(subjects)[finite.argmin()]} has NaN or infinite values. Leave "
            "those times out with tmin and tmax."
        )
    return times[span], curves, channel
