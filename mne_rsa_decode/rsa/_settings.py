"""Which settings give the most reliable RDMs (Guggenmos et al., 2018)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import mne
import numpy as np

from .._engine.folds import make_folds
from .._engine.labels import Conditions, Labels
from .._engine.read import read_trials
from .._engine.shared import find_shared_trials
from .._engine.trials import Trials
from .._engine.whitening import NoiseModel
from .._utils.checks import Rng, check_option, check_rng, listing, seed_of
from .._utils.log import Verbose, verbose
from .._utils.parallel import progress
from .._utils.types import Cv, Estimator, Inst, Picks, Whiten
from ..results._evoked import make_evoked
from ..results._layouts import values_of
from ..results._rdms import RDMs
from ..results._record import record_of
from ._dissimilarities import plan_rdms
from ._reliability import rdm_reliability

_OVER = {
    "whiten": "Noise normalisation",
    "n_pseudo": "Pseudo-trials of a condition in each fold",
    "cv": "Folds",
    "metric": "Dissimilarity measure",
}
_METRICS = ("crossnobis", "cv-correlation", "wcc-correlation", "lda", "dv-weird")


class _Normalizer(NamedTuple):
    """A setting of ``whiten`` that acts as a NoiseNormalizer, without scikit-learn."""

    method: str
    covariance: str

    def _noise_model(self) -> NoiseModel:
        return NoiseModel(self.method, self.covariance)


@verbose
def compare_reliability(
    inst: Inst,
    y: Labels = None,
    *,
    over: str = "whiten",
    settings: Sequence[object] | Mapping[str, object] | None = None,
    retest: "Inst | None" = None,
    y_retest: Labels = None,
    comparison: str = "pattern",
    metric: "Estimator | None" = None,
    info: mne.Info | None = None,
    conditions: Conditions = None,
    groups: Labels = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = None,
    step: float | None = None,
    whiten: Whiten = "epoch",
    cv: Cv = None,
    n_repeats: int = 1,
    n_pseudo: int | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> mne.Evoked:
    """Measure how well the RDMs reproduce under each setting of one option.

    The RDMs of two sessions, or of the earlier and the later half of each condition's
    trials, are computed apart and then compared by :func:`rdm_reliability`. Draw the
    result with :func:`plot_scores` or :func:`plot_reliability`.

    Parameters
    ----------
    %(inst)s
    %(y)s
    over : str
        The argument of :func:`compute_rdms` to vary: ``"whiten"``, ``"n_pseudo"``,
        ``"cv"`` or ``"metric"``. The argument of that name is then not used.
    settings : list | dict | None
        Its values, or a dict from names to them. By default, ``"whiten"`` takes no
        normalisation and the univariate and multivariate form of each method;
        ``"n_pseudo"`` takes 1, 2, 4 and so on, as far as the trials allow; ``"cv"``
        takes 3, 5 and 10 folds, likewise; and ``"metric"`` takes five measures.
    retest : Epochs | EpochsTFR | iterable | ndarray | None
        A second session, with other trials. The default splits ``inst`` in two, and
        keeps any ``groups`` whole.
    y_retest : None | str | array-like
        The labels of ``retest``. The default is ``y``, if that names a column.
    comparison : str
        ``"pattern"`` or ``"ssq"``, as in :func:`rdm_reliability`.
    %(metric)s
    %(info)s
    %(conditions)s
    %(groups)s
    %(picks)s
    %(tmin_tmax)s
    %(window_step)s
    %(whiten)s
    %(cv)s
    %(n_repeats)s
    %(n_pseudo)s
    %(rng)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    reliability : Evoked
        A channel for each setting, shape (n_settings, n_times). That of two halves is
        lower than the reliability of all the trials would be.

    See Also
    --------
    plot_reliability, rdm_reliability, compare_within_between

    Notes
    -----
    Crossnobis depends only on each fold's means, so pseudo-trials hardly change it.
    They matter to classifiers and to ``"wcc-correlation"``. The paper has one
    pseudo-trial in each fold: vary their number with ``over="cv", n_pseudo=1``.

    References
    ----------
    %(Guggenmos_2018)s
    See Figs. 5 and 6.

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(6, rng=0)
    >>> result = mrd.compare_reliability(epochs, settings=[None, "epoch"], step=0.1)
    >>> result.ch_names
    ['None', 'epoch']
    """
    check_option("over", over, _OVER)
    check_option("comparison", comparison, ("pattern", "ssq"))
    rng = check_rng(rng)
    if not (cv is None or np.isscalar(cv) or hasattr(cv, "split")):
        raise ValueError(
            "A list of splits cannot serve two sets of trials. Give cv as a number of "
            "folds or as a splitter."
        )
    read: dict[str, Any] = dict(
        info=info, groups=groups, picks=picks, tmin=tmin, tmax=tmax, n_jobs=n_jobs
    )
    trials = read_trials(inst, y, conditions=conditions, **read)
    trials.require_trials("Comparing settings")
    if retest is None:
        if y_retest is not None:
            raise ValueError("y_retest labels the trials of retest. Pass that too.")
        sessions = _halves(trials, rng)
        source = "the earlier and the later half of the trials"
    else:
        if y_retest is None and _per_trial(y) or _per_trial(groups):
            raise ValueError(
                "One value per trial does not fit a second session. Pass y_retest with "
                "such a y, and name a metadata column as groups."
            )
        y_retest = y if y_retest is None else y_retest
        second = read_trials(retest, y_retest, conditions=conditions, **read)
        _check_independent(trials, second)
        sessions = [trials, second]
        source = "two sessions"

    options: dict[str, Any] = dict(
        metric=metric,
        window=window,
        step=step,
        whiten=whiten,
        cv=cv,
        n_repeats=n_repeats,
        n_pseudo=n_pseudo,
    )
    if settings is None:
        settings = _default_settings(over, sessions, cv, rng)
    # Every setting draws the same random numbers, so that only the setting differs.
    # All are planned first, so that a bad one is refused before the long work.
    seeds = rng.integers(2**31, size=2)
    plans = {
        name: [
            plan_rdms(part, **{**options, over: value}, rng=np.random.default_rng(seed))
            for part, seed in zip(sessions, seeds, strict=True)
        ]
        for name, value in _named(settings).items()
    }
    curves = []
    with progress(2 * len(plans), "Comparing settings") as advance:
        for pair in plans.values():
            rdms = []
            for part, (analysis, record) in zip(sessions, pair, strict=True):
                data = analysis.run(part, n_jobs=n_jobs, desc="Computing RDMs")
                times = analysis.windows.times
                rdms.append(RDMs._of(data, part.conditions, record, times=times))
                advance()
            curves.append(rdm_reliability(rdms[0], rdms[1], comparison=comparison))

    last = record_of(curves[-1]) or record
    methods = (
        f"RDMs were computed apart from {source}, and compared under each setting of "
        f"{over} ({listing(plans)}; Guggenmos et al., 2018). For example, for the last "
        f"setting: {last.methods}"
    )
    record = replace(
        last,
        methods=methods,
        metric=None if over == "metric" else last.metric,
        counts=trials.counts.tolist(),
        seed=seed_of(rng),
        channel=None,
        over=_OVER[over],
    )
    return make_evoked(
        np.array([values_of(curve)[0] for curve in curves]),
        list(plans),
        times,
        record,
        sfreq=analysis.windows.sfreq,
        source=trials.inst,
    )


def _per_trial(labels: Labels) -> bool:
    return labels is not None and not np.isscalar(labels)


def _halves(trials: Trials, rng: np.random.Generator) -> list[Trials]:
    """Split in time: alternate trials would share their drift, and so seem reliable."""
    trials.require_conditions(4, "splitting into halves")
    halves = [split.test for split in make_folds(trials, 2, 1, rng).splits]
    for half in halves:
        absent = np.setdiff1d(trials.codes, trials.codes[half])
        if len(absent):
            names = listing(trials.conditions[code] for code in absent)
            raise ValueError(
                f"One half of the data has no trial of {names}. Leave those out with "
                "conditions, or pass finer groups or retest."
            )
    return [trials.pick_trials(half) for half in halves]


def _check_independent(first: Trials, second: Trials) -> None:
    """Refuse sessions that share trials, as far as their common channels show it."""
    _, in_first, in_second = np.intersect1d(
        first.names, second.names, return_indices=True
    )
    if not len(in_first):
        return
    twins = find_shared_trials(
        first.pick_features(in_first), second.pick_features(in_second)
    )
    if (twins >= 0).any():
        raise ValueError(
            f"retest shares {(twins >= 0).sum()} trials with the first session, so "
            "their noise would count as reliable. Pass other trials, or leave retest "
            "out to split the trials in two."
        )


def _default_settings(
    over: str, sessions: list[Trials], cv: Cv, rng: np.random.Generator
) -> Sequence[object] | Mapping[str, object]:
    """Get the usual settings that these trials allow."""
    if over == "metric":
        return _METRICS
    if over == "cv":
        fewest = min(
            part.counts.min() if part.groups is None else len(np.unique(part.groups))
            for part in sessions
        )
        return [n_folds for n_folds in (3, 5, 10) if n_folds <= fewest] or [2]
    if over == "n_pseudo":
        fewest = min(
            np.unique(part.codes[split.test], return_counts=True)[1].min()
            for part in sessions
            for split in make_folds(part, cv, 1, rng).splits
        )
        return [2**power for power in range(int(fewest).bit_length())]
    methods = ["epoch", "timepoint"]
    if all(_has_baseline(part) for part in sessions):
        methods.insert(0, "baseline")
    settings: dict[str, object] = {"none": None}
    for form, covariance in (("univariate", "diagonal"), ("multivariate", "full")):
        for method in methods:
            settings[f"{form}, {method}"] = _Normalizer(method, covariance)
    return settings


def _has_baseline(trials: Trials) -> bool:
    return trials.baseline is not None and len(trials.all_times[trials.baseline]) > 1


def _named(settings: object) -> dict[str, object]:
    if isinstance(settings, Mapping):
        names = [str(name) for name in settings]
        values = list(settings.values())
    elif isinstance(settings, list | tuple | range | np.ndarray):
        names = [str(value) for value in settings]
        values = list(settings)
    else:
        raise TypeError(f"settings must be a list or a dict; got {settings!r}.")
    if not names or len(set(names)) < len(names):
        raise ValueError(
            f"settings needs values with distinct names; got [{listing(names)}]. Name "
            "them with a dict."
        )
    return dict(zip(names, values, strict=True))
