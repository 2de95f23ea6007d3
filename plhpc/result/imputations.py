"""Rubin's rules, over the fits of several imputations of one data set."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from plhpc.design import Floats
from plhpc.errors import InputError
from plhpc.estimation.inference import SCALES, infer
from plhpc.result.estimates import ratio_columns, reading_order
from plhpc.result.result import Result, record_of
from plhpc.store.record import Record
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import format_decimals, format_numbers, limits, listed, p_values


def rubin(estimates: Floats, variances: Floats, complete_df: Floats) -> tuple[Floats, ...]:
    """Pool (imputations, P) estimates, with Barnard and Rubin's (1999) degrees of freedom.

    Gives (P,) estimates, variances, degrees of freedom and fractions of missing information.
    """
    count = len(estimates)
    between = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    missing = between / total
    with np.errstate(divide="ignore"):
        observed = (1 - 2 / (complete_df + 3)) * complete_df * (1 - missing)
        df = 1 / (missing**2 / (count - 1) + 1 / observed)
    return estimates.mean(axis=0), total, df, missing + (1 - missing) * 2 / (df + 3)


def _records(results: Any) -> list[Record]:
    fits = list(results) if isinstance(results, Iterable) else []
    if len(fits) < 2 or not all(isinstance(fit, Result) for fit in fits):
        raise InputError("pool takes a list of two or more fits, one for each imputed data set.")
    first, *others = records = [record_of(fit) for fit in fits]
    for number, other in enumerate(others, 2):
        if (
            other.spec.parameters != first.spec.parameters
            or other.spec.equations != first.spec.equations
        ):
            raise InputError(
                f"Fits 1 and {number} differ in their model or its parameters. Fit the same model "
                "to every imputation, and let each have the same levels."
            )
        for text, learned in first.spec.recipe["formulas"].items():
            theirs = other.spec.recipe["formulas"].get(text, learned)["states"]
            for label, state in learned["states"].items():
                if not np.allclose(theirs[label], state, rtol=1e-8, atol=1e-12):
                    raise InputError(
                        f"{label} is learned from each imputation's own values, so the "
                        f"coefficients of fits 1 and {number} mean different things. Write it with "
                        "fixed numbers, as in I(age - 50)."
                    )
    if all(
        np.array_equal(r.average.estimates, first.average.estimates, equal_nan=True) for r in others
    ):
        raise InputError("These fits are all the same. Give one for each imputed data set.")
    return records


def pool(results: Iterable[Result], *, level: float = 0.95) -> Table:
    """Combine the fits of multiply imputed data sets by Rubin's rules.

    The table has the columns of `Result.estimates`, and `missing_information`. Standard deviations
    are pooled on the log scale, and correlations on Fisher's.
    """
    records = _records(results)
    parameters = records[0].spec.parameters
    values = np.array([record.average.estimates for record in records])
    errors = np.array([record.std_errors for record in records])
    complete_df = np.mean([record.spec.reference.df for record in records], axis=0)
    estimate, (error, df, missing) = values.mean(axis=0), np.full((3, len(parameters)), np.nan)
    known = errors.min(axis=0) > 0
    for scale, (forward, back, slope) in SCALES.items():
        on = known & [parameter.scale == scale for parameter in parameters]
        variances = (errors[:, on] * slope(values[:, on])) ** 2
        centre, variance, df[on], missing[on] = rubin(
            forward(values[:, on]), variances, complete_df[on]
        )
        estimate[on] = back(centre)
        error[on] = np.sqrt(variance) / slope(estimate[on])
    data: dict[str, Any] = {
        "parameter": [parameter.name for parameter in parameters],
        **vars(infer(parameters, estimate, error, df, level)),
        **{key: [getattr(p, key) for p in parameters] for key in ("outcome", "kind", "term")},
        "missing_information": missing,
    }
    rows = reading_order(parameters)
    part = {key: np.asarray(column)[rows].tolist() for key, column in data.items()}
    shown = [
        Column("Parameter", part["parameter"], numeric=False),
        Column("Estimate", format_numbers(part["estimate"], part["std_error"])),
        Column("SE", format_numbers(part["std_error"])),
        *ratio_columns(part["z"], part["df"]),
        Column("p", p_values(part["p_value"])),
        *limits(part["ci_low"], part["ci_high"], part["std_error"], level),
        Column("FMI", format_decimals(part["missing_information"], 2), minor=True),
    ]
    notes = ["FMI: the fraction of missing information."]
    if held := [parameters[i].name for i in rows if not known[i]]:
        notes.append(f"On the boundary in some fits, and so only averaged: {listed(held)}.")
    return Table(
        data, Display(f"Estimates pooled over {len(records)} imputations", shown, notes=notes)
    )
