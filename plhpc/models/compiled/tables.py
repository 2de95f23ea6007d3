"""Arrays of `Lanes`: a bare pointer and strides, with no bounds checks and no reference counts.

`table[i, j]` is a `Lanes` value, and `table[i]` of a deeper table is a table one dimension less.
A table does not own its memory, which must outlive it.
"""

import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from plhpc.models.compiled.cache import allocating, part
from plhpc.models.compiled.lanes import DOUBLES, WIDTH, lanes_type, to_vector

Table: TypeAlias = Any


class TableType(types.Type):  # type: ignore[misc]
    """The Numba type of a table."""

    def __init__(self, ndim: int) -> None:
        self.ndim = ndim
        super().__init__(f"Table{ndim}")


def _structure(ndim: int) -> Any:
    return ir.LiteralStructType([DOUBLES.as_pointer(), *[ir.IntType(64)] * (ndim - 1)])


@register_model(TableType)
class _TableModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: TableType) -> None:
        super().__init__(manager, numba_type, _structure(numba_type.ndim))


def _assemble(builder: Any, pointer: Any, strides: list[Any]) -> Any:
    table = _structure(len(strides) + 1)(ir.Undefined)
    for position, member in enumerate([pointer, *strides]):
        table = builder.insert_value(table, member, position)
    return table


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
    return TableType(remaining) if remaining > 0 else lanes_type if remaining == 0 else None


type_callable(operator.getitem)(lambda context: _element)
type_callable(operator.setitem)(
    lambda context: (
        lambda table, index, value: types.none if _element(table, index) == lanes_type else None
    )
)


@lower_builtin(operator.getitem, TableType, types.Any)
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer, strides = _locate(context, builder, signature, args)
    if signature.return_type == lanes_type:
        return builder.load(pointer, align=8)
    return _assemble(builder, pointer, strides)


@lower_builtin(operator.setitem, TableType, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer, _ = _locate(context, builder, signature, args)
    builder.store(to_vector(context, builder, args[2], signature.args[2]), pointer, align=8)
    return context.get_dummy_value()


@intrinsic
def _at(typing: Any, address: Any, shape: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        strides = [ir.IntType(64)(1)]
        for extent in reversed(cgutils.unpack_tuple(builder, args[1])[1:]):
            strides.insert(0, builder.mul(extent, strides[0]))
        return _assemble(builder, builder.inttoptr(args[0], DOUBLES.as_pointer()), strides[:-1])

    return TableType(len(shape))(types.uintp, types.UniTuple(types.int64, len(shape))), emit


@intrinsic
def shifted(typing: Any, table: Any, start: Any) -> Any:
    """`table[start:]`"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.insert_value(args[0], _locate(context, builder, signature, args)[0], 0)

    return table(table, start), emit


@allocating
def view(array: Any) -> Table:
    """The table over a C-contiguous float array whose last dimension is WIDTH."""
    return _at(array.ctypes.data, array.shape[:-1])


@allocating
def _allocate(owner: list[Any], vectors: int) -> Any:
    memory = np.empty((vectors + 1) * WIDTH)
    owner.append(memory)
    line = np.uintp(8 * WIDTH)
    return (memory.ctypes.data // line + np.uintp(1)) * line


@part
def scratch(owner: list[Any], shape: Any) -> Table:
    """A new, unset table aligned to cache lines. It lives as long as the list `owner`."""
    size = 1
    for extent in shape:
        size *= extent
    return _at(_allocate(owner, size), shape)


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a `callback` that returns `Lanes`, by address, with a tuple of arguments."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        function = ir.FunctionType(DOUBLES, [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    return lanes_type(address, arguments), emit
