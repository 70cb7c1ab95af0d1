"""Passes over (trials, features, times) data that copy next to none of it.

Most come as twins: a NumPy function, and a compiled one that adds up the same numbers
in the same order.
"""

import numpy as np

from .._utils.checks import Array
from .jit import COMPILING, LARGE, Twins, exact_kernel, kernel, prefetch

_AHEAD = 12  # channels; the processor cannot foresee short reads that lie far apart
_BLOCK_VALUES = 2**16  # that NumPy handles at a time, so that they stay in the cache


def _as_run(index: Array) -> Array | slice:
    """Turn consecutive numbers into a slice, which NumPy reads without copying."""
    if len(index) and (np.diff(index) == 1).all():
        return slice(index[0], index[-1] + 1)
    return index


def _take(data: Array, rows: Array | slice, cols: Array | slice, times: slice) -> Array:
    if isinstance(rows, slice) or isinstance(cols, slice):
        return data[rows, cols, times]
    return data[rows[:, None], cols, times]


def trial_moments(
    data: Array, rows: Array, cols: Array, start: int, stop: int
) -> tuple[Array, Array]:
    """Get the mean and variance over time, each of shape (n_rows, n_cols)."""
    out = np.empty((2, len(rows), len(cols)))
    # These two round differently, so nothing but the size may choose between them.
    compiled = COMPILING and data.size > LARGE
    (_moments_compiled if compiled else _moments_plainly)(
        data, rows, cols, start, stop, out
    )
    return out[0], out[1]


