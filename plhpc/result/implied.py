"""The correlation of two outcomes at one visit, from their random effects and residuals together.

Ordinal and binary outcomes are taken on their latent scale, so that it depends on no covariate but
those of the random slopes.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from plhpc.design import Floats
from plhpc.errors import InputError
from plhpc.estimation.hypotheses import Contrasts
from plhpc.estimation.inference import interval
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.families.links import LINKS
from plhpc.models.mixed.model import MixedModel
from plhpc.models.mixed.residuals import rho_name
from plhpc.result.intraclass import random_columns
from plhpc.result.prediction import FittedModel
from plhpc.store.record import Record
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import format_numbers, limits, listed

_TERMS = 12
_STEP = 1e-3  # standard errors
_COUNTS = "a count has no latent scale"


@functools.cache
def _hermite_coefficients(link: str, mirrored: bool) -> Floats:
    """(terms,) of a latent error as a function of its normal score, from degree 1 on.

    By Mehler's formula, two errors under a normal copula have covariance Σ aₖ bₖ rhoᵏ.
    """
    scores = np.linspace(-8, 8, 161)
    errors = scores if link == "identity" else LINKS[link].quantile(special.ndtr(scores))
    weighted = (-errors[::-1] if mirrored else errors) * np.exp(-(scores**2) / 2)
    moments = weighted @ np.polynomial.hermite_e.hermevander(scores, _TERMS)
    norms = np.sqrt(special.factorial(np.arange(_TERMS + 1)))
    return np.asarray(moments / norms / np.exp(-(scores**2) / 2).sum())[1:]


@dataclass(frozen=True)
class _Latent:
    """An outcome at one visit, oriented so that a high value means a high response."""

    outcome: Outcome
    columns: Floats
    """(q,) the covariates of its random effects."""

    def loadings(self, values: Mapping[str, float]) -> list[float]:
        outcome = self.outcome
        sign = -1 if outcome.scale == "ordinal" and outcome.convention == "sas" else 1
        pairs = zip(self.columns, outcome.effects, strict=True)
        return [sign * column * values[f"sd({effect})"] for column, effect in pairs]

    def error(self, values: Mapping[str, float]) -> Floats:
        # A binary outcome's link describes its event, and an ordinal one's its lower levels.
        shape = _hermite_coefficients(self.outcome.link, self.outcome.scale == "binary")
        return shape * (values[self.outcome.parameters[-1].name] if self.outcome.closed_form else 1)


@dataclass(frozen=True)
class _Pair:
    first: _Latent
    second: _Latent

    @functools.cached_property
    def _cors(self) -> list[str]:
        effects = self.first.outcome.effects + self.second.outcome.effects
        return [f"cor({a},{b})" for a, b in combinations(effects, 2)]

    @property
    def names(self) -> list[str]:
        """The parameters that it may depend on."""
        outcomes = self.first.outcome, self.second.outcome
        sds = [f"sd({effect})" for outcome in outcomes for effect in outcome.effects]
        sigmas = [outcome.parameters[-1].name for outcome in outcomes if outcome.closed_form]
        return [*sds, *sigmas, *self._cors, rho_name(*outcomes)]

    def correlation(self, values: Mapping[str, float]) -> float:
        loadings = np.array(self.first.loadings(values) + self.second.loadings(values))
        cor, q = np.eye(len(loadings)) / 2, len(self.first.columns)
        cor[np.triu_indices(len(cor), 1)] = np.nan_to_num([values[name] for name in self._cors])
        random = (cor + cor.T) * np.outer(loadings, loadings)
        a, b = self.first.error(values), self.second.error(values)
        rho = values.get(rho_name(self.first.outcome, self.second.outcome), 0.0)
        covariance = random[:q, q:].sum() + (a * b) @ rho ** np.arange(1, _TERMS + 1)
        return float(
            covariance / math.sqrt((random[:q, :q].sum() + a @ a) * (random[q:, q:].sum() + b @ b))
        )


def _uncertainty(record: Record, pair: _Pair, position: Mapping[str, int]) -> tuple[float, float]:
    """A standard error by the delta method, and its degrees of freedom."""
    estimates, errors = record.average.estimates, record.std_errors
    values = {name: estimates[position[name]] for name in pair.names if name in position}
    free = [name for name in values if errors[position[name]] > 0]
    positions = np.array([position[name] for name in free], dtype=np.int64)
    if not (free and record.formed.holds(positions)):
        return math.nan, math.nan
    slopes = []
    for name, step in zip(free, _STEP * errors[positions], strict=True):
        up, down = (pair.correlation(values | {name: values[name] + h}) for h in (step, -step))
        slopes.append((up - down) / (2 * step))
    found = record.combinations(Contrasts(positions, np.array([slopes])))
    return float(found.std_errors[0]), float(found.df(record.spec.reference)[0])


def _latents(
    fitted: FittedModel, outcomes: Sequence[Outcome], at: Mapping[str, Any]
) -> tuple[list[_Latent], list[str]]:
    """The outcomes at these covariates, or else at their means, and a note that says where."""
    centres: dict[str, list[float]] = {}
    for terms in (outcome.random.terms for outcome in outcomes):
        # A formula without an intercept is not centred, so its root mean square stands in.
        typical = terms.center if terms.intercept else np.linalg.norm(terms.spread, axis=0)
        for name, centre in zip(terms.names, typical, strict=True):
            centres.setdefault(name, []).append(centre)
    if at or not centres:
        latents = [_Latent(outcome, random_columns(fitted, outcome, at)) for outcome in outcomes]
        where = ", ".join(f"{name} = {value}" for name, value in at.items())
        return latents, [f"At {where}."] * bool(centres)
    rounded = {name: float(f"{np.mean(each):.3g}") for name, each in centres.items()}
    latents = [
        _Latent(
            o,
            np.array([1.0] * o.random.terms.intercept + [rounded[n] for n in o.random.terms.names]),
        )
        for o in outcomes
    ]
    where = ", ".join(f"{name} = {value:g}" for name, value in rounded.items())
    return latents, [f"At a typical visit, with {where}."]


def _with_latent_scale(fitted: FittedModel) -> list[Outcome]:
    outcomes = fitted.model.outcomes if isinstance(fitted.model, MixedModel) else ()
    return [each for each in outcomes if each.scale != "count" and not each.response.once]


def implied_tables(record: Record, most: int) -> list[Table]:
    """Tabulate the `most` strongest correlations for a summary, if there is a pair to show."""
    fitted = FittedModel(record)
    return [implied_table(fitted, {}, most=most)] if len(_with_latent_scale(fitted)) > 1 else []


def implied_table(
    fitted: FittedModel, at: Mapping[str, Any], level: float = 0.95, most: int | None = None
) -> Table:
    """A row for each pair of outcomes, or for the `most` strongest."""
    record, outcomes = fitted.record, _with_latent_scale(fitted)
    if len(outcomes) < 2:
        raise InputError(
            "This needs a mixed model with two repeated outcomes that are Gaussian, ordinal or "
            f"binary: {_COUNTS}."
        )
    if not isinstance(at, Mapping):
        raise InputError(f'at should give values by column, as in {{"year": 2}}, not {at!r:.80}.')
    latents, notes = _latents(fitted, outcomes, at)
    position = {parameter.name: i for i, parameter in enumerate(record.spec.parameters)}
    values = dict(zip(position, record.average.estimates.tolist(), strict=True))
    apart = {tuple(names) for names in record.spec.layout.facts.get("apart", ())}
    pairs = [_Pair(a, b) for a, b in combinations(latents, 2)]
    estimate = np.array([pair.correlation(values) for pair in pairs]).clip(-1, 1)
    if most is not None and len(pairs) > most:
        notes.append(f"The {most} strongest of {len(pairs):,}.")
        kept = np.argsort(-np.abs(estimate), kind="stable")[:most]
        pairs, estimate = [pairs[i] for i in kept.tolist()], estimate[kept]
    names = [(pair.first.outcome.name, pair.second.outcome.name) for pair in pairs]
    error, df = np.array([_uncertainty(record, pair, position) for pair in pairs]).T
    low, high = interval(estimate, error, df, "fisher", level)

    data = {"first": [a for a, _ in names], "second": [b for _, b in names], "estimate": estimate}
    data |= {"std_error": error, "ci_low": low, "ci_high": high, "df": df}
    shown = [
        Column("Outcomes", [f"{a}, {b}" for a, b in names], numeric=False),
        Column("Correlation", format_numbers(estimate, error)),
        Column("SE", format_numbers(error)),
        *limits(low, high, error, level),
    ]
    notes.insert(0, "Between the responses at one visit, given the covariates.")
    if latent := [each.name for each in outcomes if not each.closed_form]:
        notes.append(f"On the latent scale for {listed(latent)}, with high levels high.")
    if never := [f"{a} with {b}" for a, b in names if (a, b) in apart]:
        notes.append(f"From the random effects alone, as they never meet: {listed(never)}.")
    if counts := [r.outcome for r in record.spec.model_spec.requests() if r.scale == "count"]:
        notes.append(f"Not for {listed(counts)}: {_COUNTS}.")
    return Table(data, Display("Correlations of the outcomes", shown, notes=notes))
