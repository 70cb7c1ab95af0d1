"""Products of RDMs whose conditions are drawn with replacement.

A resample that holds two conditions a and b times holds their pair a * b times. So no
RDM is rebuilt: its pairs only get weights. Their order stays the same in every
resample, which makes ranks a running sum. Each lane works on a resample of its own.
"""

import numpy as np

from .._utils.checks import Array
from .jit import COMPILING, kernel
from .lanes import aligned_zeros, load, multiply_add, spread, store
from .ranks import ROUNDING, rank_rows

_BYTES = 64  # of all lanes together
_LANES = 8  # in double precision

if not COMPILING:  # lanes exist in compiled code only, so slices stand in for them

    def load(array: Array, index: int) -> Array:  # noqa: F811
        return array[index : index + _BYTES // array.itemsize].copy()

    def store(array: Array, index: int, values: Array) -> None:  # noqa: F811
        array[index : index + _BYTES // array.itemsize] = values

    def multiply_add(a: Array, b: Array, c: Array) -> Array:  # noqa: F811
        return a * b + c

    spread = float  # noqa: F811


def weighted_products(
    rows: Array, ends: tuple[Array, Array], counts: Array, ranked: bool, single: bool
) -> Array:
    """Multiply all rows, or their centred ranks, with each other in each resample.

    ``rows`` is (n_rows, n_pairs), ``ends`` gives the two conditions of each pair, and
    ``counts`` is (n_resamples, n_conditions). The result is (n_resamples, n_rows,
    n_rows). ``single`` precision takes half the time.
    """
    n_rows = len(rows)
    dtype = np.dtype(np.float32 if single else float)
    width = _BYTES // dtype.itemsize
    lanes = _in_lanes(counts.astype(dtype))
    values = aligned_zeros((n_rows, rows.shape[1] * width), dtype)
    weights = aligned_zeros((rows.shape[1] * width,), dtype)
    out = aligned_zeros((len(lanes), n_rows * n_rows * width), dtype)
    if ranked:
        order, last = _sort(rows)
    else:
        values[:] = rows.repeat(width, axis=1)
    for block, products in zip(lanes, out, strict=True):
        _weigh(block, *ends, weights)
        if ranked:
            _rank(order, last, weights, values)
        _multiply(values, weights, products)
    # Only the lower triangle was filled.
    products = _from_lanes(out, len(counts)).reshape(-1, n_rows, n_rows)
    products = np.where(np.tri(n_rows, dtype=bool), products, products.mT)
    return products.astype(float, copy=False)


def weighted_tau_a(
    data: Array, models: Array, ends: tuple[Array, Array], counts: Array
) -> Array:
    """Get Kendall's tau-a in each resample, shape (n_resamples, n_data, n_models)."""
    lanes = _in_lanes(counts.astype(float))
    order, last = _sort(data)
    ranks = rank_rows(models, ROUNDING)
    levels = np.array([np.unique(x, return_inverse=True)[1] for x in ranks])
    weights = aligned_zeros((data.shape[1] * _LANES,))
    out = np.empty((len(lanes), len(data) * len(models) * _LANES))
    n_pairs = np.empty((len(lanes), _LANES))
    for block, sums, total in zip(lanes, out, n_pairs, strict=True):
        _weigh(block, *ends, weights)
        _concordances(order, last, levels, weights, sums)
        total[:] = weights.reshape(-1, _LANES).sum(axis=0)
    n = _from_lanes(n_pairs, len(counts))
    tau = _from_lanes(out, len(counts)) / np.maximum(n * (n - 1) / 2, 1)
    return tau.reshape(-1, len(data), len(models))


def _in_lanes(counts: Array) -> Array:
    """Turn (n_resamples, n) into (n_blocks, n * width), filling up with zeros."""
    width = _BYTES // counts.itemsize
    padded = np.pad(counts, [(0, -len(counts) % width), (0, 0)])
    blocks = padded.reshape(-1, width, counts.shape[1])
    return np.ascontiguousarray(blocks.mT).reshape(len(blocks), -1)


def _from_lanes(blocks: Array, n_resamples: int) -> Array:
    """Undo ``_in_lanes``."""
    width = _BYTES // blocks.itemsize
    values = blocks.reshape(len(blocks), -1, width).mT
    return values.reshape(len(blocks) * width, -1)[:n_resamples]


def _sort(rows: Array) -> tuple[Array, Array]:
    """Get the order of each row, and mark in it the last of each run of ties."""
    ranks = rank_rows(rows, ROUNDING)
    order = ranks.argsort(axis=1)
    ordered = np.take_along_axis(ranks, order, axis=1)
    return order, np.diff(ordered, axis=1, append=np.inf) > 0


@kernel
def _weigh(counts: Array, first: Array, second: Array, weights: Array) -> None:
    width = _BYTES // weights.itemsize
    number = weights.dtype.type
    for pair in range(len(first)):
        a = load(counts, first[pair] * width)
        b = load(counts, second[pair] * width)
        store(weights, pair * width, multiply_add(a, b, spread(number(0.0))))


@kernel
def _rank(order: Array, last: Array, weights: Array, out: Array) -> None:
    """Give each pair the weight below it, plus half of that which ties with it."""
    width = _BYTES // weights.itemsize
    number = weights.dtype.type
    one = spread(number(1.0))
    # Counting from minus half of all the weight centres the ranks.
    lowest = spread(number(0.0))
    for k in range(0, len(weights), width):
        lowest = multiply_add(spread(number(-0.5)), load(weights, k), lowest)
    for row in range(len(order)):
        places = order[row]
        ranks = out[row]
        below = lowest
        tied = spread(number(0.0))
        start = 0
        for k in range(len(places)):
            tied = multiply_add(one, load(weights, places[k] * width), tied)
            if last[row, k]:
                rank = multiply_add(spread(number(0.5)), tied, below)
                store(ranks, places[k] * width, rank)
                while start < k:
                    store(ranks, places[start] * width, rank)
                    start += 1
                start = k + 1
                below = multiply_add(one, tied, below)
                tied = spread(number(0.0))


@kernel
def _multiply(values: Array, weights: Array, out: Array) -> None:
    """Add the weighted products of the rows to the lower triangle of ``out``."""
    width = _BYTES // weights.itemsize
    number = weights.dtype.type
    tile = 16 * width  # values of each row that stay in the cache together
    n_rows, size = values.shape
    flat = values.reshape(-1)
    zero = spread(number(0.0))
    for start in range(0, size, tile):
        stop = min(start + tile, size)
        for a in range(n_rows):
            # Four sums at a time keep the processor busy. At the end of a row they
            # overlap, and then one sum is stored more than once.
            for b0 in range(0, a + 1, 4):
                b1 = min(b0 + 1, a)
                b2 = min(b0 + 2, a)
                b3 = min(b0 + 3, a)
                sum0 = load(out, (a * n_rows + b0) * width)
                sum1 = load(out, (a * n_rows + b1) * width)
                sum2 = load(out, (a * n_rows + b2) * width)
                sum3 = load(out, (a * n_rows + b3) * width)
                for k in range(start, stop, width):
                    x = multiply_add(load(weights, k), load(flat, a * size + k), zero)
                    sum0 = multiply_add(x, load(flat, b0 * size + k), sum0)
                    sum1 = multiply_add(x, load(flat, b1 * size + k), sum1)
                    sum2 = multiply_add(x, load(flat, b2 * size + k), sum2)
                    sum3 = multiply_add(x, load(flat, b3 * size + k), sum3)
                store(out, (a * n_rows + b0) * width, sum0)
                store(out, (a * n_rows + b1) * width, sum1)
                store(out, (a * n_rows + b2) * width, sum2)
                store(out, (a * n_rows + b3) * width, sum3)


@kernel
def _concordances(
    order: Array, last: Array, levels: Array, weights: Array, out: Array
) -> None:
    for model in range(len(levels)):
        size = (levels[model].max() + 2) * _LANES
        for row in range(len(order)):
            tree = np.zeros(size)
            seen = np.zeros(size)
            total = out[(row * len(levels) + model) * _LANES :]
            _concordance(
                order[row], last[row], levels[model], weights, tree, seen, total
            )


@kernel
def _concordance(
    order: Array,
    last: Array,
    levels: Array,
    weights: Array,
    tree: Array,
    seen: Array,
    out: Array,
) -> None:
    """Sum concordant minus discordant weights, with the tree of ``kendall.py``."""
    one = spread(1.0)
    total = spread(0.0)
    passed = spread(0.0)
    start = 0
    for k in range(len(order)):
        # Of the weight passed so far: that below this level minus that above it.
        node = levels[order[k]]
        balance = multiply_add(spread(-1.0), passed, load(seen, node * _LANES))
        while node > 0:
            balance = multiply_add(spread(2.0), load(tree, node * _LANES), balance)
            node &= node - 1
        total = multiply_add(load(weights, order[k] * _LANES), balance, total)
        # Tied data enter the tree together, after all of them were looked up.
        while last[k] and start <= k:
            weight = load(weights, order[start] * _LANES)
            passed = multiply_add(one, weight, passed)
            node = levels[order[start]]
            at = node * _LANES
            store(seen, at, multiply_add(one, weight, load(seen, at)))
            node += 1
            while node * _LANES < len(tree):
                at = node * _LANES
                store(tree, at, multiply_add(one, weight, load(tree, at)))
                node += node & -node
            start += 1
    store(out, 0, total)
