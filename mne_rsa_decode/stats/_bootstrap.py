"""Intervals of peak and onset latencies, by resampling subjects."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import mne
import numpy as np

from .._kernels.onsets import change_points, first_peak, ramp_starts, t_values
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
from .._utils.log import Verbose, verbose, warn
from .._utils.names import find_names
from ..results._methods import full_methods
from ..results._record import Record
from ..results._stack import Stack, stack
from ._corrections import check_share
from ._latency import RECORD, OnsetLatency, PeakLatency
from ._subjects import _ROUNDING, Chance, _levels, as_subjects, pair_up

_BLOCK = 500  # resamples at a time
_Curves: TypeAlias = "Iterable[mne.Evoked] | Mapping[object, mne.Evoked]"
_Channel: TypeAlias = str | int | Sequence[str | int] | None


@verbose
def bootstrap_peak(
    results: _Curves,
    other: "_Curves | None" = None,
    *,
    picks: _Channel = None,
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

    See Also
    --------
    PeakLatency, bootstrap_onset

    Notes
    -----
    Percentile intervals are too narrow for small groups, so the percentiles are
    expanded by Student's t (Hesterberg, 2015), and the p-value likewise. Every curve
    has a maximum: first show that there is an effect.

    References
    ----------
    %(Hesterberg_2015)s

    Examples
    --------
    The simulated response peaks at 0.15 s.

    >>> import mne_rsa_decode as mrd
    >>> subjects = [mrd.simulation.simulate_epochs(2, rng=seed) for seed in range(8)]
    >>> scores = [mrd.decode(epochs, tmax=0.3) for epochs in subjects]
    >>> peak = mrd.bootstrap_peak(scores, rng=0)
    >>> 0.1 < peak.latency < 0.2
    True
    """
    check_option("mode", mode, ("pos", "neg"))
    study = _Study.read(results, other, picks, tmin, tmax, paired, confidence)
    rng = check_rng(rng)
    peaks = []
    samples = []
    for side, blocks in study.resample(n_bootstraps, rng):
        curves = side.curves if mode == "pos" else -side.curves
        peak = first_peak(curves.sum(axis=0))
        if peak in (0, len(side.times) - 1):
            warn(
                f"The mean of {side.name} is most extreme at {side.times[peak]:g} s, "
                "the edge of the times searched, which need not be a peak. Check tmin "
                "and tmax."
            )
        peaks.append(side.times[peak])
        found = np.concatenate([first_peak(counts @ curves) for counts in blocks])
        samples.append(side.times[found])
    values = _subtract(samples)
    ci, p_value = study.interval(values[None])
    extreme = "maximum" if mode == "pos" else "minimum"
    record = study.describe(f"the {extreme} of the group mean", "", n_bootstraps, rng)
    return PeakLatency(
        float(_subtract(peaks)),
        ci,
        p_value,
        tuple(np.round(peaks, 9).tolist()),
        values,
        study.confidence,
        full_methods(record),
        record,
    )


