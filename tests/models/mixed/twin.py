"""The mixed model's likelihood, written the slow and obvious way. This is the specification."""

from functools import reduce
from itertools import combinations

import numpy as np
from scipy import special, stats

LATENT = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}


def columns(formula):
    return [word.strip() for word in (formula or "").split("+") if word.strip() not in ("", "1")]


def effects(spec):
    """(label, outcome, column or None) of every random effect."""
    return [
        (name if column is None else f"{name}:{column}", name, column)
        for name, outcome in spec.outcomes.items()
        for column in [None, *columns(outcome.random or spec.random)]
    ]


def covariance(spec, values):
    labels = [label for label, _, _ in effects(spec)]
    matrix = np.diag([values[f"sd({label})"] ** 2 for label in labels])
    for (i, a), (j, b) in combinations(enumerate(labels), 2):
        matrix[i, j] = matrix[j, i] = values[f"cov({a},{b})"]
    return matrix


def log_density(spec, name, values, levels, row, shift):
    """Of one row's response, at each value of its random part z'b."""
    outcome, y = spec.outcomes[name], row[name]
    varying = columns(outcome.thresholds)
    fixed = [x for x in columns(outcome.fixed or spec.fixed) if x not in varying]
    eta = shift + sum(values[f"{name}:{x}"] * row[x] for x in fixed)
    latent = LATENT.get(outcome.link or "logit")
    if outcome.family == "ordinal":
        gaps = [f"{name}:{a:g}|{b:g}" for a, b in zip(levels, levels[1:], strict=False)]  # noqa: RUF007
        cuts = [values[gap] + sum(values[f"{gap}:{x}"] * row[x] for x in varying) for gap in gaps]
        cuts, level = [-np.inf, *cuts, np.inf], levels.index(y)
        eta = -eta if spec.convention == "r" else eta
        low, high = cuts[level] + eta, cuts[level + 1] + eta
        chance = np.where(
            low > 0, latent.sf(low) - latent.sf(high), latent.cdf(high) - latent.cdf(low)
        )
        return np.log(chance)
    eta = eta + values[f"{name}:Intercept"] + sum(row[x] for x in columns(outcome.offset))
    if outcome.family == "binary":
        return latent.logcdf(eta) if y else latent.logsf(eta)
    if outcome.family == "binomial":
        n = row[outcome.trials]
        return np.log(special.comb(n, y)) + y * latent.logcdf(eta) + (n - y) * latent.logsf(eta)
    if outcome.family == "gaussian":
        return stats.norm.logpdf(y, eta, values[f"sigma({name})"])
    if outcome.family == "poisson":
        return y * eta - np.exp(eta) - special.gammaln(y + 1)
    size = 1 / values[f"dispersion({name})"]
    return stats.nbinom.logpmf(y, size, size / (size + np.exp(eta)))


def effects_grid(spec, values, step, reach):
    """The random effects, their values on a dense grid, and the log of each node's weight."""
    axis = np.arange(-reach, reach + step / 2, step)
    listed = effects(spec)
    z = np.meshgrid(*[axis] * len(listed), indexing="ij", sparse=True)
    factor = np.linalg.cholesky(covariance(spec, values))
    b = [sum(factor[i, k] * z[k] for k in range(i + 1)) for i in range(len(listed))]
    prior = reduce(np.add, [stats.norm.logpdf(u) + np.log(step) for u in z])
    return listed, b, prior


def logliks(spec, frame, values, step=0.25, reach=7.0):
    """Each subject's log-likelihood, on one dense grid of standardised random effects."""
    listed, b, prior = effects_grid(spec, values, step, reach)

    levels = {name: sorted(frame[name].dropna().unique()) for name in spec.outcomes}
    found = []
    for _, visits in frame.groupby("id"):
        joint = prior
        for name in spec.outcomes:
            for row in visits.dropna(subset=name).to_dict("records"):
                own = [(b[i], x) for i, (_, owner, x) in enumerate(listed) if owner == name]
                shift = sum(effect * (1 if x is None else row[x]) for effect, x in own)
                with np.errstate(divide="ignore", over="ignore"):
                    joint = joint + log_density(spec, name, values, levels[name], row, shift)
        found.append(special.logsumexp(joint))
    return np.array(found)


def gaussian_logliks(spec, frame, values):
    """The same for Gaussian outcomes alone, from their multivariate normal margin."""
    listed, found = effects(spec), []
    for _, visits in frame.groupby("id"):
        residuals, loadings, noise = [], [], []
        for name in spec.outcomes:
            for row in visits.dropna(subset=name).to_dict("records"):
                mean = sum(values[f"{name}:{x}"] * row[x] for x in columns(spec.fixed))
                residuals.append(row[name] - mean - values[f"{name}:Intercept"])
                loadings.append([(o == name) * (1 if x is None else row[x]) for _, o, x in listed])
                noise.append(values[f"sigma({name})"] ** 2)
        margin = loadings @ covariance(spec, values) @ np.transpose(loadings) + np.diag(noise)
        found.append(stats.multivariate_normal.logpdf(residuals, cov=margin))
    return np.array(found)
