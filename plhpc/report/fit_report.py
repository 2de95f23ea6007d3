"""The report of one fit, from its record alone. It reads the same for every kind of model."""

from pathlib import PurePath

import numpy as np
from markupsafe import Markup

from plhpc.estimation.correlation import Correlations, principal_components
from plhpc.parameters import quoted
from plhpc.report import charts, check_sections, page
from plhpc.report.fit_sections import fit_sections
from plhpc.report.page import Section
from plhpc.result import Result, effects, estimates, record_of, requested_of, summary
from plhpc.result.prediction import FittedModel
from plhpc.store.record import Record
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import counted, format_number, listed

_MOST_OPEN_ROWS = 60
_MOST_EFFECTS_IN_ORDER = 8
_MOST_EFFECTS_TABULATED = 30


def fit_report(result: Result, folds: int | None = None) -> str:
    """The whole of report.html. `folds` cross-validates the predictions of an event."""
    record = record_of(result)
    spec = record.spec
    model = [page.equations(spec.equations), page.definitions(summary.facts(record))]
    sections = [
        Section("Model", model),
        _data(record),
        _estimates(result),
        _correlations(record),
        *_survival(record, folds),
        *fit_sections(record),
        check_sections.agreement(record),
        check_sections.influential_subjects(record),
        check_sections.tasks(record),
        Section("Versions", [page.definitions(spec.versions)]),
    ]
    # The folders of the path are the author's business, not a collaborator's.
    source = f" in {PurePath(spec.source).name}" if spec.source else ""
    size = f"{counted(len(spec.layout.responses), 'outcome')} of "
    size += counted(spec.layout.subjects, "subject")
    warnings = [*result.warnings, *spec.summary.get("cautions", ())]
    return page.page(spec.title, size + source, warnings, sections)


def _survival(record: Record, folds: int | None) -> list[Section]:
    if folds is None and not any(each.event for each in record.spec.layout.responses.values()):
        return []
    from plhpc.report.event_section import event_section

    return [event_section(record, folds)]


def _shown(table: Table, rows: int, summary: str) -> Markup:
    return page.table(table) if rows <= _MOST_OPEN_ROWS else page.folded(summary, page.table(table))


def _data(record: Record) -> Section:
    spec = record.spec
    responses, rows = spec.layout.responses.values(), spec.summary["rows"]
    values = [
        listed([f"{level} ({n:,})" for level, n in zip(r.levels, r.counts, strict=True)], 10)
        or ("times to an event" * r.event)
        or f"mean {format_number(r.mean, r.deviation)}, "
        f"standard deviation {format_number(r.deviation)}"
        for r in responses
    ]
    dropped = [spec.summary["outcomes"][r.outcome]["dropped"] for r in responses]
    columns = [
        Column("Outcome", [r.outcome for r in responses], numeric=False),
        Column("Subjects", [f"{r.subjects:,}" for r in responses]),
        Column("Rows used", [f"{r.rows:,}" for r in responses]),
        Column("Dropped", [f"{count:,}" for count in dropped]),
        Column("Levels (rows)" if all(r.levels for r in responses) else "Values", values, False),
    ]
    note = "A row is dropped for an outcome when it lacks that outcome or one of its covariates."
    table = Table({}, Display("", columns, notes=[note]))
    steps = " and ".join(spec.summary.get("removed", ()))
    read = f"{counted(rows, 'row')} of {counted(spec.summary['subjects'], 'subject')}"
    read += f" remain after {steps}." if steps else " were read."
    warned = spec.summary.get("cautions", ())
    notes = page.bullets([read, *(note for note in spec.notes if note not in warned)])
    return Section("Data", [notes, _shown(table, len(responses), "Rows by outcome")])


