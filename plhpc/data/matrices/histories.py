"""The visits of new subjects, read as the fit read its own."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plhpc.data.columns.rows import Rows
from plhpc.data.columns.subject_ids import Subjects, joined_ids
from plhpc.data.formulas.encoding import Encoder
from plhpc.data.matrices.new_data import NewTable, read_encoders
from plhpc.data.matrices.outcomes import Coding
from plhpc.data.readers.table import Piece
from plhpc.data.text import excerpt
from plhpc.design import DataSummary, Floats, Integers, OutcomeSummary, Request, Sample
from plhpc.errors import InputError, warn
from plhpc.tables.display import counted, listed


@dataclass(frozen=True)
class History:
    """An event is never read, and so is NaN in the sample."""

    sample: Sample
    ids: list[str]
    absent: list[str]
    """The outcomes that it has no column for, which are NaN too."""


def read_history(
    recipe: Mapping[str, Any], layout: DataSummary, requests: Mapping[str, Request], source: Any
) -> History:
    """Read a frame or a file with a row for each visit. `requests` are by outcome."""
    if "levels" not in recipe:
        raise InputError(
            "This run was stored by plhpc 0.1, which did not record how to read the outcomes of "
            "new data. Fit it again, or give history=True for the subjects that it holds."
        )
    encoders, keys = read_encoders(recipe), subject_keys(recipe)
    outcomes = [name for name, response in layout.responses.items() if not response.event]
    time = [layout.time] if layout.time else []
    table = NewTable(recipe, source, [*_covariates(encoders), *outcomes, *time], keys)
    table.require(keys)
    absent = [name for name in outcomes if not table.has(name)]
    wanted = [each for name, each in layout.responses.items() if name not in absent]
    used = {t.formula: encoders[t.formula] for each in wanted for t in each.terms.values()}
    parts = list(table.rows([*_covariates(used), *(o for o in outcomes if o not in absent), *time]))
    rows = Rows(
        table.name,
        np.concatenate([part.number for part in parts]),
        (found := _subjects(table, keys))[0],
        {name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values},
    )
    for response in (each for each in wanted if each.once):
        own = {terms.formula: encoders[terms.formula] for terms in response.terms.values()}
        rows = _spread(rows, [response.outcome, *_covariates(own)])

    blank = np.full(len(rows), np.nan)
    responses = dict.fromkeys(layout.responses, blank)
    for name in (name for name in outcomes if name not in absent):
        levels = tuple(recipe["levels"][name]), layout.responses[name].levels
        coding = Coding(requests[name], table.columns[name], *levels)
        responses[name] = coding.code(rows, strict=True)
    matrices = {
        text: each.matrix(rows) if text in used else np.outer(blank, np.ones(len(each.names)))
        for text, each in encoders.items()
    }
    times = rows.values[layout.time] if layout.time else None
    order = np.argsort(rows.subject, kind="stable")
    sample = Sample(
        len(found[1]),
        rows.subject[order],
        None if times is None else times[order],
        {name: values[order] for name, values in responses.items()},
        {text: matrix[order] for text, matrix in matrices.items()},
    )
    history = History(sample, found[1], absent)
    for response in (each for each in wanted if each.once):
        _require_constant(history, response, table.name)
    return _without_incomplete(history, wanted, table.name)


def _spread(rows: Rows, names: list[str]) -> Rows:
    """Fill the blanks of columns that a subject has once, since the fit takes them from any row."""
    values = dict(rows.values)
    for name in (each for each in names if each in values):  # an event's time is not read
        given, own = rows.present([name]), np.full(rows.subject.max() + 1, np.nan)
        own[rows.subject[given]] = values[name][given]
        values[name] = np.where(given, values[name], own[rows.subject])
    return replace(rows, values=values)


def _without_incomplete(history: History, wanted: list[OutcomeSummary], source: str) -> History:
    """Blank the values that lack a covariate or a visit's time, as the fit does, and say so."""
    sample, responses = history.sample, dict(history.sample.responses)
    unused = np.zeros(len(sample.subject), dtype=bool)
    for response in wanted:
        usable, values = sample.usable(response), responses[response.outcome]
        if response.once:
            usable = np.isin(sample.subject, sample.subject[usable])
        elif sample.time is not None:
            usable &= ~np.isnan(sample.time)
        unused |= ~usable & ~np.isnan(values)
        responses[response.outcome] = np.where(usable, values, np.nan)
    if unused.any():
        whose = [history.ids[i] for i in np.unique(sample.subject[unused]).tolist()]
        warn(
            f"{source}: outcomes are left out in {counted(int(unused.sum()), 'row')} of subject "
            f"{listed(whose)}, for want of a covariate or the time."
        )
    return replace(history, sample=replace(sample, responses=responses))


