"""The statistics of ReDisCA's tests, in each relabelling of the data."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._engine.trials import Trials
from .._kernels.covariance import reciprocal
from .._kernels.redisca import Problem, distances
from .._utils.checks import Array
from .._utils.parallel import run_tasks
from ._eigenproblem import Plan
from ._relabelling import Averager, Shuffles

_WORK_PER_TASK = 2e9  # operations, roughly


def _cut(orders: Array, work: float) -> Iterator[Array]:
    """Cut orders, each of which takes ``work`` operations, into tasks."""
    size = int(np.clip(_WORK_PER_TASK / work, 1, 250))
    return (orders[i : i + size] for i in range(0, len(orders), size))


def _work(shuffles: Shuffles, data: Array) -> float:
    _, n_channels, n_times = data.shape
    n_samples = shuffles.average.n_conditions * n_times
    small = min(n_samples, n_channels)
    averaging = 10 * shuffles.average.design.nnz * n_channels * n_times
    return averaging + 4 * n_samples * n_channels * small + 30 * small**3


def _gather(
    function: Callable[..., Array], tasks: list[tuple[object, ...]], n_jobs: int | None
) -> Array:
    return np.concatenate(
        list(run_tasks(function, tasks, n_jobs=n_jobs, desc="Permuting"))
    )


def at_rank(plan: Plan) -> str:
    """Say at which rank the eigenvalues were tested, if the fit could choose."""
    return f" at rank {plan.ranks[0]}, the highest tried," * (len(plan.ranks) > 1)


def null_eigenvalues(
    plan: Plan,
    shuffles: Shuffles,
    trials: Trials,
    windows: Sequence[slice],
    n_components: int,
    n_jobs: int | None,
) -> Array:
    """Refit every window in every order; get (n_windows, n_orders, n_components).

    All are fitted at the highest rank of the plan. The rank that was chosen has seen
    the true labels, and eigenvalues of different ranks cannot be compared.
    """
    data = shuffles.read(trials, plan.whitener.T)
    problem = plan.problem
    tasks: list[tuple[object, ...]] = []
    for window in windows:
        part = data[..., window]
        if trials.kind == "evoked" and np.isfinite(problem.model).all():
            axes = problem.solve(part, n_jobs=n_jobs).axes  # the same in every order
            part = axes.T @ part if axes.size else part
        tasks += [
            (problem, shuffles.average, part, orders, n_components)
            for orders in _cut(shuffles.orders, _work(shuffles, part))
        ]
    return _gather(_leading, tasks, n_jobs).reshape(len(windows), -1, n_components)


def _leading(
    problem: Problem, average: Averager, data: Array, orders: Array, n_components: int
) -> Array:
    data = np.ascontiguousarray(data)
    values = np.full((len(orders), n_components), -np.inf)
    for row, order in zip(values, orders, strict=True):
        found = average.solve(problem, data, order).eigenvalues[:n_components]
        row[: len(found)] = found
    return values


def fixed_eigenvalues(
    model: Array, shuffles: Shuffles, sources: Array, n_jobs: int | None
) -> Array:
    """Get the eigenvalue's ratio for fixed filters, (n_orders, n_components)."""
    work = 10.0 * sources.size + shuffles.average.n_conditions**2 * sources[0].size
    tasks: list[tuple[object, ...]] = [
        (model, shuffles.average, sources, orders)
        for orders in _cut(shuffles.orders, work)
    ]
    return _gather(_quotients, tasks, n_jobs)


def _quotients(model: Array, average: Averager, sources: Array, orders: Array) -> Array:
    known = np.isfinite(model)
    rdms = (distances(average(sources, order)[0])[:, known] for order in orders)
    return np.array([x @ model[known] * reciprocal(x.sum(axis=1)) for x in rdms])


@dataclass(frozen=True)
class Refit:
    """The components that are to be fitted anew in each order."""

    problem: Problem
    ranks: tuple[int, ...]
    components: Array
    window: Array  # (n_rows, n_channels, n_fitted_times), whitened

    def filters(self, average: Averager, order: Array) -> Array:
        """Stack the filters of all ranks, which covers whichever would be chosen."""
        means = average(self.window, order)
        halves = list(zip(means[1::2], means[2::2], strict=True))
        stacked = []
        for rank in self.ranks:
            found = replace(self.problem, rank=rank).solve(means[0], halves).filters
            stacked.append(found[self.components[self.components < len(found)]])
        return np.concatenate(stacked)


def largest_differences(
    shuffles: Shuffles,
    data: Array,
    codes: Array,
    weights: Array | None,
    refit: Refit | None,
    n_jobs: int | None,
) -> Array:
    """Get each order's largest absolute value of ``differences``.

    ``data`` are component time courses, or with ``refit`` whitened trials.
    """
    work = 20.0 * data.size
    if refit is not None:
        each = _work(shuffles, refit.window) + 2 * len(refit.components) * data.size
        work += len(refit.ranks) * each
    tasks: list[tuple[object, ...]] = [
        (shuffles.average, data, codes, weights, refit, orders)
        for orders in _cut(shuffles.orders, work)
    ]
    return _gather(_largest, tasks, n_jobs)


def _largest(
    average: Averager,
    data: Array,
    codes: Array,
    weights: Array | None,
    refit: Refit | None,
    orders: Array,
) -> Array:
    largest = np.empty(len(orders))
    for number, order in enumerate(orders):
        sources = data if refit is None else refit.filters(average, order) @ data
        largest[number] = abs(differences(sources[order], codes, weights)).max(
            initial=0
        )
    return largest


def differences(sources: Array, codes: Array, weights: Array | None) -> Array:
    """Get the F ratio of (n_trials, n_components, n_times), or a contrast's Welch t."""
    counts = np.bincount(codes)
    member = (codes == np.c_[: len(counts)]).astype(float)
    sources = sources - sources.mean(axis=0)
    # Each condition's mean and summed squares, (n_conditions, n_components, n_times).
    means = np.tensordot(member / counts[:, None], sources, 1)
    squares = np.tensordot(member, (sources - means[codes]) ** 2, 1)
    squares += 1e-14 * means**2  # data without noise would divide by zero
    if weights is None:
        between = np.tensordot(counts, means**2, 1) / (len(counts) - 1)
        return between * reciprocal(squares.sum(axis=0) / (counts - 1).sum())
    variance = np.tensordot(weights**2 / counts / (counts - 1), squares, 1)
    return np.tensordot(weights, means, 1) * np.sqrt(reciprocal(variance))
