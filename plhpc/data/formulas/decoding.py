"""From a design matrix back to its factors and covariates, since a run keeps only the matrix."""

from collections.abc import Callable, Mapping
from itertools import groupby

import numpy as np

from plhpc.data.formulas.encoding import Encoder
from plhpc.data.formulas.expression import CATEGORICAL, Node
from plhpc.data.formulas.transforms import TRANSFORMS
from plhpc.design import Floats

_DIGITS = 11
"""An inverse is rounded to this many, so that week 4 comes back as 4 and not 3.9999999999999996."""
_INVERSES: Mapping[str, Callable[[Floats], Floats]] = {
    "I": np.positive,
    "UAdd": np.positive,
    "USub": np.negative,
    "exp": np.log,
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda y: 10**y,
    "sqrt": np.square,
    **dict.fromkeys(CATEGORICAL, np.positive),
}
# Given the result y and the number c, the other operand: when that comes first, and when second.
_OPERANDS: Mapping[str, tuple[Callable[[Floats, float], Floats], ...]] = {
    "Add": (lambda y, c: y - c, lambda y, c: y - c),
    "Sub": (lambda y, c: y + c, lambda y, c: c - y),
    "Mult": (lambda y, c: y / c, lambda y, c: y / c),
    "Div": (lambda y, c: y * c, lambda y, c: c / y),
}


def factors_in(encoder: Encoder, matrix: Floats) -> dict[str, Floats]:
    """Read from a (rows, p) matrix the (k, rows) values of each factor that it shows.

    A term shows a factor if its other factors have a column for every level, as those sum to 1.
    """
    found: dict[str, Floats] = {}
    for _, term in groupby(enumerate(encoder.plan), key=lambda column: column[1][1]):
        columns = {j: dict(parts) for j, (_, _, parts) in term}
        labels = list(next(iter(columns.values())))
        used = {label: {parts[label] for parts in columns.values()} for label in labels}
        partial = {f for f in labels if len(used[f]) != len(encoder.levels.get(f, ()))}
        for label in labels:
            if label in found or partial - {label}:
                continue
            values = np.zeros((max(used[label]) + 1, len(matrix)))
            for j, parts in columns.items():
                values[parts[label]] += matrix[:, j]
            if 0 not in used[label]:
                values[0] = 1 - values.sum(axis=0)  # the reference level
            found[label] = values
    return found


def covariate_in(encoder: Encoder, node: Node, factor: Floats) -> Floats | None:
    """Undo a factor of one column, given its (k, rows) values; None if it has no inverse."""
    if node.label in encoder.levels:
        factor = np.take(encoder.levels[node.label], factor.argmax(axis=0))[None]
    values, exact = factor, True
    while node.operation != "column":
        exact &= node.operation in ("I", *CATEGORICAL)
        inner = [argument for argument in node.arguments if argument.columns]
        if len(inner) != 1:
            return None
        if node.operation in TRANSFORMS:
            values = _untransformed(node.operation, encoder.states[node.label], values)
        elif node.operation in _INVERSES:
            values = _INVERSES[node.operation](values)
        elif node.operation in _OPERANDS:
            second = node.arguments[1] is inner[0]
            if (number := node.arguments[not second]).operation != "number":
                return None
            values = _OPERANDS[node.operation][second](values, number.value)
        else:
            return None
        node = inner[0]
    if exact:
        return values[0]
    return values[0].round(_DIGITS - int(np.log10(np.abs(values).max() or 1.0))) + 0.0


def _untransformed(operation: str, state: list[float], basis: Floats) -> Floats:
    """Find (1, rows) x, which is linear in its (k, rows) basis: each transform spans the line."""
    if operation == "ns":
        points = np.array(state)
        spanned = np.column_stack([np.ones(len(points)), TRANSFORMS["ns"].apply(points, state)])
        weights = np.linalg.solve(spanned, points)
        return (weights[0] + weights[1:] @ basis)[None]
    shift, scale = (state[1], state[0] * state[2]) if operation == "poly" else state
    return shift + scale * basis[:1]
