"""The report of one fit, from its record alone. It reads the same for every kind of model."""

from pathlib import PurePath

from markupsafe import Markup

from plhpc.estimation.correlation import Correlations
from plhpc.report import charts, check_sections, page
from plhpc.report.page import Section
from plhpc.result import Result, effects, estimates, record_of, summary
from plhpc.store.record import Record
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import counted, figure

_MOST_OPEN_ROWS = 60
_MOST_EFFECTS_TABULATED = 30


def fit_report(result: Result) -> str:
    """The whole of report.html."""
    record = record_of(result)
    study = record.study
    model = [page.equations(study.equations), page.definitions(summary.facts(record))]
    sections = [
        Section("Model", model),
        _data(record),
        _estimates(result),
        _correlations(record),
        check_sections.observed_and_fitted(record),
        check_sections.agreement(record),
        check_sections.influential_subjects(record),
        check_sections.tasks(record),
        Section("Versions", [page.definitions(study.versions)]),
    ]
    # The folders of the path are the author's business, not a collaborator's.
    source = f" in {PurePath(study.source).name}" if study.source else ""
    size = f"{counted(len(study.layout.responses), 'outcome')} of "
    size += counted(study.layout.subjects, "subject")
    return page.page(study.title, size + source, result.warnings, sections)


def _shown(table: Table, rows: int, summary: str) -> Markup:
    return page.table(table) if rows <= _MOST_OPEN_ROWS else page.folded(summary, page.table(table))


def _data(record: Record) -> Section:
    study = record.study
    responses, rows = study.layout.responses.values(), study.summary["rows"]
    values = [
        ";  ".join(f"{level}: {n:,}" for level, n in zip(r.levels, r.counts, strict=True))
        or f"mean {figure(r.mean)}, standard deviation {figure(r.deviation)}"
        for r in responses
    ]
    columns = [
        Column("Outcome", [r.outcome for r in responses], numeric=False),
        Column("Subjects", [f"{r.subjects:,}" for r in responses]),
        Column("Rows used", [f"{r.rows:,}" for r in responses]),
        Column("Dropped", [f"{rows - r.rows:,}" for r in responses]),
        Column("Rows by level" if all(r.levels for r in responses) else "Values", values, False),
    ]
    note = "A row is dropped for an outcome when it lacks that outcome or one of its covariates."
    table = Table({}, Display("", columns, notes=[note]))
    read = f"{counted(rows, 'row')} of {counted(study.summary['subjects'], 'subject')} were read."
    notes = page.bullets([read, *study.notes])
    return Section("Data", [notes, _shown(table, len(responses), "Rows by outcome")])


def _forests(record: Record) -> list[tuple[str, Markup]]:
    """One plot for each covariate, since their units differ, and one of the deviations."""
    found, parameters = estimates.inference(record), record.study.parameters
    panels: dict[tuple[bool, str], list[charts.Row]] = {}
    for i, parameter in enumerate(parameters):
        is_slope = bool(parameter.column) and not parameter.effects
        if is_slope or len(parameter.effects) == 1:
            label = parameter.outcome if parameter.term == parameter.column else parameter.name
            row = charts.Row(
                label if is_slope else parameter.effects[0],
                [found.estimate[i]],
                found.ci_low[i],
                found.ci_high[i],
            )
            key = (False, parameter.column) if is_slope else (True, "Random effects")
            panels.setdefault(key, []).append(row)
    units = {False: "coefficient", True: "standard deviation"}
    return [
        (title, charts.dot_chart(rows, f"{units[last]}, 95% interval", reference=0))
        for (last, title), rows in sorted(panels.items(), key=lambda panel: panel[0][0])
    ]


def _estimates(result: Result) -> Section:
    record = record_of(result)
    parameters = record.study.parameters
    blocks = check_sections.gallery(_forests(record), "plot")
    if record.study.tests:
        blocks.append(page.table(result.tests()))
    rows = sum(not estimates.is_association(parameter) for parameter in parameters)
    blocks.append(_shown(summary.brief_table(record, "estimates.csv"), rows, "Table of estimates"))
    if ratios := sum(bool(parameter.ratio) for parameter in parameters):
        blocks.append(_shown(result.ratios(), ratios, "Table of ratios"))
    return Section("Estimates", blocks)


def _correlations(record: Record) -> Section:
    found = Correlations.of(record.study.parameters, record.average.estimates)
    size, blocks = len(found.effects), []
    if size:
        blocks.append(page.wide_figure(charts.heat_map(found.effects, found.matrix)))
        if size <= _MOST_EFFECTS_TABULATED:
            matrix = effects.correlations_table(record)
            blocks.append(_shown(matrix, size**2, "Table of correlations, with intervals"))
        components = effects.principal_components_table(record)
        blocks.append(_shown(components, size, "Principal components"))
    return Section("Correlations", blocks)
