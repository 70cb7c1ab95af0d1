"""From the arguments of an fMRI analysis to an analysis for the engine."""

from dataclasses import replace

import numpy as np

from .._engine.engine import Analysis
from .._engine.samples import SampledSplit, averages
from .._engine.trials import Trials
from .._engine.whitening import MAX_FULL_FEATURES, NoiseModel
from .._kernels.measures import MEASURES
from .._utils.checks import check_option, listing
from .._utils.log import logger, warn
from .._utils.types import Estimator
from ..results._record import Record
from ..rsa._dissimilarities import Dissimilarities, pair_weights, plan_rdms

_WHITEN = ("auto", "full", "diagonal", None)


def check_arguments(
    metric: Estimator, name: str, groups: object, whiten: object
) -> None:
    """Check what can be checked before the voxels are read."""
    if isinstance(metric, str) or metric is None:
        check_option(f"{name} (unless a scikit-learn classifier)", metric, MEASURES)
    check_option("whiten", whiten, _WHITEN)
    if groups is None and not _of_means(metric):
        raise ValueError(
            f"{name}={metric!r} is cross-validated over runs. Pass groups, with the "
            "run of each volume."
        )


def _of_means(metric: Estimator) -> bool:
    return isinstance(metric, str) and MEASURES[metric].design == "means"


def plan_fmri(
    trials: Trials, metric: Estimator, whiten: str | None, n_voxels: int
) -> tuple[Analysis, Record]:
    """Plan RDMs in patches of up to ``n_voxels``, and describe them."""
    trials.require_conditions()
    if not _of_means(metric):
        _check_runs(trials)
    analysis, record = plan_rdms(
        trials, metric, whiten=None, rng=np.random.default_rng(0), patches=True
    )
    n_groups = 1 if trials.groups is None else int(trials.groups.max()) + 1
    if not _of_means(metric):
        how = f"cross-validated by leaving out each of {n_groups} runs"
    elif n_groups == 1:
        how = "between the mean patterns of the conditions"
    else:
        analysis = _by_session(trials, analysis)
        how = f"computed in each of {n_groups} sessions and then averaged"
    noise = [split.noise for split in analysis.splits]
    repeated = all(len(s) > len(np.unique(trials.codes[s])) for s in noise)
    if whiten == "auto":
        whiten = None if _of_means(metric) else "full"
        if whiten and not repeated:
            whiten = None
            warn(
                "There are too few runs to estimate the noise, so it is not "
                "normalised. Pass whiten=None to accept that."
            )
        elif whiten and n_voxels > MAX_FULL_FEATURES:
            whiten = "diagonal"
            logger.info(f"With {n_voxels} voxels, noise normalisation is univariate")
    label = record.label
    normalised = "No noise normalisation was applied."
    if whiten is not None:
        if not repeated:
            raise ValueError(
                "The noise is estimated from repetitions of the conditions, but there "
                "are too few. Pass whiten=None, or more runs."
            )
        analysis = replace(analysis, whitening=NoiseModel(covariance=whiten))
        label = MEASURES[metric].label if metric == "crossnobis" else label
        normalised = (
            f"{'Multivariate' if whiten == 'full' else 'Univariate'} noise "
            f"normalisation used the {'' if _of_means(metric) else 'training '}"
            "volumes' residuals around their condition means."
        )
    methods = (
        f"Dissimilarities between {len(trials.conditions)} conditions were computed "
        f"from {len(trials.rows)} fMRI volumes. Measure: {label}, {how}. {normalised}"
    )
    return analysis, replace(record, label=label, methods=methods)


def fewest_voxels(analysis: Analysis) -> int:
    """Count the voxels that a planned dissimilarity needs at least."""
    assert isinstance(analysis.evaluate, Dissimilarities)
    return analysis.evaluate.measure.min_features


def _check_runs(trials: Trials) -> None:
    few = np.flatnonzero(trials.presence.sum(axis=0) < 2)
    if len(few):
        raise ValueError(
            f"Condition {listing(trials.conditions[i] for i in few)} occurs in only "
            "one run, but cross-validation needs two. Check groups, or use "
            "'correlation'."
        )


def _by_session(trials: Trials, analysis: Analysis) -> Analysis:
    """Average each pair's dissimilarity over the sessions that hold both conditions."""
    present = trials.presence
    evaluate = analysis.evaluate
    assert isinstance(evaluate, Dissimilarities)
    remedy = "Leave out groups to pool the sessions."
    weights = pair_weights(present, trials, "session", remedy)
    (whole,) = analysis.splits
    splits = []
    for session in trials.by_group:
        means = averages(trials, session)
        # With weights, the evaluator keeps the conditions found on both sides.
        splits.append(
            SampledSplit(means, whole.test if present.all() else means, whole.noise)
        )
    return replace(analysis, splits=splits, evaluate=replace(evaluate, weights=weights))
