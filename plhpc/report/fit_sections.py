"""The sections of a report that set the model against the rows."""

from collections.abc import Iterable, Sequence

import numpy as np
from markupsafe import Markup

from plhpc.design import Floats
from plhpc.errors import PlhpcError
from plhpc.report import charts, page, trends
from plhpc.report.page import Section
from plhpc.report.trends import Course, Trend
from plhpc.result.patients.effects import has_effects, ignored_rho
from plhpc.result.patients.residuals import SampleFit
from plhpc.result.prediction import FittedModel
from plhpc.store.record import Record
from plhpc.store.spec import FitSpec


def fit_sections(record: Record) -> list[Section]:
    fitted, spec = FittedModel(record), record.spec
    if not (outcomes := [name for name, each in spec.layout.responses.items() if not each.event]):
        return []
    try:
        fits = trends.sample_fits(fitted)
    except PlhpcError as cause:  # The estimates must still be reported.
        return [Section("Observed and fitted", [page.paragraph(f"There are no charts. {cause}")])]
    courses = [Course.of(spec, fits, outcome) for outcome in outcomes]
    return [
        Section("Observed and fitted", _fit(fitted, fits, courses)),
        Section("Curves by arm", _by_arm(spec, fits, courses)),
        Section("Residuals", _residuals(courses)),
        Section("Random effects", _effects(fits)),
    ]


def _series(names: Iterable[str], trend: Trend, bars: bool) -> list[charts.ChartSeries]:
    reach = (1.96 * trend.errors).tolist() if bars else []
    return [
        charts.ChartSeries(name, trend.x.tolist(), dots.tolist(), line.tolist(), reach)
        for name, dots, line in zip(names, trend.observed.T, trend.fitted.T, strict=True)
    ]


def _fit(fitted: FittedModel, fits: Sequence[SampleFit], courses: Sequence[Course]) -> list[Markup]:
    drawn = []
    for course in courses:
        title, names, trend = course.by_level()
        series, span = _series(names, trend, len(names) == 1), [0] * bool(course.response.levels)
        chart = charts.line_chart(series, course.x_title, title, span)
        drawn.append((course.response.outcome, chart))
    text = "Dots are observed, and a bar is a dot's 95% interval. "
    if has_effects(fitted):
        text += (
            "Lines are the means of the same rows' subject-specific fitted values. So both stand "
            "for the subjects who were still seen, and dropout that is missing at random does not "
            f"part them. {ignored_rho(fitted)}"
        )
    else:
        text += (
            "Lines are the model's population averages at the same rows' covariates. The two part "
            "when the model fits poorly, but also when dropping out depends on the outcome: the "
            "line then stands for all subjects, and the dots for those who stayed."
        )
    if (
        subjects := sum(each.sample.subjects for each in fits)
    ) < fitted.record.spec.layout.subjects:
        text += f" The charts use {subjects:,} of the subjects."
    return [page.paragraph(text), *page.gallery(drawn, "outcome")]


def _by_arm(spec: FitSpec, fits: Sequence[SampleFit], courses: Sequence[Course]) -> list[Markup]:
    drawn = []
    for course in (each for each in courses if not each.response.once):
        name, groups = trends.arms(spec, fits, course)
        series = [
            s for arm, rows in groups.items() for s in _series([arm], course.means(rows), True)
        ]
        if series:
            chart = charts.line_chart(series, course.x_title, course.mean_title)
            drawn.append((f"{course.response.outcome} by {name}", chart))
    text = (
        "The same dots and lines, within groups of subjects. They describe those who were seen. To "
        "compare arms as if none had dropped out, use marginal means."
    )
    return [page.paragraph(text), *page.gallery(drawn, "outcome")] if drawn else []


def _against_normal(scores: Floats, title: str) -> Markup:
    expected, found = (each.tolist() for each in trends.normal_quantiles(scores))
    return charts.line_chart(
        [charts.ChartSeries("", expected, found, expected)], "normal quantile", title
    )


def _residuals(courses: Sequence[Course]) -> list[Markup]:
    shapes, drifts = [], []
    for course in courses:
        name, means = course.response.outcome, _series([""], course.residual_means(), True)
        shapes.append((name, _against_normal(course.residuals, "quantile residual")))
        drifts.append(
            (name, charts.line_chart(means, course.x_title, "mean residual", [-0.5, 0.5]))
        )
    text = (
        "Under the model, randomised quantile residuals are standard normal in every family, so "
        "the dots follow the lines. Ends that bend away mean heavy tails or overdispersion, and "
        "means that drift call for another shape of trend."
    )
    return [
        page.paragraph(text),
        *page.gallery(shapes, "outcome"),
        *page.gallery(drifts, "outcome"),
    ]


def _effects(fits: Sequence[SampleFit]) -> list[Markup]:
    drawn = [
        (
            name,
            _against_normal(np.concatenate([each.effects[name] for each in fits]), "effect in SDs"),
        )
        for name in fits[0].effects
    ]
    text = (
        "Each subject gives one draw from the posterior of its effects. Unlike their shrunken "
        "estimates, the draws are normal if the effects are. Where subjects have little data, the "
        "draws follow the line whatever the truth."
    )
    return [page.paragraph(text), *page.gallery(drawn, "effect")] if drawn else []