def subject_keys(recipe: Mapping[str, Any]) -> list[str]:
    """The columns that name a subject. Format 1 had only one."""
    return recipe.get("subject_keys") or [recipe["settings"]["subject"]]


def names_subjects(recipe: Mapping[str, Any], source: Any, formulas: Iterable[str]) -> bool:
    """Whether a frame or a file for these formulas has the fit's subject columns too."""
    keys, covariates = subject_keys(recipe), _covariates(read_encoders(recipe, formulas))
    return all(map(NewTable(recipe, source, covariates, keys).has, keys))


def read_occasions(
    recipe: Mapping[str, Any], source: Any, formulas: Iterable[str], time: str | None = None
) -> tuple[Sample, list[str] | None]:
    """Rows to predict, in order and each as a subject of its own, and their ids if any."""
    encoders, keys = read_encoders(recipe, formulas), subject_keys(recipe)
    names = [*_covariates(encoders), *filter(None, [time])]
    table = NewTable(recipe, source, names, keys)
    parts = list(table.rows(names))
    matrices = {f: np.concatenate([e.matrix(part) for part in parts]) for f, e in encoders.items()}
    times = np.concatenate([part.values[time] for part in parts]) if time else None
    count = sum(map(len, parts))
    sample = Sample(count, np.arange(count), times, {}, matrices)
    if not all(map(table.has, keys)):
        return sample, None
    numbers, ids = _subjects(table, keys)
    return sample, [ids[number] for number in numbers.tolist()]


def _covariates(encoders: Mapping[str, Encoder]) -> list[str]:
    return [name for encoder in encoders.values() for name in encoder.formula.columns]


def _subjects(table: NewTable, keys: list[str]) -> tuple[Integers, list[str]]:
    """(rows,) each row's subject, and their ids."""

    def ids(piece: Piece) -> Any:
        cells = {key: piece.cells[key] for key in keys}
        return joined_ids(cells, piece.rows, table.name) if len(keys) > 1 else cells[keys[0]]

    subjects = Subjects(table.name, "/".join(keys))
    for piece in table.pieces:
        subjects.add(ids(piece), piece.rows)
    count = len(subjects.conclude())
    numbers = np.concatenate([subjects.number(ids(piece), piece.rows) for piece in table.pieces])
    if (numbers < 0).any():
        row = np.concatenate([piece.rows for piece in table.pieces])[numbers.argmin()]
        raise InputError(f'{table.name}, row {row}: there is no subject in "{subjects.name}".')
    return numbers, subjects.ids(np.arange(count))


def _require_constant(history: History, response: OutcomeSummary, source: str) -> None:
    """A subject has one value of this outcome, and of its covariates. An event needs those."""
    sample, name = history.sample, response.outcome
    columns: dict[str, Floats] = {name: sample.responses[name]}
    for terms in response.terms.values():
        columns.update(zip(terms.names, sample.matrices[terms.formula].T, strict=True))
    for column, values in columns.items():
        subject, given = sample.subject[~np.isnan(values)], values[~np.isnan(values)]
        if len(twice := subject[1:][(np.diff(subject) == 0) & (np.diff(given) != 0)]):
            raise InputError(
                f"{source}: subject {excerpt(history.ids[twice[0]])} has two values of {column}, "
                f'but the model of "{name}" takes one for each subject.'
            )
        lacking = np.setdiff1d(np.arange(sample.subjects), subject)
        if response.event and column != name and len(lacking):
            raise InputError(
                f"{source}: subject {excerpt(history.ids[lacking[0]])} has no row with all the "
                f'covariates of "{name}", which are {", ".join(list(columns)[1:])}.'
            )
