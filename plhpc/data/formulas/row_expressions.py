"""The expressions of `where` and `derive`: a formula's arithmetic, on one row at a time.

They differ from a formula's factors in what a missing value means. A blank cell equals "", and
`&` and `|` give an answer where one side settles it, as in R.
"""

import ast
import datetime
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from plhpc.data.formulas.expression import (
    FUNCTIONS,
    KNOWN,
    OPERATORS,
    Node,
    TreeBuilder,
    is_text,
    restore,
)
from plhpc.data.formulas.parsing import IN_FUNCTIONS, TOKEN, TRUTH_VALUES, placeholder
from plhpc.data.limits import MOST_FORMULA_CHARACTERS, MOST_OUTCOME_LEVELS
from plhpc.data.text import excerpt, label
from plhpc.design import Booleans, Floats
from plhpc.errors import InputError
from plhpc.validation import suggest

COMPARISONS = ("Eq", "NotEq", "Lt", "LtE", "Gt", "GtE", "In")
CONDITIONS = (*COMPARISONS, "And", "Or", "Not")
_ALLOWED = (*FUNCTIONS, "cut")
_SYMBOLS = IN_FUNCTIONS | {"!": "not", "%in%": "in"}
_BLANK = 'A missing value equals "", as in age != "".'
_INSTEAD = {
    **dict.fromkeys(("is.na", "missing", "mi", "isna", "complete.cases", "na"), _BLANK),
    **dict.fromkeys(("ifelse", "if_else", "cond", "ifn"), "A comparison is 0 or 1: age > 60."),
    **dict.fromkeys(("in", "inlist", "isin"), 'Write site %in% ["A", "B"].'),
    **dict.fromkeys(("and", "or", "not"), "Write & for and, | for or, and ! for not."),
    "ln": "The natural logarithm is log().",
}
_UNREADABLE = (
    "it cannot be read. Put text in quotes and a name with spaces in backticks, compare with == "
    "and !=, and join conditions with & and |."
)


class Scope(Protocol):
    """The rows that an expression is evaluated on."""

    def __len__(self) -> int: ...

    def numbers(self, name: str) -> Floats:
        """(rows,) a column's values, with NaN for missing."""

    def among(self, name: str, texts: Sequence[str]) -> Booleans:
        """(rows,) where a column holds one of these texts."""


@lru_cache(maxsize=1024)
def parse_expression(text: str, key: str) -> Node:
    """Parse, or raise InputError. `key` is the job's key, for messages."""
    try:
        if len(text) > MOST_FORMULA_CHARACTERS:
            raise InputError(f"the limit is {MOST_FORMULA_CHARACTERS:,} characters.")
        words: list[str] = []
        code = " ".join(_tokens(text, words))
        node = _Builder(words).node(ast.parse(code, mode="eval").body, depth=0)
        if not node.columns:
            raise InputError("it names no column.")
        return node
    except InputError as error:
        reason = str(error)
    except (RecursionError, MemoryError):
        reason = "it is too long or too deeply nested."
    except (SyntaxError, ValueError, OverflowError):
        reason = _UNREADABLE
    raise InputError(f"In {key} = {excerpt(text)}: {reason}")


def texts_of(node: Node) -> list[str]:
    """List the texts that a comparison holds its column against."""
    return [argument.value for argument in node.arguments[1:]]


def evaluate(node: Node, scope: Scope) -> Floats:
    """(rows,) values, with 1 and 0 for true and false, and NaN where there is no finite one."""
    if node.operation == "column":
        return scope.numbers(node.value)
    if node.operation in ("number", "date"):
        return np.full(len(scope), node.value)
    if node.compares_text:
        found = scope.among(node.arguments[0].value, texts_of(node))
        return (~found if node.operation == "NotEq" else found).astype(np.float64)
    first, *others = (evaluate(argument, scope) for argument in node.arguments)
    unknown = np.isnan([first, *others]).any(axis=0)
    result: NDArray[Any]
    with np.errstate(all="ignore"):
        match node.operation:
            case "cut":
                result = np.searchsorted(node.value, first, side="right") + 1.0
            case "In":
                result = np.isin(first, node.value)
            case "Not":
                result = first == 0
            case name:
                result = (FUNCTIONS.get(name) or OPERATORS[name])(first, *others)
    if node.operation == "And":
        unknown &= (first != 0) & (others[0] != 0)
    elif node.operation == "Or":
        unknown &= ~((np.abs(first) > 0) | (np.abs(others[0]) > 0))
    return np.where(unknown | ~np.isfinite(result), np.nan, result) + 0.0


