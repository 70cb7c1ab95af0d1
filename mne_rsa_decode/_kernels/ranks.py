"""Ranks of many rows at once.

Integers sort several times faster than a sorting order is found. So the compiled path
packs each value into one integer, a coarse level above its position, and then compares
only the few values whose levels are equal or adjacent.
"""

from typing import TypeAlias

import numpy as np

from .._utils.checks import Array
from .jit import Twins, Whole, exact_kernel, kernel
from .sorting import ROWS, make_room, sort_long, sort_together

# Computed distances that differ by less than this share are equal but for rounding.
ROUNDING = 1e-13
MAX_EXACT = 2**16  # values, up to which sums of products of ranks fit in a double
_BLOCK_VALUES = 2**14  # that the plain path ranks at a time
_MAX_SHORT_BITS = 15  # of a position, up to which a 32-bit key has enough levels
_MAX_MOVES = 16  # for each value, before sorting by insertion is given up
# Room for one row: its ranks, two lists of places, and a flag for each place.
_Scratch: TypeAlias = tuple[Array, Array, Array, Array]


def rank_rows(
    x: Array, rtol: float = 0.0, *, centre: bool = False, single: bool = False
) -> Array:
    """Rank each row of (n, m) from 1 to m; equal values share their mean rank.

    Neighbouring values within the share ``rtol`` (at most 1e-10) of each other count as
    equal: pass ``ROUNDING`` for computed distances. A row that holds a NaN becomes all
    NaN. ``centre`` subtracts the mean rank, and ``single`` gives single precision.
    """
    out = np.empty(x.shape, np.float32 if single else np.float64)
    origin = (x.shape[1] + 1) / 2 if centre else 0.0
    return _in_blocks(x, rtol, origin, np.empty((0, 0)), out)


def multiply_ranks(x: Array, models: Array) -> tuple[Array, Array]:
    """Multiply the centred ranks of distances (n, m) with those of a few models.

    Gives the products (n, n_models) and the sums of squared ranks (n,), without ever
    storing the ranks. Up to ``MAX_EXACT`` values, these sums are not rounded at all.
    """
    out = np.empty((len(x), len(models) + 1))
    _in_blocks(x, ROUNDING, (x.shape[1] + 1) / 2, models, out)
    return out[:, 1:], out[:, 0]


