"""Recognising trials that two data sets share, however each was processed since."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._kernels import likeness
from .._kernels.covariance import reciprocal
from .._utils.checks import Array
from .inputs import event_rate
from .trials import Trials

_N_VALUES = 1024  # by which two trials are compared
_N_TIMES = 64
_N_PAIRS = 128  # that are enough to test a pairing of events
_MAX_DECIM = 32
_EQUAL = 1 - 1e-9  # a cosine that allows for single-precision files
_SURE = 6  # standard deviations above chance
_FAINT = 0.05  # a mean cosine; Morlet and multitaper power of one trial reach it


@dataclass(frozen=True)
class Fingerprint:
    """A few features of each trial: enough to know the trials again."""

    values: Array  # (n_trials, n_probes, n_times)
    probes: Array  # (n_probes,), positions among the features
    times: Array  # (n_times,), seconds
    labels: Array  # (n_trials,), equal for trials that hold the same response
    events: Array  # (n_trials,), samples of the recording, or else the trials' numbers

    @classmethod
    def of(
        cls, trials: Trials, probes: Array | None = None, *, whole: bool = True
    ) -> "Fingerprint":
        """Take all times, or without ``whole`` a few of the chosen ones, to be kept.

        Two sets need the same features in the same order, and the same ``probes``.
        """
        samples = np.arange(len(trials.all_times))
        if not whole:
            samples = samples[trials.span][_scatter(len(trials.times), _N_TIMES)]
        if probes is None:
            probes = _choose_probes(len(trials.cols), len(samples))
        values = trials.source[np.ix_(trials.rows, trials.cols[probes], samples)]
        events = getattr(trials.inst, "events", None)
        return cls(
            np.nan_to_num(values, posinf=0, neginf=0).astype(np.float32),
            probes,
            np.array(trials.all_times[samples]),
            trials.codes,
            trials.index if events is None else events[trials.rows, 0],
        )

    @classmethod
    def of_array(cls, data: Array, labels: Array) -> "Fingerprint":
        """Take a few values of (n_trials, n_features, n_times)."""
        samples = _scatter(data.shape[2], _N_TIMES)
        probes = _choose_probes(data.shape[1], len(samples))
        values = data[:, probes[:, None], samples].astype(np.float32)
        return cls(values, probes, samples, labels, np.arange(len(data)))


def find_shared(known: Fingerprint, new: Fingerprint) -> Array:
    """Find for each new trial the known trial that it was made from, or -1."""
    twins = np.full(len(new.values), -1)
    # The times of an epoch may have been shifted.
    for shift in dict.fromkeys([0.0, round(known.times[0] - new.times[0], 6)]):
        first, second = _at_common_times(known, replace(new, times=new.times + shift))
        if first.values[0].size >= 6 and (twins < 0).any():
            twins = np.where(twins < 0, _equal(first, second), twins)
            if (twins < 0).any():
                twins = np.where(twins < 0, _alike(first, second), twins)
    return twins


def find_shared_trials(trials: Trials, others: Trials) -> Array:
    """Do as ``find_shared``, and match other cuts of the same stretches of recording.

    Mistaking two trials for one costs a little training data. Missing a pair would
    test a model on its training data.
    """
    known = Fingerprint.of(trials)
    new = Fingerprint.of(others, known.probes)
    twins = find_shared(known, new)
    if (twins < 0).all() and (shift := _shift_of_crop(known, new)):
        twins = find_shared(known, replace(new, times=new.times + shift))
    if (twins >= 0).all() or not _may_be_one_recording(trials, others):
        return twins
    if not _at_common_times(known, new)[0].times.size:
        # Separate windows of one trial share slow noise, but no sample shows it.
        twins = np.where(twins < 0, _same_events(known, new, 0), twins)
    noise = [likeness.noise_of(x.values, x.labels) for x in (known, new)]
    known = replace(known, values=noise[0])
    new = replace(new, values=noise[1])
    for rates in _event_rates(trials, others):
        overlapping = _overlapping(known, new, *rates)
        if (overlapping >= 0).any():
            return np.where(twins < 0, overlapping, twins)
    return twins


def holds_averages(
    known: Fingerprint, new: Fingerprint, *, by_means: bool = False
) -> bool:
    """Tell whether a row of one set is a mean of some of the other's, of its label.

    That cannot be solved for with more trials than values. With ``by_means`` it is
    enough that the sets' means agree far better than their noise allows.
    """
    pair = _at_common_times(known, new)
    if not pair[0].times.size:
        return False
    values = [x.values.astype(float) for x in pair]
    if len(pair[0].times) > 2:
        values = [x - x.mean(axis=2, keepdims=True) for x in values]
    scale = reciprocal(values[0].std(axis=(0, 2)))[:, None]
    values = [(x * scale).reshape(len(x), -1) for x in values]
    distance = 0.0
    noise = 0.0
    for label in np.intersect1d(known.labels, new.labels):
        both = [values[0][known.labels == label], values[1][new.labels == label]]
        if likeness.is_average(*sorted(both, key=len)):
            return True
        distance += np.var(both[0].mean(axis=0) - both[1].mean(axis=0))
        noise += sum(x.var(axis=0).mean() / len(x) for x in both)
    return by_means and values[0].shape[1] >= 24 and distance < 0.3 * noise


def same_averages(first: Array, second: Array, types: Array) -> bool:
    """Tell whether two (n_conditions, n_features, n_times) average the same trials."""
    return len(first) > 1 and any(
        likeness.is_transform(first[:, types == kind], second[:, types == kind])
        for kind in np.unique(types)
    )


def find_copies(trials: Trials) -> Array:
    """Give the copies of a trial within one set one number, and other trials their own.

    Every analysis asks this, so only baselines, scales and rounding are seen through.
    """
    numbers = np.arange(len(trials.rows))
    if len(trials.cols) * len(trials.times) < 16:  # so few values may agree by chance
        return numbers

    scale = np.sqrt(reciprocal(trials.spread()))[:, None]

    def shapes(values: Array, features: Array | slice = slice(None)) -> Array:
        values = values * scale[features]
        if values.shape[2] > 2:
            values = likeness.shapes_of(values)
        return likeness.unit_length(values.reshape(len(values), -1))

    # Copies are neighbours when the trials are sorted by any sum of their shapes.
    samples = trials.span.start + _scatter(len(trials.times), 8)
    probes = _scatter(len(trials.cols), 64 // len(samples))
    values = trials.source[np.ix_(trials.rows, trials.cols[probes], samples)]
    keys = shapes(values, probes) @ np.cos(np.arange(values[0].size) ** 2)
    order = np.argsort(keys)
    for place in np.flatnonzero(np.diff(keys[order]) < 1e-5):
        pair = order[place : place + 2]
        first, second = shapes(trials.get_data(pair))
        if first @ second > _EQUAL:
            numbers[pair[1]] = numbers[pair[0]]
    # In a simulation without noise, all trials of a condition are equal.
    noisy = len(np.unique(numbers)) > len(np.unique(trials.y))
    return numbers if noisy or trials.targets is not None else np.arange(len(numbers))


def _scatter(n_items: int, most: int) -> Array:
    """Spread positions irregularly, so that any decimation keeps some of them."""
    if n_items <= most:
        return np.arange(n_items)
    golden = (np.sqrt(5) - 1) / 2
    return np.unique((np.arange(most) * golden % 1 * n_items).astype(np.intp))


def _choose_probes(n_features: int, n_times: int) -> Array:
    return _scatter(n_features, min(_N_VALUES // min(n_times, _N_TIMES), 128))


def _closest(times: Array, wanted: Array) -> Array:
    """Find the position in sorted ``times`` that is nearest to each wanted time."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)