@verbose
def bootstrap_onset(
    results: _Curves,
    other: "_Curves | None" = None,
    *,
    chance: str | float | Sequence[float] | Array = "auto",
    picks: _Channel = None,
    tmin: float | None = None,
    tmax: float | None = None,
    mode: str = "pos",
    paired: bool = True,
    confidence: float = 0.95,
    n_bootstraps: int = 2000,
    rng: Rng = None,
    verbose: Verbose = None,
) -> OnsetLatency:
    """Estimate when a group's effect begins, or how much later than another.

    The onset is the point at which the group's squared t changes in mean and variance,
    sought up to its peak (after Rousselet, 2025).

    Parameters
    ----------
    results : list of Evoked | dict
        One time course per subject, which begins well before the effect.
    other : list of Evoked | dict | None
        Second time courses, whose onset is subtracted. Their times and their measure
        may differ from those of ``results``.
    chance : "auto" | float | array-like, shape (n_subjects,)
        The value without signal. ``"auto"`` takes the level that each result records.
    picks : str | int | list | None
        The one channel to use, where there are several. An index counts in the first
        subject's channels.
    tmin, tmax : float | None
        The times to search, in seconds. Keep the baseline: the onset is where the
        curve stops looking like it.
    mode : "pos" | "neg"
        Whether the effect lies above or below chance.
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
    onset : OnsetLatency
        With ``latency`` and ``ci`` in seconds, and for a difference its ``p_value``.

    See Also
    --------
    OnsetLatency, bootstrap_peak, group_test

    Notes
    -----
    A gradual rise is noticed late, and a weak one later than a strong one. The interval
    and the p-value therefore come from the time at which a ramp, fitted to each
    resample's mean, leaves chance. Every curve has a change point: first show that
    there is an effect. See :ref:`onset-latencies`.

    References
    ----------
    %(Rousselet_2025)s

    Examples
    --------
    Twelve simulated curves step up at 0.1 s.

    >>> import mne
    >>> import numpy as np
    >>> import mne_rsa_decode as mrd
    >>> data = np.random.default_rng(0).standard_normal((12, 1, 60))
    >>> data[..., 30:] += 4
    >>> info = mne.create_info(1, 100.0)
    >>> scores = [mne.EvokedArray(x, info, tmin=-0.2) for x in data]
    >>> round(mrd.bootstrap_onset(scores, chance=0, rng=0).latency, 2)
    0.1
    """
    check_option("mode", mode, ("pos", "neg"))
    study = _Study.read(results, other, picks, tmin, tmax, paired, confidence)
    rng = check_rng(rng)
    onsets = []
    samples = []
    for side, blocks in study.resample(n_bootstraps, rng):
        effects = side.effects(chance) * (1 if mode == "pos" else -1)
        t = t_values(effects, np.ones((1, len(effects))))
        _check_rise(side, t[0], mode)
        onset = change_points(t)[0]
        onsets.append(side.times[onset])
        # Resampled change points would cover the time when a rise is noticed, and not
        # its start. That lies between the last sample at chance and the next.
        starts = ramp_starts(effects, np.concatenate(blocks))
        samples.append(side.times[[starts, starts + 1, np.full_like(starts, onset)]])
    values = _subtract(samples)
    ci, p_value = study.interval(values)
    record = study.describe(
        "the onset",
        " The estimate of an onset was the change point, in mean and variance, of the "
        "group's squared t up to its peak (Rousselet, 2025). What was resampled was "
        "the start of a ramp fitted to the group mean, and the interval was widened, "
        "where needed, to hold the estimate.",
        n_bootstraps,
        rng,
    )
    return OnsetLatency(
        float(_subtract(onsets)),
        ci,
        p_value,
        tuple(np.round(onsets, 9).tolist()),
        values[0],
        study.confidence,
        full_methods(record),
        record,
    )


def _subtract(sides: list[Array]) -> Array:
    """Take the latencies of the second side, if there is one, from the first's."""
    return np.round(sides[0] - sum(sides[1:]), 9)


def _check_rise(side: "_Side", t: Array, mode: str) -> None:
    """Refuse curves that are too short for an onset, and warn of those without one."""
    from scipy import stats

    n_subjects, n_times = side.curves.shape
    if n_subjects < 3 or n_times < 6:
        raise ValueError(
            f"An onset needs 3 subjects and 6 times or more, but {side.name} has "
            f"{n_subjects} and {n_times}. Check the results, tmin and tmax."
        )
    # Half of the curves of pure noise, or fewer, get as far as this.
    if t.max() < stats.t.isf(min(0.5 / n_times, 0.025), n_subjects - 1):
        where = "above" if mode == "pos" else "below"
        warn(
            f"The mean of {side.name} is never clearly {where} chance (t is at most "
            f"{t.max():.2g}), so its onset may be one of noise. Check chance and mode, "
            "and test for an effect with group_test."
        )
    elif t[: max(change_points(t[None])[0], 3)].mean() > stats.t.isf(
        0.01, n_subjects - 1
    ):
        warn(
            f"The mean of {side.name} differs from chance before its change point, "
            f"so the effect may begin before {side.times[0]:g} s. Keep the baseline in "
            "tmin, and check chance."
        )


@dataclass(frozen=True)
class _Side:
    """One set of subjects' time courses."""

    name: str
    subjects: Stack
    channel: str
    times: Array
    curves: Array  # (n_subjects, n_times)

    @classmethod
    def read(
        cls,
        name: str,
        subjects: dict[str, mne.Evoked],
        picks: _Channel,
        tmin: float | None,
        tmax: float | None,
    ) -> "_Side":
        for who, result in subjects.items():
            if not isinstance(result, mne.Evoked):
                raise TypeError(
                    f"Latencies are sought in Evoked, but {who} is "
                    f"{type(result).__name__}. Pass time courses, such as "
                    "Generalization.diagonal()."
                )
        group = stack(subjects, one_measure=True)
        names = group.layout.fields["names"]
        times = group.layout.fields["times"]
        chosen = names if picks is None else np.ravel(picks).tolist()
        if len(chosen) != 1:
            raise ValueError(f"picks must name one of the channels {listing(names)}.")
        channel = chosen[0]
        if isinstance(channel, int) and -len(names) <= channel < len(names):
            channel = names[channel]
        row = find_names([channel], names, "the results", "Check picks.")[0]
        for who, result in subjects.items():
            if channel in result.info["bads"]:
                raise ValueError(
                    f"Channel {channel!r} is bad in {who}. Interpolate it, or leave "
                    "that subject out."
                )
        span = time_slice(times, tmin, tmax)
        curves = np.array([values[row, span] for values in group])
        if not (finite := np.isfinite(curves).all(axis=1)).all():
            raise ValueError(
                f"{list(subjects)[finite.argmin()]} has NaN or infinite values. Leave "
                "those times out with tmin and tmax."
            )
        return cls(name, group, channel, times[span], curves)

    def effects(self, chance: Chance) -> Array:
        """Subtract each subject's chance level."""
        levels = _levels([self.subjects], chance, True)[:, None]
        effects = self.curves - levels
        return np.where(abs(effects) <= _ROUNDING * abs(levels), 0, effects)


