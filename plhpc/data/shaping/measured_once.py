"""Outcomes that have one value a subject, such as the time to an event, on any of its rows."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.rows import Rows
from plhpc.data.columns.subject_ids import Subjects
from plhpc.data.limits import FEWEST_REPEATS
from plhpc.data.notes import Note
from plhpc.data.required_columns import covariates_of
from plhpc.data.text import excerpt, fold, label, listing
from plhpc.design import Booleans, Floats, Integers, Request
from plhpc.errors import InputError
from plhpc.tables.display import counted

_ROUNDING = 1e-6  # the share by which a visit on the last day may seem to come after it
_EARLY = 0.2  # visits in weeks reach a seventh of follow-up in days, and other units less


def status_values(request: Request, column: DataColumn) -> tuple[float, float]:
    """The column's values for censoring and for an event; NaN for a label that it lacks."""
    censored, happened = request.status_levels or (0, 1)
    return column.locate(censored), column.locate(happened)


def found_once(requests: Sequence[Request], buckets: Iterable[Rows]) -> list[Request]:
    """The requests, with those outcomes marked that never have two values in one subject.

    If that goes for all of them, a wrong column of ids is the likelier cause, and none is marked.
    """
    repeats = {r.outcome: 0 for r in requests if "random" in r.formulas and r.scale != "count"}
    for rows in buckets:
        for name in list(repeats):
            given = rows.present([name])
            again = np.diff(rows.subject[given]) == 0
            repeats[name] += int(again.sum())
            if np.diff(rows.values[name][given])[again].any():
                del repeats[name]
        if not repeats:
            break
    found = {name for name, count in repeats.items() if count == 0 or count >= FEWEST_REPEATS}
    if len(found) == len(requests):
        return list(requests)
    return [r.measured_once() if r.outcome in found else r for r in requests]