def _at_common_times(
    known: Fingerprint, new: Fingerprint
) -> tuple[Fingerprint, Fingerprint]:
    """Keep the samples that both have, or after resampling those that lie closest."""
    theirs = _closest(new.times, known.times)
    gaps = abs(new.times[theirs] - known.times)
    mine = np.flatnonzero(gaps < 1e-6)
    if len(mine) < 16:
        inside = (known.times > new.times[0]) & (known.times < new.times[-1])
        mutual = _closest(known.times, new.times[theirs]) == np.arange(len(theirs))
        close = np.flatnonzero(mutual & (inside | (gaps < 1e-6)))
        mine = close if len(close) > 2 * len(mine) else mine
    mine = mine[_scatter(len(mine), _N_TIMES)]
    return (
        replace(known, values=known.values[..., mine], times=known.times[mine]),
        replace(new, values=new.values[..., theirs[mine]], times=known.times[mine]),
    )


def _shift_of_crop(known: Fingerprint, new: Fingerprint) -> float:
    """Guess what to add to the new times, if one set is a crop that counts them anew.

    That is so for slices of an array, which all start at 0 s.
    """
    short, long = sorted((known, new), key=lambda x: len(x.times))
    n_lags = len(long.times) - len(short.times) + 1
    if n_lags == 1 or len(short.times) == 1:
        return 0.0
    # Whether a signal rises or falls is free of baselines and scales.
    some = short.values[_scatter(len(short.values), 8), :, :9]
    rises, all_rises = (np.sign(np.diff(x)) for x in (some, long.values))
    # The agreement of some short trials with all long ones, (n_long, n_some, n_lags).
    agreement = sum(
        rises[..., t] @ all_rises[..., t : t + n_lags] for t in range(rises.shape[2])
    )
    shift = long.times[np.max(agreement, axis=(0, 1)).argmax()] - short.times[0]
    return round(float(shift if short is new else -shift), 6)


