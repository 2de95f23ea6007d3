"""Single numbers within tables, for kernels whose lanes hold one subject's nodes.

An index here counts numbers from the table's start, so that lane j of `table[i]` is i * WIDTH + j.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from plhpc.models.compiled.cache import inline
from plhpc.models.compiled.lanes import DOUBLES, lanes_type
from plhpc.models.compiled.tables import Table, _at


def _pointer(builder: Any, table: Any, index: Any) -> Any:
    start = builder.bitcast(builder.extract_value(table, 0), ir.DoubleType().as_pointer())
    return builder.gep(start, [index], inbounds=True)


@intrinsic
def number(typing: Any, table: Any, index: Any) -> Any:
    """The number at an index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(builder, *args))

    return types.float64(table, types.int64), emit


@intrinsic
def set_number(typing: Any, table: Any, index: Any, value: Any) -> Any:
    """Write the number at an index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(builder, args[0], args[1]))
        return context.get_dummy_value()

    return types.none(table, types.int64, types.float64), emit


@intrinsic
def numbers(typing: Any, table: Any, index: Any) -> Any:
    """The `Lanes` that begin at an index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = builder.bitcast(_pointer(builder, *args), DOUBLES.as_pointer())
        return builder.load(vector, align=8)

    return lanes_type(table, types.int64), emit


@intrinsic
def lane(typing: Any, values: Any, index: Any) -> Any:
    """One lane of a `Lanes` value."""
    return types.float64(values, types.int64), lambda _, builder, __, args: builder.extract_element(
        *args
    )


@intrinsic
def offset(typing: Any, table: Any, start: Any) -> Any:
    """`table[..., start:]`"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.gep(builder.extract_value(args[0], 0), [args[1]], inbounds=True)
        return builder.insert_value(args[0], pointer, 0)

    return table(table, types.int64), emit


@intrinsic
def _address(typing: Any, table: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(builder.extract_value(args[0], 0), ir.IntType(64))

    return types.uintp(table), emit


@inline
def reshaped(table: Table, shape: Any) -> Table:
    """A table of another shape over the same memory."""
    return _at(_address(table), shape)
