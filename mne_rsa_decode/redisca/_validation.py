"""Permutation tests of the eigenvalues and the time courses of a ReDisCA."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.ndimage import label

from .._engine.labels import Labels
from .._engine.read import check_finite, moments
from .._engine.trials import Trials
from .._kernels.p_values import p_values_from
from .._utils.checks import Array, Rng, check_rng, time_slice
from .._utils.log import logger
from ..results._evoked import make_evoked
from ..results._layouts import layout_of
from ..results._record import Record
from ..stats._inference import Inference
from . import _permutation as permutation
from ._components import component_names
from ._eigenproblem import SensorData

if TYPE_CHECKING:
    from ._redisca import ReDisCA


class Prepared(NamedTuple):
    """The data of a test, and their relabellings."""

    trials: Trials
    shuffles: permutation.Shuffles
    refit: bool  # whether these are the fitted data


def prepare_test(
    fit: "ReDisCA",
    inst: SensorData,
    y: Labels,
    groups: Labels,
    n_permutations: int,
    rng: Rng,
    n_jobs: int | None,
    needs_trials: str | None = None,
) -> Prepared:
    """Read and shuffle the data, and tell whether the filters must be refitted."""
    fit._require_fit()
    trials, relation = fit._training.read(inst, y, groups, n_jobs=n_jobs)
    if needs_trials:
        trials.require_trials(needs_trials)
        trials.require_conditions(2, needs_trials)
    if relation == "shared":
        raise ValueError(
            "These data share trials with the fit, but are not the same. Pass the "
            "fitted data as they were, or wholly new trials, or fit on these data."
        )
    if relation == "new":
        logger.info(permutation.NEW)
    folds = fit._plan.folds if relation == "same" else fit._plan.folds[:0]
    if len(folds) and not np.array_equal(
        trials.codes, fit._training.fingerprint.labels
    ):
        raise ValueError(
            "Cross-validated pair matrices need the fitted Epochs, with their "
            "trials in the same order. Pass those."
        )
    model = fit._plan.problem.model
    shuffles = permutation.make_shuffles(
        inst, trials, model, folds, n_permutations, check_rng(rng)
    )
    return Prepared(trials, shuffles, relation == "same")


def compare_eigenvalues(
    fit: "ReDisCA", test: Prepared, n_jobs: int | None
) -> tuple[Array, str]:
    """Get the p-values of ``ReDisCA.permutation_test``, and their methods."""
    trials, shuffles, refit = test
    if refit:
        null = permutation.null_eigenvalues(
            fit._plan, shuffles, trials, [slice(None)], n_jobs
        )[0]
        # Equal to the eigenvalues, but for the rounding of a file in between.
        observed = fit.eigenvalues_ + null[0] - fit.eigenvalues_[0]
    else:
        values = permutation.fixed_eigenvalues(
            fit._plan.problem.model,
            shuffles,
            permutation.read_rows(trials, fit.filters_),
            n_jobs,
        )
        observed, null = values[0], values.max(axis=1)
    return p_values_from(null, observed), (
        "Each eigenvalue was compared with the largest one in "
        f"{shuffles.methods}. {_how(test)}"
    )


def compare_courses(
    fit: "ReDisCA",
    test: Prepared,
    chosen: Array,
    tmin: float | None,
    tmax: float | None,
    alpha: float,
    n_jobs: int | None,
) -> tuple[Inference, str]:
    """Get the result of ``ReDisCA.find_intervals``, and its methods."""
    trials, shuffles, refit = test
    fitted, tested = trials.span, time_slice(trials.all_times, tmin, tmax)
    span = slice(min(fitted.start, tested.start), max(fitted.stop, tested.stop))
    wide = replace(trials, span=span if refit else tested)
    mean, variance = moments(wide.source, wide.rows, wide.cols, wide.span, n_jobs)
    check_finite(wide, mean + variance)
    if refit:
        rows = permutation.read_rows(wide, fit._plan.whitener.T)
        window, inside = (
            slice(x.start - span.start, x.stop - span.start) for x in (fitted, tested)
        )
        data = np.ascontiguousarray(rows[..., inside])
        again = permutation.Refit(fit._plan.problem, chosen)
        ratios, null = permutation.f_ratios(
            shuffles, data, n_jobs, again, np.ascontiguousarray(rows[..., window])
        )
    else:
        data = permutation.read_rows(wide, fit.filters_[chosen])
        ratios, null = permutation.f_ratios(shuffles, data, n_jobs)
    p_values = p_values_from(null, ratios)
    times = trials.all_times[tested]
    methods = (
        f"From {times[0]:.3g} to {times[-1]:.3g} s, the F ratio between the "
        "conditions of a component's time course was compared with its maximum "
        f"over times{' and tested components' * (len(chosen) > 1)} in "
        f"{shuffles.methods}, at a family-wise error rate of {alpha:g}. "
        f"{_how(test)}"
    )
    record = Record("scores", "F ratio", None, f"{fit._methods['fit']} {methods}")
    curves = make_evoked(
        ratios, component_names(chosen), times, record, sfreq=trials.sfreq
    )
    inference = Inference(
        layout_of(curves),
        record,
        mean=ratios,
        statistic=ratios,
        statistic_name="F",
        p_values=p_values,
        labels=label(p_values <= alpha, np.outer([0, 1, 0], [1, 1, 1]))[0] - 1,
        null=null,
        correction="max",
        tail=1,
        alpha=alpha,
        threshold=None,
        n_subjects=1,
        n_permutations=len(null),
        min_p=1 / len(null),
    )
    return inference, methods


def _how(test: Prepared) -> str:
    if test.refit:
        return "The filters were fitted anew each time."
    data = test.trials.describe()
    return f"This used fixed filters on {data} that were not in the fit."