def _equal(known: Fingerprint, new: Fingerprint) -> Array:
    """Match trials that are equal but for baselines, scales and rounding."""
    values = np.concatenate([known.values, new.values])
    shapes = likeness.shapes_of(values[..., _scatter(len(known.times), 8)])
    shapes = likeness.unit_length(shapes.reshape(len(shapes), -1))
    found = likeness.nearest(shapes[len(known.values) :], shapes[: len(known.values)])
    return np.where(found.best > _EQUAL, found.row, -1)


def _alike(known: Fingerprint, new: Fingerprint) -> Array:
    """Match trials by their noise."""
    mine = likeness.signatures(likeness.noise_of(known.values, known.labels))
    theirs = likeness.signatures(likeness.noise_of(new.values, new.labels))
    if (np.bincount(known.labels) == 1).any():  # lone trials still hold their response
        theirs[np.bincount(new.labels)[new.labels] == 1] = 0
    spread = likeness.chance_spread(mine, theirs)

    def score(cosines: Array) -> Array:
        return np.arctanh(np.clip(cosines, 0, 1 - 1e-6)) / spread

    # A copy stands out from all rivals, in both directions. Trials that are alike for
    # another reason, such as a stimulus that the labels do not name, come in groups.
    found = likeness.nearest(theirs, mine)
    rows = np.flatnonzero(score(found.best) > _SURE - 2)
    back = likeness.nearest(mine[found.row[rows]], theirs)
    best = score(found.best[rows])
    lead = best - score(np.maximum(found.second[rows], back.second))
    sure = (best > _SURE) & (lead > _SURE - 2)
    if sure.sum() >= 3:  # the sets do overlap, so weaker matches are likely true too
        sure |= (back.row == rows) & (best > np.median(best[sure]) / 2)
    twins = np.full(len(theirs), -1)
    twins[rows[sure]] = found.row[rows[sure]]

    # Faint copies show together, when the trials are paired by their events.
    # Concatenation moves the events of each part by a constant.
    offsets, votes = np.unique(new.events - known.events[found.row], return_counts=True)
    popular = [offsets[i] for i in np.argsort(-votes)[:16] if votes[i] >= 3]
    for offset in dict.fromkeys([*popular, 0]):
        paired = _same_events(known, new, offset)
        rows = np.flatnonzero((paired >= 0) & (twins < 0))
        some = rows[_scatter(len(rows), _N_PAIRS)]
        if len(some) and _share_noise(mine, paired[some], theirs[some], spread):
            twins[rows] = paired[rows]
    return twins


def _same_events(known: Fingerprint, new: Fingerprint, offset: int) -> Array:
    trial_at = {event + offset: i for i, event in enumerate(known.events.tolist())}
    return np.array([trial_at.get(event, -1) for event in new.events.tolist()])


