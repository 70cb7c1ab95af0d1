"""Relating the test set of a cross-decoding to the training set."""

from dataclasses import replace

import numpy as np

from .._engine.labels import Labels
from .._engine.trials import Trials
from .._kernels.covariance import reciprocal
from .._utils.checks import Array
from .._utils.log import logger
from .._utils.names import as_name, find_names

_PROBE = 32  # features and times by which trials are compared


def align(trials: Trials, second: Trials) -> tuple[Trials, Trials]:
    """Give both sets the same features, in one order, and the same class numbers."""
    second.require_trials("Cross-decoding")
    if trials.kind != second.kind:
        raise TypeError(
            "inst and test must be the same kind of object, such as Epochs."
        )
    if trials.kind == "source":
        a, b = trials.inst.vertices, second.inst.vertices
        same = len(a) == len(b) and all(map(np.array_equal, a, b))
        if not same or trials.source.shape[1] != second.source.shape[1]:
            raise ValueError(
                "inst and test have other sources. Morph them to one space."
            )
    names, others = (
        x.cols if x.kind == "source" else x.names for x in (trials, second)
    )
    if trials.kind == "epochs":  # a channel may be bad in one set, but not absent
        find_names(
            list(names),
            second.inst.ch_names,
            "the channels of test",
            "Use picks, or mne.equalize_channels.",
        )
    _, mine, theirs = np.intersect1d(names, others, return_indices=True)
    if not len(mine):
        raise ValueError("inst and test have no good channel in common. Check picks.")
    if len(mine) < len(names):
        logger.info(f"Using the {len(mine)} features that are good in both data sets")
    order = np.argsort(mine)
    codes = find_names(
        second.conditions,
        trials.conditions,
        "the training conditions",
        "Give both sets the same names, with conditions or with y and y_test.",
    )[second.codes]
    second = replace(second, codes=codes, conditions=trials.conditions)
    return trials.pick_features(mine[order]), second.pick_features(theirs[order])


def find_twins(trials: Trials, second: Trials, groups: Labels) -> Array:
    """Find for each trial of ``second`` the training trial that it is tied to, or -1.

    Trials are twins if one is a copy of the other, or if they cover the same stretch of
    what may be one recording. Mistaking two trials for twins costs a little training
    data; missing a pair would test on training data.
    """
    _refuse_averages(trials, second)
    twins = _copies(trials, second)
    if trials.kind != "source" and _may_be_one_recording(trials, second):
        twins = np.where(twins < 0, _overlapping(trials, second), twins)
    metadata = getattr(second.inst, "metadata", None)
    if isinstance(groups, str) and metadata is not None and groups in metadata:
        mine, theirs = (x.inst.metadata[groups].iloc[x.rows] for x in (trials, second))
        member = {as_name(group): i for i, group in enumerate(mine)}
        by_group = [member.get(as_name(group), -1) for group in theirs]
        twins = np.where(twins < 0, by_group, twins)
    return twins


def _probe(trials: Trials) -> Array:
    """Take a few features at all times, shape (n_trials, n_probes, n_all_times)."""
    cols = trials.cols[:: -(-len(trials.cols) // _PROBE)]
    return np.nan_to_num(trials.source[trials.rows[:, None], cols].astype(float))


def _unit(x: Array) -> Array:
    """Flatten (n, n_probes, n_times) to unit length, without any baseline."""
    if x.shape[2] > 2:
        x = x - x.mean(axis=2, keepdims=True)
    x = x.reshape(len(x), -1)
    return x * reciprocal(np.linalg.norm(x, axis=1, keepdims=True))


def _copies(trials: Trials, second: Trials) -> Array:
    """Match trials that are equal but for a baseline, at equal times or samples."""
    a, b = _probe(trials), _probe(second)
    scale = reciprocal(a.std(axis=(0, 2)))[:, None]
    pairings = [np.nonzero(abs(trials.all_times[:, None] - second.all_times) < 1e-6)]
    if a.shape[2] == b.shape[2]:
        pairings.append((np.arange(a.shape[2]),) * 2)
    twins = np.full(len(b), -1)
    for mine, theirs in pairings:
        if len(mine):
            some = slice(None, None, -(-len(mine) // _PROBE))
            x, y = (
                _unit(a[..., mine[some]] * scale),
                _unit(b[..., theirs[some]] * scale),
            )
            for row in np.flatnonzero(twins < 0) if x.shape[1] > 3 else ():
                r = x @ y[row]
                twins[row] = r.argmax() if r.max() > 1 - 1e-8 else -1
    return twins


def _may_be_one_recording(trials: Trials, second: Trials) -> bool:
    dates = [x.inst.info["meas_date"] for x in (trials, second)]
    return None in dates or dates[0] == dates[1]


def _onsets(trials: Trials) -> Array:
    """Get the events' times in the recording, whose rate MNE keeps only privately."""
    rate = getattr(trials.inst, "_raw_sfreq", None) or trials.inst.info["sfreq"]
    return trials.inst.events[trials.rows, 0] / float(rate)


def _overlapping(trials: Trials, second: Trials) -> Array:
    """Match each trial to the nearest that it overlaps, if pairs share noise."""
    mine, theirs = _onsets(trials), _onsets(second)
    first, other = trials.all_times, second.all_times
    lags = theirs[:, None] - mine
    reach = (np.ptp(first) + np.ptp(other)) / 2
    gaps = abs(lags + other.mean() - first.mean())
    gaps[abs(lags) < 1e-6] = 0  # the same event, whatever was cropped
    twins = np.where(gaps.min(axis=1) <= reach, gaps.argmin(axis=1), -1)
    a, b = _residuals(trials), _residuals(second)
    r = []
    for row in np.flatnonzero(twins >= 0):
        at = np.round((other + lags[row, twins[row]] - first[0]) * trials.sfreq)
        inside = (at >= 0) & (at < len(first))
        if inside.any():
            x = _unit(a[twins[row]][None, :, at[inside].astype(int)])
            r.append(np.vdot(x, _unit(b[row][None, :, inside])))
    if not r:  # the data cannot tell
        return twins
    alike = np.mean(r) > (
        min(0.5, 4 * np.std(r) / len(r) ** 0.5) if len(r) > 4 else 0.5
    )
    return twins if alike else np.full_like(twins, -1)


def _residuals(trials: Trials) -> Array:
    values = _probe(trials)
    for code in np.unique(trials.codes):
        values[trials.codes == code] -= values[trials.codes == code].mean(axis=0)
    return values * reciprocal(values.std(axis=(0, 2)))[:, None]


def _refuse_averages(trials: Trials, second: Trials) -> None:
    """Refuse pseudo-trials whose condition means are those of the other set."""
    sides = []
    for x in (trials, second):
        metadata, sizes = getattr(x.inst, "metadata", None), np.ones(len(x.rows))
        if metadata is not None and "n_averaged" in metadata:
            sizes = metadata["n_averaged"].to_numpy(float)[x.rows]
        weights = (x.codes == second.codes[0]) * sizes
        sides.append((weights @ x.mean / weights.sum(), sizes.max() > 1))
    (a, a_averaged), (b, b_averaged) = sides
    if (a_averaged or b_averaged) and np.allclose(a, b, rtol=1e-5, atol=0):
        raise ValueError(
            "One set holds pseudo-trials of the other's trials, so the models would be "
            "tested on their training data. Pass the single trials, with n_pseudo=."
        )
