"""Distances between conditions in many overlapping patches of features and times.

Inner products are sums over features, and neighbouring patches share most of theirs. So
patches are taken eight at a time: what all eight share is multiplied once, then what
each four and each two share, and last what is left. Nothing is ever subtracted.
"""

import numpy as np

from .._utils.checks import Array
from .jit import kernel
from .lanes import (
    LANES,
    aligned_zeros,
    load,
    multiply_add,
    spread,
    store,
    store_part,
    where_above,
)

GROUP = 8
_LEVELS = 4  # groups of 8, 4, 2 and 1
_TILE = 6  # rows of a tile of products, which fills the registers of AVX2
_AS_PRODUCTS = (np.nan, np.nan)  # in place of the limits of distances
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
) -> None:
    """Write ``weight`` times each RDM to ``out``, (n_patches, n_windows, n_pairs).

    ``a`` and ``b`` are (n_parts, n_times, n_features, n_conditions); ``b`` counts only
    if ``crossed``. Patch ``i`` is ``features[indptr[i]:indptr[i + 1]]`` at ``width``
    times from each of ``starts``. The distance is the product of the differences in
    ``a`` and ``b``, summed over parts, or with ``correlate`` 1 - Pearson r in one part.
    """
    n_parts, n_times, n_features, n = a.shape
    # The number of values in each patch's patterns.
    sizes = (indptr[1:] - indptr[:-1]) * width
    # Each RDM, in the order in which neighbours share the most.
    rdms = np.arange(len(sizes) * len(starts))
    if len(starts) > 1 and starts[1] - starts[0] >= width:
        rdms = rdms.reshape(len(sizes), -1).T.ravel()
    # A row of the data is one feature at one time.
    members = np.empty((GROUP, sizes.max()), np.uintp)
    rows = np.empty(sizes.sum() * len(starts), np.uintp)
    # Where the rows of each RDM's each level begin.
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
        left,
        aligned_zeros(left.shape) if crossed else left,
        aligned_zeros((_LEVELS, padded**2)),
        aligned_zeros((_LEVELS + 1, 3, padded)),
        aligned_zeros((4, padded)),
        np.zeros(_LEVELS + 1, np.intp),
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
                # The bits of this member's group of n.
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
    left: Array,
    right: Array,
    grams: Array,
    moments: Array,
    factors: Array,
    stands_for: Array,
    out: Array,
) -> None:
    """Sum the products level by level, and turn the last level's into distances.

    Level 0 is empty, and a level that adds no row ``stands_for`` the one above it.
    Correlations measure from the mean of the first rows that a group shares. Those
    belong to each of its patches, so large offsets cost no precision.
    """
    n = a.shape[2]
    padded = moments.shape[2]
    n_windows = len(rdms) // len(sizes)
    share = weight / 2 if crossed else weight
    for number in range(len(rdms)):
        for level in range(1, _LEVELS + 1):
            if number % (GROUP >> (level - 1)):
                continue  # an earlier member of this group has done the level
            above = stands_for[level - 1]
            start = bounds[number * _LEVELS + level - 1]
            count = bounds[number * _LEVELS + level] - start
            stands_for[level] = level if count else above
            if not count and level < _LEVELS:
                continue
            # Copy the level's own rows side by side: (n_rows, padded), flat.
            fresh = rows[start : start + count]
            size = count * len(a) * padded
            _gather(a, fresh, padded, left)
            if crossed:  # a'b + b'a is symmetric, like a'a
                _gather(b, fresh, padded, left[size:])
                _gather(b, fresh, padded, right)
                _gather(a, fresh, padded, right[size:])
                size *= 2
            own = left[:size]
            # The first level with any rows sets the origin for those below it.
            recentre = correlate and not above
            _add_moments(own, right, recentre, moments[above], moments[level])
            if level < _LEVELS:
                _add_products(
                    own, right, n, grams[above], factors, _AS_PRODUCTS, grams[level]
                )
                continue
            n_values = sizes[rdms[number] // n_windows]
            floor = _find_factors(
                moments[level], n, n_values, correlate, share, factors
            )
            # Snap to 0 and 2 what only rounding parts from them, so that ties hold.
            ceiling = 2 * share if correlate else np.inf
            limits = (-np.inf if crossed else floor, ceiling)
            _add_products(
                own, right, n, grams[above], factors, limits, out[rdms[number]]
            )


@kernel
def _gather(x: Array, rows: Array, padded: int, out: Array) -> None:
    """Copy ``x[:, rows]`` into rows of ``padded`` values."""
    n_parts, n_rows, n = x.shape
    flat = x.ravel()
    # Whole lanes are copied at once, and the last conditions one by one.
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
def _add_moments(
    left: Array, right: Array, recentre: bool, base: Array, out: Array
) -> None:
    """Measure the flat rows ``left`` from an origin, and add them to running sums.

    ``base`` and ``out`` are (3, padded): each condition's origin, its sum, and its sum
    of products with ``right``. With ``recentre`` the origin is the mean of these rows.
    """
    padded = base.shape[1]
    before = base.ravel()
    after = out.ravel()
    for i in range(0, padded, LANES):
        origin = load(before, i)
        total = load(before, padded + i)
        square = load(before, 2 * padded + i)
        for k in range(i, len(left) if recentre else 0, padded):
            origin = multiply_add(load(left, k), spread(padded / len(left)), origin)
        for k in range(i, len(left), padded):
            value = multiply_add(origin, spread(-1.0), load(left, k))
            store(left, k, value)  # and so into right, unless they are crossed
            total = multiply_add(value, spread(1.0), total)
            square = multiply_add(value, load(right, k), square)
        store(after, i, origin)
        store(after, padded + i, total)
        store(after, 2 * padded + i, square)


@kernel
def _find_factors(
    moments: Array, n: int, n_values: int, correlate: bool, share: float, out: Array
) -> float:
    """Write the four rows t, s, m and w that turn products g into distances.

    ``share`` times a distance is t_i + t_j + w_i s_j (g_ij - m_i m_j). That holds for
    1 - r too, as a squared distance of centred and scaled patterns. Gives the value up
    to which a distance is rounding error.
    """
    total = 0.0
    for i in range(n):
        square = moments[2, i]
        if correlate:
            # Scaled so that the product of two is what centring removes.
            mean = moments[1, i] / np.sqrt(n_values)
            centred = square - mean * mean
            varies = centred > _RESIDUE * square  # a constant pattern has r = 0
            out[0, i] = share / 2
            out[1, i] = np.sqrt(0.5 / centred) if varies else 0.0
            out[2, i] = mean
        else:
            out[0, i] = share * square
            out[1, i] = 1.0
        out[3, i] = -2 * share * out[1, i]
        total += out[0, i]
    return 2 * _RESIDUE * total / n


@kernel
def _add_products(
    left: Array,
    right: Array,
    n: int,
    base: Array,
    factors: Array,
    limits: tuple[float, float],
    out: Array,
) -> None:
    """Set the upper triangle of ``out`` to ``base + left.T @ right``; all are flat.

    Given ``limits``, the sums go from the registers straight into a condensed RDM.
    BLAS would take the whole square, and several passes where there are few rows.
    """
    padded = factors.shape[1]
    flat = factors.ravel()
    floor, ceiling = limits

    def put(i: int, j: int, sums: object) -> None:
        """Finish eight sums of row ``i``, from column ``j`` on."""
        if np.isnan(floor):
            store(out, i * padded + j, sums)
            return
        own = np.uintp(i)
        sums = multiply_add(spread(-factors[2, own]), load(flat, 2 * padded + j), sums)
        scale = multiply_add(
            spread(factors[3, own]), load(flat, padded + j), spread(-0.0)
        )
        terms = multiply_add(load(flat, j), spread(1.0), spread(factors[0, own]))
        # t_i + t_j + w_i s_j (g_ij - m_i m_j), as in _find_factors.
        values = multiply_add(sums, scale, terms)
        values = where_above(values, spread(floor), values, spread(0.0))
        near_ceiling = spread(ceiling * (1 - _RESIDUE / 2))
        values = where_above(values, near_ceiling, spread(ceiling), values)
        row_start = (i * (2 * n - i - 3) >> 1) - 1  # where pair (i, 0) would be
        # Only lanes right of the diagonal, and among the conditions, are pairs.
        store_part(out, row_start + j, values, (i + 1 - j, n - j))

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
            put(i, j, c0)
            put(i + 1, j, c1)
            put(i + 2, j, c2)
            put(i + 3, j, c3)
            put(i + 4, j, c4)
            put(i + 5, j, c5)