@dataclass(frozen=True)
class _Study:
    """One or two sets of time courses, and how their subjects are resampled."""

    sides: list[_Side]
    paired: bool
    confidence: float

    @classmethod
    def read(
        cls,
        results: _Curves,
        other: "_Curves | None",
        picks: _Channel,
        tmin: float | None,
        tmax: float | None,
        paired: bool,
        confidence: float,
    ) -> "_Study":
        confidence = check_share("confidence", confidence)
        if other is None:
            groups = [as_subjects(results, "results")]
        elif paired:
            groups = list(pair_up(results, other))
        else:
            groups = [as_subjects(results, "results"), as_subjects(other, "other")]
        sides = []
        for name, subjects in zip(("results", "other"), groups, strict=False):
            sides.append(_Side.read(name, subjects, picks, tmin, tmax))
            if picks is not None:  # other may have its channels in another order
                picks = sides[0].channel
        return cls(sides, paired, confidence)

    def resample(
        self, n_bootstraps: int, rng: np.random.Generator
    ) -> Iterator[tuple[_Side, list[Array]]]:
        """Give each side with its draws, as blocks of counts (n, n_subjects)."""
        n_bootstraps = check_count("n_bootstraps", n_bootstraps, 100)
        counts = None
        for side in self.sides:
            n = len(side.curves)
            if counts is None or not self.paired:
                counts = rng.multinomial(n, np.full(n, 1 / n), n_bootstraps)
            yield side, np.split(counts, range(_BLOCK, n_bootstraps, _BLOCK))

    def interval(self, values: Array) -> tuple[tuple[float, float], float | None]:
        """Get the interval and any p-value from (n_estimators, n_bootstraps) latencies.

        The interval spans the expanded percentile intervals of all estimators.
        """
        from scipy import stats

        n_bootstraps = values.shape[1]
        n = min(len(side.curves) for side in self.sides)
        widen = np.sqrt(n / (n - 1))

        def expanded_p(n_beyond: int) -> float:
            z = stats.norm.isf(min((n_beyond + 1) / (n_bootstraps + 1), 0.5))
            return float(2 * stats.t.sf(z / widen, n - 1))

        # A value is outside if (b + 1) / (n + 1) of the resamples at or beyond it is at
        # most ``share``, so the interval leaves out 0 just when the p-value is small.
        share = stats.norm.sf(widen * stats.t.isf((1 - self.confidence) / 2, n - 1))
        rank = int(share * (n_bootstraps + 1))
        if rank < 1:
            warn(
                f"{n} subjects and {n_bootstraps} resamples are too few for a "
                f"{100 * self.confidence:g}% interval, which is therefore too narrow: "
                f"the smallest attainable p is {expanded_p(0):.3g}. Lower confidence, "
                "or add to either."
            )
        ordered = np.sort(values, axis=1)
        lower = float(ordered[:, max(rank, 1) - 1].min())
        upper = float(ordered[:, -max(rank, 1)].max())
        if len(self.sides) == 1:
            return (lower, upper), None
        n_below = (values <= 0).sum(axis=1).max()
        n_above = (values >= 0).sum(axis=1).max()
        return (lower, upper), expanded_p(min(n_below, n_above))

    def describe(self, event: str, more: str, n_bootstraps: int, rng: Rng) -> Record:
        """Write the analysis for a methods section."""
        what = "The latency"
        if len(self.sides) == 2:
            what = "The difference between the latencies"
        searched = dict.fromkeys(
            f"{side.subjects.record.label}, {side.channel!r}, between "
            f"{side.times[0]:g} and {side.times[-1]:g} s"
            for side in self.sides
        )
        groups = self.sides[:1] if self.paired else self.sides
        who = " and ".join(str(len(side.curves)) for side in groups)
        methods = (
            f"{what} of {event} ({'; minus '.join(searched)}) was bootstrapped by "
            f"resampling the {who} subjects {n_bootstraps} times. The "
            f"{100 * self.confidence:g}% interval is the expanded percentile interval "
            f"(Hesterberg, 2015).{more}"
        )
        return replace(RECORD, methods=methods, seed=seed_of(rng))
