"""A formula's right-hand side to its terms. formulaic does the algebra, and evaluates nothing."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from plhpc.data.formulas.expression import KNOWN, PLACEHOLDER, Node, parse_factor
from plhpc.data.limits import MOST_DESIGN_COLUMNS, MOST_FORMULA_CHARACTERS
from plhpc.data.text import excerpt
from plhpc.errors import InputError
from plhpc.validation import suggest

TOKEN = re.compile(
    r"""`(?P<column>[^`]+)`
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d][\w.\u0300-\u036f]*) \s* (?P<after>\(|=(?!=))?
      | (?P<symbol>\*\*|%in%|[<>=!]=|&&|\|\||\S)""",
    re.VERBOSE,
)
_AMONG_TERMS = {"^": "**"} | {s: s for s in ("+", "-", "*", "/", ":", "**", "%in%", "(", ")")}
IN_FUNCTIONS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or"} | {
    s: s
    for s in ["+", "-", "*", "/", "**", "(", ")", "[", "]", ",", "<", "<=", ">", ">=", "==", "!="]
}
TRUTH_VALUES = {"TRUE": "1", "True": "1", "FALSE": "0", "False": "0"}
_BARS = (
    'random effects are not written with a bar. Put "(1 + year | id)" as random = "1 + year" '
    'and subject = "id".'
)
_ADVICE = {
    "|": _BARS,
    "||": _BARS,
    "~": 'give only the right-hand side, without the outcome or "~".',
    ".": 'name each column, since "." is not expanded.',
    "#": "write a:b for Stata's a#b, and a*b for a##b. A factor is C(a), and a square I(a^2).",
}
_INSTEAD = {
    "ln": "The natural logarithm is log().",
    "cut": 'Make the levels under [derive], as in band = "cut(age, [40, 60])".',
    "relevel": 'Write C(arm, ref = "placebo").',
    "ifelse": "A comparison is 0 or 1, as in I(age > 60).",
    "bs": "For a spline, write ns(x, df = 3).",
    "rcs": "For a spline, write ns(x, df = 3).",
    "s": "For a spline, write ns(x, df = 3).",
}
_MOST_PRODUCTS = 100 * MOST_DESIGN_COLUMNS


@dataclass(frozen=True)
class Formula:
    text: str
    intercept: bool
    terms: tuple[tuple[Node, ...], ...]
    """Products of factors, main effects first."""

    @cached_property
    def factors(self) -> tuple[Node, ...]:
        return tuple({node.label: node for term in self.terms for node in term}.values())

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for node in self.factors for name in node.columns))


@lru_cache(maxsize=256)
def parse_formula(text: str, offset: bool = False) -> Formula:
    """Parse, or raise InputError. An offset is a plain sum, with none of the algebra of terms."""
    try:
        return _parse(text, offset)
    except InputError as error:
        reason = str(error)
    except (RecursionError, MemoryError):
        reason = "it is too long or too deeply nested."
    except (FormulaicError, SyntaxError, ValueError, TypeError, OverflowError):
        reason = (
            "it cannot be read. Join terms with +, put arithmetic inside I(), and put a name "
            "with spaces or punctuation in backticks, as in `visit day`."
        )
    raise InputError(f"In the formula {excerpt(text)}: {reason}")


def _parse(text: str, offset: bool) -> Formula:
    if len(text) > MOST_FORMULA_CHARACTERS:
        raise InputError(f"the limit is {MOST_FORMULA_CHARACTERS:,} characters.")
    words: list[str] = []
    code = " ".join(_tokens(text, words, offset))
    parser = DefaultFormulaParser(feature_flags=set())
    if _products(parser.get_ast(code)) > _MOST_PRODUCTS:
        raise InputError(f"it expands to too many terms. The limit is {MOST_DESIGN_COLUMNS:,}.")
    products = [[factor.expr for factor in term.factors] for term in parser.get_terms(code).root]
    if len(products) > MOST_DESIGN_COLUMNS + 1:
        raise InputError(f"it expands to too many terms. The limit is {MOST_DESIGN_COLUMNS:,}.")
    terms = [
        tuple(parse_factor(factor, words) for factor in product)
        for product in sorted(products, key=len)
        if product != ["1"]
    ]
    formula = Formula(text, ["1"] in products, tuple(terms))
    for node in (node for term in terms for node in term if node not in formula.factors):
        raise InputError(f"{node.label} appears twice, with different options.")
    for kind, number in PLACEHOLDER.findall(code):
        if kind == "v" and (name := words[int(number)]) not in formula.columns:
            raise InputError(
                f'"-" removes a term, so {excerpt(name)} has no part in the model. Leave it out, '
                "or for a difference write I(a - b)."
            )
    return formula


def placeholder(prefix: str, word: str, words: list[str]) -> str:
    """Name a column or a text by its position in `words`, to which it is added if new."""
    if word not in words:
        words.append(word)
    return f"{prefix}{words.index(word)}"


def _tokens(text: str, words: list[str], offset: bool) -> Iterator[str]:
    """Tokens that formulaic and Python can parse. Names and texts are moved into `words`."""
    open_calls: list[bool] = []  # for each open parenthesis, whether a function owns it
    for token in TOKEN.finditer(text):
        inside, name, symbol = any(open_calls), token["name"], token["symbol"]
        if token["after"] == "(":
            if name == "offset":
                raise InputError(
                    'only a count in a "mixed" model takes an offset, which has its own key, as in '
                    'offset = "log(weeks)".'
                )
            if name not in KNOWN and not (inside and name == "c"):
                hint = _INSTEAD.get(name) or suggest(name, KNOWN)
                raise InputError(f'"{name}" is not an allowed function. {hint}')
            open_calls.append(True)
            yield f"{name}("
        elif token["after"]:
            if not inside or not re.fullmatch("[a-z]+", name):
                raise InputError(f'"{name} =" has no meaning here. To compare, write I(a == 1).')
            yield f"{name}="
        elif inside and name in TRUTH_VALUES:
            yield TRUTH_VALUES[name]
        elif name or token["column"]:
            yield placeholder("v", name or token["column"], words)
        elif token["number"]:
            yield token["number"]
        elif token["text"]:
            if not inside:
                raise InputError(f"put a name in backticks, not quotes: `{token['text'][1:-1]}`.")
            yield placeholder("s", token["text"][1:-1], words)
        else:
            allowed = IN_FUNCTIONS if inside else _AMONG_TERMS
            if symbol not in allowed:
                raise InputError(
                    _ADVICE.get(symbol)
                    or f"{excerpt(symbol)} has no meaning here. Put arithmetic inside I(), and a "
                    "name with punctuation in backticks."
                )
            if offset and not inside and symbol not in "+()":
                raise InputError(
                    "an offset is a sum of terms, as are trials. Put other arithmetic inside I()."
                )
            if symbol == "(":
                open_calls.append(False)
            elif symbol == ")" and open_calls:
                open_calls.pop()
            yield allowed[symbol]


def _products(tree: Any) -> int:
    """A bound on the products that formulaic would form, found without forming them."""
    total, pending = 0, [tree]
    while pending:  # a loop, since a long sum is a deep tree
        node = pending.pop()
        if not hasattr(node, "operator"):
            total += 1
        elif node.operator.symbol in "+-":
            pending += node.args
        elif node.operator.symbol == "**":
            base, power = _products(node.args[0]), int(str(node.args[1]))
            if base == 1:
                raise InputError("a power of one column is written I(x^2).")
            total += base ** min(power, 20)
        else:
            left, right = map(_products, node.args)
            if _multiplied(node.args[0]) & _multiplied(node.args[1]):  # SAS's way to write a square
                raise InputError("a column times itself is only that column. Write I(x^2).")
            total += left * right + (0 if node.operator.symbol == ":" else left + right)
        if total > _MOST_PRODUCTS:
            break
    return total


def _multiplied(node: Any) -> set[str]:
    """The factors of a plain product, such as `a*b:c`; none of anything else."""
    if not hasattr(node, "operator"):
        return {str(node)}
    if node.operator.symbol not in ("*", ":"):
        return set()
    return _multiplied(node.args[0]) | _multiplied(node.args[1])
