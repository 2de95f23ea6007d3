"""The likelihood of outcomes with correlated residuals, written the slow and obvious way."""

from itertools import combinations

import numpy as np
from scipy import special

from tests.models.mixed.twin import columns, effects_grid, log_density

FAR = 8.0  # a normal score that stands for infinity


def bivariate_normal(h, k, rho):
    """Φ₂(h, k; rho), by Owen's T function."""
    h, k, root = h + 1e-14, k + 1e-14, np.sqrt(1 - rho**2)
    owen = special.owens_t(h, (k - rho * h) / (h * root))
    owen = owen + special.owens_t(k, (h - rho * k) / (k * root))
    return (special.ndtr(h) + special.ndtr(k)) / 2 - owen - (h * k < 0) / 2


def limits(spec, name, values, levels, row, shift):
    """Φ⁻¹F(y - 1) and Φ⁻¹F(y) of a discrete response, from the sum of its probabilities."""
    possible = levels if spec.outcomes[name].family == "ordinal" else range(int(row[name]) + 1)
    below = through = 0 * shift
    for y in (y for y in possible if y <= row[name]):
        chance = np.exp(log_density(spec, name, values, levels, row | {name: y}, shift))
        below, through = through, through + chance
    return [special.ndtri(np.minimum(p, 1)).clip(-FAR, FAR) for p in (below, through)]


def residual(spec, name, values, row, shift):
    """A Gaussian response's standardised residual."""
    mean = sum(values[f"{name}:{x}"] * row[x] for x in columns(spec.fixed))
    return (row[name] - values[f"{name}:Intercept"] - mean - shift) / values[f"sigma({name})"]


def rho_matrix(names, values):
    matrix = np.eye(len(names))
    for (i, a), (j, b) in combinations(enumerate(names), 2):
        matrix[i, j] = matrix[j, i] = values[f"rho({a},{b})"]
    return matrix


def log_visit(spec, values, levels, row, shifts):
    """The density of a visit's Gaussian responses, times the others' probability given them."""
    seen = [name for name in spec.outcomes if not np.isnan(row[name])]
    gaussian = np.array([spec.outcomes[name].family == "gaussian" for name in seen], dtype=bool)
    points, others = np.array(seen)[gaussian].tolist(), np.array(seen)[~gaussian].tolist()
    rho = rho_matrix(seen, values)
    precision = np.linalg.inv(rho[gaussian][:, gaussian])
    slopes = rho[~gaussian][:, gaussian] @ precision
    left = rho[~gaussian][:, ~gaussian] - slopes @ rho[gaussian][:, ~gaussian]

    w = [residual(spec, name, values, row, shifts[name]) for name in points]
    density = -sum(precision[i, j] * w[i] * w[j] for i, j in np.ndindex(precision.shape)) / 2
    density = density + np.linalg.slogdet(precision / (2 * np.pi))[1] / 2
    density = density - sum(np.log(values[f"sigma({name})"]) for name in points)

    ends, sd = [], np.sqrt(left.diagonal())
    for m, name in enumerate(others):
        mean = sum(slope * score for slope, score in zip(slopes[m], w, strict=True))
        scores = limits(spec, name, values, levels[name], row, shifts[name])
        ends.append([(score - mean) / sd[m] for score in scores])
    if len(ends) == 2:
        r = left[0, 1] / sd.prod()
        corners = [
            (-1) ** (i + j) * bivariate_normal(ends[0][i], ends[1][j], r)
            for i, j in np.ndindex(2, 2)
        ]
        chance = sum(corners)
    else:
        chance = special.ndtr(ends[0][1]) - special.ndtr(ends[0][0]) if ends else 1.0
    return density + np.log(np.maximum(chance, 1e-300))


def logliks(spec, frame, values, step, reach):
    """Each subject's log-likelihood, on one dense grid of standardised random effects."""
    listed, b, prior = effects_grid(spec, values, step, reach)

    levels = {name: sorted(frame[name].dropna().unique()) for name in spec.outcomes}
    found = []
    for _, visits in frame.groupby("id"):
        joint = prior
        for row in visits.to_dict("records"):
            shifts = dict.fromkeys(spec.outcomes, 0.0)
            for effect, (_, name, x) in zip(b, listed, strict=True):
                shifts[name] = shifts[name] + effect * (1 if x is None else row[x])
            with np.errstate(divide="ignore", over="ignore"):
                joint = joint + log_visit(spec, values, levels, row, shifts)
        found.append(special.logsumexp(joint))
    return np.array(found)
