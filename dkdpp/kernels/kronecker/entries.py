"""Reading and adding to scattered entries of a factor, for four subsets at a time.

These are intrinsics, so that the compiler keeps each row's address in a register while a loop
runs along the row.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba.core import types

from dkdpp.numeric.lanes import FOUR, HALF, from_scalars, intrinsic

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_COORDINATES = types.UniTuple(types.int64, HALF)


@intrinsic
def coordinates(_: Any, places: Any, index: Any) -> Any:
    """places.flat[4 · index : 4 · index + 4], as a tuple.

    With m factors, the index of places[row, k, 4 h : 4 h + 4] is 2 (m · row + k) + h.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        four = builder.gep(data, [builder.mul(args[1], _I64(HALF), flags=["nsw"])], inbounds=True)
        values = [builder.load(builder.gep(four, [_I64(lane)])) for lane in range(HALF)]
        return context.make_tuple(builder, _COORDINATES, [builder.zext(v, _I64) for v in values])

    return _COORDINATES(places, types.intp), build


def _pointers(context: Any, builder: Any, signature: Any, args: Any) -> Iterator[Any]:
    """The addresses of the four entries that `gather` reads."""
    table, start, side, rows, columns = args[:5]
    data = context.make_array(signature.args[0])(context, builder, table).data
    matrix = builder.gep(data, [start], inbounds=True)
    for lane in range(HALF):
        offset = builder.mul(builder.extract_value(rows, lane), side)
        row = builder.gep(matrix, [offset], inbounds=True)
        yield builder.gep(row, [builder.extract_value(columns, lane)], inbounds=True)


@intrinsic
def gather(_: Any, table: Any, start: Any, side: Any, rows: Any, columns: Any) -> Any:
    """table[start + side · row + column] in each of four lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = _pointers(context, builder, signature, args)
        return from_scalars(builder, [builder.load(pointer) for pointer in pointers])

    return FOUR(table, types.intp, types.intp, _COORDINATES, _COORDINATES), build


@intrinsic
def scatter_add(
    _: Any, table: Any, start: Any, side: Any, rows: Any, columns: Any, value: Any
) -> Any:
    """Add each lane to the entry that `gather` would read. Lanes may share an entry."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for lane, pointer in enumerate(_pointers(context, builder, signature, args)):
            addend = builder.extract_element(args[5], _I32(lane))
            builder.store(builder.fadd(builder.load(pointer), addend), pointer)

    return types.void(table, types.intp, types.intp, _COORDINATES, _COORDINATES, FOUR), build
