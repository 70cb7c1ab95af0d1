"""The one way from an MNE object to checked, labelled trials."""

from dataclasses import replace

import mne
import numpy as np

from .._utils.checks import Array, listing, time_slice
from .._utils.log import warn
from .._utils.parallel import run_tasks
from .._utils.types import Average, Epoched, Inst, Picks, SourceEstimate
from .circular import as_radians, check_period
from .design import has_slow_noise
from .inputs import check_array_start, is_spectrum, last_axis, open_instance
from .labels import Conditions, Labels
from .slips import refuse
from .trials import Trials


def read_trials(
    inst: Inst,
    y: Labels = None,
    *,
    info: mne.Info | None = None,
    conditions: Conditions = None,
    groups: Labels = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    regression: bool = False,
    period: float | None = None,
    n_jobs: int | None = None,
) -> Trials:
    """Apply the arguments that choose data, and the rules for input.

    Preloaded data are not copied. Flat features are dropped with a warning.
    """
    opened = open_instance(inst, picks, info)
    annotated = opened.annotated
    source = opened.source
    times = last_axis(opened.inst)
    if np.iscomplexobj(source):
        raise ValueError("The data are complex. Pass their power or their magnitude.")
    if source.dtype not in (np.float32, np.float64):
        source = source.astype(float)
    if period is not None and not regression:
        raise ValueError(
            "period is for the regression of a circular y, but the estimator "
            "classifies. Pass estimator='ridge', or leave period out."
        )
    targets = None
    labels = None
    if regression:
        rows, targets = annotated.targets(y, conditions)
        codes = np.zeros(len(rows), np.intp)
        names = ["all"]
        if period is not None:
            period = check_period(period, targets)
            _check_angles(targets, period)
    else:
        rows, codes, names = annotated.classes(y, conditions)
        labels = annotated.own_labels(y, names)
    if opened.kind == "epochs" and annotated.names is None:
        # These epochs were made of an array: its conditions become their events.
        check_array_start(tmin)
        opened.inst.events[rows, 2] = codes + 1
        opened.inst.event_id = {name: code + 1 for code, name in enumerate(names)}
    group_codes = None
    group_labels = None
    if groups is not None:
        group_codes, group_labels = annotated.groups(groups, rows)
    span = time_slice(times, tmin, tmax)
    mean, variance = moments(source, rows, opened.cols, span, n_jobs)
    trials = Trials(
        source=source,
        rows=rows,
        cols=opened.cols,
        span=span,
        all_times=times,
        sfreq=_rate(opened.inst),
        types=opened.types,
        names=opened.names,
        codes=codes,
        conditions=names,
        index=annotated.index[rows],
        n_passed=annotated.n_passed,
        mean=mean,
        variance=variance,
        kind=opened.kind,
        targets=targets,
        groups=group_codes,
        labels=labels,
        group_labels=group_labels,
        period=period,
        nave=opened.nave,
        baseline=_baseline(opened.inst),
        inst=opened.inst,
    )
    check_finite(trials, mean + variance)
    return _drop_flat(replace(trials, drifts=has_slow_noise(trials)))


def _check_angles(targets: Array, period: float) -> None:
    # On the unit circle, values that lie whole periods apart coincide.
    directions = np.exp(1j * as_radians(targets, period))
    if abs(directions - directions[0]).max() < 1e-9:
        raise ValueError(
            f"With period={period:g}, all values of y are the same angle. Check that "
            "period is in the unit of y."
        )


def read_epochs(
    epochs: "mne.BaseEpochs | Array",
    y: Labels,
    caller: str,
    *,
    info: mne.Info | None = None,
    conditions: Conditions = None,
    groups: Labels = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    regression: bool = False,
    n_jobs: int | None = None,
) -> Trials:
    """Read trials for a function whose result lives on the sensors of Epochs."""
    if info is None and not isinstance(epochs, mne.BaseEpochs):
        raise refuse(epochs, f"{caller} needs single trials as mne.Epochs")
    return read_trials(
        epochs,
        y,
        info=info,
        conditions=conditions,
        groups=groups,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        regression=regression,
        n_jobs=n_jobs,
    )


def moments(
    source: Array, rows: Array, cols: Array, span: slice, n_jobs: int | None = None
) -> tuple[Array, Array]:
    """Get the mean and variance over time of each trial and feature."""
    from .._kernels.streaming import trial_moments

    # A task reads about 2**24 values.
    n_parts = 1 + len(rows) * len(cols) * (span.stop - span.start) // 2**24
    tasks = [
        (source, part, cols, span.start, span.stop)
        for part in np.array_split(rows, n_parts)
    ]
    parts = list(run_tasks(trial_moments, tasks, n_jobs=n_jobs, local=True))
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


def check_finite(trials: Trials, summary: Array) -> None:
    """Name the trials and features whose ``summary`` is NaN or infinite."""
    bad = ~np.isfinite(summary)
    if bad.any():
        rows = bad.any(axis=1)
        where = f"trial {listing(trials.index[rows])}"
        if trials.kind == "evoked":
            where = (
                f"condition {listing(trials.conditions[c] for c in trials.codes[rows])}"
            )
        raise ValueError(
            f"The data hold NaN or infinite values in {_noun(trials)} "
            f"{listing(trials.names[bad.any(axis=0)])}, {where}. Drop those trials, "
            f"or leave the {_noun(trials)} out with picks or as bad."
        )


def _rate(inst: "Epoched | Average | SourceEstimate") -> float:
    """Get the samples per second, or for a spectrum the frequencies per Hz."""
    axis = last_axis(inst)
    stated = inst.info["sfreq"] if hasattr(inst, "info") else inst.sfreq
    if len(axis) == 1:
        return float(stated)
    # The Info of a TFR that was made from an array may not know the rate.
    found = (len(axis) - 1) / np.ptp(axis)
    agree = not is_spectrum(inst) and np.isclose(stated, found, rtol=1e-3)
    return float(stated if agree else found)


def _noun(trials: Trials) -> str:
    return "source" if trials.kind == "source" else "channel"


def _baseline(inst: "Epoched | Average | SourceEstimate") -> slice | None:
    """Find the samples of the object's baseline, or else those up to time 0."""
    if is_spectrum(inst):
        return None
    for low, high in (getattr(inst, "baseline", None) or (None, 0), (None, 0)):
        try:
            return time_slice(inst.times, low, high)
        except ValueError:  # cropped away
            continue
    return None


def _drop_flat(trials: Trials) -> Trials:
    spread = trials.spread()
    # A constant still varies by rounding, in proportion to its size.
    flat = spread <= (1e-13 * trials.mean[0]) ** 2
    for kind in np.unique(trials.types):  # rounding residue of a flat channel
        same = trials.types == kind
        flat[same] |= spread[same] <= 1e-24 * np.median(spread[same])
    if flat.all():
        raise ValueError(
            f"Every {_noun(trials)} is flat: the data do not vary over trials or time. "
            "Check picks, tmin and tmax."
        )
    if not flat.any():
        return trials
    # A source may lose one direction (radial, for MEG) without being flat.
    kept = set(trials.names[~flat].tolist())
    gone = [
        name for name in dict.fromkeys(trials.names[flat].tolist()) if name not in kept
    ]
    if gone:
        noun = _noun(trials) + "s" * (len(gone) > 1)
        warn(f"Dropping {len(gone)} flat {noun}: {listing(gone)}.")
    return trials.pick_features(np.flatnonzero(~flat))