def _forests(record: Record) -> list[tuple[str, Markup]]:
    """A plot for each covariate, since their units differ, and one of the deviations."""
    found, parameters = estimates.inference(record), record.spec.parameters
    responses, marks = record.spec.layout.responses, estimates.flags(record)
    # Outcomes in units of their own would dwarf each other, and those on a link's scale.
    continuous = FittedModel(record).continuous
    scaled = continuous if len(continuous) > 1 else set()
    apart = continuous if len(continuous) < len(responses) else set()
    panels: dict[tuple[bool, bool, str, str], list[charts.Row]] = {}
    for i, each in enumerate(parameters):
        if len(each.effects) == 1:
            label, unit = each.effects[0], "standard deviation"
            is_slope = label != quoted(each.outcome)  # an intercept goes by its outcome's name
            title = f"Random slopes on {each.term}" if is_slope else "Random intercepts"
        elif each.column:
            label = each.outcome if each.term == each.column else each.name
            title, unit = each.column, "coefficient"
        else:
            continue
        title += " (continuous)" if each.outcome in apart else ""
        unit, size = f"{unit}, 95% interval", 1.0
        if each.outcome in scaled:
            unit, size = "outcome SDs, 95% interval", responses[each.outcome].deviation
        # Near its boundary an interval can be wide enough to flatten all the others.
        ends = () if marks[i] == "n" else (found.ci_low[i] / size, found.ci_high[i] / size)
        row = charts.Row(label, [found.estimate[i] / size], *ends)
        panels.setdefault((each.outcome in apart, bool(each.effects), title, unit), []).append(row)
    return [
        (title, charts.dot_chart(rows, unit, reference=0))
        for (_, _, title, unit), rows in sorted(panels.items(), key=lambda panel: panel[0][:2])
    ]


def _estimates(result: Result) -> Section:
    record = record_of(result)
    parameters = record.spec.parameters
    rows = sum(not estimates.is_association(parameter) for parameter in parameters)
    tables = [_shown(summary.brief_table(record, "estimates.csv"), rows, "Table of estimates")]
    if any(parameter.ratio for parameter in parameters):
        tables.append(_shown(result.ratios(), rows, "Table of ratios"))
    tests = [page.table(result.tests())] if record.spec.tests else []
    tests += map(page.table, requested_of(result).values())
    forests = page.gallery(_forests(record), "plot")
    return Section("Estimates", [*forests, *tests, page.beside(*tables)])


def _correlations(record: Record) -> Section:
    found = Correlations.of(record.spec.parameters, record.average.estimates)
    if not (size := len(found.effects)):
        return Section("Correlations", [])
    blocks, order = [], np.arange(size)
    if size > _MOST_EFFECTS_IN_ORDER:
        # The angle between the first two loadings brings alike effects together (Friendly, 2002).
        loadings = principal_components(np.nan_to_num(found.matrix))[1]
        order = np.argsort(np.arctan2(loadings[:, 1], loadings[:, 0]), kind="stable")
        blocks.append(page.paragraph("The map sets random effects that are alike side by side."))
    heat_map = charts.heat_map(
        [found.effects[i] for i in order], found.matrix[np.ix_(order, order)]
    )
    components = _shown(effects.principal_components_table(record), size, "Principal components")
    blocks.append(page.beside(page.wide_figure(heat_map), components))
    if size <= _MOST_EFFECTS_TABULATED:
        matrix = effects.correlations_table(record)
        blocks.append(_shown(matrix, size**2, "Table of correlations, with intervals"))
    return Section("Correlations", [*blocks, *_residual_correlations(record)])


def _residual_correlations(record: Record) -> list[Markup]:
    found = Correlations.of(record.spec.parameters, record.average.estimates, "rho")
    if not (size := len(found.effects)):
        return []
    from plhpc.result.implied import implied_tables

    implied = implied_tables(record, _MOST_OPEN_ROWS)
    heat_map = page.wide_figure(charts.heat_map(list(found.effects), found.matrix))
    blocks = [
        page.paragraph("The next map is of the residuals, which outcomes share at one visit."),
        page.beside(
            heat_map, *(_shown(t, size**2 // 2, "Correlations of the outcomes") for t in implied)
        ),
    ]
    if size <= _MOST_EFFECTS_TABULATED:
        matrix = effects.correlations_table(record, kind="rho")
        blocks.append(_shown(matrix, size**2, "Table of residual correlations, with intervals"))
    return blocks