class MeasuredOnce:
    """Checks such outcomes, and gives them and their covariates to all of a subject's rows."""

    def __init__(
        self,
        requests: Sequence[Request],
        columns: Mapping[str, DataColumn],
        subjects: Subjects,
        time: str | None,
    ) -> None:
        self._requests = [request for request in requests if request.once]
        self._repeated = [request.outcome for request in requests if not request.once]
        self._columns, self._subjects, self._time = columns, subjects, time
        self._seen = self._unvisited = self._events = 0
        self._reach = 0.0  # the largest share of its subject's follow-up that a visit comes after
        self._lost: Counter[str] = Counter()
        self._lacking: dict[str, Counter[str]] = {r.outcome: Counter() for r in self._requests}

    def spread(self, rows: Rows) -> Rows:
        """These are all the rows of some subjects, in any order."""
        if not self._requests or not len(rows):
            return rows
        ids, owner = np.unique(rows.subject, return_inverse=True)
        if self._requests[0].outcome not in rows.values:  # a design, to be simulated from
            for request in self._requests:
                for name in covariates_of(request):
                    self._one_each(rows, owner, name, request)
            return rows
        values, visit = dict(rows.values), np.zeros(len(rows), dtype=bool)
        for name in self._repeated:
            visit |= rows.present([name, *([self._time] if self._time else [])])
        self._seen += len(ids)
        for request in self._requests:
            names = [request.outcome, *filter(None, [request.status]), *covariates_of(request)]
            own = {name: self._one_each(rows, owner, name, request) for name in names}
            lacking = {name: np.isnan(each) for name, each in own.items()}
            self._lacking[request.outcome].update({n: int(a.sum()) for n, a in lacking.items()})
            lost = np.logical_or.reduce(list(lacking.values()))
            self._lost[request.outcome] += int(lost.sum())
            values |= {name: each[owner] for name, each in own.items()}
            if request.status is not None:
                self._check_event(rows, request, request.status)
                self._check_visits(rows, visit, values[request.outcome], request)
                values[request.outcome][lacking[request.status][owner]] = np.nan
                happened = status_values(request, self._columns[request.status])[1]
                self._events += int((~lost & (own[request.status] == happened)).sum())
                self._unvisited += int((~lost & (np.bincount(owner, visit) == 0)).sum())
        if self._time:
            # Rows without a time are dropped later, and a subject needs one row in order to count.
            untimed = (np.bincount(owner, rows.present([self._time])) == 0)[owner]
            values[self._time] = np.where(untimed, 0.0, values[self._time])
            values |= {name: np.where(untimed, np.nan, values[name]) for name in self._repeated}
        return replace(rows, values=values)

    def notes(self) -> list[Note]:
        notes = []
        if plain := [request.outcome for request in self._requests if request.status is None]:
            found = f"Measured once a subject, and so with no random effects: {listing(plain)}."
            notes.append(Note(found))
        for request in self._requests:
            if request.status is not None:
                followed = counted(self._seen - self._lost[request.outcome], "subject")
                found = f"{request.outcome}: {counted(self._events, 'event')} among {followed}"
                if self._unvisited and self._repeated:
                    found += f", of whom {self._unvisited:,} had no visit"
                notes.append(Note(f"{found}."))
                if 0 < self._reach < _EARLY:
                    doubt = (
                        f'"{request.outcome}" is at least {1 / self._reach:,.0f} times '
                        f'"{self._time}" at every visit. If their units differ, convert one under '
                        "[derive]: predicted survival and its accuracy take them to be the same."
                    )
                    notes.append(Note(doubt, "warning"))
            if lost := self._lost[request.outcome]:
                lacking = +self._lacking[request.outcome]
                why = listing([f"{name} in {count:,}" for name, count in lacking.items()])
                dropped = f"{lost:,} of {self._seen:,} subjects dropped for missing values ({why})"
                notes.append(Note(f"{request.outcome}: {dropped}.", "warning"))
            status = request.status or ""
            if fold(status).startswith(("cnsr", "cens")) and request.status_levels is None:
                notes.append(
                    Note(
                        f'"{status}" = 1 is read as an event. If it marks censoring, give '
                        f'"{request.outcome}" levels = [1, 0].',
                        "warning",
                    )
                )
        return notes

    def _one_each(self, rows: Rows, owner: Integers, name: str, request: Request) -> Floats:
        """(subjects,) each one's value of a column, or InputError if it has two."""
        values, own = rows.values[name], np.full(owner.max() + 1, np.nan)
        given = ~np.isnan(values)
        own[owner[given]] = values[given]
        if (differs := given & (values != own[owner])).any():
            mine = given & (owner == owner[rows.first(differs)])
            first = rows.first(mine)
            both = [
                f"{self._columns[name].show(values[at])} in row {rows.number[at]}"
                for at in (first, rows.first(mine & (values != values[first])))
            ]
            if name == request.outcome:
                remedy = "It must be the same wherever it is given."
            elif name == request.status:
                remedy = "It says how the subject's follow-up ended, on every row or on one."
            else:
                remedy = (
                    f'A subject has one "{request.outcome}", so its covariates cannot change. Give '
                    f'that outcome a fixed of its own without "{name}", or use a baseline value.'
                )
            raise InputError(
                f'{rows.source}: subject {self._id(rows, first)} has two values of "{name}": '
                f"{' and '.join(both)}. {remedy}"
            )
        return own

    def _check_event(self, rows: Rows, request: Request, status: str) -> None:
        name, column = request.outcome, self._columns[status]
        if self._columns[name].kind == "date":
            raise InputError(
                f'"{name}" holds dates, but the time to an event is a duration. Subtract the date '
                "of entry under [derive]."
            )
        if (wrong := rows.values[name] <= 0).any():
            raise InputError(
                f"{self._has(rows, rows.first(wrong), name)}, but the time to an event or to "
                "censoring must be positive. Correct it, or leave the subject out with where."
            )
        known = np.isin(rows.values[status], status_values(request, column))
        if (wrong := rows.present([status]) & ~known).any():
            censored, happened = map(label, request.status_levels or (0, 1))
            raise InputError(
                f"{self._has(rows, rows.first(wrong), status)}, but a status is {censored} for "
                f"censoring or {happened} for an event. For other codes, list the two in that "
                f'order in the levels of "{name}". Competing risks are not offered: to censor '
                f'them, define a status under [derive], as in died = "{status} == 2".'
            )

    def _check_visits(self, rows: Rows, visit: Booleans, ends: Floats, request: Request) -> None:
        if self._time is None or self._columns[self._time].kind == "date":
            return
        if (late := visit & (rows.values[self._time] > ends * (1 + _ROUNDING))).any():
            at, name = rows.first(late), request.outcome
            raise InputError(
                f"{self._has(rows, at, self._time)}, which is after its event or censoring at "
                f'"{name}" = {label(ends[at])}. The two need the same unit and origin. To leave '
                f"out such visits, give where = '{self._time} <= {name}'."
            )
        shares = rows.values[self._time][visit] / ends[visit]
        self._reach = float(np.fmax.reduce(shares, initial=self._reach))

    def _has(self, rows: Rows, at: int, name: str) -> str:
        value = self._columns[name].show(rows.values[name][at])
        return f'{rows.source}: subject {self._id(rows, at)} has "{name}" = {value}'

    def _id(self, rows: Rows, at: int) -> str:
        return excerpt(self._subjects.id(rows.subject[at]))
