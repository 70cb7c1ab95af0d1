"""The two terms of within-class correction (Guggenmos et al., 2018, Fig. 4)."""

from dataclasses import replace
from functools import partial
from typing import cast

import mne
import numpy as np

from .._engine.labels import Conditions, Labels
from .._engine.read import read_trials
from .._kernels.classifiers import class_sums
from .._kernels.measures import unit_patterns
from .._utils.checks import Array, Rng, check_option, check_rng
from .._utils.log import Verbose, verbose
from .._utils.types import Cv, Inst, Picks, Whiten
from ..results._evoked import make_evoked
from ._dissimilarities import Dissimilarities, plan_rdms

_LABELS = {
    "sqeuclidean": "Squared Euclidean distance",
    "correlation": "Correlation distance",
}


@verbose
def compare_within_between(
    inst: Inst,
    y: Labels = None,
    *,
    metric: str = "sqeuclidean",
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
    """Compute the mean distance between conditions, and that within conditions.

    Noise, and a response that all conditions share, move both curves alike. Only the
    gap between them tells the conditions apart. Draw them with :func:`plot_scores`.

    Parameters
    ----------
    %(inst)s
    %(y)s
    metric : str
        The distance between two pseudo-trials: ``"sqeuclidean"`` or ``"correlation"``.
    %(info)s
    %(conditions)s
    %(groups)s
    %(picks)s
    %(tmin_tmax)s
    %(window_step)s
    %(whiten)s
    %(cv)s
    %(n_repeats)s
    n_pseudo : int | None
        The pseudo-trials of each condition in each fold. The default is one.
    %(rng)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    distances : Evoked
        The channels ``"between"`` and ``"within"``, shape (2, n_times), as means over
        all pairs of conditions. Their difference is the mean of :func:`compute_rdms`
        with ``"wcc-sqeuclidean"`` or ``"wcc-correlation"``, which is the one to test.

    See Also
    --------
    compute_rdms, compare_reliability

    References
    ----------
    %(Guggenmos_2018)s
    See eq. 8 and Fig. 4.

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(4, rng=0)
    >>> mrd.compare_within_between(epochs, step=0.1).ch_names
    ['between', 'within']
    """
    check_option("metric", metric, _LABELS)
    trials = read_trials(
        inst,
        y,
        info=info,
        conditions=conditions,
        groups=groups,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        n_jobs=n_jobs,
    )
    trials.require_trials("A distance within conditions")
    corrected, record = plan_rdms(
        trials,
        f"wcc-{metric}",
        window=window,
        step=step,
        whiten=whiten,
        cv=cv,
        n_repeats=n_repeats,
        n_pseudo=n_pseudo,
        rng=check_rng(rng),
    )
    # The same folds, pseudo-trials and whiteners then give the subtracted term.
    evaluate = cast(Dissimilarities, corrected.evaluate)
    settings = cast(partial, evaluate.measure.function).keywords
    measure = replace(evaluate.measure, function=partial(_within, **settings))
    uncorrected = replace(corrected, evaluate=replace(evaluate, measure=measure))
    difference, within = (
        analysis.run(trials, n_jobs=n_jobs, desc="Computing distances").mean(axis=1)
        for analysis in (corrected, uncorrected)
    )
    record = replace(
        record,
        kind="scores",
        label=_LABELS[metric],
        chance=1.0 if metric == "correlation" else None,
        methods=f"{record.methods} The distances between and within conditions are "
        "given separately, each averaged over all pairs of conditions.",
    )
    return make_evoked(
        np.array([within + difference, within]),
        ["between", "within"],
        corrected.windows.times,
        record,
        sfreq=corrected.windows.sfreq,
        source=trials.inst,
    )


def _within(
    a: Array,
    y_a: Array,
    b: Array,
    y_b: Array,
    *,
    correlation: bool,
    n_folds: int | None = None,
) -> Array:
    """Give two folds' share of the second term of eq. 8, as a measure does.

    ``a`` and ``b`` are (n_windows, n_conditions * n, n_features). The mean over all
    pairs of folds is the mean distance between two pseudo-trials of one condition.
    Without ``n_folds``, only those of different folds are compared.
    """
    n = len(y_a) // (y_a[-1] + 1)
    if correlation:
        # 1 - r is half the squared distance between centred patterns of length 1.
        a = unit_patterns(a) / np.sqrt(2)
        b = unit_patterns(b) / np.sqrt(2)
    # Summed squared distances follow from each fold's mean and its scatter around it.
    mean_a = class_sums(a, y_a) / n
    mean_b = class_sums(b, y_b) / n
    squares = (a - mean_a[:, y_a]) ** 2 + (b - mean_b[:, y_b]) ** 2
    scatter = class_sums(squares, y_a).sum(axis=2)  # (n_windows, n_conditions)
    same_fold = n * scatter
    other_fold = n * scatter + n * n * ((mean_a - mean_b) ** 2).sum(axis=2)
    if n_folds is None:
        within = other_fold / (n * n)
    else:
        within = (same_fold + (n_folds - 1) * other_fold) / (n * (n_folds * n - 1))
    return (within[:, :, None] + within[:, None]) / 2
