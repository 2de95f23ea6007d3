"""The new columns of `[derive]`."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.rows import Rows
from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.formulas.expression import Node
from plhpc.data.formulas.row_expressions import COMPARISONS, evaluate, parse_expression, texts_of
from plhpc.data.notes import Note
from plhpc.data.text import as_number, excerpt, listing
from plhpc.design import Booleans, Floats
from plhpc.errors import InputError


@dataclass(frozen=True)
class Derivation:
    definitions: Mapping[str, Node]
    """By the new column's name, in order. Each uses only stored columns and those before it."""

    @classmethod
    def of(cls, texts: Mapping[str, str]) -> "Derivation":
        definitions: dict[str, Node] = {}
        for name, text in texts.items():
            node = parse_expression(text, f"derive.{name}")
            if name in node.columns:
                raise InputError(f"derive.{name} uses itself. Give the new column a new name.")
            if later := [c for c in node.columns if c in texts and c not in definitions]:
                raise InputError(f'derive.{name} uses "{later[0]}", so it must come after that.')
            definitions[name] = node
        return cls(definitions)

    def needed_for(self, names: Iterable[str]) -> "Derivation":
        """Keep only the definitions that lead to these columns."""
        needed = set(names)
        for name, node in reversed(list(self.definitions.items())):
            if name in needed:
                needed.update(node.columns)
        return Derivation({n: node for n, node in self.definitions.items() if n in needed})

    def beyond(self, given: Collection[str]) -> "Derivation":
        """Leave out the columns that are given already and cannot be computed afresh."""
        known, kept = set(given), {}
        for name, node in self.definitions.items():
            if known.issuperset(node.columns):
                known.add(name)
            elif name in given:
                continue
            kept[name] = node
        return Derivation(kept)

    @property
    def inputs(self) -> list[str]:
        """Every column that a definition names, whether stored or derived."""
        return list(dict.fromkeys(c for node in self.definitions.values() for c in node.columns))

    def stored_usages(self, usages: Mapping[str, ColumnUsage]) -> dict[str, ColumnUsage]:
        """Replace the derived columns by those that they come from, in the order of their names."""
        found = dict(usages)
        for name, node in reversed(list(self.definitions.items())):
            if (own := found.pop(name, None)) is not None:
                for column, usage in usages_in(node, own):
                    found[column] = found.get(column, ColumnUsage()) | usage
        return dict(sorted(found.items()))

    def columns(
        self, stored: Mapping[str, DataColumn], usages: Mapping[str, ColumnUsage]
    ) -> dict[str, DataColumn]:
        """Add what each new column holds. `cut` gives levels, unless the model needs numbers."""
        columns = dict(stored)
        for name, node in self.definitions.items():
            check_dates(node, stored, f"derive.{name}")
            if node.operation == "column":
                columns[name] = replace(columns[node.value], name=name)
            elif node.operation == "cut" and not usages.get(name, ColumnUsage()).numeric:
                levels = tuple(str(k + 1) for k in range(len(node.value) + 1))
                columns[name] = DataColumn(name, "text", labels=levels, ordered=True)
            else:
                columns[name] = DataColumn(name)
        return columns

    def extend(self, rows: Rows, columns: Mapping[str, DataColumn], strict: bool = True) -> Rows:
        """Add each new column whose inputs these rows have.

        If `strict`, inputs that give no finite value are an error, and otherwise give NaN.
        """
        values = dict(rows.values)
        rows = replace(rows, values=values)
        for name, node in self.definitions.items():
            if name in values or not values.keys() >= set(node.columns):
                continue
            if node.operation == "column":
                values[name] = values[node.value]
                continue
            result = evaluate(node, _Values(rows, columns))
            if strict and (impossible := np.isnan(result) & rows.present(node.columns)).any():
                at = rows.first(impossible)
                given = [f'"{c}" is {columns[c].show(values[c][at])}' for c in node.columns]
                raise InputError(
                    f"{rows.place(at)}: {name} = {node.label} has no finite value where "
                    f"{' and '.join(given)}. Change derive.{name}, or leave the row out with where."
                )
            values[name] = result - 1 if columns[name].kind == "text" else result
        return rows

    def doubts(self, columns: Mapping[str, DataColumn], gaps: Collection[str]) -> list[Note]:
        """Warn of comparisons that may not mean what was meant. `gaps` are columns with blanks."""
        found = []
        stored = {name: held for name, held in columns.items() if name not in self.definitions}
        for name, node in self.definitions.items():
            for part in node.walk():
                if mixed := _date_and_number(part, stored):
                    found.append(f"derive.{name}: {_two_origins(part, *mixed)}")
            for column, texts in compared_texts(node).items():
                held = columns[column]
                if unseen := [t for t in texts if t and np.isnan(held.locate(t))]:
                    has = f" It has {listing(held.labels)}." if held.labels else ""
                    found.append(f'derive.{name}: "{column}" is never {excerpt(unseen[0])}.{has}')
                if column in gaps and "" not in texts:
                    found.append(
                        f'derive.{name}: a blank "{column}" is compared as "", so "{name}" is not '
                        f"missing there. To leave such rows out, give where = '{column} != \"\"'."
                    )
        return [Note(text, "warning") for text in found]


