"""Sorting rows of unsigned integers, several times faster than NumPy does.

A sorting network compares the same places whatever the values are. So 16 rows can be
sorted together, one in each lane of the processor's vectors, with no branch to guess.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from .._utils.checks import Array
from .jit import Intrinsic, Values, kernel
from .lanes import aligned_zeros

ROWS = 16  # that are sorted together; also the places that one step compares
_VECTOR = ir.VectorType(ir.IntType(32), ROWS)
_FLAT = types.uint32[::1]
# The kinds of step: sort any 16 places, merge two sorted eights, or finish a merge.
_SORT, _MERGE, _FINISH = range(3)


def _halvings(distance: int) -> list[tuple[int, int]]:
    """List the comparisons of places ``distance`` apart, half as far, and so on."""
    gaps = [gap for gap in (8, 4, 2, 1) if gap <= distance]
    return [(i, i + gap) for gap in gaps for i in range(ROWS) if not i & gap]


def _merges(size: int) -> list[tuple[int, int]]:
    """List the comparisons that merge sorted halves into runs of ``size`` (Batcher)."""
    # Meeting its mirror image leaves each half bitonic: it rises, then falls.
    mirrored = [(i, i ^ (size - 1)) for i in range(ROWS) if not i & (size // 2)]
    return mirrored + _halvings(size // 4)


def _vector_at(builder: ir.IRBuilder, data: ir.Value, index: ir.Value) -> ir.Value:
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _make_step(pairs: list[tuple[int, int]]) -> Callable[[Array, Array, int], None]:
    """Make the operation that orders ``pairs`` of the 16 places ``table[start:]``."""

    @intrinsic
    def step(typing: object, keys: object, table: object, start: object) -> Intrinsic:
        def build(
            context: BaseContext, builder: ir.IRBuilder, kinds: Signature, args: Values
        ) -> None:
            data = context.make_array(kinds.args[0])(context, builder, args[0]).data
            places = context.make_array(kinds.args[1])(context, builder, args[1]).data
            whole = args[2].type

            def addresses() -> Iterator[ir.Value]:
                for i in range(ROWS):
                    entry = builder.gep(places, [builder.add(args[2], whole(i))])
                    place = builder.zext(builder.load(entry), whole)
                    yield _vector_at(builder, data, builder.mul(place, whole(ROWS)))

            # All comparisons happen in registers, between one load and one store.
            values = [builder.load(address, align=4) for address in addresses()]
            for i, j in pairs:
                ordered = builder.icmp_unsigned("<", values[i], values[j])
                smaller = builder.select(ordered, values[i], values[j])
                values[j] = builder.select(ordered, values[j], values[i])
                values[i] = smaller
            for value, address in zip(values, addresses(), strict=True):
                builder.store(value, address, align=4)

        return types.void(_FLAT, types.uint16[::1], types.intp), build

    return step


_sort_step = _make_step(_merges(2) + _merges(4) + _merges(8) + _merges(16))
_merge_step = _make_step(_merges(16))
_finish_step = _make_step(_halvings(8))


@intrinsic
def _transpose(
    typing: object, source: object, rows: object, target: object, columns: object
) -> Intrinsic:
    """Copy a 16 x 16 tile across; ``rows`` and ``columns`` are (start, stride)."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, kinds: Signature, args: Values
    ) -> None:
        def addresses(which: int) -> Iterator[ir.Value]:
            array = context.make_array(_FLAT)(context, builder, args[which])
            index = builder.extract_value(args[which + 1], 0)
            for _ in range(ROWS):
                yield _vector_at(builder, array.data, index)
                index = builder.add(index, builder.extract_value(args[which + 1], 1))

        values = [builder.load(address, align=4) for address in addresses(0)]
        # Interleaving each row with the eighth after it, four times, transposes.
        zipped = np.arange(2 * ROWS).reshape(2, ROWS).T.reshape(2, ROWS).tolist()
        for _ in range(4):
            values = [
                builder.shuffle_vector(values[i], values[i + 8], _VECTOR(half))
                for i in range(8)
                for half in zipped
            ]
        for value, address in zip(values, addresses(2), strict=True):
            builder.store(value, address, align=4)

    pair = types.UniTuple(types.intp, 2)
    return types.void(_FLAT, pair, _FLAT, pair), build


