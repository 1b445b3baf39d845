"""Eight float64 lanes as one value in compiled code.

The values are generic LLVM vectors: one register with AVX-512, two with AVX2, four with SSE2 or
NEON. An array of lanes is a flat float64 array whose vector i starts at element 8 i.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

from dkdpp.kron.grid import Floats
from dkdpp.kron.jit import inline

WIDTH = 8

# Typed loosely, because callers leave out an intrinsic's first parameter.
intrinsic: Any = extending.intrinsic

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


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
    return builder.bitcast(_address(context, builder, kind, array, start), _VECTOR.as_pointer())


def _call(builder: Any, name: str, args: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, args)


def _from_scalars(builder: Any, scalars: list[Any]) -> Any:
    vector = _VECTOR(ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
    return vector


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Vector `index` of the array."""
    return _LANES(array, types.intp), lambda context, builder, signature, args: builder.load(
        _vector_address(context, builder, signature.args[0], *args), align=8
    )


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
def dots(_: Any, x: Any, at: Any, y: Any, rows: Any, count: Any) -> Any:
    """For each start in the tuple `rows`, the sum over p < count of x[at + p] · y[start + p].

    Sharing x saves loads, and the separate sums hide the latency of a multiply-add.
    """
    result = types.UniTuple(_LANES, len(rows))

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shared = _vector_address(context, builder, signature.args[0], args[0], args[1])
        starts = cgutils.unpack_tuple(builder, args[3])
        others = [_vector_address(context, builder, signature.args[2], args[2], s) for s in starts]
        sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in starts]
        with cgutils.for_range(builder, args[4]) as loop:
            left = builder.load(builder.gep(shared, [loop.index]), align=8)
            for other, total in zip(others, sums, strict=True):
                right = builder.load(builder.gep(other, [loop.index]), align=8)
                builder.store(_call(builder, "fmuladd", [left, right, builder.load(total)]), total)
            body = builder.block
        _forbid_unrolling(builder.module, body.terminator)
        return context.make_tuple(builder, result, [builder.load(total) for total in sums])

    return result(x, types.intp, y, rows, types.intp), build


def _forbid_unrolling(module: Any, branch: Any) -> None:
    """Most dot products are short, and an unrolled loop's remainders cost more than it saves."""
    hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    loop = ir.MDValue(module, [hint], name=str(len(module.metadata)))
    loop.operands = (loop, hint)  # LLVM wants a loop's node to name itself first.
    branch.set_metadata("llvm.loop", loop)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """The square root of each lane."""
    return _LANES(value), lambda _c, builder, _s, args: _call(builder, "sqrt", args)


def _entries(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """For each lane, a pointer to table[rows[lane] + columns[8·index + lane]]."""
    table, rows, columns, index = args[:4]
    start = builder.mul(index, index.type(WIDTH), flags=["nsw"])
    data = context.make_array(signature.args[2])(context, builder, columns).data
    pointers = []
    for lane in range(WIDTH):
        first = builder.extract_value(rows, lane)
        row = _address(context, builder, signature.args[0], table, first)
        column = builder.load(builder.gep(data, [builder.add(start, start.type(lane))]))
        pointers.append(builder.gep(row, [column], inbounds=True))
    return pointers


@intrinsic
def gather(_: Any, table: Any, rows: Any, columns: Any, index: Any) -> Any:
    """table[rows[lane] + columns[8·index + lane]] in each lane; `rows` is a tuple."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = _entries(context, builder, signature, args)
        return _from_scalars(builder, [builder.load(pointer) for pointer in pointers])

    return _LANES(table, rows, columns, types.intp), build


@intrinsic
def scatter_add(_: Any, table: Any, rows: Any, columns: Any, index: Any, value: Any) -> Any:
    """Add each lane to the entry that `gather` would read. Lanes may share an entry."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for lane, pointer in enumerate(_entries(context, builder, signature, args)):
            addend = builder.extract_element(args[4], ir.IntType(32)(lane))
            builder.store(builder.fadd(builder.load(pointer), addend), pointer)

    return types.void(table, rows, columns, types.intp, _LANES), build


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _LANES(a, b), lambda _c, builder, _s, args: getattr(builder, instruction)(*args)

    def select(a, b):  # type: ignore[no-untyped-def]  # Numba wants the lambda's very signature.
        return (lambda a, b: apply(a, b)) if a == b == _LANES else None

    overload(python_operator)(select)


_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
