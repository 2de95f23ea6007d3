"""Eight numbers that move as one, so that a kernel reads as if it served a single subject.

Kernels loop over a few visits, nodes and parameters, all too short for the compiler to vectorise.
Subjects are many and alike, so each takes one lane of a vector instead. LLVM turns `Lanes` into
whatever vector instructions the processor has. Comparisons give a `Mask`, for `where`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from plhpc.models.compiled.width import WIDTH as WIDTH

Lanes: TypeAlias = Any
Mask: TypeAlias = Any


class _Vector(types.Type):  # type: ignore[misc]
    """The Numba type of `Lanes` or of a `Mask`."""


lanes_type, mask_type = _Vector("Lanes"), _Vector("Mask")
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, DOUBLES if numba_type == lanes_type else _BITS)


def to_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    """The LLVM vector of a `Lanes` value, or of a plain number in every lane."""
    if numba_type == lanes_type:
        return value
    number = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(DOUBLES(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(function: Any, arity: int, result: Any, emit: Callable[..., Any]) -> None:
    """Teach Numba `function` of `Lanes`, where a second operand may be a plain number."""
    mixed = [(_Vector, types.Number), (types.Number, _Vector)] if arity == 2 else []

    def infer(*operands: Any) -> Any:
        numeric = all(x == lanes_type or isinstance(x, types.Number) for x in operands)
        return result if numeric and lanes_type in operands else None

    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        pairs = zip(operands, signature.args, strict=True)
        return emit(builder, *(to_vector(context, builder, *pair) for pair in pairs))

    typer = (lambda a: infer(a)) if arity == 1 else (lambda a, b: infer(a, b))
    type_callable(function)(lambda context: typer)
    for operand_types in [(_Vector,) * arity, *mixed]:
        lower_builtin(function, *operand_types)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    # "contract" allows fused multiply-adds, and no other liberty with floating point.
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        signature = ir.FunctionType(DOUBLES, [DOUBLES])
        full_name = f"llvm.{name}.v{WIDTH}f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, full_name), [a]
        )

    return emit


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), 2, lanes_type, _arithmetic(_instruction))
for _name, _symbol in {"lt": "<", "gt": ">", "le": "<=", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), 2, mask_type, _comparison(_symbol))
_define(operator.neg, 1, lanes_type, lambda builder, a: builder.fneg(a))
_define(abs, 1, lanes_type, _llvm("fabs"))
_define(math.sqrt, 1, lanes_type, _llvm("sqrt"))


@intrinsic
def fill(typing: Any, number: Any) -> Any:
    """The same number in every lane."""
    return lanes_type(number), lambda context, builder, _, args: to_vector(
        context, builder, args[0], number
    )


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Lane by lane, `yes` where the mask holds and `no` elsewhere."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen = to_vector(context, builder, args[1], yes), to_vector(context, builder, args[2], no)
        return builder.select(args[0], *chosen)

    return lanes_type(mask, yes, no), emit


@intrinsic
def anywhere(typing: Any, mask: Any) -> Any:
    """Whether the mask holds in some lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(args[0], bits), bits(0))

    return types.boolean(mask), emit


@intrinsic
def total(typing: Any, values: Any) -> Any:
    """The sum over lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [builder.extract_element(args[0], ir.IntType(32)(i)) for i in range(WIDTH)]
        while len(terms) > 1:
            terms = [builder.fadd(a, b) for a, b in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]

    return types.float64(values), emit


@intrinsic
def into_exponent(typing: Any, values: Any) -> Any:
    """The powers of two whose exponent fields are the lowest bits of these floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.shl(builder.bitcast(args[0], _WORDS), _WORDS(52)), DOUBLES)

    return lanes_type(values), emit


@intrinsic
def split(typing: Any, values: Any) -> Any:
    """Positive normal floats as (m, e), with value = m * 2**e and m in [1/√2, √2)."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], _WORDS)
        root_half = builder.bitcast(DOUBLES(math.sqrt(0.5)), _WORDS)
        exponent = builder.ashr(builder.sub(bits, root_half), _WORDS(52))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _WORDS(52))), DOUBLES)
        narrow = builder.trunc(exponent, ir.VectorType(ir.IntType(32), WIDTH))
        pair = mantissa, builder.sitofp(narrow, DOUBLES)
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(lanes_type, 2)(values), emit