def _moments_plainly(
    data: Array, rows: Array, cols: Array, start: int, stop: int, out: Array
) -> None:
    ones = np.ones(stop - start)
    channels = _as_run(cols)
    step = max(_BLOCK_VALUES // max(len(cols) * len(ones), 1), 1)
    with np.errstate(all="ignore"):  # the caller reports values that are not finite
        for low in range(0, len(rows), step):
            block = slice(low, low + step)
            x = _take(data, _as_run(rows[block]), channels, slice(start, stop))
            x = np.ascontiguousarray(x, float)
            # Inner products are the fastest sums that NumPy has.
            mean = np.vecdot(x, ones) / len(ones)
            variance = np.vecdot(x, x) / len(ones) - mean**2
            # Under a large offset that difference is inexact. Measured from its first
            # sample, a flat channel has a variance of exactly 0.
            offset = variance < 1e-3 * mean**2
            if offset.any():
                x = x[offset]
                first = x[:, 0].copy()
                x -= first[:, None]
                shift = np.vecdot(x, ones) / len(ones)
                mean[offset] = first + shift
                variance[offset] = np.vecdot(x, x) / len(ones) - shift**2
            out[0, block] = mean
            out[1, block] = variance


@kernel
def _moments_compiled(
    data: Array, rows: Array, cols: Array, start: int, stop: int, out: Array
) -> None:
    for i, row in enumerate(rows):
        for j, col in enumerate(cols):
            x = data[row, col, start:stop]
            # Measuring from the first sample keeps an offset out of the squares.
            first = np.float64(x[0])
            total = 0.0
            squares = 0.0
            for t in range(len(x)):
                total += x[t] - first
                squares += (x[t] - first) ** 2
            out[0, i, j] = first + total / len(x)
            out[1, i, j] = squares / len(x) - (total / len(x)) ** 2


def _add_plainly(
    data: Array, rows: Array, cols: Array, start: int, targets: Array, out: Array
) -> None:
    """Add each row to ``out[target]``; ``out`` is (n_targets, n_cols, n_times)."""
    channels = _as_run(cols)
    for row, target in zip(rows.tolist(), targets.tolist(), strict=True):
        out[target] += data[row, channels, start : start + out.shape[2]]


@exact_kernel
def _add_compiled(
    data: Array, rows: Array, cols: Array, start: int, targets: Array, out: Array
) -> None:
    n_times = out.shape[2]
    for i, row in enumerate(rows):
        for j, col in enumerate(cols):
            x = data[row, col, start : start + n_times]
            total = out[targets[i], j]
            for t in range(n_times):
                total[t] += x[t]


add_trials = Twins(_add_plainly, _add_compiled)


def _average_plainly(
    data: Array, rows: Array, bounds: Array, cols: Array, runs: Array, out: Array
) -> None:
    """Write the mean of ``rows[bounds[k]:bounds[k + 1]]`` to ``out[k]``, time first.

    ``runs`` (n_runs, 2) are the starts and stops of the times to take, and ``out`` is
    (n_means, n_times, n_cols).
    """
    channels = _as_run(cols)
    # A slice of times is read much faster than a list, so gaps are dropped last.
    span = slice(runs[0, 0], runs[-1, 1])
    times = _as_run(np.concatenate([np.arange(*run) for run in runs]) - span.start)
    step = max(_BLOCK_VALUES // (len(cols) * (span.stop - span.start)), 1)
    for low in range(0, len(out), step):
        sizes = np.diff(bounds[low : low + step + 1])
        firsts = bounds[low : low + len(sizes)]
        # (n_means, n_cols, n_times), starting from each mean's first trial.
        total = _take(data, rows[firsts], channels, span).astype(float, copy=False)
        # Add the second trial of each mean that has one, then the third, and so on.
        for number in range(1, sizes.max()):
            more = _as_run(np.flatnonzero(sizes > number))
            total[more] += _take(data, rows[firsts[more] + number], channels, span)
        if sizes.max() > 1:
            total *= 1 / sizes[:, None, None]
        out[low : low + step] = total[..., times].mT


@exact_kernel
def _average_compiled(
    data: Array, rows: Array, bounds: Array, cols: Array, runs: Array, out: Array
) -> None:
    n_times, n_cols = out.shape[1:]
    # One mean is summed in the data's own order, and then transposed.
    total = np.empty((n_cols, n_times))
    u = np.uint64  # spares each index the test for being negative
    for k in range(len(out)):
        total[:] = 0.0
        for row in rows[bounds[k] : bounds[k + 1]]:
            # The trial's address, and how many times the earlier runs have filled.
            trial = np.intp(data.ctypes.data) + row * data.strides[0]
            at = 0
            for run in range(len(runs)):
                start = runs[run, 0]
                stop = runs[run, 1]
                for j in range(n_cols):
                    # Ask for a later channel's cache lines, of 8 values each.
                    if j + _AHEAD < n_cols:
                        channel = trial + cols[j + _AHEAD] * data.strides[1]
                        for t in range(start, stop + 7, 8):
                            prefetch(channel + t * data.strides[2])
                    col = u(cols[j])
                    for t in range(stop - start):
                        total[u(j), u(at + t)] += data[u(row), col, u(start + t)]
                at += stop - start
        weight = 1 / (bounds[k + 1] - bounds[k])
        for low in range(0, n_cols, 64):  # transposing in tiles stays in the cache
            for t in range(n_times):
                for j in range(low, min(low + 64, n_cols)):
                    out[k, t, u(j)] = total[u(j), t] * weight


average_by_time = Twins(_average_plainly, _average_compiled)


def _residuals_plainly(
    data: Array,
    rows: Array,
    cols: Array,
    start: int,
    codes: Array,
    means: Array,
    scale: Array,
    out: Array,
    sums: Array,
) -> None:
    """Write scaled deviations from ``means[code]``, and add them up by code.

    ``means`` is (n_codes, n_cols, n_times), ``out`` is (n_cols, n_rows, n_times) and
    ``sums`` is (n_cols, n_codes, n_times).
    """
    channels = _as_run(cols)
    times = slice(start, start + out.shape[2])
    scaled = (scale != 1).any()
    # With the codes first, each addition runs over one piece of memory.
    totals = np.ascontiguousarray(sums.swapaxes(0, 1))
    for i, (row, code) in enumerate(zip(rows.tolist(), codes.tolist(), strict=True)):
        residual = data[row, channels, times] - means[code]
        if scaled:
            residual *= scale[:, None]
        # The sums are of the rounded residuals, as are their squares.
        out[:, i] = residual = residual.astype(out.dtype, copy=False)
        totals[code] += residual
    sums[:] = totals.swapaxes(0, 1)


@exact_kernel
def _residuals_compiled(
    data: Array,
    rows: Array,
    cols: Array,
    start: int,
    codes: Array,
    means: Array,
    scale: Array,
    out: Array,
    sums: Array,
) -> None:
    n_times = out.shape[2]
    for i, row in enumerate(rows):
        for j, col in enumerate(cols):
            x = data[row, col, start : start + n_times]
            mean = means[codes[i], j]
            factor = scale[j]
            residual = out[j, i]
            total = sums[j, codes[i]]
            for t in range(n_times):
                residual[t] = (x[t] - mean[t]) * factor
            for t in range(n_times):
                total[t] += residual[t]


residuals = Twins(_residuals_plainly, _residuals_compiled)
