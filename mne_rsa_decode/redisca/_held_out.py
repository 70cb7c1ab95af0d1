"""The fit of components to the model on trials that did not shape them."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._engine.labels import Labels
from .._engine.trials import Trials
from .._kernels.redisca import correlate, distances
from .._utils.checks import Array
from .._utils.log import logger
from .._utils.parallel import run_tasks
from .._utils.types import Cv
from ._eigenproblem import (
    TEST,
    TRAIN,
    SensorData,
    cut_folds,
    make_whitener,
    warn_of_unequal_noise,
)
from ._permutation import NEW, read_rows

if TYPE_CHECKING:
    from ._redisca import ReDisCA


def unbiased_rdms(trials: Trials, filters: Array) -> Array:
    """Get the components' RDMs less what the noise of single trials adds to them.

    A mean of few trials lies further from all others, which would mimic a model that
    sets a rare condition apart. With equal counts the correction is a constant.
    """
    means = filters @ trials.average(trials.codes)
    rdms, counts = distances(means), trials.counts
    if trials.kind == "evoked" or counts.max() == 1:
        return rdms
    residuals = read_rows(trials, filters) - means[trials.codes]
    noise = np.einsum("ijk,ijk->j", residuals, residuals) / (counts - 1).sum()
    first, second = np.triu_indices(len(counts), 1)
    return rdms - np.outer(noise, 1 / counts[first] + 1 / counts[second])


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
    plan = fit._plan
    model = plan.problem.model
    trials, relation = fit._training.read(inst, y, groups, grouped=False, n_jobs=n_jobs)
    if relation == "new":
        logger.info(NEW)
        if trials.kind == "evoked":
            warn_of_unequal_noise(inst, trials, model)
        return correlate(unbiased_rdms(trials, fit.filters_), model)
    if trials.kind == "evoked":
        raise ValueError(
            "These averages were used in the fit, where even noise matches the "
            "model (that figure is in correlations_). Pass averages of other "
            "trials, or Epochs to cross-validate."
        )
    logger.info("These trials were used in the fit, so the score is cross-validated")
    if groups is None and fit._training.labelling["groups"] is not None:
        trials = fit._training.read(inst, y, groups, n_jobs=n_jobs)[0]
    splits = cut_folds(trials, cv, n_repeats, rng)[0]

    def task(roles: Array, seed: np.random.Generator) -> Array:
        train, test = (
            trials.pick_trials(np.flatnonzero(roles == role)) for role in (TRAIN, TEST)
        )
        inner = plan.folds
        if len(inner):
            if train.groups is not None and not train.groups.any():  # just one is left
                train = replace(train, groups=None)
            inner = cut_folds(train, None, 1, seed)[0]
        whitener = (
            make_whitener(train, None) if fit.noise_cov is None else plan.whitener
        )
        halves = replace(plan, folds=inner).split_means(train)
        filters = plan.problem.solve(
            train.average(train.codes), halves, whitener
        ).filters
        rdms = np.zeros((fit.n_components_, len(plan.problem.model)))
        rdms[: len(filters)] = unbiased_rdms(test, filters[: fit.n_components_])
        return rdms

    tasks = list(zip(splits, rng.spawn(len(splits)), strict=True))
    total = sum(run_tasks(task, tasks, n_jobs=n_jobs, desc="Scoring", local=True))
    return correlate(np.asarray(total), plan.problem.model)
