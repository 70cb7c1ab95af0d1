"""Null distributions from relabelled trials or conditions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import squareform

from .._engine.trials import Trials
from .._kernels.covariance import reciprocal
from .._kernels.redisca import Components, Problem, distances
from .._utils.checks import Array, check_count, check_memory
from .._utils.log import warn
from .._utils.parallel import run_tasks
from ..stats._shuffles import Exchange
from ._eigenproblem import TEST, TRAIN, Plan, warn_of_unequal_noise

NEW = "Keeping the fitted filters, which is valid if no trial here was in the fit"
_WORK_PER_TASK = 2e9  # operations, roughly


@dataclass(frozen=True)
class Averager:
    """Averages reordered rows: all of them, then each split's training and test set."""

    design: Any  # sparse, (n_sets * n_conditions, n_rows)
    n_conditions: int

    def __call__(self, data: Array, order: Array) -> Array:
        weights = self.design
        parts = weights.data, order[weights.indices], weights.indptr
        moved = csr_array(parts, shape=weights.shape)
        means = moved @ data.reshape(len(data), -1)
        return means.reshape(-1, self.n_conditions, *data.shape[1:])

    def solve(self, problem: Problem, data: Array, order: Array) -> Components:
        means = self(data, order)
        return problem.solve(means[0], zip(means[1::2], means[2::2], strict=True))


@dataclass(frozen=True)
class Shuffles:
    """Orders in which the rows of the data take the labels; the first is the true one.

    The rows are trials, or for averages the conditions. Labels and folds stay in
    place and the data move, so every order is analysed in exactly the same way.
    """

    orders: Array  # (n_orders, n_rows)
    average: Averager
    methods: str


def make_shuffles(
    inst: Any,
    trials: Trials,
    model: Array,
    folds: Array,
    n_permutations: int,
    rng: np.random.Generator,
) -> Shuffles:
    """Shuffle trials within their groups, or for averages the conditions."""
    n_permutations = check_count("n_permutations", n_permutations)
    n_conditions, codes = len(trials.conditions), trials.codes
    check_memory(
        8.0 * n_permutations * len(codes), "The permutations", "Lower n_permutations."
    )
    if trials.kind == "evoked":
        warn_of_unequal_noise(inst, trials, model)
        codes = np.arange(n_conditions)
        orders = _relabellings(model, n_permutations + 1)
        complete = orders is not None
        if orders is None:
            orders = np.r_[
                [codes], Exchange(codes, 0 * codes).draw_many(n_permutations, rng)
            ]
        how = "assignments of the model's conditions to the averages"
        null = "the conditions are exchangeable"
        remedy = "Pass Epochs to permute trials."
    else:
        groups = 0 * codes if trials.groups is None else trials.groups
        exchange = Exchange(codes, groups, " within groups" * bool(groups.any()))
        orders = np.r_[[np.arange(len(codes))], exchange.draw_many(n_permutations, rng)]
        complete = len(orders) == exchange.n_distinct
        how = f"permutations of the trials' labels{exchange.where}"
        null = "no conditions differ"
        remedy = "More trials are needed."
    if len(orders) < 20:
        warn(
            f"With only {len(orders)} distinct relabellings, the smallest attainable p "
            f"is {1 / len(orders):.3g}. "
            + (remedy if complete else "Raise n_permutations.")
        )
    count = f"all {len(orders)} distinct" if complete else f"{n_permutations} random"
    sets = [np.ones(len(codes), bool)]
    sets += [roles == role for roles in folds for role in (TRAIN, TEST)]
    member = np.concatenate([(codes == np.c_[:n_conditions]) & x for x in sets])
    design = csr_array(member / member.sum(axis=1, keepdims=True))
    methods = f"{count} {how}, under the null hypothesis that {null}"
    return Shuffles(orders, Averager(design, n_conditions), methods)


def _relabellings(model: Array, most: int) -> Array | None:
    """List one order for each distinct relabelled model, or None if they exceed most.

    A swap and a rotation generate all permutations, so following them from the model
    reaches its whole orbit without trying all n! orders.
    """
    levels = np.unique(model.round(9), return_inverse=True)[1].astype(np.int32)
    square = squareform(levels)
    start = np.arange(len(square))
    moves = np.r_[1, 0, start[2:]], np.roll(start, 1)
    labels, seen = [start], {square.tobytes()}
    for current in labels:
        for label in (current[move] for move in moves):
            if (key := square[np.ix_(label, label)].tobytes()) not in seen:
                seen.add(key)
                labels.append(label)
        if len(labels) > most:
            return None
    return np.argsort(labels, axis=1)  # relabelling the model moves the data back


def read_rows(trials: Trials, matrix: Array) -> Array:
    """Get the rows that are shuffled, after ``matrix`` (n_outputs, n_channels)."""
    if trials.kind == "evoked":
        return matrix @ trials.average(trials.codes)
    shape = (len(trials.rows), len(matrix), len(trials.times))
    check_memory(
        16.0 * np.prod(shape, dtype=float),
        "A whitened copy of the trials",
        "Decimate them, or use fewer channels or times.",
    )
    rows = np.empty(shape)
    for start in range(0, len(rows), 64):
        part = slice(start, start + 64)
        np.matmul(matrix, trials.get_data(part), out=rows[part])
    return rows


