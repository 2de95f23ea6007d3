"""Before any work: find the schedule of visits, and refuse what the estimator cannot use."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from plhpc.design import Booleans, DataSummary, Floats, Integers, OutcomeSummary, Sample
from plhpc.errors import InputError
from plhpc.models.bahadur.correlations import VisitCorrelations
from plhpc.models.bahadur.series import VisitSeries
from plhpc.models.bahadur.structure import Formulation
from plhpc.models.bahadur.working import fitted_steps
from plhpc.models.visit_pairs.pairs import Pairs
from plhpc.models.visit_pairs.times import refuse_repeats, repeats, require_time
from plhpc.models.visit_pairs.wording import labels, labels_at, named, spelled

MOST_TIMES = 10_000
LEAST_ATTENDANCE = 0.1
"""Where subjects miss nine visits in ten, their times are more likely their own than a schedule."""
_SAME_TIME = 1e-6  # of the whole schedule's length: wider than rounding in single precision
_MOST_TIMES_SHOWN = 5


def check_data(
    spec: Formulation, layout: DataSummary, partitions: Iterable[tuple[Sample, Sequence[str]]]
) -> tuple[DataSummary, tuple[str, ...]]:
    response, dropout = layout.responses[spec.outcome], spec.dropout
    if response.longest < 2:
        raise InputError(
            f'No subject has two visits with "{spec.outcome}", so there is no correlation to fit.'
        )
    notes = list(_unused_formulas(spec))
    if layout.time is None:
        if spec.correlation != "exchangeable":
            require_time(layout, f'correlation = "{spec.correlation}"')
        if dropout.cases == "complete" or dropout.gaps == "cut":
            require_time(layout, 'gaps = "cut"' if dropout.gaps == "cut" else 'cases = "complete"')
        return layout, tuple(notes)

    # The schedule is known only after the last partition, so each leaves an outline of its rows.
    outlines = [(_outline(sample, response), ids) for sample, ids in partitions]
    bare = replace(response, terms={})
    seen = [s.time[s.usable(bare)] for s, _ in outlines if s.time is not None]
    times, attendance = np.unique(np.concatenate(seen), return_counts=True)
    notes += _check_schedule(spec, response, layout.time, len(times))
    _refuse_split_times(layout.time, times)
    notes += _rare_times(spec, layout.time, times, attendance)
    correlations = VisitCorrelations(spec.outcome, spec.correlation, len(times), full=False)

    repeated: list[str] = []
    gapped: list[str] = []
    lacking: dict[str, list[str]] = {}
    pairs, lost = np.zeros(correlations.of_pairs, dtype=bool), 0
    for outline, ids in outlines:
        series = VisitSeries.of(outline, bare, times)
        read = series if dropout.corrects else series.only(series.seen)
        repeated += repeats(read.subject, times[read.visit], ids)
        gapped += labels(series.subject[series.after_gap], ids)
        if dropout.gaps == "cut":
            lost += int(series.after_gap.sum())
            series = series.cut()
        pairs |= _informed(correlations, spec, series)
        for role, rows, padded in _lacking(spec, outline, series):
            found = labels_at(padded.subject[rows], times[padded.visit[rows]], ids)
            lacking.setdefault(role, []).extend(found)

    refuse_repeats(repeated, layout.time)
    if gapped and dropout.gaps == "cut":
        notes.append(
            f"Cut at the first gap, which leaves out {lost:,} later visits of {named(gapped)}."
        )
    elif gapped and dropout.corrects:
        raise InputError(
            f'correction = "{dropout.correction}" needs monotone dropout, but "{spec.outcome}" is '
            f'seen after a missed visit in {named(gapped)}. Set gaps = "cut" in [model.dropout] to '
            "end each series at its first gap."
        )
    _refuse_lacking(spec, layout.time, lacking)
    _refuse_uninformed(spec, correlations, pairs)
    return replace(layout, facts={"times": times.tolist()}), tuple(notes)


def _outline(sample: Sample, response: OutcomeSummary) -> Sample:
    """The sample with each role's matrices reduced to a flag: whether a row has them."""
    known = {"fixed": [response.terms["fixed"]], **response.transitions}
    flags = {
        role: ~np.isnan(sum(sample.matrices[t.formula].sum(axis=1, keepdims=True) for t in terms))
        for role, terms in known.items()
    }
    usable = np.where(sample.usable(response), 0.0, np.nan)
    return replace(sample, responses={response.outcome: usable}, matrices=flags)


def _unused_formulas(spec: Formulation) -> Iterator[str]:
    dropout = spec.dropout
    for key, used in (("model", dropout.weighs), ("predict", dropout.imputes)):
        if getattr(dropout, key) is not None and not used:
            yield f'dropout.{key} is not used, because correction = "{dropout.correction}".'


