"""One true model of each kind, with a covariate `x` that has no effect, as parts of sweeps."""

from itertools import combinations
from typing import Any

Table = dict[str, Any]

_BY_FAMILY: dict[str, tuple[Table, dict[str, float]]] = {
    "gaussian": ({}, {"{y}:Intercept": 1.0, "sigma({y})": 1.0, "sd({y})": 1.0}),
    "binary": ({}, {"{y}:Intercept": -0.5, "sd({y})": 1.2}),
    "ordinal": ({"levels": [1, 2, 3]}, {"{y}:1|2": -0.6, "{y}:2|3": 1.0, "sd({y})": 1.2}),
    "poisson": ({}, {"{y}:Intercept": 1.0, "sd({y})": 0.5}),
}
_VISIT_PAIRS: dict[str, tuple[Table, dict[str, float]]] = {
    "poisson-pairs": ({}, {"y:Intercept": 1.0, "theta(y)": 1.0}),
    "maop": (
        {"levels": [1, 2, 3], "window": 3},
        {"y:1|2": -0.4, "y:2|3": 0.7, "sd(y)": 0.7, "gamma(y)": 0.3},
    ),
    "bahadur": ({}, {"y:Intercept": -0.1, "rho(y,1)": 0.3}),
}
FAMILIES = tuple(_BY_FAMILY)
KINDS = (*FAMILIES, *_VISIT_PAIRS)


def single(kind: str) -> tuple[Table, dict[str, float]]:
    """Give the `[model]` and `[truth]` of one outcome, `y`."""
    if kind in _BY_FAMILY:
        return joint({"y": kind})
    keys, truth = _VISIT_PAIRS[kind]
    model = {"kind": kind, "outcome": "y", "fixed": "time + x", **keys}
    return model, {**truth, "y:time": 0.1, "y:x": 0.0}


def joint(families: dict[str, str]) -> tuple[Table, dict[str, float]]:
    """Give the `[model]` and `[truth]` of outcomes whose random intercepts correlate by 0.5."""
    outcomes, truth = {}, {f"cor({a},{b})": 0.5 for a, b in combinations(families, 2)}
    for y, family in families.items():
        keys, own = _BY_FAMILY[family]
        outcomes[y] = {"family": family, **keys}
        truth |= {name.format(y=y): value for name, value in own.items()}
        truth |= {f"{y}:time": 0.1, f"{y}:x": 0.0}
    return {"fixed": "time + x", "outcomes": outcomes}, truth


def population(subjects: int, carriers: int) -> Table:
    """Give the `[population]` of four visits, in which exactly so many subjects have x = 1."""
    x = {"distribution": "bernoulli", "p": carriers / subjects, "balanced": True}
    return {"subjects": subjects, "occasions": 4, "covariates": {"x": x}}
