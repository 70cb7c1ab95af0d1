"""The fit of components to the model on trials that did not shape them."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.trials import Trials
from .._kernels.redisca import correlate, distances
from .._utils.checks import Array
from .._utils.parallel import run_tasks
from ._eigenproblem import TEST, TRAIN, Plan, cut_folds, make_whitener
from ._permutation import read_rows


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


def cross_validate(
    plan: Plan,
    trials: Trials,
    n_components: int,
    *,
    noise_cov: Any,
    cv: Any,
    n_repeats: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Array:
    """Refit on each split, and correlate the mean held-out RDMs with the model."""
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
        whitener = make_whitener(train, None) if noise_cov is None else plan.whitener
        halves = replace(plan, folds=inner).split_means(train)
        filters = plan.problem.solve(
            train.average(train.codes), halves, whitener
        ).filters
        rdms = np.zeros((n_components, len(plan.problem.model)))
        rdms[: len(filters)] = unbiased_rdms(test, filters[:n_components])
        return rdms

    tasks = list(zip(splits, rng.spawn(len(splits)), strict=True))
    total = sum(run_tasks(task, tasks, n_jobs=n_jobs, desc="Scoring", local=True))
    return correlate(np.asarray(total), plan.problem.model)