def _cut(orders: Array, work: float) -> Iterator[Array]:
    """Cut orders, each of which takes ``work`` operations, into tasks."""
    size = int(np.clip(_WORK_PER_TASK / work, 1, 250))
    return (orders[i : i + size] for i in range(0, len(orders), size))


def _work(shuffles: Shuffles, data: Array) -> float:
    n_rows, n_channels, n_times = data.shape
    n_samples = shuffles.average.n_conditions * n_times
    small = min(n_samples, n_channels)
    averaging = 10 * shuffles.average.design.nnz * n_channels * n_times
    return averaging + 4 * n_samples * n_channels * small + 30 * small**3


def _gather(
    function: Callable[..., Array], tasks: list[tuple[Any, ...]], n_jobs: int | None
) -> Array:
    return np.concatenate(
        list(run_tasks(function, tasks, n_jobs=n_jobs, desc="Permuting"))
    )


def null_eigenvalues(
    plan: Plan,
    shuffles: Shuffles,
    trials: Trials,
    windows: Sequence[slice],
    n_jobs: int | None,
) -> Array:
    """Refit every window in every order; get the largest eigenvalues (n_windows, n)."""
    data, problem, tasks = read_rows(trials, plan.whitener.T), plan.problem, []
    for window in windows:
        part = data[..., window]
        if trials.kind == "evoked" and np.isfinite(problem.model).all():
            axes = problem.solve(part, n_jobs=n_jobs).axes  # the same in every order
            part = axes.T @ part if axes.size else part
        tasks += [
            (problem, shuffles.average, part, orders)
            for orders in _cut(shuffles.orders, _work(shuffles, part))
        ]
    return _gather(_largest, tasks, n_jobs).reshape(len(windows), -1)


def _largest(problem: Problem, average: Averager, data: Array, orders: Array) -> Array:
    data = np.ascontiguousarray(data)
    values = (average.solve(problem, data, order).eigenvalues for order in orders)
    return np.array([x.max(initial=-np.inf) for x in values])


def fixed_eigenvalues(
    model: Array, shuffles: Shuffles, sources: Array, n_jobs: int | None
) -> Array:
    """Get the eigenvalue's ratio for fixed filters, (n_orders, n_components)."""
    work = 10.0 * sources.size + shuffles.average.n_conditions**2 * sources[0].size
    tasks = [
        (model, shuffles.average, sources, orders)
        for orders in _cut(shuffles.orders, work)
    ]
    return _gather(_quotients, tasks, n_jobs)


def _quotients(model: Array, average: Averager, sources: Array, orders: Array) -> Array:
    known = np.isfinite(model)
    rdms = (distances(average(sources, order)[0])[:, known] for order in orders)
    return np.array([x @ model[known] * reciprocal(x.sum(axis=1)) for x in rdms])


class Refit(NamedTuple):
    """The components that are to be fitted anew in each order."""

    problem: Problem
    components: Array


def f_ratios(
    shuffles: Shuffles,
    data: Array,
    n_jobs: int | None,
    refit: Refit | None = None,
    window: Array | None = None,
) -> tuple[Array, Array]:
    """Get the observed F ratios (n_components, n_times), and each order's largest.

    ``data`` are component time courses. With ``refit`` they are whitened trials, and
    ``window`` holds the samples of those trials on which the filters are fitted.
    """
    work = 20.0 * data.size
    if refit is not None and window is not None:
        work += _work(shuffles, window) + 2 * len(refit.components) * data.size
    shared = shuffles.average, data, refit, window
    tasks = [(*shared, orders) for orders in _cut(shuffles.orders, work)]
    (observed,) = run_tasks(_f_ratios, [(*shared, shuffles.orders[0])], n_jobs=1)
    return observed, _gather(_largest_f, tasks, n_jobs)


def _largest_f(
    average: Averager, data: Array, refit: Refit | None, window: Any, orders: Array
) -> Array:
    ratios = (_f_ratios(average, data, refit, window, order) for order in orders)
    return np.array([x.max(initial=0) for x in ratios])


def _f_ratios(
    average: Averager, data: Array, refit: Refit | None, window: Any, order: Array
) -> Array:
    if refit is not None:
        filters = average.solve(refit.problem, window, order).filters
        data = filters[refit.components[refit.components < len(filters)]] @ data
    n_conditions, data = average.n_conditions, data - data.mean(axis=0)
    counts = np.diff(average.design.indptr)[:n_conditions]
    total = np.einsum("ijk,ijk->jk", data, data)
    between = np.tensordot(counts, average(data, order)[0] ** 2, 1)
    within = np.maximum(total - between, 1e-14 * total) / (len(data) - n_conditions)
    return between / (n_conditions - 1) * reciprocal(within)