def _check_schedule(
    spec: Formulation, response: OutcomeSummary, time: str, visits: int
) -> list[str]:
    """Raise InputError if the times cannot be a schedule, or else give any note."""
    average = response.rows / response.subjects
    if average >= LEAST_ATTENDANCE * visits and visits <= MOST_TIMES:
        return []
    finding = (
        f'"{time}" has {visits:,} different values, and a subject has {average:.1f} on average.'
    )
    if spec.correlation != "exchangeable" or visits > MOST_TIMES:
        raise InputError(
            f"{finding} The bahadur model needs one schedule for all subjects, of at most "
            f"{MOST_TIMES:,} visits: give a column of planned times, or of visit numbers. Or use "
            'correlation = "exchangeable" and leave out time.'
        )
    return [f"{finding} All the others count as missed visits. If they were not, leave out time."]


def _refuse_split_times(time: str, times: Floats) -> None:
    for at in np.flatnonzero(np.diff(times) < _SAME_TIME * np.ptp(times)):
        raise InputError(
            f'"{time}" has both {times[at]} and {times[at + 1]}, which would count as two visits '
            "of the schedule. Round the times."
        )


def _rare_times(spec: Formulation, time: str, times: Floats, attendance: Integers) -> list[str]:
    """One stray row adds a visit to everybody's schedule, and so changes the lags."""
    dropout, rare = spec.dropout, times[attendance < LEAST_ATTENDANCE * attendance.max()]
    by_schedule = dropout.corrects or dropout.cases == "complete" or dropout.gaps == "cut"
    if not len(rare) or (spec.correlation == "exchangeable" and not by_schedule):
        return []
    shown = ", ".join(map(spelled, rare[:_MOST_TIMES_SHOWN]))
    return [
        f"Few subjects were seen at {time} = {shown}{', ...' * (len(rare) > _MOST_TIMES_SHOWN)}, "
        "but every time is a visit of the schedule: it counts in the lags, and the others missed "
        "it. Leave out the rows of visits that were not planned."
    ]


def _informed(correlations: VisitCorrelations, spec: Formulation, series: VisitSeries) -> Booleans:
    """Which correlations have a pair of seen visits among the cases in use."""
    informed, used = np.zeros(correlations.of_pairs, dtype=bool), series.seen
    if spec.dropout.cases == "complete" and not spec.dropout.imputes:
        used = used & (series.lengths == series.visits)[series.subject]
    series = series.only(used)
    for first, second in Pairs.all(series.subjects, series.subject).batches():
        j, k = series.visit[first], series.visit[second]
        informed[correlations.position(j[j < k], k[j < k])] = True
        if informed.all():
            break
    return informed


def _lacking(
    spec: Formulation, outline: Sample, series: VisitSeries
) -> Iterator[tuple[str, Booleans, VisitSeries]]:
    """Yield, for each role, the rows of the padded series where it is needed and unknown."""
    if not spec.dropout.corrects:
        return
    padded = series.padded()
    began = padded.table(padded.seen)[padded.subject, 0]
    needed = {}
    if spec.dropout.weighs:
        needed["dropout"] = fitted_steps("dropout", padded).ravel()
    if spec.dropout.imputes:
        needed |= {"fixed": began, "predict": began & (padded.visit > 0)}
    for role, rows in needed.items():
        known: Floats = padded.gather(outline.matrices[role])
        yield role, rows & (known[:, 0] != 1), padded


def _refuse_lacking(spec: Formulation, time: str, lacking: dict[str, list[str]]) -> None:
    formulas = {"fixed": spec.fixed, **spec.dropout.formulas}
    for role, subjects in lacking.items():
        if subjects:
            raise InputError(
                f'correction = "{spec.dropout.correction}" needs "{formulas[role]}" at visits '
                f"where it is unknown, in {named(subjects)}. At a missed visit, a column is filled "
                f'in only if it depends on the subject alone or on "{time}" alone. Give each such '
                f'visit a row with its covariates, leaving "{spec.outcome}" blank if it was missed.'
            )


def _refuse_uninformed(
    spec: Formulation, correlations: VisitCorrelations, informed: Booleans
) -> None:
    if spec.dropout.cases == "complete" and not informed.any():
        raise InputError(
            f'cases = "complete" leaves nobody: no subject has all {correlations.visits:,} visits.'
        )
    if not informed.all():
        names = [correlations.parameters[i].name for i in np.flatnonzero(~informed)]
        raise InputError(
            f"No subject has a pair of visits for {', '.join(names[:5])}"
            f"{', ...' if len(names) > 5 else '.'} Choose a simpler correlation, or leave out the "
            "rare times."
        )
