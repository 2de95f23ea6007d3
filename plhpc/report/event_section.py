"""The section of a report on the time to an event."""

import numpy as np
from markupsafe import Markup

from plhpc.design import Floats, Integers
from plhpc.errors import InputError
from plhpc.estimation.censored import KaplanMeier
from plhpc.models.mixed.model import own_values
from plhpc.report import charts, page
from plhpc.report.page import Section
from plhpc.result.accuracy import Cohort, accuracy_table
from plhpc.result.associations import associations_table
from plhpc.result.prediction import FittedModel
from plhpc.result.survival import event_model
from plhpc.store.record import Record

_POINTS = 16
_FEWEST_AT_RISK = 5
_THIRDS = ("low", "middle", "high")


def event_section(record: Record, folds: int | None) -> Section:
    """Fitted survival against Kaplan-Meier, associations, and the accuracy of predictions."""
    cohort = Cohort(FittedModel(record))
    known = np.flatnonzero(~np.isnan(cohort.times))
    figures = [("All subjects", _curves(cohort, {"": known}))]
    try:
        table = page.table(accuracy_table(cohort, None, None, folds))
    except InputError as refusal:
        if folds is not None:
            raise
        table = page.paragraph(str(refusal))
    if groups := _thirds(cohort, known):
        figures.append(("By thirds of the hazard ratio", _curves(cohort, groups)))
    text = (
        "Dots are Kaplan-Meier estimates, and a bar is a dot's 95% interval. Lines are the model's "
        "survival, averaged over the same subjects' covariates. The model also learns from the "
        "markers of censored subjects, so the two part when censoring follows the markers."
    )
    tables = (
        [page.table(associations_table(record))] if len(record.spec.layout.responses) > 1 else []
    )
    return Section("Survival", [page.paragraph(text), page.figures(figures), *tables, table])


def _log_cumulative_hazards(cohort: Cohort, subjects: Integers, times: Floats) -> Floats:
    """(subjects, times) given the covariates alone."""
    (model, event), sample = event_model(cohort.fitted), cohort.sample.take(subjects)
    named = model.by_name(cohort.fitted.values)
    with np.errstate(divide="ignore"):
        found = event.log_cumulative_hazard(own_values(event, named), sample, times)
    return found[sample.usable(event.response)]


def _thirds(cohort: Cohort, known: Integers) -> dict[str, Integers]:
    """Subjects by their linear predictor, unless that sets none apart."""
    predictor = _log_cumulative_hazards(cohort, known, np.ones(1))[:, 0]
    if len(values := np.unique(predictor)) <= len(_THIRDS):
        names = _THIRDS[::2] if len(values) == 2 else _THIRDS
        groups = {name: known[predictor == x] for name, x in zip(names, values, strict=False)}
    else:
        third = np.searchsorted(np.quantile(predictor, [1 / 3, 2 / 3]), predictor)
        groups = {name: known[third == k] for k, name in enumerate(_THIRDS) if (third == k).any()}
    return groups if len(groups) > 1 else {}


def _curves(cohort: Cohort, groups: dict[str, Integers]) -> Markup:
    series = []
    for name, subjects in groups.items():
        times, happened = np.abs(cohort.times[subjects]), cohort.times[subjects] > 0
        grid = np.linspace(0, np.sort(times)[-_FEWEST_AT_RISK:][0], _POINTS)
        observed = KaplanMeier.of(times, happened)
        fitted = np.exp(-np.exp(_log_cumulative_hazards(cohort, subjects, grid))).mean(axis=0)
        reach = (1.96 * observed.std_errors(grid)).tolist() if len(groups) == 1 else []
        dots = observed.at(grid).tolist()
        series.append(charts.ChartSeries(name, grid.tolist(), dots, fitted.tolist(), reach))
    return charts.line_chart(series, event_model(cohort.fitted)[1].name, "survival", [0, 1])
