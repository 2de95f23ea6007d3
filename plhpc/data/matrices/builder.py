"""Sorted rows to samples: each distinct formula is learned once, on all the data."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from plhpc.data.columns.rows import Rows
from plhpc.data.formulas.encoding import Encoder, learn
from plhpc.data.loading.external_sort import SortedRows
from plhpc.data.loading.missed_visits import visit_times, with_missed_visits
from plhpc.data.matrices.summaries import outline
from plhpc.data.matrices.transitions import Transition, learn_transition
from plhpc.data.matrices.trials import check_trials
from plhpc.data.notes import Note
from plhpc.data.required_columns import formulas_of
from plhpc.data.text import excerpt
from plhpc.design import SUMS, Booleans, Floats, OutcomeSummary, Request, Sample, Terms
from plhpc.errors import InputError


@dataclass(frozen=True)
class DesignBuilder:
    encoders: Mapping[str, Encoder]
    """By formula."""
    readers: Mapping[str, list[Sequence[str]]]
    """By formula, the columns that each outcome using it requires."""
    time: str | None
    trials: Mapping[str, str]
    """By outcome, the formula of its number of trials, if it has any."""
    transitions: Mapping[str, Transition] = field(default_factory=dict)
    """By formula."""

    def sample(self, rows: Rows, responses: Mapping[str, Floats]) -> Sample:
        matrices = {}
        for formula, encoder in self.encoders.items():
            # A row that counts for no outcome may hold anything, such as a level seen nowhere else.
            used = _used(rows, self.readers[formula])
            if used.all():
                matrices[formula] = encoder.matrix(rows)
                continue
            matrices[formula] = np.empty((len(rows), len(encoder.names)))
            for part, lenient in ((used, False), (~used, True)):
                selected = rows.select(part, encoder.formula.columns)
                matrices[formula][part] = encoder.matrix(selected, lenient)
        for outcome, formula in self.trials.items():
            trials = matrices[formula].sum(axis=1)
            check_trials(outcome, formula, rows, trials, responses.get(outcome))
        for transition in self.transitions.values():
            matrices |= transition.matrices(rows)
        subject = rows.subject - rows.subject[0]
        time = rows.values[self.time] if self.time else None
        return Sample(int(subject[-1]) + 1, subject, time, responses, matrices)

    def outline(self, request: Request, levels: tuple[str, ...]) -> OutcomeSummary:
        terms = {}
        for role, formula in request.formulas.items():
            encoder = self.encoders[formula]
            if role in SUMS and encoder.levels:
                raise InputError(f"The {role} {excerpt(formula)} should be a number, not levels.")
            names, groups, nothing = encoder.names, encoder.groups, np.empty(0)
            terms[role] = Terms(
                formula, names, groups, encoder.formula.intercept, nothing, nothing, ()
            )
        steps = {role: self.transitions[text].terms for role, text in request.transitions.items()}
        blank, event = outline(request.outcome, levels, terms), request.status is not None
        return replace(blank, transitions=steps, once=request.once, event=event)

    def notes(self) -> list[Note]:
        """Which level each categorical covariate is compared with."""
        references = {
            f"{excerpt(encoder.level_labels(node)[0])} for {node.label}": None
            for encoder in self.encoders.values()
            for node in encoder.formula.factors
            if node.label in encoder.levels
        }
        return [Note(f"Reference levels: {', '.join(references)}.")] if references else []


def learn_design(
    requests: Sequence[Request],
    required: Mapping[str, Sequence[str]],
    sorted_rows: SortedRows,
    time: str | None,
) -> DesignBuilder:
    """A formula learns from the rows that count for at least one outcome that uses it."""
    formulas, readers = {}, dict[str, list[Sequence[str]]]()
    for request in requests:
        for formula in formulas_of(request):
            formulas[formula.text] = formula
            readers.setdefault(formula.text, []).append(required[request.outcome])

    def used(text: str) -> Iterator[Rows]:
        return (
            rows.select(_used(rows, readers[text]), formulas[text].columns) for rows in sorted_rows
        )

    encoders = {
        text: learn(formula, sorted_rows.columns, partial(used, text))
        for text, formula in formulas.items()
    }
    trials = {r.outcome: r.formulas["trials"] for r in requests if "trials" in r.formulas}
    return DesignBuilder(encoders, readers, time, trials)


def add_transitions(
    builder: DesignBuilder, request: Request, required: Sequence[str], sorted_rows: SortedRows
) -> tuple[DesignBuilder, SortedRows]:
    """Fill in the missed visits, and learn a request's transitions. This uses up the rows."""
    if (time := builder.time) is None:
        raise InputError(
            f'The model follows "{request.outcome}" from visit to visit. Name the column of times: '
            'time = "...".'
        )
    times = visit_times(sorted_rows, required, time)
    sorted_rows = with_missed_visits(sorted_rows, request.outcome, time, times)
    formulas = dict.fromkeys(request.transitions.values())
    learned = {text: learn_transition(text, sorted_rows, time, times) for text in formulas}
    return replace(builder, transitions={**builder.transitions, **learned}), sorted_rows


def _used(rows: Rows, readers: Iterable[Sequence[str]]) -> Booleans:
    used = np.zeros(len(rows), dtype=bool)
    for columns in readers:
        used |= rows.present(columns)
        if used.all():
            break
    return used
