"""A mixed model's starts near each of two maxima, where its error strata are in conflict."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from plhpc.design import Sample
from plhpc.estimation.objective import Rival
from plhpc.models.error_strata import Strata
from plhpc.models.mixed.families.base import Outcome


def rival_starts(outcomes: Sequence[Outcome], samples: Iterable[Sample]) -> dict[str, Any]:
    """Find starts near both maxima of each outcome that may have two, as JSON values.

    A start holds the outcome's own working parameters and its effects' working deviations. They
    alternate between following the change within subjects and the trend between them.
    """
    for outcome in outcomes:
        outcome.check()
    exposed = [outcome for outcome in outcomes if _has_varying_covariate(outcome)]
    totals: dict[str, Strata] = {}
    for sample in samples:
        for outcome in outcomes:
            outcome.check_values(sample.responses[outcome.name][sample.usable(outcome.response)])
        for outcome in exposed:
            usable = sample.usable(outcome.response)
            table = np.vstack(outcome.linearised(sample, usable))
            effects = outcome.random.working(sample, usable).T
            strata = Strata.of(sample.subject[usable], table, effects)
            totals[outcome.name] = (
                totals[outcome.name] + strata if outcome.name in totals else strata
            )
    starts: dict[str, Any] = {}
    for outcome in exposed:
        strata = totals[outcome.name]
        for beta, squares in strata.conflict(outcome.noise_variance):
            own, scale = outcome.start_near(beta, math.sqrt(squares[-1]))
            sds = scale * np.sqrt(strata.effect_variances(squares))
            starts.setdefault(outcome.name, []).append({"own": own.tolist(), "sds": sds.tolist()})
    return starts


def rivals_of(outcomes: Sequence[Outcome]) -> tuple[Rival, ...]:
    """A component's rival starts, given its outcomes in the order of its working coordinates.

    Outcomes that follow one covariate can share the cost of a large random effect, so they are
    first moved all together, and then one at a time.
    """
    each: list[list[Rival]] = []
    parameter, effect, own = 0, 0, sum(len(o.parameters) for o in outcomes)
    for outcome in outcomes:
        size, q = len(outcome.parameters), outcome.random.size
        if outcome.rivals:
            entries = range(own + _triangle(effect), own + _triangle(effect + q))
            positions = (*range(parameter, parameter + size), *entries)
            slopes = tuple(
                position for position, p in enumerate(outcome.parameters, parameter) if p.column
            )
            each.append(
                [Rival(positions, _values(start, effect), slopes) for start in outcome.rivals]
            )
        parameter, effect = parameter + size, effect + q
    together = [_merged([rivals[end] for rivals in each]) for end in (0, 1) if len(each) > 1]
    return (*together, *(rival for rivals in each for rival in rivals))


def _has_varying_covariate(outcome: Outcome) -> bool:
    terms = outcome.response.terms
    return any(any(terms[role].varying) for role in ("fixed", "thresholds") if role in terms)


def _triangle(size: int) -> int:
    return size * (size + 1) // 2


def _values(start: Mapping[str, Any], before: int) -> tuple[float, ...]:
    """An outcome's own parameters, and its rows of L, which follow `before` other rows."""
    rows = [[0.0] * row + [sd] for row, sd in enumerate(start["sds"], before)]
    return (*start["own"], *(entry for row in rows for entry in row))


def _merged(rivals: Sequence[Rival]) -> Rival:
    return Rival(
        tuple(position for rival in rivals for position in rival.positions),
        tuple(value for rival in rivals for value in rival.values),
        tuple(position for rival in rivals for position in rival.slopes),
    )
