"""The sections of a fit's report that say whether to trust it."""

from itertools import islice

import numpy as np
from markupsafe import Markup

from plhpc.design import Floats, Integers
from plhpc.report import charts, checks, page
from plhpc.report.page import Section
from plhpc.result.clic import fits_partitions_apart
from plhpc.result.estimates import is_association
from plhpc.store.record import Record
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import counted, duration, format_decimals, format_numbers

_MOST_ROWS = 10


def _table(title: str, *columns: Column) -> Markup:
    return page.table(Table({}, Display(title, columns)))


def _largest(values: Floats) -> Integers:
    """The positions of the finite values, from the furthest from zero down."""
    return np.argsort(-np.abs(values), kind="stable")[: np.count_nonzero(~np.isnan(values))]


def agreement(record: Record) -> Section:
    return Section("Agreement", [*_among_components(record), *_among_partitions(record)])


def _among_components(record: Record) -> list[Markup]:
    spec, stack = record.spec, record.average.stack
    shifts = checks.component_shifts(record)
    if not len(order := _largest(shifts)):
        return []
    by_outcome: dict[str, list[float]] = {}
    for position, shift in zip(stack.parameter.tolist(), shifts.tolist(), strict=True):
        if not np.isnan(shift) and not is_association(spec.parameters[position]):
            by_outcome.setdefault(spec.parameters[position].outcome, []).append(shift)
    rows = [charts.Row(outcome, dots) for outcome, dots in by_outcome.items()]
    worst = order[:5].tolist()
    return [
        page.paragraph(
            "Several components, such as pairs of outcomes, estimate the same parameter. Each dot "
            "is one component's estimate less the combined one. Pairs share their rows, so "
            "under a good model they differ by much less than a standard error."
        ),
        page.figures(_strips("Among components", rows, "combined standard errors", reach=1)),
        _table(
            "The components furthest from the combined estimate",
            Column("Parameter", [spec.parameters[stack.parameter[i]].name for i in worst], False),
            Column("Component", [spec.components[stack.component[i]].label for i in worst], False),
            Column("Shift in SE", format_decimals(shifts[worst], 2)),
        ),
    ]


def _among_partitions(record: Record) -> list[Markup]:
    spec, stack = record.spec, record.average.stack
    if not fits_partitions_apart(record.spec):
        return []
    scores = checks.partition_scores(record)
    rows = [charts.Row(p.label, z.tolist()) for p, z in zip(spec.partitions, scores, strict=True)]
    repeated = [spec.parameters[i].kind == "cov" for i in stack.parameter]  # by its correlation
    furthest = _largest(np.where(repeated, np.nan, scores).ravel())[:5]
    parts, columns = np.unravel_index(furthest, scores.shape)
    return [
        page.paragraph(
            "Each dot sets one estimate in one partition against the other partitions. Where "
            "partitions are alike, about 95 in 100 lie between −2 and 2."
        ),
        page.figures(_strips("Among partitions", rows, "z", reach=2)),
        _table(
            "The partitions furthest from the others",
            Column("Parameter", [spec.parameters[i].name for i in stack.parameter[columns]], False),
            Column("Partition", [spec.partitions[m].label for m in parts], False),
            Column(
                "Component", [spec.components[c].label for c in stack.component[columns]], False
            ),
            Column("z", format_decimals(scores[parts, columns], 2)),
        ),
    ]


def _strips(
    title: str, rows: list[charts.Row], unit: str, reach: float
) -> list[tuple[str, Markup]]:
    """Many rows are dealt over three charts, on one axis."""
    reach = max([reach, *(abs(dot) for row in rows for dot in row.dots if np.isfinite(dot))])
    size = max(-(-len(rows) // 3), 25)
    return [
        (title + (", continued" if i else ""), charts.dot_chart(rows[i : i + size], unit, 0, reach))
        for i in range(0, len(rows), size)
    ]


def influential_subjects(record: Record) -> Section:
    parameters, extremes = record.spec.parameters, record.extremes
    with np.errstate(all="ignore"):
        shifts = -extremes.influence / record.std_errors
    strongest: dict[str, int] = {}
    for position in _largest(shifts).tolist():
        if parameters[position].kind != "cov":
            strongest.setdefault(extremes.subjects[position], position)
    subjects = list(islice(strongest, _MOST_ROWS))
    rows = [strongest[subject] for subject in subjects]
    text = (
        "Each parameter has one subject whose removal would move it most. These are the largest "
        "such moves, to a first approximation. Check the records of any that near a standard error."
    )
    table = _table(
        "",
        Column("Subject", subjects, numeric=False),
        Column("Parameter", [parameters[row].name for row in rows], numeric=False),
        Column("Estimate", format_numbers(record.average.estimates[rows], record.std_errors[rows])),
        Column(
            "Move", format_numbers(-extremes.influence[rows], record.std_errors[rows]), minor=True
        ),
        Column("Move in SE", format_decimals(shifts[rows], 2)),
    )
    return Section("Influential subjects", [page.paragraph(text), table])


def tasks(record: Record) -> Section:
    receipts = record.receipts
    spans, idle, busy_until = [], 0.0, min(receipt.started for receipt in receipts)
    origin = busy_until
    for receipt in sorted(receipts, key=lambda receipt: receipt.started):
        # A run resumed the next day would otherwise be two specks with a night between them.
        if receipt.started - busy_until > 600:
            idle += receipt.started - busy_until
        busy_until = max(busy_until, receipt.started + receipt.seconds)
        start = receipt.started - origin - idle
        flagged = receipt.status != "converged"
        spans.append(charts.Span(receipt.worker, start, start + receipt.seconds, flagged))
    text = (
        f"{counted(len(receipts), 'subfit')} took {duration(sum(r.seconds for r in receipts))} in "
        f"all, on {counted(len({r.worker for r in receipts}), 'worker')}, and at most "
        f"{counted(max(r.iterations for r in receipts), 'iteration')} each."
    )
    if any(span.flagged for span in spans):
        text += " Those in orange ended on a boundary."
    if idle:
        text += f" Pauses of {duration(idle)} in all are cut out."
    chart = charts.timeline(spans, "seconds from the first subfit")
    return Section("Tasks", [page.paragraph(text), page.wide_figure(chart)])
