"""Distances between conditions in many overlapping patches of features and times.

Inner products are sums over features, and neighbouring patches share most of theirs. So
patches are taken eight at a time: what all eight share is multiplied once, then what
each four and each two share, and last what is left. Nothing is ever subtracted.
"""

import numpy as np

from .._utils.checks import Array
from .jit import kernel
from .lanes import LANES, aligned_zeros, load, multiply_add, spread, store

GROUP = 8
_LEVELS = 4  # groups of 8, 4, 2 and 1
_TILE = 6  # rows of a tile of products, which fills the registers of AVX2
_RESIDUE = 1e-14  # what rounding leaves of a distance or variance of 0


def put_distances(
    a: Array,
    b: Array,
    crossed: bool,
    correlate: bool,
    indptr: Array,
    features: Array,
    starts: Array,
    width: int,
    weight: float,
    out: Array,
    add: bool = False,
) -> None:
    """Write, or ``add``, ``weight`` times each RDM: (n_patches, n_windows, n_pairs).

    ``a`` and ``b`` are (n_parts, n_times, n_features, n_conditions); ``b`` counts only
    if ``crossed``. Patch ``i`` is ``features[indptr[i]:indptr[i + 1]]`` at ``width``
    times from each of ``starts``. The distance is the product of the differences in
    ``a`` and ``b``, summed over parts, or with ``correlate`` 1 - Pearson r in one part.
    """
    n_parts, n_times, n_features, n = a.shape
    sizes = (indptr[1:] - indptr[:-1]) * width
    # Each RDM, in the order in which neighbours share the most.
    rdms = np.arange(len(sizes) * len(starts))
    if len(starts) > 1 and starts[1] - starts[0] >= width:
        rdms = rdms.reshape(len(sizes), -1).T.ravel()
    # A row of the data is one feature at one time.
    members = np.empty((GROUP, sizes.max()), np.uintp)
    rows = np.empty(sizes.sum() * len(starts), np.uintp)
    bounds = np.zeros(len(rdms) * _LEVELS + 1, np.intp)
    holders = np.zeros((n_times, n_features), np.uint8).ravel()
    _share(
        rdms,
        indptr,
        features,
        starts,
        width,
        n_features,
        holders,
        members,
        rows,
        bounds,
    )
    # Rows are padded, so that tiles and unaligned lanes may overrun the conditions.
    padded = (n + 2 * LANES - 2) // LANES * LANES
    left = aligned_zeros((members.shape[1] * n_parts * (1 + crossed) * padded,))
    _multiply(
        a.reshape(n_parts, -1, n),
        b.reshape(n_parts, -1, n),
        crossed,
        correlate,
        rdms,
        rows,
        bounds,
        sizes,
        weight,
        add,
        left,
        aligned_zeros(left.shape) if crossed else left,
        aligned_zeros((_LEVELS + 1, padded**2)),
        aligned_zeros((3, _LEVELS + 1, padded)),
        np.zeros(_LEVELS + 1, np.intp),
        np.zeros(out.shape[2] + LANES),
        out.reshape(len(rdms), -1),
    )


