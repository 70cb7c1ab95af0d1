"""The one way from an MNE object to checked, labelled trials."""

from typing import Any

import numpy as np

from .._utils.checks import Array, listing, time_slice
from .._utils.log import warn
from .._utils.names import as_name
from .._utils.parallel import run_tasks
from .inputs import open_instance
from .labels import Conditions, Labels
from .trials import Trials


def read_trials(
    inst: Any,
    y: Labels = None,
    *,
    conditions: Conditions = None,
    groups: Labels = None,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    regression: bool = False,
    n_jobs: int | None = None,
) -> Trials:
    """Apply the arguments that choose data, and the rules for input.

    Preloaded data are not copied. Flat features are dropped with a warning.
    """
    opened = open_instance(inst, picks)
    annotated, source, times = opened.annotated, opened.source, opened.inst.times
    if np.iscomplexobj(source):
        raise ValueError("The data are complex. Pass their power or their magnitude.")
    if source.dtype not in (np.float32, np.float64):
        source = source.astype(float)
    targets = None
    if regression:
        rows, targets = annotated.targets(y, conditions)
        codes, names = np.zeros(len(rows), np.intp), ["all"]
    else:
        rows, codes, names = annotated.classes(y, conditions)
    group_codes = None
    if groups is not None:
        values = annotated.complete("groups", annotated.values("groups", groups), rows)
        seen: dict[str, int] = {}
        group_codes = np.array([seen.setdefault(as_name(x), len(seen)) for x in values])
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
        baseline=_baseline(opened.inst),
        inst=opened.inst,
    )
    check_finite(trials, mean + variance)
    return _drop_flat(trials)


def read_epochs(epochs: Any, y: Labels, caller: str, **options: Any) -> Trials:
    """Read trials for a function whose result lives on the sensors of Epochs."""
    import mne

    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(
            f"{caller} needs single trials as mne.Epochs; got {type(epochs).__name__}. "
            "Wrap an array in mne.EpochsArray."
        )
    return read_trials(epochs, y, **options)


def moments(
    source: Array, rows: Array, cols: Array, span: slice, n_jobs: int | None = None
) -> tuple[Array, Array]:
    """Get the mean and variance over time of each trial and feature."""
    from .._kernels.streaming import trial_moments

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


def _rate(inst: Any) -> float:
    """Get the sampling rate; the Info of a TFR made from an array may not know it."""
    stated = inst.info["sfreq"] if hasattr(inst, "info") else inst.sfreq
    found = (
        (len(inst.times) - 1) / np.ptp(inst.times) if len(inst.times) > 1 else stated
    )
    return float(stated if np.isclose(stated, found, rtol=1e-3) else found)


def _noun(trials: Trials) -> str:
    return "source" if trials.kind == "source" else "channel"


def _baseline(inst: Any) -> slice | None:
    """Find the samples of the object's baseline, or else those up to time 0."""
    for low, high in (getattr(inst, "baseline", None) or (None, 0), (None, 0)):
        try:
            return time_slice(inst.times, low, high)
        except ValueError:  # cropped away
            continue
    return None


def _drop_flat(trials: Trials) -> Trials:
    spread = trials.spread()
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
