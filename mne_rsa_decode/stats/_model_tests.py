"""The tests and standard errors behind ``evaluate_models``."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .._kernels.compare import Embedding, normalize_rows
from .._kernels.p_values import p_values_from
from .._kernels.relabel import Relabelled, residual_units
from .._kernels.two_factor import Spread, resample_fits
from .._utils.checks import Array
from .._utils.parallel import one_blas_thread, run_tasks
from ..rsa._reliability import _bounds
from ._corrections import Rule, directed


@dataclass(frozen=True)
class Design:
    """Subjects, models and controls, on the same pairs of conditions."""

    data: Array  # (n_subjects, n_times, n_pairs)
    models: Array  # (n_models, n_pairs)
    controls: Array  # (1 or n_times, n_controls, n_pairs)
    metric: str
    ordered: bool  # whether the second axis of ``data`` is time, and not regions

    def controls_at(self, time: int) -> Array:
        return self.controls[time if len(self.controls) > 1 else 0]


def relabel(
    design: Design, orders: Array, n_jobs: int | None
) -> tuple[Array, Array, Array]:
    """Fit the models under each order of the conditions, the first being the true one.

    Gives the group's fit less its mean over the orders, (n_orders, n_models, n_times);
    that mean for each subject, (n_subjects, n_models, n_times); and the smallest p that
    each model's symmetry allows.
    """
    spans = [design.data]
    if len(design.controls) > 1:
        spans = np.split(design.data, len(design.controls), axis=1)
    tasks = [
        (data, model, controls, orders, design.metric)
        for model in design.models
        for data, controls in zip(spans, design.controls, strict=True)
    ]
    results = run_tasks(_relabel, tasks, n_jobs=n_jobs, desc="Relabelling", local=True)
    fits, levels, floors = zip(*results, strict=True)
    shape = (-1, len(design.models), design.data.shape[1])
    return (
        np.concatenate(fits, axis=1).reshape(shape),
        np.concatenate(levels, axis=1).reshape(shape),
        np.reshape(floors, (len(design.models), -1)).min(axis=1),
    )


def _relabel(
    data: Array, model: Array, controls: Array, orders: Array, metric: str
) -> tuple[Array, Array, float]:
    relabelled = Relabelled(model, controls, orders, metric)
    return *relabelled.fit(data), relabelled.share_unchanged()


def relabelling_p_values(
    fits: Array, tested: Array, rule: Rule, ordered: bool
) -> Array:
    """Get corrected p-values (n_models, n_times) from the first of ``relabel``."""
    p_values = np.full(tested.shape, np.nan)
    fits = np.where(tested, fits, 0)
    # Chance likeness is greatest where the data have the most structure. On its own
    # scale, a weak early effect is not hidden by such times.
    spread = fits.std(axis=0)
    maps = fits / np.where(spread > 1e-12, spread, np.inf)
    if rule.pointwise:
        columns = directed(maps[:, tested], rule.tail).T
        shares = np.array([p_values_from(null, null[0]) for null in columns])
        p_values[tested] = rule.adjust(shares)
        return p_values
    if rule.correction == "cluster":
        level = np.quantile(directed(maps[:, tested], rule.tail), 0.95)
        rule = replace(rule, threshold=max(float(level), 0.0) * (1 - 1e-9))
    if not ordered:
        maps = maps.reshape(len(maps), -1, 1)
    # Only successive times are neighbours.
    graph = (np.zeros(maps.shape[1] + 1, np.int32), np.zeros(0, np.int32))
    scores = np.array([rule.score(values, graph) for values in maps]).reshape(
        fits.shape
    )
    # A model of two categories has a longer tail than a graded one, and would set the
    # bar for all. So a score is ranked among its own model's maxima first, and its size
    # only breaks ties.
    maxima = scores.max(axis=2)
    tiebreak = 0.5 / len(scores) / max(maxima.max(), 1e-12)
    observed = np.empty(tested.shape)
    null = np.full(len(scores), -np.inf)
    for row, own in enumerate(maxima.T):
        observed[row] = tiebreak * scores[0, row] - p_values_from(own, scores[0, row])
        null = np.maximum(null, tiebreak * own - p_values_from(own, own))
    p_values[tested] = p_values_from(null, observed[tested])
    return p_values


def ceilings(design: Design, n_jobs: int | None) -> tuple[Array, Array]:
    """Get both bounds on the pairs of any model, and the lower on those of each.

    The shapes are (2, n_times) and (n_models, n_times).
    """
    known = ~np.isnan(design.models)
    masks, which = np.unique([known.any(axis=0), *known], axis=0, return_inverse=True)
    n_times = design.data.shape[1]
    tasks = [
        (design.data[:, time], design.controls_at(time), mask, design.metric)
        for mask in masks
        for time in range(n_times)
    ]
    results = run_tasks(_ceiling, tasks, n_jobs=n_jobs, desc="Ceiling", local=True)
    bounds = np.reshape(list(results), (len(masks), n_times, 2))[which.ravel()]
    return bounds[0].T, bounds[1:, :, 0]


def _ceiling(
    data: Array, controls: Array, known: Array, metric: str
) -> tuple[float, float]:
    keep = known & ~np.isnan(data.sum(axis=0) + controls.sum(axis=0))
    if len(data) < 2 or keep.sum() < 2:
        return np.nan, np.nan
    if not len(controls):
        return _bounds(np.where(keep, data, np.nan), metric)
    # A partial fit can only explain what the controls leave, so that is what is pooled.
    units = residual_units(data, controls, Embedding(metric, keep))
    total = units.sum(axis=0)
    lower = np.vecdot(units, normalize_rows(total - units, 1e-24)).mean()
    return lower, float(np.linalg.norm(total)) / len(units)


def make_contrasts(n_models: int) -> Array:
    """Weigh [fits, ceilings] into the fits, their gaps, and then their differences."""
    fits, bounds = np.split(np.eye(2 * n_models), 2)
    differences = [fits[a] - fits[b] for a, b in combinations(range(n_models), 2)]
    return np.array([*fits, *(fits - bounds), *differences])


def standard_errors(
    design: Design, counts: Array, over: str, n_jobs: int | None
) -> tuple[Array, Array]:
    """Get the errors of the contrasts, (n_contrasts, n_times), and their roughness.

    That is the sum of the angles between successive times, in radians: a contrast whose
    noise changes slowly has fewer chances to cross a threshold.
    """
    n_times = design.data.shape[1]
    contrasts = make_contrasts(len(design.models))
    tasks = [
        (design.data[:, time], design.models, design.controls_at(time))
        + (counts, design.metric)
        for time in range(n_times)
    ]
    spreads = run_tasks(_spread, tasks, n_jobs=n_jobs, desc="Resampling", local=True)
    errors = np.empty((len(contrasts), n_times))
    roughness = np.zeros(len(contrasts))
    previous = None
    with one_blas_thread():
        for time, spread in enumerate(spreads):
            variance = spread.variance(contrasts, over, counts.shape[1])
            errors[:, time] = np.sqrt(np.maximum(variance, 0))
            directions = spread.directions(contrasts, over)
            if previous is not None:
                roughness += np.arccos(np.vecdot(previous, directions).clip(-1, 1))
            previous = directions
    return errors, roughness


def _spread(
    data: Array, models: Array, controls: Array, counts: Array, metric: str
) -> Spread:
    # Blocks keep the products of many subjects small.
    size = 8 * max(2**15 // (len(data) + len(models)) ** 2, 32)
    blocks = [
        np.concatenate(resample_fits(data, models, controls, part, metric), axis=2)
        for part in np.split(counts, range(size, len(counts), size))
    ]
    # What is NaN here is NaN in the estimate too, and must not spread to the others.
    return Spread.of(np.nan_to_num(np.concatenate(blocks)))


def difference_p_values(
    differences: Array, errors: Array, roughness: Array | None, dof: int, rule: Rule
) -> Array:
    """Test differences (n, n_times) by t, two-sided, corrected over all of them."""
    from scipy import stats

    tested = ~np.isnan(differences)
    # Without any variance, as between two copies of a model, nothing can be said.
    t = abs(differences[tested]) / np.where(errors > 1e-9, errors, np.inf)[tested]
    shares = 2 * stats.t.sf(t, dof)
    if rule.pointwise:
        shares = rule.adjust(shares) if len(shares) else shares
    else:
        bound = shares * len(shares)  # Bonferroni's
        if roughness is not None:
            # A curve that is ever beyond t starts there or crosses it. The expected
            # number of crossings of a t process is known (Worsley, 1994).
            rate = (1 + t**2 / dof) ** ((1 - dof) / 2) / np.pi
            bound = np.minimum(
                bound, len(differences) * shares + roughness.sum() * rate
            )
        shares = np.minimum(bound, 1)
    p_values = np.full(differences.shape, np.nan)
    p_values[tested] = shares
    return p_values
