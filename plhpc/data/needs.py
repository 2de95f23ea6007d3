"""Which columns a job reads, and what it means to do with each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from plhpc.data.formulas.expression import CATEGORICAL, Node
from plhpc.data.formulas.parsing import Formula, parse_formula
from plhpc.data.settings import DataSettings
from plhpc.data.spelling import as_number, fold
from plhpc.design import PREVIOUS, Request
from plhpc.errors import InputError
from plhpc.settings import suggest


@dataclass(frozen=True)
class Need:
    """With neither flag set, the column's content decides what it is."""

    numeric: bool = False
    """The job does arithmetic on it."""
    categorical: bool = False
    """The job says that it holds labels, so words may stand among numbers."""
    declared: tuple[str | float, ...] = ()
    """The levels that the job names."""
    missing: tuple[str | float, ...] = ()

    def __or__(self, other: "Need") -> "Need":
        return Need(
            self.numeric or other.numeric,
            self.categorical or other.categorical,
            self.declared + other.declared,
            self.missing + other.missing,
        )

    @property
    def names_words(self) -> bool:
        return any(as_number(level) != as_number(level) for level in self.declared)


def formulas_of(request: Request) -> list[Formula]:
    return [parse_formula(text, role == "offset") for role, text in request.formulas.items()]


def covariates_of(request: Request) -> list[str]:
    return list(dict.fromkeys(name for f in formulas_of(request) for name in f.columns))


def list_needs(
    requests: Sequence[Request], settings: DataSettings, partition_by: str | None, outcomes: bool
) -> dict[str, Need]:
    """The columns to read as values, in the order of their names. The subject is read apart."""
    uses = [(settings.time, Need(numeric=True))] if settings.time else []
    if partition_by is not None:
        uses.append((partition_by, Need(categorical=True)))
    taken = {fold(settings.subject): "the subject"}
    for request in requests:
        key = fold(request.outcome)
        if key in taken or key in map(fold, covariates_of(request)):
            other = taken.get(key, "one of its own covariates")
            raise InputError(f'"{request.outcome}" cannot be both an outcome and {other}.')
        taken[key] = "another outcome"
        if outcomes:
            need = Need(numeric=request.scale in ("count", "real"), declared=request.levels or ())
            uses.append((request.outcome, replace(need, categorical=need.names_words)))
    for role, text in dict.fromkeys(item for r in requests for item in r.formulas.items()):
        for factor in parse_formula(text, role == "offset").factors:
            uses += _uses(factor, Need(numeric=role == "offset"))
    uses += [use for request in requests for use in _transition_uses(request)]
    needs: dict[str, Need] = {}
    for name, need in sorted(uses, key=lambda use: use[0]):
        needs[name] = needs.get(name, Need()) | need
    return {
        name: need | Need(missing=missing_codes(name, settings)) for name, need in needs.items()
    }


def check_missing_keys(settings: DataSettings, header: Iterable[str], source: str) -> None:
    """A misspelt key would leave its codes in the data, unnoticed."""
    if isinstance(settings.missing, dict):
        known = [*header, *(settings.wide.columns if settings.wide else ())]
        for name in settings.missing:
            if fold(name) not in map(fold, known):
                raise InputError(f'missing: {source} has no "{name}". {suggest(name, known)}')


def _transition_uses(request: Request) -> list[tuple[str, Need]]:
    factors = [f for text in request.transitions.values() for f in parse_formula(text).factors]
    uses = [use for factor in factors for use in _uses(factor, Need()) if use[0] != PREVIOUS]
    if fold(request.outcome) in (fold(name) for name, _ in uses):
        raise InputError(
            f'"{request.outcome}" is not known at a missed visit, so it cannot explain one. Write '
            f'"{PREVIOUS}" for its value at the visit before.'
        )
    return uses


def _uses(node: Node, need: Need) -> list[tuple[str, Need]]:
    if node.operation == "column":
        return [(node.value, need)]
    if node.compares_text:
        need = Need(categorical=True, declared=(node.arguments[1].value,))
    elif node.operation in CATEGORICAL:
        reference = (node.options["ref"],) if "ref" in node.options else ()
        need = Need(categorical=True, declared=node.options.get("levels", ()) + reference)
    else:
        need = Need(numeric=True)
    return [use for argument in node.arguments for use in _uses(argument, need)]


def missing_codes(name: str, settings: DataSettings) -> tuple[str | float, ...]:
    if not isinstance(settings.missing, dict):
        return settings.missing
    return sum((c for key, c in settings.missing.items() if fold(key) == fold(name)), ())
