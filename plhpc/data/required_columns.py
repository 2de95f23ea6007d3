"""Which columns a job reads, and what it means to do with each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.formulas.expression import CATEGORICAL, Node
from plhpc.data.formulas.parsing import Formula, parse_formula
from plhpc.data.options import DataOptions
from plhpc.data.text import fold, loose
from plhpc.design import PREVIOUS, SUMS, Request
from plhpc.errors import InputError


def formulas_of(request: Request) -> list[Formula]:
    return [parse_formula(text, role in SUMS) for role, text in request.formulas.items()]


def covariates_of(request: Request) -> list[str]:
    return list(dict.fromkeys(name for f in formulas_of(request) for name in f.columns))


def required_columns(
    requests: Sequence[Request], options: DataOptions, groupings: Sequence[str], outcomes: bool
) -> dict[str, ColumnUsage]:
    """The columns to read as values, in the order of their names. The subject is read apart."""
    uses = [(options.time, ColumnUsage(numeric=True))] if options.time else []
    uses += [(name, ColumnUsage(categorical=True)) for name in groupings]
    taken = dict.fromkeys(map(fold, options.subject_keys), "the subject")
    taken |= {fold(request.status): "a status" for request in requests if request.status}
    for request in requests:
        key = fold(request.outcome)
        if key in taken or key in map(fold, covariates_of(request)):
            other = taken.get(key, "one of its own covariates")
            raise InputError(f'"{request.outcome}" cannot be both an outcome and {other}.')
        taken[key] = "another outcome"
        if outcomes:
            usage = ColumnUsage(
                numeric=request.scale in ("count", "real"), declared=request.levels or ()
            )
            uses.append((request.outcome, replace(usage, categorical=usage.names_words)))
            if request.status is not None:
                usage = ColumnUsage(declared=request.status_levels or ())
                uses.append((request.status, replace(usage, categorical=usage.names_words)))
    for role, text in dict.fromkeys(item for r in requests for item in r.formulas.items()):
        for factor in parse_formula(text, role in SUMS).factors:
            uses += _uses(factor, ColumnUsage(numeric=role in SUMS))
    uses += [use for request in requests for use in _transition_uses(request)]
    usages: dict[str, ColumnUsage] = {}
    for name, usage in sorted(uses, key=lambda use: use[0]):
        usages[name] = usages.get(name, ColumnUsage()) | usage
    return usages


def with_missing_codes(
    usages: Mapping[str, ColumnUsage], options: DataOptions
) -> dict[str, ColumnUsage]:
    """Add the job's codes to the usages of stored columns. A derived value is never a code."""
    return {
        name: usage | ColumnUsage(missing=missing_codes(name, options))
        for name, usage in usages.items()
    }


def _transition_uses(request: Request) -> list[tuple[str, ColumnUsage]]:
    factors = [f for text in request.transitions.values() for f in parse_formula(text).factors]
    uses = [use for factor in factors for use in _uses(factor, ColumnUsage()) if use[0] != PREVIOUS]
    if fold(request.outcome) in (fold(name) for name, _ in uses):
        raise InputError(
            f'"{request.outcome}" is not known at a missed visit, so it cannot explain one. Write '
            f'"{PREVIOUS}" for its value at the visit before.'
        )
    return uses


def _uses(node: Node, usage: ColumnUsage) -> list[tuple[str, ColumnUsage]]:
    if node.operation == "column":
        return [(node.value, usage)]
    if node.compares_text:
        usage = ColumnUsage(categorical=True, declared=(node.arguments[1].value,))
    elif node.operation in CATEGORICAL:
        reference = (node.options["ref"],) if "ref" in node.options else ()
        usage = ColumnUsage(categorical=True, declared=node.options.get("levels", ()) + reference)
    else:
        usage = ColumnUsage(numeric=True)
    return [use for argument in node.arguments for use in _uses(argument, usage)]


def missing_codes(name: str, options: DataOptions) -> tuple[str | float, ...]:
    if not isinstance(options.missing, dict):
        return options.missing
    return sum((c for key, c in options.missing.items() if loose(key) == loose(name)), ())
