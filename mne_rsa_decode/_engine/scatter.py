"""Noise covariances of many sets of trials from one pass over the data."""

from collections.abc import Sequence

import numpy as np

from .._kernels.covariance import reciprocal
from .._utils.checks import Array
from .._utils.parallel import in_task, run_tasks
from .trials import Trials

_TIMES_PER_TASK = 128
_CELLS_AT_ONCE = 16
_VALUES_PER_BUFFER = 2**20


def noise_covariances(
    trials: Trials,
    sets: Sequence[Array],
    span: slice,
    *,
    diagonal: bool = False,
    single: bool = False,
    n_jobs: int | None = None,
) -> tuple[Array, Array]:
    """Pool the covariance around each condition's mean at each time, for each set.

    Trials that belong to the same sets form a cell, whose scatter is computed once.
    Residuals are taken around the mean of all trials, which keeps them small, and each
    set is then corrected exactly to its own means: no set learns from other trials.
    ``single`` multiplies in single precision.

    Returns the covariances, shape (n_sets, n_features[, n_features]) in the data's
    units, and each set's number of trials less its number of conditions.
    """
    member = np.zeros((len(sets), len(trials.rows)), bool)
    for row, chosen in zip(member, sets, strict=True):
        row[chosen] = True
    used = np.flatnonzero(member.any(axis=0))
    first, cells = distinct_columns(member[:, used])
    member = member[:, used[first]]  # (n_sets, n_cells)
    codes = trials.codes[used]
    n_conditions = len(trials.conditions)
    n_features = len(trials.cols)
    counts = np.zeros((len(first), n_conditions))
    np.add.at(counts, (cells, codes), 1)
    counts = member @ counts  # (n_sets, n_conditions)
    # Squared teslas are near the limit of single precision. Powers of 2 round nothing.
    scale = np.ones(n_features)
    if single:
        first_trials = trials.source[trials.rows[:8, None], trials.cols, span]
        scale = 2.0 ** -np.frexp(abs(first_trials).max(axis=(0, 2)))[1]

    # A task takes a stretch of time, and as many conditions as its buffers can hold.
    n_times = span.stop - span.start
    edges = np.linspace(span.start, span.stop, -(-n_times // _TIMES_PER_TASK) + 1)
    edges = edges.astype(int)
    per_condition = (
        min(len(first), _CELLS_AT_ONCE) * n_features * min(n_times, _TIMES_PER_TASK)
    )
    step = max(_VALUES_PER_BUFFER // per_condition, 1)
    if not in_task():
        step = min(step, -(-n_conditions // 2))
    dtype = np.float32 if single else np.float64

    def task(low: int, start: int, stop: int) -> Array:
        mine = (codes >= low) & (codes < low + step)
        return _scatter(
            trials,
            trials.rows[used[mine]],
            codes[mine] - low,
            cells[mine],
            slice(start, stop),
            member.astype(dtype),
            counts[:, low : low + step],
            scale,
            diagonal,
        )

    tasks = [
        (low, int(start), int(stop))
        for low in range(0, n_conditions, step)
        for start, stop in zip(edges[:-1], edges[1:], strict=True)
    ]
    total = np.zeros((len(sets), *[n_features] * (1 if diagonal else 2)))
    for part in run_tasks(task, tasks, n_jobs=n_jobs, local=True):
        total += part
    # Each condition's mean takes one degree of freedom at each time.
    dof = np.maximum(counts - 1, 0).sum(axis=1)
    total /= scale**2 if diagonal else np.outer(scale, scale)
    return (total.T * reciprocal(dof * n_times)).T, dof


def distinct_columns(table: Array) -> tuple[Array, Array]:
    """Get the first of each kind of column, and the kind of every column."""
    columns = np.ascontiguousarray(table.T)
    # Sorting whole columns as strings of bytes is much faster than np.unique(axis=1).
    as_bytes = columns.view(f"V{columns.itemsize * columns.shape[1]}").ravel()
    return np.unique(as_bytes, return_index=True, return_inverse=True)[1:]


def _scatter(
    trials: Trials,
    rows: Array,
    codes: Array,
    cells: Array,
    span: slice,
    member: Array,
    counts: Array,
    scale: Array,
    diagonal: bool,
) -> Array:
    """Get each set's scatter for a few conditions and times."""
    from .._kernels.streaming import add_trials, residuals

    def square(x: Array) -> Array:
        x = x.reshape(len(x), -1)
        return np.einsum("ij,ij->i", x, x) if diagonal else x @ x.T

    source = trials.source
    cols = trials.cols
    dtype = member.dtype
    n_sets, n_codes = counts.shape
    n_features = len(cols)
    n_times = span.stop - span.start
    means = np.zeros((n_codes, n_features, n_times))
    add_trials(source, rows, cols, span.start, codes, means)
    means *= reciprocal(np.bincount(codes, minlength=n_codes))[:, None, None]

    shape = (n_features,) if diagonal else (n_features, n_features)
    if not len(rows):
        return np.zeros((n_sets, *shape))
    totals: list[Array] = []
    step = max(_VALUES_PER_BUFFER // (n_features * n_times), 1)
    present = np.unique(cells)
    for low in range(0, len(present), _CELLS_AT_ONCE):
        some = present[low : low + _CELLS_AT_ONCE]
        # Each cell's summed outer products, and its summed residuals by condition.
        squares = np.zeros((len(some), *shape), dtype)
        sums = np.zeros((len(some), n_features, n_codes, n_times), dtype)
        for cell, its_square, its_sum in zip(some, squares, sums, strict=True):
            inside = np.flatnonzero(cells == cell)
            for part in (inside[i : i + step] for i in range(0, len(inside), step)):
                out = np.empty((n_features, len(part), n_times), dtype)
                residuals(
                    source,
                    rows[part],
                    cols,
                    span.start,
                    codes[part],
                    means,
                    scale,
                    out,
                    its_sum,
                )
                its_square += square(out)
        # A set's share is the sum over its cells.
        shares = [member[:, some] @ x.reshape(len(some), -1) for x in (squares, sums)]
        totals = [a + b for a, b in zip(totals, shares, strict=True)] if low else shares

    # Move to each set's own means: n residuals with the sum s lose s s' / n.
    scatter = totals[0].reshape(n_sets, *shape)
    offsets = totals[1].reshape(n_sets, n_features, n_codes, n_times)
    offsets *= np.sqrt(reciprocal(counts)).astype(dtype)[:, None, :, None]
    for total, offset in zip(scatter, offsets, strict=True):
        total -= square(offset)
    return scatter
