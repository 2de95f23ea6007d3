"""Intraclass correlations: the share of an outcome's variance that lies between subjects."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from plhpc.design import Floats
from plhpc.errors import InputError
from plhpc.estimation.hypotheses import Contrasts
from plhpc.estimation.inference import interval
from plhpc.models.mixed.effects import estimated_covariance
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.families.links import LINKS
from plhpc.models.mixed.model import MixedModel
from plhpc.result.prediction import FittedModel
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import format_numbers, limits, listed

_COUNT = "only a Gaussian or latent response has a residual variance that is free of its mean"
_ONCE = "what a subject has once cannot vary within subjects"


def random_columns(fitted: FittedModel, outcome: Outcome, at: Mapping[str, Any]) -> Floats:
    """Give the (q,) covariates of the outcome's random effects."""
    from plhpc.data.formulas.parsing import parse_formula
    from plhpc.data.matrices.new_data import build_matrices

    terms = outcome.random.terms
    if not terms.names:
        return np.ones(1)
    if not at:
        example = ", ".join(f'"{name}": 0' for name in parse_formula(terms.formula).columns)
        raise InputError(
            f'With a random slope, the intraclass correlation of "{outcome.name}" changes over '
            f"the visits. Say where to take it, as in at = {{{example}}}."
        )
    matrix = build_matrices(fitted.record.spec.recipe, at, [terms.formula])[terms.formula]
    if len(matrix) > 1 or np.isnan(matrix).any():
        raise InputError("at takes one value for each column.")
    return np.append([1.0] * terms.intercept, matrix[0])


def _share(fitted: FittedModel, outcome: Outcome, columns: Floats, values: Floats) -> Floats:
    named = {p.name: x for p, x in zip(fitted.record.spec.parameters, values, strict=True)}
    between = columns @ estimated_covariance(outcome.effects, named) @ columns
    noise = named[outcome.parameters[-1].name] if outcome.closed_form else LINKS[outcome.link].sd
    return np.array([between / (between + noise**2)])


def intraclass_table(fitted: FittedModel, at: Mapping[str, Any], level: float) -> Table:
    record, model = fitted.record, fitted.model
    if not isinstance(model, MixedModel):
        raise InputError(
            "Intraclass correlations are for mixed models. This model's own measures of "
            "association are among its estimates."
        )
    if not isinstance(at, Mapping):
        raise InputError(f'at should give values by column, as in {{"year": 2}}, not {at!r:.80}.')
    chosen = [
        each
        for each in model.outcomes
        if "random" in each.response.terms and (each.closed_form or each.link in LINKS)
    ]
    others: dict[str, list[str]] = {}
    for each in model.outcomes:
        if each.name not in (outcome.name for outcome in chosen):
            others.setdefault(_ONCE if each.response.once else _COUNT, []).append(each.name)
    if not chosen:
        raise InputError(f"No outcome has an intraclass correlation: {', and '.join(others)}.")
    figures = []
    for outcome in chosen:
        share = partial(_share, fitted, outcome, random_columns(fitted, outcome, at))
        free, estimate = fitted.free(outcome.name), share(fitted.values)
        found = record.combinations(Contrasts(free, fitted.slopes(share, free)))
        error = np.where(estimate > 0, found.std_errors, np.nan)
        df = found.df(record.spec.reference)
        figures.append([estimate, error, *interval(estimate, error, df, "logit", level), df])
    data: dict[str, Any] = {"outcome": [each.name for each in chosen]}
    data |= zip(
        ("estimate", "std_error", "ci_low", "ci_high", "df"), np.hstack(figures), strict=True
    )
    shown = [
        Column("Outcome", data["outcome"], numeric=False),
        Column("Correlation", format_numbers(data["estimate"], data["std_error"])),
        Column("SE", format_numbers(data["std_error"])),
        *limits(data["ci_low"], data["ci_high"], data["std_error"], level),
    ]
    notes = [f"At {', '.join(f'{name} = {value}' for name, value in at.items())}."] * bool(at)
    if latent := [each.name for each in chosen if not each.closed_form]:
        notes.append(f"On the latent scale for {listed(latent)}.")
    notes += [f"Not for {listed(names)}: {why}." for why, names in others.items()]
    return Table(data, Display("Intraclass correlations", shown, notes=notes))
