"""Wald tests and linear combinations. Only the parameters concerned enter the covariance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plhpc.errors import InputError
from plhpc.estimation.hypotheses import Contrasts, WaldTest, contrasts, factors, spell
from plhpc.estimation.inference import infer, true_level
from plhpc.parameters import Parameter
from plhpc.result.estimates import ratio_columns
from plhpc.store.record import Record
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import counted, format_decimals, format_numbers, limits, listed, p_values

_TOLERABLE_LEVEL = 0.08


@dataclass(frozen=True, repr=False)
class Wald:
    """A Wald test. When it cannot be made, its figures are NaN."""

    hypothesis: str
    statistic: float
    """Chi-squared on `df` degrees of freedom, in large samples."""
    df: int
    p_value: float
    estimate: float
    """With `std_error`, the combination that was tested, if there is only one; otherwise NaN."""
    std_error: float
    remark: str
    """Why there is no test, or why to doubt it; usually empty."""
    f_statistic: float = math.nan
    """What `p_value` comes from: F on `df` and `denominator_df` degrees of freedom."""
    denominator_df: float = math.inf

    title = "Wald tests"

    def __repr__(self) -> str:
        return repr(tests_table([self]))

    def _repr_html_(self) -> str:
        return tests_table([self]).to_html()


def _small_sample_warning(record: Record, df: int) -> str:
    """A caution when the covariance rests on too few subjects or resamples for the test."""
    if record.spec.options.small_sample:
        return ""
    draws, noun = record.spec.units, record.spec.unit
    if record.resampling is not None and len(record.resampling.root) < draws:
        draws, noun = len(record.resampling.root), "resample"
    level = true_level(df, draws)
    if level < _TOLERABLE_LEVEL or record.spec.options.covariance == "model":
        return ""
    return (
        f"The p-value is too small: with {counted(draws, noun)}, a 5% test on {df} df rejects a "
        f"true hypothesis roughly {level:.0%} of the time."
    )


def _interactions(parameters: Sequence[Parameter], test: WaldTest, found: Contrasts) -> str:
    """A caution, since in SAS the test of a main effect averages over its interactions."""
    if test.term is None:
        return ""
    tested = {(parameters[i].outcome, factors(parameters[i].group)) for i in found.positions}
    higher = {
        p.group: None
        for p in parameters
        if ":" in p.group and any(p.outcome == o and own < factors(p.group) for o, own in tested)
    }
    if not higher:
        return ""
    return (
        f"The model also has {listed(list(higher))}, so this holds where the other covariates "
        "there are 0 or at their reference level."
    )


def wald(record: Record, test: WaldTest) -> Wald:
    parameters = record.spec.parameters
    found = test.matrix(parameters)
    combinations = record.combinations(found)
    values, covariance = combinations.values, combinations.covariance
    verdict = combinations.test(test.value, parameters, record.spec.reference)
    remark = ""
    if held := [parameters[i].name for i in found.positions if record.average.boundary[i]]:
        remark = f"No test, as these are on the boundary or undefined: {listed(held)}."
    elif math.isnan(verdict.statistic):
        remark = (
            "No test, as the covariance of these estimates is singular: some determine the "
            "others, or there are too few subjects or resamples for so many."
        )
    elif math.isnan(verdict.p_value):
        remark = (
            f"No test, as these estimates rest on too few {record.spec.unit}s or resamples to "
            f"test {len(values)} restrictions at once."
        )
    else:
        cautions = (
            _interactions(parameters, test, found),
            _small_sample_warning(record, len(values)),
        )
        remark = " ".join(filter(None, cautions))
    single = len(values) == 1
    estimate, variance = (values[0], covariance[0, 0]) if single else (math.nan, math.nan)
    error = math.sqrt(max(variance, 0))
    return Wald(
        test.label,
        df=len(values),
        estimate=float(estimate),
        std_error=error,
        remark=remark,
        **vars(verdict),
    )


def job_tests_table(record: Record) -> Table:
    """The tests that the job asked for."""
    return tests_table([wald(record, test) for test in record.spec.tests])


def statistic_columns(data: Mapping[str, Any]) -> list[Column]:
    """The statistics and p-values of some Wald tests, with F if any is referred to it."""
    shown = [
        Column("Chi-squared", format_decimals(data["statistic"], 2)),
        Column("df", [str(df) for df in data["df"]]),
    ]
    if np.isfinite(data["denominator_df"]).any():
        shown += [
            Column("F", format_decimals(data["f_statistic"], 2), minor=True),
            Column("Den. df", format_decimals(data["denominator_df"], 0), minor=True),
        ]
    return [*shown, Column("p", p_values(data["p_value"]))]


def tests_table(tests: Sequence[Wald]) -> Table:
    data = {field: [getattr(test, field) for test in tests] for field in Wald.__annotations__}
    shown = [Column("Hypothesis", data["hypothesis"], numeric=False), *statistic_columns(data)]
    if 1 in data["df"]:
        shown[1:1] = [
            Column("Estimate", format_numbers(data["estimate"], data["std_error"])),
            Column("SE", format_numbers(data["std_error"])),
        ]
    notes = [f"{test.hypothesis}: {test.remark}" for test in tests if test.remark]
    return Table(data, Display(tests[0].title, shown, notes=notes))


def named_combinations(weights: Any) -> dict[str, Mapping[str, float]]:
    """Weights by label, from those of one combination or from several that have labels."""
    if not isinstance(weights, Mapping) or not weights:
        raise InputError('Give weights by parameter name, such as {"y:year": 5, "y:male": 1}.')
    labelled = all(isinstance(row, Mapping) for row in weights.values())
    table = {"contrast": list(weights.values()) if labelled else weights}
    rows = WaldTest.parse(table, "linear_combination").contrast
    return dict(zip(map(str, weights) if labelled else map(spell, rows), rows, strict=True))


def combinations_table(
    record: Record, named: Mapping[str, Mapping[str, float]], exponentiate: bool, level: float
) -> Table:
    """Each combination with its interval. Exponentiating keeps the test on the log scale."""
    found = contrasts([*named.values()], record.spec.parameters)
    combinations = record.combinations(found)
    rows, df = (
        [Parameter(name, "", "combination") for name in named],
        combinations.df(record.spec.reference),
    )
    data = vars(infer(rows, combinations.values, combinations.std_errors, df, level)).copy()
    if exponentiate:
        data |= {key: np.exp(data[key]) for key in ("estimate", "ci_low", "ci_high")}
        data["std_error"] = data["std_error"] * data["estimate"]
    shown = [
        Column("Combination", list(named), numeric=False),
        Column(
            "Ratio" if exponentiate else "Estimate",
            format_numbers(data["estimate"], data["std_error"]),
        ),
        Column("SE", format_numbers(data["std_error"])),
        *ratio_columns(data["z"], data["df"]),
        Column("p", p_values(data["p_value"])),
        *limits(data["ci_low"], data["ci_high"], data["std_error"], level),
    ]
    return Table({"combination": list(named), **data}, Display("Linear combinations", shown))
