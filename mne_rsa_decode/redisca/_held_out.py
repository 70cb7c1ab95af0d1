"""The fit of components to the model on trials that did not shape them."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._engine.folds import DEFAULT_FOLDS, TEST, TRAIN
from .._engine.labels import Labels
from .._engine.trials import Trials
from .._kernels.redisca import correlate, crossed_distances, distances
from .._utils.checks import Array
from .._utils.log import logger
from .._utils.parallel import run_tasks
from .._utils.types import Cv
from . import _eigenproblem as planning
from ._eigenproblem import SensorData
from ._training import NEW

if TYPE_CHECKING:
    from ._redisca import ReDisCA


def held_out_scores(
    fit: "ReDisCA",
    inst: SensorData,
    y: Labels,
    groups: Labels,
    cv: Cv,
    n_repeats: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Array:
    """Do the work of ``ReDisCA.score``."""
    model = fit._plan.problem.model
    trials, relation = fit._training.read(inst, y, groups, grouped=False, n_jobs=n_jobs)
    if relation == "new":
        logger.info(NEW)
        if trials.kind == "evoked" or trials.counts.min() == 1:
            planning.warn_of_count_bias(trials, model)
            return correlate(
                distances(fit.filters_ @ trials.average(trials.codes)), model
            )
        folds = planning.cut_folds(trials, cv, n_repeats, rng)[0]
        rdms = [
            crossed_distances(fit.filters_ @ train, fit.filters_ @ test)
            for train, test in replace(fit._plan, folds=folds).split_means(trials)
        ]
        return correlate(np.sum(rdms, axis=0), model)
    if trials.kind == "evoked":
        raise ValueError(
            "These averages, or trials in them, were used in the fit, where even noise "
            "matches the model (that figure is in correlations_). Pass averages of "
            "other trials, or Epochs to cross-validate."
        )
    logger.info("These trials were used in the fit, so the score is cross-validated")
    if groups is None and fit._training.labelling["groups"] is not None:
        trials = fit._training.read(inst, y, groups, n_jobs=n_jobs)[0]
    if cv is None and trials.groups is None and trials.counts.min() >= 4:
        cv = min(DEFAULT_FOLDS, int(trials.counts.min()) // 2)  # two trials per test
    splits = planning.cut_folds(trials, cv, n_repeats, rng)[0]
    tasks = [(fit, trials, roles) for roles in splits]
    parts = run_tasks(_test_rdms, tasks, n_jobs=n_jobs, desc="Scoring", local=True)
    return correlate(np.asarray(sum(parts)), model)


def _test_rdms(fit: "ReDisCA", trials: Trials, roles: Array) -> Array:
    """Fit anew on one split, rank included; get the test set's RDMs."""
    train = trials.pick_trials(np.flatnonzero(roles == TRAIN))
    test = trials.pick_trials(np.flatnonzero(roles == TEST))
    plan = fit._plan
    if len(plan.folds):
        plan = replace(plan, folds=planning.inner_folds(train))
    if fit.noise_cov is None:
        plan = replace(plan, whitener=planning.make_whitener(train, None))
    means = train.average(train.codes)
    filters = plan.solve(train, means).filters[: fit.n_components_]
    # Courses of parts of the test trials, (n_parts, n_conditions, n_filters, n_times).
    parts = filters @ planning.average_parts(test)
    rdms = np.zeros((fit.n_components_, len(plan.problem.model)))
    if len(parts) == 1:  # a lone test trial's noise is independent of the training set
        rdms[: len(filters)] = crossed_distances(parts[0], filters @ means)
        return rdms
    for part in parts:
        others = (parts.sum(axis=0) - part) / (len(parts) - 1)
        rdms[: len(filters)] += crossed_distances(part, others) / len(parts)
    return rdms