def _steps(start: int, size: int, n: int, kind: int) -> Iterator[tuple[int, Array]]:
    """Yield the steps for the places from ``start``, as (kind, places (n_steps, 16)).

    Each part is finished before the next, so that most steps stay in the first cache.
    Places from ``n`` on count as infinite, so parts that hold only those are skipped.
    """
    if start >= n:
        return
    if size == ROWS:
        yield kind, start + np.arange(ROWS)[None]
        return
    if kind == _SORT:
        yield from _steps(start, size // 2, n, _SORT)
        if start + size // 2 >= n:
            return
        yield from _steps(start + size // 2, size // 2, n, _SORT)
        kind = _MERGE
    # One step takes 16 evenly spaced places through four halvings of the distance.
    places = start + np.arange(size).reshape(ROWS, -1).T
    if kind == _MERGE:  # the upper half is met in reverse
        places[:, ROWS // 2 :] = places[::-1, ROWS // 2 :]
    yield kind, places[places[:, 1] < n]
    # Each sixteenth now holds the right values, and is finished on its own.
    part = max(size // ROWS, ROWS)
    for first in range(start, start + size, part):
        yield from _steps(first, part, n, _FINISH)


@functools.lru_cache(maxsize=4)
def _network(n: int) -> tuple[Array, Array]:
    """Get the kind of each step that sorts ``n`` places, and all their slots."""
    steps = list(_steps(0, max(1 << (n - 1).bit_length(), ROWS), n, _SORT))
    kinds = np.repeat([kind for kind, _ in steps], [len(x) for _, x in steps])
    # All places beyond the last are one slot, which holds the largest integer.
    places = np.concatenate([x for _, x in steps]).clip(max=n).ravel()
    # A spare slot after every 64 keeps far places from competing for one cache line.
    return kinds.astype(np.uint8), (places + places // 64).astype(np.uint16)


def make_room(n_values: int) -> tuple[Array, Array, Array, Array]:
    """Get the arguments of ``sort_together`` for rows of up to 2**15 ``n_values``."""
    n = -(-n_values // ROWS) * ROWS
    keys = aligned_zeros((ROWS, n), np.uint32)
    slots = aligned_zeros((ROWS * (n + n // 64 + 1),), np.uint32)
    # Padding sorts last.
    keys[:, n_values:] = slots[-ROWS:] = np.iinfo(np.uint32).max
    return keys, slots, *_network(n)


@kernel
def sort_together(keys: Array, slots: Array, kinds: Array, table: Array) -> None:
    """Sort the 16 rows of ``keys`` in place."""
    n = keys.shape[1]
    flat = keys.ravel()
    # In the slots, one vector holds the same place of all 16 rows.
    for k in range(0, n, ROWS):
        _transpose(flat, (k, n), slots, (ROWS * (k + k // 64), ROWS))
    for number in range(len(kinds)):
        if kinds[number] == _FINISH:
            _finish_step(slots, table, ROWS * number)
        elif kinds[number] == _MERGE:
            _merge_step(slots, table, ROWS * number)
        else:
            _sort_step(slots, table, ROWS * number)
    for k in range(0, n, ROWS):
        _transpose(slots, (ROWS * (k + k // 64), ROWS), flat, (k, n))


@kernel
def sort_long(keys: Array, shift: int, counts: Array, spare: Array) -> None:
    """Sort one row by the 30 bits above ``shift``, in two passes of a radix sort.

    ``counts`` is room of shape (2, 2**15). NumPy's sort is slow on some processors.
    """
    low = np.uint64(shift)  # being unsigned spares each index a test
    high = np.uint64(shift + 15)
    mask = np.uint64(2**15 - 1)
    counts[:] = 0
    # Count both digits in one pass.
    for key in keys:
        counts[0, (key >> low) & mask] += 1
        counts[1, key >> high] += 1
    # Turn the count of each digit into the place where its keys start.
    for digit in range(2):
        start = 0
        for k in range(counts.shape[1]):
            count = counts[digit, k]
            counts[digit, k] = start
            start += count
    for key in keys:
        spare[counts[0, (key >> low) & mask]] = key
        counts[0, (key >> low) & mask] += 1
    # The second pass keeps the order of the first among equal digits.
    for key in spare:
        keys[counts[1, key >> high]] = key
        counts[1, key >> high] += 1