@kernel
def _share(
    rdms: Array,
    indptr: Array,
    features: Array,
    starts: Array,
    width: int,
    n_features: int,
    holders: Array,
    members: Array,
    rows: Array,
    bounds: Array,
) -> None:
    """List the ``rows`` of the data that each RDM multiplies at each level.

    The first RDM of each eight, four and two takes the rows that those share, and that
    the next larger group does not.
    """
    n_windows = len(starts)
    sizes = np.empty(GROUP, np.intp)
    count = 0
    for first in range(0, len(rdms), GROUP):
        # Each member of the group marks its rows with a bit of its own.
        n_members = min(GROUP, len(rdms) - first)
        for member in range(n_members):
            patch, window = divmod(rdms[first + member], n_windows)
            size = 0
            for time in range(starts[window], starts[window] + width):
                for k in range(indptr[patch], indptr[patch + 1]):
                    members[member, size] = time * n_features + features[k]
                    holders[members[member, size]] |= 1 << member
                    size += 1
            sizes[member] = size
        everyone = (1 << n_members) - 1
        for member in range(n_members):
            wider = 1 << GROUP  # the bits of the next larger group; at first, no one's
            for level in range(_LEVELS):
                n = GROUP >> level
                these = (((1 << n) - 1) << (member // n * n)) & everyone
                for k in range(0 if member % n else sizes[member]):
                    held = holders[members[member, k]]
                    if (held & these == these) & (held & wider != wider):
                        rows[count] = members[member, k]
                        count += 1
                bounds[(first + member) * _LEVELS + level + 1] = count
                wider = these
        for member in range(n_members):
            for k in range(sizes[member]):
                holders[members[member, k]] = 0


@kernel
def _multiply(
    a: Array,
    b: Array,
    crossed: bool,
    correlate: bool,
    rdms: Array,
    rows: Array,
    bounds: Array,
    sizes: Array,
    weight: float,
    add: bool,
    left: Array,
    right: Array,
    grams: Array,
    vectors: Array,
    stands_for: Array,
    rdm: Array,
    out: Array,
) -> None:
    """Sum the products level by level, and turn the last level's into distances.

    Level 0 is empty, and a level that adds no row ``stands_for`` the one above it.
    Correlations measure from the mean of the first rows that a group shares. Those
    belong to each of its patches, so large offsets cost no precision.
    """
    n = a.shape[2]
    padded = vectors.shape[2]
    n_windows = len(rdms) // len(sizes)
    origins = vectors[0]  # (n_levels, padded), like sums
    sums = vectors[1]
    terms = vectors[2, 0]  # (padded,), like scales
    scales = vectors[2, 1]
    for number in range(len(rdms)):
        for level in range(1, _LEVELS + 1):
            if number % (GROUP >> (level - 1)):
                continue  # an earlier member of this group has done the level
            above = stands_for[level - 1]
            start = bounds[number * _LEVELS + level - 1]
            count = bounds[number * _LEVELS + level] - start
            stands_for[level] = level if count else above
            if not count:
                continue
            fresh = rows[start : start + count]
            size = count * len(a) * padded
            _gather(a, fresh, padded, left)
            if crossed:  # a'b + b'a is symmetric, like a'a
                _gather(b, fresh, padded, left[size:])
                _gather(b, fresh, padded, right)
                _gather(a, fresh, padded, right[size:])
                size *= 2
            if correlate:
                _shift(left[:size], origins, sums, level, above)
            _add_products(left[:size], right, n, padded, grams[above], grams[level])

        # A squared distance is g_ii + g_jj - 2 g_ij. So is 1 - r, once the patterns
        # are centred and scaled to a squared length of 1/2.
        gram = grams[stands_for[_LEVELS]]
        total = sums[stands_for[_LEVELS]]
        size = sizes[rdms[number] // n_windows]
        floor = 0.0
        for i in range(n):
            square = gram[i * padded + i]
            terms[i] = 0.5 if correlate else square
            scales[i] = 1.0
            if correlate:  # a constant pattern has r = 0
                centred = square - total[i] * total[i] / size
                varies = centred > _RESIDUE * square
                scales[i] = np.sqrt(0.5 / centred) if varies else 0.0
            floor += 2 * _RESIDUE * terms[i] / n
        _condense(gram, total, size, terms, scales, n, rdm)

        # Snap to 0 and 2 what only rounding parts from them, so that ties stay ties.
        floor = -np.inf if crossed else floor
        ceiling = 2 - _RESIDUE if correlate else np.inf
        share = weight / 2 if crossed else weight
        target = out[rdms[number]]
        for pair in range(len(target)):
            value = rdm[pair] if rdm[pair] > floor else 0.0
            value = share * (2.0 if value > ceiling else value)
            target[pair] = target[pair] + value if add else value


@kernel
def _gather(x: Array, rows: Array, padded: int, out: Array) -> None:
    """Copy ``x[:, rows]`` into rows of ``padded`` values."""
    n_parts, n_rows, n = x.shape
    flat = x.ravel()
    at = 0
    for part in range(n_parts):
        for k in range(len(rows)):
            start = (part * n_rows + np.intp(rows[k])) * n
            for i in range(0, n - LANES + 1, LANES):
                store(out, at + i, load(flat, start + i))
            for i in range(n - n % LANES, n):
                out[at + i] = flat[start + i]
            at += padded


@kernel
def _shift(x: Array, origins: Array, sums: Array, level: int, above: int) -> None:
    """Measure the rows of ``x`` from the first level's mean, and sum them."""
    padded = origins.shape[1]
    for i in range(0, padded, LANES):
        origin = load(origins[above], i)
        total = load(sums[above], i)
        for k in range(i, 0 if above else len(x), padded):
            origin = multiply_add(load(x, k), spread(padded / len(x)), origin)
        for k in range(i, len(x), padded):
            value = multiply_add(origin, spread(-1.0), load(x, k))
            total = multiply_add(value, spread(1.0), total)
            store(x, k, value)
        store(origins[level], i, origin)
        store(sums[level], i, total)


@kernel
def _add_products(
    left: Array, right: Array, n: int, padded: int, base: Array, out: Array
) -> None:
    """Set the upper triangle of ``out`` to ``base + left.T @ right``; all are flat.

    BLAS would take the whole square, and several passes where there are few rows.
    """
    for i in range(0, n, _TILE):
        for j in range(i // LANES * LANES, n, LANES):
            # A tile of 6 x 8 sums stays in registers through all rows.
            at = i * padded + j
            c0 = load(base, at)
            c1 = load(base, at + padded)
            c2 = load(base, at + 2 * padded)
            c3 = load(base, at + 3 * padded)
            c4 = load(base, at + 4 * padded)
            c5 = load(base, at + 5 * padded)
            k = 0
            while k < len(left):
                x = load(right, k + j)
                own = np.uintp(k + i)  # being unsigned spares each index a test
                c0 = multiply_add(spread(left[own]), x, c0)
                c1 = multiply_add(spread(left[own + np.uintp(1)]), x, c1)
                c2 = multiply_add(spread(left[own + np.uintp(2)]), x, c2)
                c3 = multiply_add(spread(left[own + np.uintp(3)]), x, c3)
                c4 = multiply_add(spread(left[own + np.uintp(4)]), x, c4)
                c5 = multiply_add(spread(left[own + np.uintp(5)]), x, c5)
                k += padded
            store(out, at, c0)
            store(out, at + padded, c1)
            store(out, at + 2 * padded, c2)
            store(out, at + 3 * padded, c3)
            store(out, at + 4 * padded, c4)
            store(out, at + 5 * padded, c5)


@kernel
def _condense(
    gram: Array, sums: Array, size: int, terms: Array, scales: Array, n: int, rdm: Array
) -> None:
    """Write ``terms[i] + terms[j] - 2 * scales[i] * scales[j] * centred product``.

    Each row overruns into the next, which then overwrites that.
    """
    padded = len(terms)
    start = 0
    for i in range(n - 1):
        mean = spread(-sums[i] / size)
        factor = spread(-2 * scales[i])
        for j in range(i + 1, n, LANES):
            product = multiply_add(mean, load(sums, j), load(gram, i * padded + j))
            both = multiply_add(load(terms, j), spread(1.0), spread(terms[i]))
            scale = multiply_add(factor, load(scales, j), spread(0.0))
            store(rdm, start + j - i - 1, multiply_add(product, scale, both))
        start += n - 1 - i
