"""Eight float64 lanes as one value in compiled code.

The values are generic LLVM vectors: one register with AVX-512, two with AVX2, four with SSE2 or
NEON. An array of lanes is a flat float64 array whose vector i starts at element 8 i. A product
that is added to something may be fused with the sum.
"""

import math
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import types
from numba.extending import models, overload, register_model

from dkdpp.numeric.arrays import Floats
from dkdpp.numeric.jit import inline

WIDTH = 8

# Typed loosely, because callers leave out an intrinsic's first parameter.
intrinsic: Any = extending.intrinsic

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_VECTOR, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(_I64, WIDTH)
_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))
_ROUNDER = 1.5 * 2**52  # Adding it rounds to a whole number.
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


@inline
def allocate(count: int) -> Floats:
    """Zeroed room for `count` vectors, none of which straddles a cache line."""
    room = np.zeros((count + 1) * WIDTH)
    return room[(-np.int64(room.ctypes.data) % 64) // 8 :]


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(data, [index], inbounds=True)


def _vector_address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    start = builder.mul(index, index.type(WIDTH), flags=["nsw"])
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    return builder.bitcast(_address(context, builder, kind, array, start), vector.as_pointer())


def _from_scalars(builder: Any, scalars: list[Any]) -> Any:
    vector = ir.VectorType(scalars[0].type, WIDTH)(ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, _I32(lane))
    return vector


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Vector `index` of an array of float64 or int64."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_vector_address(context, builder, signature.args[0], *args), align=8)
        return value if value.type == _VECTOR else builder.sitofp(value, _VECTOR)

    return _LANES(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set vector `index` of the array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = _vector_address(context, builder, signature.args[0], *args[:2])
        builder.store(args[2], target, align=8)

    return types.void(array, types.intp, _LANES), build


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    """The scalar in every lane."""
    return _LANES(types.float64), lambda _c, builder, _s, args: _from_scalars(
        builder, [args[0]] * WIDTH
    )


@intrinsic
def if_above(_: Any, value: Any, floor: Any, otherwise: Any) -> Any:
    """The value in the lanes where it is above the floor, and a scalar in the others."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_above = builder.fcmp_ordered(">", args[0], args[1])
        return builder.select(is_above, args[0], _from_scalars(builder, [args[2]] * WIDTH))

    return _LANES(value, floor, types.float64), build


@intrinsic
def frexp(_: Any, value: Any) -> Any:
    """For positive normal numbers: m in [√½, √2) and e, with value = m · 2^e. NaN stays in m."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits, shift = builder.bitcast(args[0], _BITS), _BITS([52] * WIDTH)
        exponent = builder.ashr(builder.sub(bits, _BITS([_ROOT_HALF] * WIDTH)), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _VECTOR)
        mantissa = builder.select(builder.fcmp_ordered("ord", *args * 2), mantissa, args[0])
        parts = [mantissa, builder.sitofp(exponent, _VECTOR)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_LANES, 2)(value), build


@inline
def log(value: Any) -> Any:
    """The logarithm of positive normal numbers, from the series of 2 artanh((m − 1) / (m + 1)).

    LLVM's own would call the C library for each lane, which costs as much as a tiny subset.
    """
    mantissa, exponent = frexp(value)
    ratio, series = (mantissa - splat(1.0)) / (mantissa + splat(1.0)), splat(0.0)
    for power in range(19, 0, -2):
        series = series * (ratio * ratio) + splat(2 / power)
    return ratio * series + exponent * splat(math.log(2))


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger of two values in each lane. NaN in the second stays."""
    return _LANES(a, b), lambda _c, builder, _s, args: builder.select(
        builder.fcmp_ordered(">", *args), *args
    )


@intrinsic
def _power_of_two(_: Any, shifted: Any) -> Any:
    """2^n, given n + `_ROUNDER`, whose lowest bits are those of the whole number n."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        exponent = builder.add(builder.bitcast(args[0], _BITS), _BITS([1023] * WIDTH))
        return builder.bitcast(builder.shl(exponent, _BITS([52] * WIDTH)), _VECTOR)

    return _LANES(shifted), build


@inline
def exp(value: Any) -> Any:
    """e^value for values up to 700, as 2^n times Taylor's series. Below −600 it is e^−600."""
    value = maximum(splat(-600.0), value)
    shifted = value * splat(1 / math.log(2)) + splat(_ROUNDER)
    rest, series = value - (shifted - splat(_ROUNDER)) * splat(math.log(2)), splat(0.0)
    for coefficient in _TAYLOR:
        series = series * rest + splat(coefficient)
    return series * _power_of_two(shifted)


def _entries(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """For each lane, a pointer to the entry that `gather` reads."""
    table, start, side, places, a, b, k = args[:7]
    kind, indices = signature.args[3], ir.VectorType(_I32, WIDTH)  # Two coordinates fit 32 bits.
    factors = builder.extract_value(context.make_array(kind)(context, builder, places).shape, 1)

    def coordinates(row: Any) -> Any:
        index = builder.add(builder.mul(row, factors), k)
        address = _vector_address(context, builder, kind, places, index)
        vector = builder.load(address, align=2)
        vector.set_metadata("invariant.load", builder.module.add_metadata([]))  # So it is hoisted.
        return builder.zext(vector, indices)

    sides = _from_scalars(builder, [builder.trunc(side, _I32)] * WIDTH)
    flat = builder.add(builder.mul(coordinates(a), sides), coordinates(b))
    matrix = _address(context, builder, signature.args[0], table, start)
    # Taking a number out of a vector is dear, so the indices leave two at a time.
    words, pointers = builder.bitcast(flat, ir.VectorType(_I64, WIDTH // 2)), []
    for number in range(WIDTH // 2):
        word = builder.extract_element(words, _I32(number))
        halves = [builder.and_(word, _I64(2**32 - 1)), builder.lshr(word, _I64(32))]
        for index in halves if sys.byteorder == "little" else reversed(halves):
            pointers.append(builder.gep(matrix, [index], inbounds=True))
    return pointers


@intrinsic
def gather(_: Any, table: Any, start: Any, side: Any, places: Any, a: Any, b: Any, k: Any) -> Any:
    """table[start + side · places[a, k, lane] + places[b, k, lane]] in each lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = _entries(context, builder, signature, args)
        return _from_scalars(builder, [builder.load(pointer) for pointer in pointers])

    return _LANES(table, types.intp, types.intp, places, *[types.intp] * 3), build


@intrinsic
def scatter_add(
    _: Any, table: Any, start: Any, side: Any, places: Any, a: Any, b: Any, k: Any, value: Any
) -> Any:
    """Add each lane to the entry that `gather` would read. Lanes may share an entry."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for lane, pointer in enumerate(_entries(context, builder, signature, args)):
            addend = builder.extract_element(args[7], _I32(lane))
            builder.store(builder.fadd(builder.load(pointer), addend), pointer)

    return types.void(table, types.intp, types.intp, places, *[types.intp] * 3, _LANES), build


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _LANES(a, b), lambda _c, builder, _s, args: getattr(builder, instruction)(
            *args, flags=["contract"]
        )

    def select(a, b):  # type: ignore[no-untyped-def]  # Numba wants the lambda's very signature.
        return (lambda a, b: apply(a, b)) if a == b == _LANES else None

    overload(python_operator)(select)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
