"""Arrays of `Lanes`: a bare pointer and strides, with no bounds checks and no reference counts.

`table[i, j]` is a `Lanes` value, and `table[i]` of a deeper table is a table one dimension less.
A table does not own its memory, which must outlive it. No index may be negative. There are tables
of integers too, which take far less code than arrays to index and to pass.
"""

import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from plhpc.models.compiled.cache import allocating, inline, part
from plhpc.models.compiled.lanes import DOUBLES, WIDTH, lanes_type, to_vector

Table: TypeAlias = Any


class TableType(types.Type):  # type: ignore[misc]
    """The Numba type of a table of `Lanes`, or of `int64`."""

    def __init__(self, ndim: int, entry: Any = lanes_type) -> None:
        self.ndim, self.entry = ndim, entry
        super().__init__(f"Table{ndim}({entry})")


def _structure(table: TableType) -> Any:
    entry = DOUBLES if table.entry == lanes_type else ir.IntType(64)
    return ir.LiteralStructType([entry.as_pointer(), *[ir.IntType(64)] * (table.ndim - 1)])


@register_model(TableType)
class _TableModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: TableType) -> None:
        super().__init__(manager, numba_type, _structure(numba_type))


def _locate(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, list[Any]]:
    """The pointer to `table[index]`, and the strides of the dimensions that remain."""
    # Loops over tables are short and already vectors. Unrolling them only costs time.
    builder.function.attributes.add("optsize")
    table_type, index_type = signature.args[:2]
    if isinstance(index_type, types.BaseTuple):
        indices = list(zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True))
    else:
        indices = [(args[1], index_type)]
    pointer = builder.extract_value(args[0], 0)
    strides = [builder.extract_value(args[0], i) for i in range(1, table_type.ndim)]
    for (index, numba_type), stride in zip(indices, [*strides, ir.IntType(64)(1)], strict=False):
        offset = builder.mul(context.cast(builder, index, numba_type, types.int64), stride)
        pointer = builder.gep(pointer, [offset], inbounds=True)
    return pointer, strides[len(indices) :]


def _element(table: Any, index: Any) -> Any:
    if not isinstance(table, TableType):
        return None
    remaining = table.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
    if remaining > 0:
        return TableType(remaining, table.entry)
    return table.entry if remaining == 0 else None


def _assignment(table: Any, index: Any, value: Any) -> Any:
    entry = _element(table, index)
    whole = entry == types.int64 and isinstance(value, types.Integer | types.Boolean)
    return types.none if entry == lanes_type or whole else None


type_callable(operator.getitem)(lambda context: _element)
type_callable(operator.setitem)(lambda context: _assignment)


@lower_builtin(operator.getitem, TableType, types.Any)
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer, strides = _locate(context, builder, signature, args)
    if isinstance(signature.return_type, TableType):
        return cgutils.make_anonymous_struct(builder, [pointer, *strides])
    return builder.load(pointer, align=8)


@lower_builtin(operator.setitem, TableType, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer, _ = _locate(context, builder, signature, args)
    table, _, given = signature.args
    if table.entry == lanes_type:
        value = to_vector(context, builder, args[2], given)
    else:
        value = context.cast(builder, args[2], given, table.entry)
    builder.store(value, pointer, align=8)
    return context.get_dummy_value()


def _laid_out(entry: Any, ndim: int) -> Any:
    """The intrinsic that makes a table from an address and a shape."""
    table = TableType(ndim, entry)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        strides = [ir.IntType(64)(1)]
        for extent in reversed(cgutils.unpack_tuple(builder, args[1])[1:]):
            strides.insert(0, builder.mul(extent, strides[0]))
        pointer = builder.inttoptr(args[0], _structure(table).elements[0])
        return cgutils.make_anonymous_struct(builder, [pointer, *strides[:-1]])

    return table(types.uintp, types.UniTuple(types.int64, ndim)), emit


@intrinsic
def _at(typing: Any, address: Any, shape: Any) -> Any:
    return _laid_out(lanes_type, len(shape))


@intrinsic
def _integers_at(typing: Any, address: Any, shape: Any) -> Any:
    return _laid_out(types.int64, len(shape))


@intrinsic
def shifted(typing: Any, table: Any, start: Any) -> Any:
    """`table[start:]`"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.insert_value(args[0], _locate(context, builder, signature, args)[0], 0)

    return table(table, start), emit


@inline
def view(array: Any) -> Table:
    """The table over a C-contiguous float array whose last dimension is WIDTH."""
    return _at(array.ctypes.data, array.shape[:-1])


@allocating
def _allocate(owner: list[Any], vectors: int) -> Any:
    memory = np.empty((vectors + 1) * WIDTH)
    owner.append(memory)
    line = np.uintp(8 * WIDTH)
    return (memory.ctypes.data // line + np.uintp(1)) * line


@inline
def _size(shape: Any) -> int:
    size = 1
    for extent in shape:
        size *= extent
    return size


@part
def scratch(owner: list[Any], shape: Any) -> Table:
    """A new, unset table aligned to cache lines. It lives as long as the list `owner`."""
    return _at(_allocate(owner, _size(shape)), shape)


@part
def integers(owner: list[Any], shape: Any) -> Table:
    """A new, unset table of integers, which lives as `scratch` does."""
    return _integers_at(_allocate(owner, _size(shape) // WIDTH + 1), shape)


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a `callback` that returns `Lanes`, by address, with a tuple of arguments."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        function = ir.FunctionType(DOUBLES, [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    return lanes_type(address, arguments), emit
