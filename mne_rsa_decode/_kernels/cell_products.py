"""The two products of single trials that LDA needs anew for each shuffle of the labels.

One is the test trials' scores. The other is the training trials' squared Mahalanobis
lengths, summed over each cell of trials. Whitening every trial once for each split
would take five times the products that are needed: a cell's trials are summed into one
triangle of their scatter instead, and each split's precision is multiplied into that.
"""

import numpy as np

from .._utils.checks import Array
from .jit import COMPILING, kernel, prefetch
from .lanes import aligned_zeros, load, multiply_add, spread, store

TIMES = 16  # that one register holds in single precision
_ROWS = 4  # of a tile of the scatter, which has two columns


def cell_products(
    x: Array,
    rows: Array,
    bounds: Array,
    testing: Array,
    training: Array,
    weights: Array,
    precisions: Array,
) -> tuple[Array, Array]:
    """Multiply trials (n_trials, n_features, n_times) by the models of some splits.

    Cell ``c`` is the trials ``rows[bounds[c]:bounds[c + 1]]``. ``testing`` (n_cells,)
    is the split that scores it, or -1. ``training`` (n_splits, n_cells) says where its
    lengths are wanted. ``weights`` is (n_splits, n_classes, n_features, n_times).

    Returns scores (n_classes, len(rows), n_times) and lengths (n_splits, n_cells,
    n_times). Both are 0 where they are not wanted.
    """
    n_splits, n_classes, n_features, n_times = weights.shape
    scores = np.zeros((n_classes, len(rows), n_times), x.dtype)
    lengths = np.zeros((*training.shape, n_times), x.dtype)
    if x.dtype == np.float32 and n_times % TIMES == 0 and COMPILING:
        # Whole tiles are read, and an entry below the diagonal counts for two.
        side = -(-n_features // _ROWS) * _ROWS
        lower = np.zeros((n_splits, side, side), x.dtype)
        shares = np.tri(n_features, dtype="f4") + np.tri(n_features, k=-1, dtype="f4")
        np.multiply(precisions, shares, out=lower[:, :n_features, :n_features])
        room = aligned_zeros((side * np.diff(bounds).max() * TIMES,), x.dtype)
        model = aligned_zeros((side * TIMES,), x.dtype)
        data = (
            x.ravel(),
            weights.ravel(),
            lower.ravel(),
            scores.ravel(),
            lengths.ravel(),
        )
        _by_registers(
            *data, room, model, rows, bounds, testing, training, weights.shape
        )
        return scores, lengths
    for cell, split in enumerate(testing):
        seats = slice(bounds[cell], bounds[cell + 1])
        part = x[rows[seats]]
        if split >= 0:
            scores[:, seats] = np.einsum("kft,ift->kit", weights[split], part)
        for other in np.flatnonzero(training[:, cell]):
            lengths[other, cell] = np.einsum(
                "ift,ift->t", precisions[other] @ part, part
            )
    return scores, lengths


@kernel
def _by_registers(
    x: Array,
    weights: Array,
    lower: Array,
    scores: Array,
    lengths: Array,
    room: Array,
    model: Array,
    rows: Array,
    bounds: Array,
    testing: Array,
    training: Array,
    shape: tuple[int, int, int, int],
) -> None:
    """Do the same on flat arrays, for one register of times at once."""
    n_splits, n_classes, n_features, n_times = shape
    side = -(-n_features // _ROWS) * _ROWS
    zero = spread(np.float32(0))
    one = spread(np.float32(1))
    for cell in range(len(testing)):
        first = bounds[cell]
        size = bounds[cell + 1] - first
        row = size * TIMES
        wanted = False
        for split in range(n_splits):
            wanted |= training[split, cell]
        for time in range(0, n_times, TIMES):
            # The cell's trials as (side, size, TIMES), which stays in the cache.
            for trial in range(size):
                at = rows[first + trial] * n_features * n_times + time
                for a in range(side):
                    value = load(x, at + a * n_times) if a < n_features else zero
                    store(room, a * row + trial * TIMES, value)
            for k in range(n_classes if testing[cell] >= 0 else 0):
                # Rows that lie far apart would push each other out of the cache.
                at = (testing[cell] * n_classes + k) * n_features * n_times + time
                for a in range(n_features):
                    store(model, a * TIMES, load(weights, at + a * n_times))
                for trial in range(size):
                    even = odd = zero  # two sums, so that neither waits for itself
                    for a in range(0, side, 2):
                        value = load(room, a * row + trial * TIMES)
                        even = multiply_add(load(model, a * TIMES), value, even)
                        value = load(room, (a + 1) * row + trial * TIMES)
                        odd = multiply_add(load(model, (a + 1) * TIMES), value, odd)
                    to = (k * len(rows) + first + trial) * n_times + time
                    store(scores, to, multiply_add(one, even, odd))
            for a in range(0, side if wanted else 0, _ROWS):
                # The next times arrive from memory while these are multiplied.
                for trial in range(size):
                    at = (rows[first + trial] * n_features + a) * n_times + time + TIMES
                    for ahead in range(at, at + _ROWS * n_times, n_times):
                        prefetch(x.ctypes.data + ahead * x.itemsize)
                for b in range(0, a + _ROWS, 2):
                    # A tile of the scatter: features a to a + 3 with b and b + 1.
                    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = zero
                    for trial in range(0, row, TIMES):
                        left = load(room, b * row + trial)
                        right = load(room, (b + 1) * row + trial)
                        value = load(room, a * row + trial)
                        s0 = multiply_add(value, left, s0)
                        s1 = multiply_add(value, right, s1)
                        value = load(room, (a + 1) * row + trial)
                        s2 = multiply_add(value, left, s2)
                        s3 = multiply_add(value, right, s3)
                        value = load(room, (a + 2) * row + trial)
                        s4 = multiply_add(value, left, s4)
                        s5 = multiply_add(value, right, s5)
                        value = load(room, (a + 3) * row + trial)
                        s6 = multiply_add(value, left, s6)
                        s7 = multiply_add(value, right, s7)
                    for split in range(n_splits):
                        if not training[np.uintp(split), np.uintp(cell)]:
                            continue
                        # Unsigned indices spare the test for counting from the end.
                        p = np.uintp((split * side + a) * side + b)
                        down = np.uintp(side)
                        q = p + np.uintp(1)
                        u = multiply_add(spread(lower[p]), s0, zero)
                        u = multiply_add(spread(lower[q]), s1, u)
                        u = multiply_add(spread(lower[p + down]), s2, u)
                        u = multiply_add(spread(lower[q + down]), s3, u)
                        p += down + down
                        q += down + down
                        u = multiply_add(spread(lower[p]), s4, u)
                        u = multiply_add(spread(lower[q]), s5, u)
                        u = multiply_add(spread(lower[p + down]), s6, u)
                        u = multiply_add(spread(lower[q + down]), s7, u)
                        to = (split * len(testing) + cell) * n_times + time
                        store(lengths, to, multiply_add(one, u, load(lengths, to)))
