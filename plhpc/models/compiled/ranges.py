"""`range` for a kernel's loops over tables: a counter and a comparison.

Numba's own first works out its length, by a division with checks for every sign. LLVM folds all
that away, but it would be a third of the code that a kernel hands to LLVM.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

_WORD = ir.IntType(64)


def loop_range(*limits: int) -> range:
    """`range` of signed integers. Compiled, it serves `for` and nothing else."""
    return range(*limits)


class _Range(types.SimpleIterableType):  # type: ignore[misc]
    """A start, a stop and a step."""


class _Counter(types.SimpleIteratorType):  # type: ignore[misc]
    """The address of a loop's next index, its stop and its step."""


_RANGE = _Range("LoopRange", _Counter("LoopCounter", types.int64))


@register_model(_Range)
@register_model(_Counter)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        first = _WORD if numba_type == _RANGE else _WORD.as_pointer()
        super().__init__(manager, numba_type, ir.LiteralStructType([first, _WORD, _WORD]))


def _infer(first: Any, second: Any = types.int64, step: Any = types.int64) -> Any:
    signed = all(isinstance(x, types.Integer) and x.signed for x in (first, second, step))
    return _RANGE if signed else None


type_callable(loop_range)(lambda context: _infer)


@lower_builtin(loop_range, types.VarArg(types.Integer))
def _make(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pairs = zip(args, signature.args, strict=True)
    given = [context.cast(builder, *pair, types.int64) for pair in pairs]
    if len(given) < 3:
        return cgutils.make_anonymous_struct(builder, [_WORD(0), *given, _WORD(1)][-3:])
    cgutils.guard_zero(context, builder, given[2], (ValueError, "range() arg 3 must not be zero"))
    return cgutils.make_anonymous_struct(builder, given)


@lower_builtin("getiter", _Range)
def _begin(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    start, *rest = cgutils.unpack_tuple(builder, args[0], 3)
    return cgutils.make_anonymous_struct(
        builder, [cgutils.alloca_once_value(builder, start), *rest]
    )


@lower_builtin("iternext", _Counter)
def _next(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address, stop, step = cgutils.unpack_tuple(builder, args[0], 3)
    index = builder.load(address)
    builder.store(builder.add(index, step, flags=["nsw"]), address)
    below, above = (builder.icmp_signed(symbol, index, stop) for symbol in "<>")
    within = builder.select(builder.icmp_signed(">", step, _WORD(0)), below, above)
    return cgutils.make_anonymous_struct(builder, [index, within])
