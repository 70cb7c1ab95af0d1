"""Eight doubles, or sixteen singles, as one value inside kernels.

Numba vectorises long loops, but cannot keep a tile of a matrix in registers. With these
operations a kernel can; LLVM maps them to whatever vectors the processor has.
Arrays must be contiguous and flat, and indices are not checked. ``load``, ``store``,
``spread`` and ``multiply_add`` also take float32; the others need float64.
"""

import math

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import get_or_insert_function
from numba.core.typing import Signature
from numba.extending import intrinsic, models, register_model
from numpy.typing import DTypeLike

from .._utils.checks import Array
from .jit import Intrinsic, Values

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_CACHE_LINE = 64  # bytes


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
    """Make zeros whose lanes do not straddle cache lines."""
    size = math.prod(shape)
    buffer = np.zeros(size + _CACHE_LINE, dtype)
    # Skip to the first address that is a multiple of a cache line.
    start = -buffer.ctypes.data % _CACHE_LINE // buffer.itemsize
    return buffer[start : start + size].reshape(shape)


class _Lanes(types.Type):
    def __init__(self, number: types.Float, vector: ir.VectorType) -> None:
        self.number = number
        self.vector = vector
        super().__init__(name=f"mne_rsa_decode.Lanes[{number}]")


# Tells Numba to keep a value of that type in a vector register.
@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: object, kind: _Lanes) -> None:
        super().__init__(manager, kind, kind.vector)


_lanes = _Lanes(types.float64, _VECTOR)
_singles = _Lanes(types.float32, ir.VectorType(ir.FloatType(), 2 * LANES))
_FLAT = types.float64[::1]


def _lanes_of(number: types.Type) -> _Lanes:
    return _singles if number == types.float32 else _lanes


def _address(
    context: BaseContext, builder: ir.IRBuilder, args: Values, lanes: _Lanes = _lanes
) -> ir.Value:
    array = context.make_array(lanes.number[::1])(context, builder, args[0])
    pointer = builder.gep(array.data, [args[1]])
    return builder.bitcast(pointer, lanes.vector.as_pointer())


def _repeat(builder: ir.IRBuilder, value: ir.Value, count: int = LANES) -> ir.Value:
    empty = ir.VectorType(value.type, count)(None)
    # LLVM's way: fill the first lane, then give every lane the first's value.
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, first, ir.VectorType(ir.IntType(32), count)(None)
    )


@intrinsic
def load(typing: object, array: types.Array, index: object) -> Intrinsic:
    """Get ``array[index : index + LANES]``."""
    lanes = _lanes_of(array.dtype)

    def build(
        context: BaseContext, builder: ir.IRBuilder, kinds: Signature, args: Values
    ) -> ir.Value:
        return builder.load(_address(context, builder, args, lanes), align=4)

    return lanes(lanes.number[::1], types.intp), build


@intrinsic
def store(
    typing: object, array: types.Array, index: object, values: object
) -> Intrinsic:
    """Set ``array[index : index + LANES]``."""
    lanes = _lanes_of(array.dtype)

    def build(
        context: BaseContext, builder: ir.IRBuilder, kinds: Signature, args: Values
    ) -> None:
        builder.store(args[2], _address(context, builder, args, lanes), align=4)

    return types.void(lanes.number[::1], types.intp, lanes), build


@intrinsic
def store_part(
    typing: object, array: object, index: object, values: object, part: object
) -> Intrinsic:
    """Do as ``store``, but only for the lanes in ``range(*part)``."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, kinds: Signature, args: Values
    ) -> None:
        # The memory of the other lanes is not touched, so it need not exist.
        numbers = ir.VectorType(args[1].type, LANES)(list(range(LANES)))
        start = _repeat(builder, builder.extract_value(args[3], 0))
        stop = _repeat(builder, builder.extract_value(args[3], 1))
        begun = builder.icmp_signed(">=", numbers, start)
        mask = builder.and_(begun, builder.icmp_signed("<", numbers, stop))
        alignment = ir.IntType(32)(8)
        given = [args[2], _address(context, builder, args), alignment, mask]
        kind = ir.FunctionType(ir.VoidType(), [x.type for x in given])
        name = f"llvm.masked.store.v{LANES}f64.p0"
        builder.call(get_or_insert_function(builder.module, kind, name), given)

    return types.void(_FLAT, types.intp, _lanes, types.UniTuple(types.intp, 2)), build


@intrinsic
def spread(typing: object, value: types.Type) -> Intrinsic:
    """Repeat a number in all lanes."""
    lanes = _lanes_of(value)

    def build(
        context: BaseContext, builder: ir.IRBuilder, kinds: Signature, args: Values
    ) -> ir.Value:
        return _repeat(builder, args[0], lanes.vector.count)

    return lanes(lanes.number), build


@intrinsic
def multiply_add(typing: object, a: _Lanes, b: object, c: object) -> Intrinsic:
    """Get ``a * b + c``."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, kinds: Signature, args: Values
    ) -> ir.Value:
        # The flag lets the two become one instruction, rounded once.
        product = builder.fmul(args[0], args[1], flags=["contract"])
        return builder.fadd(product, args[2], flags=["contract"])

    return a(a, a, a), build


@intrinsic
def where_above(
    typing: object, values: object, limit: object, above: object, otherwise: object
) -> Intrinsic:
    """Get ``np.where(values > limit, above, otherwise)``."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, kinds: Signature, args: Values
    ) -> ir.Value:
        return builder.select(builder.fcmp_ordered(">", *args[:2]), *args[2:])

    return _lanes(_lanes, _lanes, _lanes, _lanes), build