def _tokens(text: str, words: list[str]) -> Iterator[str]:
    """Tokens that Python can parse. Names and texts are moved into `words`."""
    for token in TOKEN.finditer(text):
        name = token["name"] or ""
        if token["after"] == "=" or token["symbol"] == "=":
            hint = " cut takes no options: write cut(x, [7, 8])." if "cut" in text else ""
            raise InputError(f"write == to compare.{hint}")
        if token["after"]:
            if name in KNOWN and name not in _ALLOWED:
                raise InputError(f"{name}() depends on all the rows, so it belongs in a formula.")
            if name not in (*_ALLOWED, "c"):
                hint = _INSTEAD.get(name.lower()) or suggest(name, _ALLOWED)
                raise InputError(f'"{name}" is not an allowed function. {hint}')
            yield f"{name}("
        elif name in TRUTH_VALUES:
            yield TRUTH_VALUES[name]
        elif name == "NA" or token["symbol"] == ".":
            raise InputError(f"{token[0].strip()} has no meaning here. {_BLANK}")
        elif name or token["column"]:
            yield placeholder("v", name or token["column"], words)
        elif token["text"]:
            yield placeholder("s", token["text"][1:-1], words)
        elif token["number"]:
            yield repr(float(token["number"])).removesuffix(".0")
        elif token["symbol"] in _SYMBOLS:
            yield _SYMBOLS[token["symbol"]]
        else:
            raise InputError(f"{excerpt(token['symbol'])} has no meaning here, so {_UNREADABLE}")


class _Builder(TreeBuilder):
    def node(self, tree: ast.expr, depth: int) -> Node:
        written = restore(ast.unparse(tree), self.words)
        match tree:
            case ast.UnaryOp(ast.Not(), operand):
                return Node("Not", written, (self.node(operand, depth + 1),))
            case ast.Compare(_, [_, _, *_]):
                raise InputError(f"split {written} into comparisons that are joined with &.")
            case ast.Compare(side, [ast.In()], [listed]):
                return self.membership(written, self.node(side, depth + 1), listed)
            case ast.Compare(side, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() as order], [other]):
                sides = [
                    self.date(s) if is_text(s) else self.node(s, depth + 1) for s in (side, other)
                ]
                return Node(type(order).__name__, written, tuple(sides))
            case ast.Call(ast.Name("cut"), [measured, points]):
                cuts = self.cut_points(points)
                return Node("cut", written, (self.node(measured, depth + 1),), cuts)
            case ast.Call(ast.Name("cut")):
                raise InputError("cut takes a value and its cut points, as in cut(x, [7, 8]).")
        return super().node(tree, depth)

    def membership(self, written: str, left: Node, listed: ast.expr) -> Node:
        found = self.constant(listed)
        members = found if isinstance(found, tuple) else (found,)
        if not any(isinstance(member, str) for member in members):
            return Node("In", written, (left,), members)
        if left.operation != "column":
            raise InputError(f"in {written}, only a column can be compared with text.")
        return Node("In", written, (left, *(Node("text", "", value=label(m)) for m in members)))

    def date(self, tree: ast.expr) -> Node:
        text = self.constant(tree)
        try:
            day = datetime.datetime.strptime(text, "%Y-%m-%d") - datetime.datetime(1970, 1, 1)
        except ValueError:
            raise InputError(
                f"{excerpt(text)} has no order. Write a number without quotes, and a date as in "
                '"2021-03-25".'
            ) from None
        return Node("date", excerpt(text), value=float(day.days))

    def cut_points(self, tree: ast.expr) -> tuple[float, ...]:
        points = self.constant(tree)
        if not (
            isinstance(points, tuple)
            and 0 < len(points) < MOST_OUTCOME_LEVELS
            and all(isinstance(point, float) for point in points)
            and all(low < high for low, high in pairwise(points))
        ):
            raise InputError("cut needs a list of rising numbers, as in cut(x, [7, 8]).")
        return points
