"""The permutation test of a ReDisCA's eigenvalues."""

from typing import TYPE_CHECKING

import numpy as np

from .._engine.design import warn_of_blocks
from .._engine.labels import Labels
from .._engine.trials import Trials
from .._kernels.p_values import p_values_from
from .._utils.checks import Array
from .._utils.log import logger
from . import _permutation as permutation
from ._eigenproblem import SensorData
from ._relabelling import make_shuffles
from ._training import NEW

if TYPE_CHECKING:
    from ._redisca import ReDisCA


def read_for_test(
    fit: "ReDisCA", inst: SensorData, y: Labels, groups: Labels, n_jobs: int | None
) -> tuple[Trials, bool]:
    """Read the data of a test, and tell whether the filters must be refitted."""
    trials, relation = fit._training.read(inst, y, groups, n_jobs=n_jobs)
    if relation == "shared":
        raise ValueError(
            "These data share trials with the fit, but are not the same. Pass the "
            "fitted data as they were, or wholly new trials, or fit on these data."
        )
    if relation == "new":
        logger.info(NEW)
        warn_of_blocks(trials)
        return trials, False
    in_order = np.array_equal(trials.codes, fit._training.fingerprint.labels)
    if len(fit._plan.folds) and not in_order:
        raise ValueError(
            "Cross-validated pair matrices need the fitted Epochs, with their "
            "trials in the same order. Pass those."
        )
    return trials, True


def compare_eigenvalues(
    fit: "ReDisCA",
    trials: Trials,
    refit: bool,
    n_permutations: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[Array, str]:
    """Get the p-values of ``ReDisCA.permutation_test``, and their methods."""
    plan = fit._plan
    folds = plan.folds if refit else plan.folds[:0]
    shuffles = make_shuffles(trials, plan.problem.model, folds, n_permutations, rng)
    if refit:
        (values,) = permutation.null_eigenvalues(
            plan, shuffles, trials, [slice(None)], fit.n_components_, n_jobs
        )
    else:
        sources = shuffles.read(trials, fit.filters_)
        values = permutation.fixed_eigenvalues(
            plan.problem.model, shuffles, sources, n_jobs
        )
    methods = (
        f"Each eigenvalue{permutation.at_rank(plan) * refit} was compared with the "
        f"largest one in {shuffles.methods}. {describe_filters(trials, refit)}"
    )
    return p_values_from(values.max(axis=1), values[0]), methods


def describe_filters(trials: Trials, refit: bool) -> str:
    """Say how a test kept the filters from favouring the true labels."""
    if refit:
        return "The filters were fitted anew each time."
    return f"This used fixed filters on {trials.describe()} that were not in the fit."
