"""One factor of a formula, such as `log(dose + 1)`, as a tree of known operations."""

import ast
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plhpc.data.formulas.transforms import TRANSFORMS
from plhpc.data.limits import MOST_FORMULA_DEPTH
from plhpc.errors import InputError
from plhpc.parameters import quoted
from plhpc.validation import suggest

FUNCTIONS: Mapping[str, np.ufunc] = {
    "I": np.positive,
    "abs": np.absolute,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "pmax": np.maximum,
    "pmin": np.minimum,
    "sin": np.sin,
    "sqrt": np.sqrt,
}
OPERATORS: Mapping[str, np.ufunc] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "USub": np.negative,
    "UAdd": np.positive,
    "Eq": np.equal,
    "NotEq": np.not_equal,
    "Lt": np.less,
    "LtE": np.less_equal,
    "Gt": np.greater,
    "GtE": np.greater_equal,
    "And": np.logical_and,
    "Or": np.logical_or,
}
CATEGORICAL = ("C", "factor")
KNOWN = (*FUNCTIONS, *TRANSFORMS, *CATEGORICAL)

PLACEHOLDER = re.compile(r"\b([vs])(\d+)\b")
"""Stands for a column (v) or a quoted text (s), so that neither need be valid Python."""


@dataclass(frozen=True)
class Node:
    """A "column", a "number", a "text", or an operation on other nodes."""

    operation: str
    label: str
    arguments: tuple["Node", ...] = ()
    value: Any = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def walk(self) -> Iterator["Node"]:
        """Every node, the arguments before their operation."""
        for argument in self.arguments:
            yield from argument.walk()
        yield self

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(n.value for n in self.walk() if n.operation == "column"))

    @property
    def compares_text(self) -> bool:
        return any(argument.operation == "text" for argument in self.arguments)


def parse_factor(code: str, words: Sequence[str]) -> Node:
    """The tree of one factor, whose placeholders index `words`."""
    node = TreeBuilder(words).node(ast.parse(code, mode="eval").body, depth=0)
    if not node.columns and not re.fullmatch(r"I\([0-9]+\)", node.label):  # a constant total
        raise InputError(f"{node.label} names no column.")
    return node


def restore(code: str, words: Sequence[str]) -> str:
    """Code with its placeholders spelled out as the user would write them."""

    def spell(match: re.Match[str]) -> str:
        word = words[int(match[2])]
        if match[1] == "s":
            return f'"{word}"'
        return word if word.replace(".", "_").isidentifier() else f"`{word}`"

    code = code.replace(" ** ", "^").replace(" and ", " & ").replace(" or ", " | ")
    return PLACEHOLDER.sub(spell, code)


@dataclass(frozen=True)
class TreeBuilder:
    """Turns Python's syntax tree into nodes, and refuses whatever is not a known operation."""

    words: Sequence[str]

    def node(self, tree: ast.expr, depth: int) -> Node:
        if depth > MOST_FORMULA_DEPTH:
            raise InputError(f"a term is nested more than {MOST_FORMULA_DEPTH} deep.")
        label = restore(ast.unparse(tree), self.words)
        match tree:
            case ast.Name(name) if name.startswith("v") and PLACEHOLDER.fullmatch(name):
                column = self.words[int(name[1:])]
                return Node("column", quoted(column), value=column)
            case ast.Constant(int() | float() as number):
                return Node("number", label, value=float(number))
            case ast.Compare(side, [ast.Eq() | ast.NotEq() as op], [other]) if is_text(
                side
            ) or is_text(other):
                text, compared = (side, other) if is_text(side) else (other, side)
                left = self.node(compared, depth + 1)
                if left.operation != "column":
                    raise InputError(f"in {label}, only a column can be compared with text.")
                right = Node("text", label, value=self.constant(text))
                return Node(type(op).__name__, label, (left, right))
            case ast.Compare(first, [operator], [second]):
                return self.operate(type(operator).__name__, label, [first, second], depth)
            case ast.BinOp(first, binary, second):
                return self.operate(type(binary).__name__, label, [first, second], depth)
            case ast.UnaryOp(unary, operand):
                return self.operate(type(unary).__name__, label, [operand], depth)
            case ast.BoolOp(logical, [*others, last]):
                first = others[0] if len(others) == 1 else ast.BoolOp(logical, others)
                return self.operate(type(logical).__name__, label, [first, last], depth)
            case ast.Call(ast.Name(name)):
                return self.call(name, label, tree, depth)
        raise InputError(f"{label} is not arithmetic on columns and numbers.")

    def operate(self, name: str, label: str, operands: list[ast.expr], depth: int) -> Node:
        if name not in OPERATORS:
            raise InputError(f"{label} has an operator other than + - * / ^ == != < <= > >= & |.")
        return Node(name, label, tuple(self.node(operand, depth + 1) for operand in operands))

    def call(self, name: str, label: str, tree: ast.Call, depth: int) -> Node:
        if name not in KNOWN:
            raise InputError(f"{label} is not a function of a column.")
        count = FUNCTIONS[name].nin if name in FUNCTIONS else 1
        keys: tuple[str, ...] = ("levels", "ref") if name in CATEGORICAL else ()
        if name in TRANSFORMS:
            keys = TRANSFORMS[name].options
        if not count <= len(tree.args) <= count + bool(keys):
            raise InputError(f"{label} has the wrong number of arguments.")
        options = dict(zip(keys, map(self.constant, tree.args[count:]), strict=False))
        for keyword in tree.keywords:
            if keyword.arg not in keys or keyword.arg in options:
                hint = suggest(str(keyword.arg), keys) if keys else "It has no options."
                raise InputError(f'{label} cannot take "{keyword.arg}". {hint}')
            options[str(keyword.arg)] = self.constant(keyword.value)
        arguments = tuple(self.node(argument, depth + 1) for argument in tree.args[:count])
        whole_term = name in CATEGORICAL or (name in TRANSFORMS and TRANSFORMS[name].is_basis)
        if whole_term and depth:
            raise InputError(f"{label} gives several columns, so it cannot be inside a function.")
        if name in TRANSFORMS:
            TRANSFORMS[name].check(label, options)
        if name in CATEGORICAL:
            if isinstance(options.get("ref"), tuple):
                raise InputError(f"in {label}, ref should be one level.")
            if not isinstance(options.get("levels", ()), tuple):
                raise InputError(f'in {label}, levels should be a list, as in ["a", "b"].')
            label = f"{name}({restore(ast.unparse(tree.args[0]), self.words)})"
        return Node(name, label, arguments, options=options)

    def constant(self, tree: ast.expr, within_list: bool = False) -> Any:
        match tree:
            case ast.Name(name) if is_text(tree):
                return self.words[int(name[1:])]
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
                return -float(number)
            case ast.List(items) | ast.Call(ast.Name("c"), items, []) if not within_list:
                return tuple(self.constant(item, within_list=True) for item in items)
        written = restore(ast.unparse(tree), self.words)
        raise InputError(f"{written} should be a number, a text in quotes, or a list of them.")


def is_text(tree: ast.expr) -> bool:
    return isinstance(tree, ast.Name) and re.fullmatch(r"s\d+", tree.id) is not None
