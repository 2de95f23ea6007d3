"""Before any work: find the schedule of visits, and refuse what the estimator cannot use."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from plhpc.design import Booleans, Floats, Layout, Response, Sample
from plhpc.errors import InputError
from plhpc.models.bahadur.correlations import Correlations
from plhpc.models.bahadur.series import Series
from plhpc.models.bahadur.spec import Bahadur
from plhpc.models.bahadur.working import fitted_steps
from plhpc.models.visit_pairs.pairs import Pairs
from plhpc.models.visit_pairs.times import named, refuse_repeats, repeats, require_time

MOST_TIMES = 10_000
LEAST_ATTENDANCE = 0.1
"""Where subjects miss nine visits in ten, their times are more likely their own than a schedule."""


def survey(
    spec: Bahadur, layout: Layout, partitions: Iterable[tuple[Sample, Sequence[str]]]
) -> tuple[Layout, tuple[str, ...]]:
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
    times = np.unique(np.concatenate(seen))
    notes += _check_schedule(spec, response, layout.time, len(times))
    correlations = Correlations(spec.outcome, spec.correlation, len(times), full=False)

    repeated: list[str] = []
    gapped: list[str] = []
    lacking: dict[str, list[str]] = {}
    pairs, lost = np.zeros(correlations.of_pairs, dtype=bool), 0
    for outline, ids in outlines:
        series = Series.of(outline, bare, times)
        read = series if dropout.corrects else series.only(series.seen)
        repeated += repeats(read.subject, times[read.visit], ids)
        gapped += [f'"{ids[i]}"' for i in np.unique(series.subject[series.after_gap])]
        if dropout.gaps == "cut":
            lost += int(series.after_gap.sum())
            series = series.cut()
        pairs |= _informed(correlations, spec, series)
        for role, rows, padded in _lacking(spec, outline, series):
            first = np.flatnonzero(rows)[np.unique(padded.subject[rows], return_index=True)[1]]
            lacking.setdefault(role, []).extend(
                f'"{ids[padded.subject[row]]}" (at {times[padded.visit[row]]:.12g})'
                for row in first
            )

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


def _outline(sample: Sample, response: Response) -> Sample:
    """The sample with each role's matrices reduced to a flag: whether a row has them."""
    known = {"fixed": [response.terms["fixed"]], **response.transitions}
    flags = {
        role: ~np.isnan(sum(sample.matrices[t.formula].sum(axis=1, keepdims=True) for t in terms))
        for role, terms in known.items()
    }
    usable = np.where(sample.usable(response), 0.0, np.nan)
    return replace(sample, responses={response.outcome: usable}, matrices=flags)


def _unused_formulas(spec: Bahadur) -> Iterator[str]:
    dropout = spec.dropout
    for key, used in (("model", dropout.weighs), ("predict", dropout.imputes)):
        if getattr(dropout, key) is not None and not used:
            yield f'dropout.{key} is not used, because correction = "{dropout.correction}".'


def _check_schedule(spec: Bahadur, response: Response, time: str, visits: int) -> list[str]:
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


def _informed(correlations: Correlations, spec: Bahadur, series: Series) -> Booleans:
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
    spec: Bahadur, outline: Sample, series: Series
) -> Iterator[tuple[str, Booleans, Series]]:
    """For each role, the rows of the padded series where it is needed and unknown."""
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


def _refuse_lacking(spec: Bahadur, time: str, lacking: dict[str, list[str]]) -> None:
    formulas = {"fixed": spec.fixed, **spec.dropout.formulas}
    for role, subjects in lacking.items():
        if subjects:
            raise InputError(
                f'correction = "{spec.dropout.correction}" needs "{formulas[role]}" at visits '
                f"where it is unknown, in {named(subjects)}. At a missed visit, a column is filled "
                f'in only if it depends on the subject alone or on "{time}" alone. Give each such '
                f'visit a row with its covariates, leaving "{spec.outcome}" blank if it was missed.'
            )


def _refuse_uninformed(spec: Bahadur, correlations: Correlations, informed: Booleans) -> None:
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
