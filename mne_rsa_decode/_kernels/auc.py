"""Areas under ROC curves."""

import numpy as np

from .._utils.checks import Array
from .jit import Twins, kernel

# Up to here, comparing all pairs is faster than sorting, because it vectorises.
_ALL_PAIRS = 2**15
_BLOCK_VALUES = 2**18  # pairs that NumPy compares at a time


def auc(positive: Array, negative: Array) -> Array:
    """Get P(positive > negative), ties counting half, along the last of three axes."""
    if positive.shape[2] * negative.shape[2] <= _ALL_PAIRS:
        return _compare(positive, negative)
    return _by_merging(
        *(np.sort(np.ascontiguousarray(x)) for x in (positive, negative))
    )


def _compare_plainly(positive: Array, negative: Array) -> Array:
    n = positive.shape[2]
    m = negative.shape[2]
    # With the samples first, each comparison runs along all rows and columns.
    firsts = np.ascontiguousarray(positive.transpose(2, 0, 1))
    others = np.ascontiguousarray(negative.transpose(2, 0, 1))
    wins = np.zeros(others.shape, np.int32)
    # Threads wait for each other between NumPy's calls, so each call takes several
    # samples: as many as stay in the cache, and whose points fit in a byte.
    step = min(max(_BLOCK_VALUES // max(others.size, 1), 1), 127)
    for start in range(0, n, step):
        values = firsts[start : start + step, None]
        points = (values > others).view(np.uint8)
        points += (values >= others).view(np.uint8)
        wins += points.sum(axis=0, dtype=np.uint8)
    return wins.sum(axis=0) / (2 * n * m)


@kernel
def _by_comparing(positive: Array, negative: Array) -> Array:
    """Compare in single precision, which keeps the order, and settle ties in double."""
    n = positive.shape[2]
    m = negative.shape[2]
    out = np.empty((positive.shape[0], positive.shape[1]))
    # NaN compares as false, so padding to whole vectors adds nothing to the counts.
    padded = np.full(-(-m // 64) * 64, np.nan, np.float32)
    above = np.empty(len(padded), np.int32)
    reach = np.empty(len(padded), np.int32)
    for row in range(out.shape[0]):
        for col in range(out.shape[1]):
            a = positive[row, col]
            b = negative[row, col]
            for j in range(m):
                padded[j] = b[j]
            above[:] = 0
            reach[:] = 0
            for i in range(0, n, 4):  # four at a time, as the counts live in memory
                p = np.float32(a[i])
                q = np.float32(a[i + 1] if i + 1 < n else np.nan)
                r = np.float32(a[i + 2] if i + 2 < n else np.nan)
                s = np.float32(a[i + 3] if i + 3 < n else np.nan)
                for j in range(len(padded)):
                    x = padded[j]
                    above[j] += (p > x) + (q > x) + (r > x) + (s > x)
                    reach[j] += (p >= x) + (q >= x) + (r >= x) + (s >= x)
            wins = 2 * above.sum()
            if wins != 2 * reach.sum():  # some values tie in single precision
                wins = 0
                for i in range(n):
                    for j in range(m):
                        wins += (a[i] > b[j]) + (a[i] >= b[j])
            out[row, col] = wins / (2 * n * m)
    return out


_compare = Twins(_compare_plainly, _by_comparing, patience=0.4)


@kernel
def _by_merging(positive: Array, negative: Array) -> Array:
    """Walk along both sorted sets, counting the negatives below each positive."""
    n = positive.shape[2]
    m = negative.shape[2]
    out = np.empty((positive.shape[0], positive.shape[1]))
    for row in range(out.shape[0]):
        for col in range(out.shape[1]):
            a = positive[row, col]
            b = negative[row, col]
            wins = below = through = 0
            for i in range(n):
                while below < m and b[below] < a[i]:
                    below += 1
                while through < m and b[through] <= a[i]:
                    through += 1
                wins += below + through
            out[row, col] = wins / (2 * n * m)
    return out