def usages_in(node: Node, usage: ColumnUsage) -> Iterator[tuple[str, ColumnUsage]]:
    """Say how an expression uses each column, given how its own result is used."""
    if node.operation == "column":
        yield node.value, usage
    elif node.compares_text:
        named = tuple(filter(None, texts_of(node)))
        yield node.arguments[0].value, ColumnUsage(categorical=bool(named), declared=named)
    else:
        for argument in node.arguments:
            yield from usages_in(argument, ColumnUsage(numeric=True))


def compared_texts(node: Node) -> dict[str, list[str]]:
    """List by column the texts that an expression compares it with."""
    found: dict[str, list[str]] = {}
    for part in node.walk():
        if part.compares_text:
            found.setdefault(part.arguments[0].value, []).extend(texts_of(part))
    return found


def check_dates(node: Node, columns: Mapping[str, DataColumn], key: str) -> None:
    """Refuse to set a date against plain numbers, whose origin is unknown.

    `columns` are the stored ones, since a derived number may well be a date.
    """
    for part in node.walk():
        if (mixed := _date_and_number(part, columns)) and not _shifts_a_date(part, columns):
            raise InputError(f"{key}: {_two_origins(part, *mixed)}")
        if (name := _held_against_a_number(part)) in columns and columns[name].kind == "date":
            raise InputError(
                f'{key}: {part.label} compares the dates of "{name}" with a number. Write a date '
                'in quotes, as in "2021-03-25".'
            )
        if any(argument.operation == "date" for argument in part.arguments):
            for side in part.arguments:
                if side.value in columns and columns[side.value].kind != "date":
                    raise InputError(
                        f'{key}: {part.label} compares a date with "{side.value}", which is not '
                        'read as dates. If they are like 20210325, give date_format = "%Y%m%d".'
                    )


def _date_and_number(node: Node, columns: Mapping[str, DataColumn]) -> tuple[str, str] | None:
    """Name the two columns of a difference or comparison, if only the first holds dates."""
    if node.operation not in ("Sub", *COMPARISONS):
        return None
    names = [side.value for side in node.arguments if side.operation == "column"]
    kinds = {columns[name].kind: name for name in names if name in columns}
    return (kinds["date"], kinds["number"]) if kinds.keys() == {"date", "number"} else None


def _shifts_a_date(node: Node, columns: Mapping[str, DataColumn]) -> bool:
    return node.operation == "Sub" and columns[node.arguments[0].value].kind == "date"


def _two_origins(node: Node, date: str, number: str) -> str:
    return (
        f'in {node.label}, "{date}" holds dates, but "{number}" holds plain numbers. If those are '
        "dates too, they may count from another origin, as in Excel or SAS. Save them as dates, "
        'or for numbers like 20210325 give date_format = "%Y%m%d".'
    )


def _held_against_a_number(node: Node) -> str:
    """Name the column that a comparison holds against a number, or give ""."""
    if node.operation not in COMPARISONS or node.compares_text:
        return ""
    names = [side.value for side in node.arguments if side.operation == "column"]
    numbers = node.operation == "In" or any(side.operation == "number" for side in node.arguments)
    return names[0] if names and numbers else ""


@dataclass(frozen=True)
class _Values:
    rows: Rows
    columns: Mapping[str, DataColumn]

    def __len__(self) -> int:
        return len(self.rows)

    def numbers(self, name: str) -> Floats:
        values, column = self.rows.values[name], self.columns[name]
        if column.kind != "text":
            return values
        numbers = np.array([*map(as_number, column.labels), np.nan])
        return numbers[np.nan_to_num(values, nan=-1).astype(np.int64)]

    def among(self, name: str, texts: Sequence[str]) -> Booleans:
        return self.columns[name].among(self.rows.values[name], texts)