def _share_noise(mine: Array, partners: Array, theirs: Array, spread: float) -> bool:
    """Tell whether signatures ``theirs`` resemble ``mine[partners]`` in particular."""
    # Another subject may have seen the same stimuli at the same times. Then each
    # partner's look-alike in its own set would do as well as the partner.
    cosines = mine[partners] @ mine.T
    cosines[np.arange(len(partners)), partners] = -np.inf
    control = np.vecdot(mine[cosines.argmax(axis=1)], theirs).mean()
    excess = np.vecdot(mine[partners], theirs).mean() - max(control, 0)
    return bool(excess > max(_FAINT, _SURE * spread / np.sqrt(len(partners))))


def take_turns(trials: Trials, others: Trials) -> bool:
    """Tell whether ``others`` may lie between the trials, in one recording."""
    if not _may_be_one_recording(trials, others):
        return False
    mine = trials.inst.events[trials.rows, 0]
    theirs = others.inst.events[others.rows, 0]
    # Other trials at the very same onsets are of another recording, or made of arrays.
    if np.isin(theirs, mine).any():
        return False
    return bool(((theirs > mine.min()) & (theirs < mine.max())).any())


def nearest_in_time(trials: Trials, others: Trials) -> Array:
    """Find the trial whose event lies closest to that of each of ``others``."""
    in_time = np.argsort(trials.order)
    mine = trials.inst.events[trials.rows[in_time], 0]
    return in_time[_closest(mine, others.inst.events[others.rows, 0])]


def _may_be_one_recording(trials: Trials, others: Trials) -> bool:
    if not all(hasattr(x.inst, "events") for x in (trials, others)):
        return False
    dates = [x.inst.info["meas_date"] for x in (trials, others)]
    return None in dates or dates[0] == dates[1]


def _event_rates(trials: Trials, others: Trials) -> Iterator[tuple[float, float]]:
    """Yield the rates at which the two sets' events may have been counted."""
    mine = event_rate(trials.inst) or trials.sfreq
    theirs = event_rate(others.inst) or others.sfreq
    yield mine, theirs
    # Objects that were rebuilt from decimated data have lost it.
    factors = range(1, _MAX_DECIM + 1) if trials.kind == "tfr" else [1]
    for rate in (factor * max(mine, theirs) for factor in factors):
        if (rate, rate) != (mine, theirs):
            yield rate, rate


def _overlapping(
    known: Fingerprint, new: Fingerprint, known_rate: float, new_rate: float
) -> Array:
    """Match each trial to the nearest that it overlaps, if such pairs share noise."""
    onsets = known.events / known_rate
    order = np.argsort(onsets)
    centres = new.events / new_rate + new.times.mean() - known.times.mean()
    partners = order[_closest(onsets[order], centres)]
    reach = (np.ptp(known.times) + np.ptp(new.times)) / 2
    twins = np.where(abs(centres - onsets[partners]) <= reach + 1e-6, partners, -1)
    rows = np.flatnonzero(twins >= 0)
    rows = rows[_scatter(len(rows), _N_PAIRS)]
    # The times of each new trial in its partner's epoch, (n_pairs, n_times).
    lags = new.events[rows] / new_rate - onsets[twins[rows]]
    times = new.times + lags[:, None]
    inside = (times > known.times[0] - 1e-6) & (times < known.times[-1] + 1e-6)
    if not inside.any():
        return np.full_like(twins, -1)
    columns = np.flatnonzero(inside.any(axis=0))
    columns = columns[_scatter(len(columns), _N_TIMES)]
    samples = _closest(known.times, times[:, columns])[:, None]
    mask = inside[:, None, columns]
    mine = np.take_along_axis(known.values[twins[rows]], samples, axis=2)
    mine = likeness.signatures(mask * mine)
    theirs = likeness.signatures(mask * new.values[rows][..., columns])
    # Short overlaps hold few values, and so correlate more by chance.
    n_values = mask.sum(axis=2).clip(1) * len(known.probes)
    spread = max(likeness.chance_spread(mine, theirs), np.sqrt(np.mean(1 / n_values)))
    shared = _share_noise(mine, np.arange(len(rows)), theirs, spread)
    return twins if shared else np.full_like(twins, -1)