def _in_blocks(
    x: Array, rtol: float, origin: float, models: Array, out: Array
) -> Array:
    """Rank a few rows at a time, so that a large job soon gets the compiled twin.

    A row of ``out`` takes the ranks less ``origin``. If there are ``models``, it takes
    the sum of their squares instead, and then their product with each model.
    """
    x = np.require(x, np.float64, ["C", "W"])
    step = ROWS * max(2**16 // max(x.shape[1], 1), 1)
    for start in range(0, len(x) if x.size else 0, step):
        rows = slice(start, start + step)
        _rank(x[rows], float(rtol), origin, models, out[rows])
    return out


def _rank_plainly(
    x: Array, rtol: float, origin: float, models: Array, out: Array
) -> None:
    step = max(_BLOCK_VALUES // x.shape[1], 1)
    for start in range(0, len(x), step):
        block = x[start : start + step]
        order = block.argsort(axis=1)
        ordered = np.take_along_axis(block, order, axis=1)
        # Mark the first of each run of tied values; a row always starts a new run.
        low = ordered[:, :-1]
        high = ordered[:, 1:]
        is_first = np.ones(block.shape, bool)
        with np.errstate(all="ignore"):  # infinite values
            is_first[:, 1:] = ~((high == low) | (high - low < rtol * abs(high)))
        firsts = np.flatnonzero(is_first)
        lengths = np.diff(firsts, append=block.size)
        # Each run's values share the mean of the ranks that it covers.
        middles = firsts % x.shape[1] + (lengths + 1) / 2 - origin
        ranks = np.empty(block.shape)
        np.put_along_axis(ranks, order, middles.repeat(lengths).reshape(order.shape), 1)
        # NaN sorts last.
        ranks[np.isnan(ordered[:, -1])] = np.nan
        if len(models):
            ranks = np.column_stack([np.vecdot(ranks, ranks), ranks @ models.T])
        out[start : start + step] = ranks


def _rank_by_keys(
    x: Array, rtol: float, origin: float, models: Array, out: Array
) -> None:
    n_values = x.shape[1]
    # A key's low bits hold the position, and what is left of it the level.
    bits = (n_values - 1).bit_length()
    doubled, close, words = np.empty((3, n_values + 8), np.int32)
    scratch = (doubled, close, words, np.zeros(n_values // 8 * 8 + 8, np.uint8))
    if bits <= _MAX_SHORT_BITS:
        _rank_short(x, bits, rtol, origin, models, make_room(n_values), scratch, out)
    else:
        keys, spare = np.empty((2, n_values), np.uint64)
        counts = np.empty((2, 2**15), np.uint32)
        for values, ranks in zip(x, out, strict=True):
            finite = _pack(values, bits, 30, rtol, keys)
            sort_long(keys, bits, counts, spare)
            ranked = finite and _unpack(values, keys, bits, rtol, scratch)
            _write(ranked, doubled[:n_values], origin, models, ranks)
    for row in np.flatnonzero(np.isnan(out[:, 0])):  # those that were given up
        _rank_plainly(x[row : row + 1], rtol, origin, models, out[row : row + 1])


_rank = Twins(_rank_plainly, _rank_by_keys, patience=0.5)


@kernel
def _rank_short(
    x: Array,
    bits: int,
    rtol: float,
    origin: float,
    models: Array,
    room: tuple[Array, Array, Array, Array],
    scratch: _Scratch,
    out: Array,
) -> None:
    """Rank 16 rows at a time, so that they stay in the cache through all steps."""
    keys = room[0]
    finite = np.empty(ROWS, np.bool_)
    for start in range(0, len(x), ROWS):
        n_rows = min(ROWS, len(x) - start)
        for i in range(n_rows):
            finite[i] = _pack(x[start + i], bits, min(32 - bits, 30), rtol, keys[i])
        # Rows left over from the last round are sorted again, and not read.
        sort_together(*room)
        for i in range(n_rows):
            ranked = finite[i] and _unpack(x[start + i], keys[i], bits, rtol, scratch)
            _write(ranked, scratch[0][: x.shape[1]], origin, models, out[start + i])


@kernel
def _moments(values: Array) -> tuple[float, float]:
    """Get the mean and standard deviation; unlike the extremes, sums vectorise."""
    n = len(values)
    total = 0.0
    squares = 0.0
    for k in range(n):
        total += values[k] - values[0]
        squares += (values[k] - values[0]) * (values[k] - values[0])
    return values[0] + total / n, np.sqrt(abs(squares - total * total / n) / n)


@exact_kernel
def _pack(values: Array, bits: int, level_bits: int, rtol: float, keys: Array) -> bool:
    """Write each value's level above ``bits`` of position; tell if all are finite."""
    mean, spread = _moments(values)
    top = (1 << level_bits) - 1.0
    # A level is wider than a tie, so tied values are at most one level apart.
    width = 12 * spread / top + 10 * max(rtol, ROUNDING) * abs(mean)
    scale = 1 / max(width, 1e-300)
    # The levels span six standard deviations either way; outliers share the ends.
    for k in range(len(values)):
        level = (values[k] - mean) * scale + top / 2
        level = level if level > 0 else 0.0  # NaN too
        level = level if level < top else top
        keys[k] = (np.int64(level) << bits) | k
    return spread < np.inf


@kernel
def _find_close(
    keys: Array, bits: int, flags: Array, words: Array, out: Array
) -> Whole:
    """List the places of sorted ``keys`` whose level is close to that of the next."""
    following = keys[1:]
    for k in range(len(following)):
        flags[k] = (following[k] >> bits) - (keys[k] >> bits) < 2
    # Few are set, so look at eight flags at once. An entry is written in any case, and
    # kept only if the count moves on: that needs no branch.
    eights = flags.view(np.uint64)
    n_words = np.uint64(0)  # being unsigned spares each index a test
    for word in range(len(eights)):
        words[n_words] = word
        n_words += np.uint64(eights[word] != 0)
    n_close = np.uint64(0)
    for word in words[:n_words]:
        for byte in range(8):
            out[n_close] = 8 * word + byte
            n_close += np.uint64(flags[np.uint64(8 * word + byte)])
    return np.int64(n_close)


@kernel
def _unpack(
    values: Array, keys: Array, bits: int, rtol: float, scratch: _Scratch
) -> bool:
    """Rank one row by its sorted ``keys``; tell if they were sorted well enough."""
    n = len(values)
    doubled, close, words, flags = scratch
    # First rank by the levels alone, which is right for nearly all values.
    mask = np.uint64((1 << bits) - 1)
    for k in range(n):
        doubled[keys[k] & mask] = 2 * k + 2  # twice a mean rank is a whole number
    n_close = _find_close(keys[:n], bits, flags, words, close)

    # Settle each run of close places by the values themselves.
    moves_left = _MAX_MOVES * n
    i = 0
    while i < n_close and moves_left >= 0:
        start = np.int64(close[i])
        stop = start + 2
        i += 1
        while i < n_close and close[i] == stop - 1:
            stop += 1
            i += 1
        a = keys[start] & mask
        b = keys[start + 1] & mask
        gap = values[b] - values[a]
        if stop - start == 2 and abs(gap) > rtol * (abs(values[a]) + abs(values[b])):
            doubled[a] = 2 * (start + 1 + (gap < 0))  # mostly two, and no tie
            doubled[b] = 2 * (start + 1 + (gap > 0))
        else:
            moves_left = _settle(
                values, keys, mask, start, stop, rtol, moves_left, doubled
            )
    return moves_left >= 0


@kernel
def _settle(
    values: Array,
    keys: Array,
    mask: Whole,
    start: Whole,
    stop: Whole,
    rtol: float,
    moves_left: int,
    doubled: Array,
) -> int:
    """Sort ``keys[start:stop]`` by value and rank them; give the moves still left."""
    lowest = np.inf
    highest = -np.inf
    for k in range(start, stop):
        lowest = min(lowest, values[keys[k] & mask])
        highest = max(highest, values[keys[k] & mask])
    # One large tie, as among accuracies, needs no order.
    if not highest - lowest < rtol * min(abs(lowest), abs(highest)):
        for k in range(start + 1, stop):  # an insertion sort
            key = keys[k]
            place = k
            while place > start and values[keys[place - 1] & mask] > values[key & mask]:
                keys[place] = keys[place - 1]
                place -= 1
            keys[place] = key
            moves_left -= k - place
            if moves_left < 0:
                return moves_left
    # Give each chain of tied neighbours the mean of its ranks.
    while start < stop:
        end = start + 1
        while end < stop:
            low = values[keys[end - 1] & mask]
            high = values[keys[end] & mask]
            if not (high == low or high - low < rtol * abs(high)):
                break
            end += 1
        for k in range(start, end):
            doubled[keys[k] & mask] = start + end + 1
        start = end
    return moves_left


@kernel
def _write(
    ranked: bool, doubled: Array, origin: float, models: Array, out: Array
) -> None:
    """Fill one row of the result, or start it with NaN if it could not be ranked."""
    for k in range(0 if len(models) else len(doubled)):
        out[k] = 0.5 * doubled[k] - origin
    for number in range(len(models)):
        squares = 0.0
        product = 0.0
        for k in range(len(doubled)):
            rank = 0.5 * doubled[k] - origin
            squares += rank * rank
            product += rank * models[number, k]
        out[0] = squares
        out[1 + number] = product
    if not ranked:
        out[0] = np.nan
