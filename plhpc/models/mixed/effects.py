"""The random effects of a whole model: their parameters, and their covariance matrix."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from plhpc.design import Floats
from plhpc.errors import InputError
from plhpc.estimation.correlation import nearest_correlation
from plhpc.models.mixed.families.base import Outcome
from plhpc.parameters import Parameter, quoted


def sds(outcome: Outcome) -> list[Parameter]:
    """One for each of an outcome's random effects. That of a normal score is always 1."""
    return [] if outcome.response.once else _deviations(outcome)


def _deviations(outcome: Outcome) -> list[Parameter]:
    return [
        Parameter(f"sd({effect})", outcome.name, "sd", term, "", (effect,), "log", tested=False)
        for effect, term in zip(outcome.effects, outcome.random.names, strict=True)
    ]


def associations(outcomes: Sequence[Outcome], kind: str) -> list[Parameter]:
    """A "cov" or "cor" for each pair of random effects."""
    parameters = []
    labels = {outcome.name: quoted(outcome.name) for outcome in outcomes}
    for a, b in combinations([sd for outcome in outcomes for sd in _deviations(outcome)], 2):
        effects = a.effects + b.effects
        owner = a.outcome if a.outcome == b.outcome else f"{labels[a.outcome]},{labels[b.outcome]}"
        name, term = f"{kind}({','.join(effects)})", f"{a.term},{b.term}"
        parameters.append(
            Parameter(
                name, owner, kind, term, "", effects, "fisher" if kind == "cor" else "identity"
            )
        )
    return parameters


def estimated_covariance(effects: Sequence[str], values: Mapping[str, float]) -> Floats:
    """(d, d) from the deviations and correlations of a fit.

    Correlations averaged over pairs need not be valid together. Then the nearest valid matrix
    takes their place.
    """
    correlation = np.eye(len(effects))
    for (i, a), (j, b) in combinations(enumerate(effects), 2):
        correlation[i, j] = correlation[j, i] = values[f"cor({a},{b})"]
    correlation = np.nan_to_num(correlation)
    if np.linalg.eigvalsh(correlation)[0] < 0:
        correlation = nearest_correlation(correlation)
    sd = np.array([values.get(f"sd({a})", 1.0) for a in effects])
    return correlation * np.outer(sd, sd)


def true_covariance(effects: Sequence[str], values: Mapping[str, float]) -> Floats:
    """(d, d) from true values, which give each pair a correlation or else a covariance."""
    sd = np.array([values.get(f"sd({a})", 1.0) for a in effects])
    if (sd < 0).any():
        raise InputError(f"sd({effects[int(sd.argmin())]}) cannot be negative.")
    correlation = np.eye(len(effects))
    for (i, a), (j, b) in combinations(enumerate(effects), 2):
        cor, cov = f"cor({a},{b})", f"cov({a},{b})"
        if cor not in values and cov not in values:
            raise InputError(f'There is no true value for "{cor}". Give it, or "{cov}".')
        product = sd[i] * sd[j]
        implied = values[cor] * product if cor in values else values[cov]
        if abs(values.get(cor, 0.0)) > 1 or abs(implied) > product * (1 + 1e-12):
            raise InputError(
                f"{cor if cor in values else cov} is impossible: a correlation lies from -1 to 1."
            )
        if not np.isclose(values.get(cov, implied), implied, rtol=1e-9, atol=0):
            raise InputError(f"{cor} and {cov} disagree. Give only one of them.")
        correlation[i, j] = correlation[j, i] = implied / product if product else 0.0
    if np.linalg.eigvalsh(correlation)[0] < -1e-10:
        raise InputError(
            f"The correlations of {', '.join(effects)} are impossible together: their matrix is "
            "not positive semi-definite."
        )
    return correlation * np.outer(sd, sd)
