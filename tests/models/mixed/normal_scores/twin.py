"""The likelihood with normal scores, written the slow and obvious way: the specification."""

from itertools import combinations, pairwise

import numpy as np
from scipy import special, stats

from tests.models.mixed.twin import LATENT, columns, log_density


def is_once(outcome):
    return outcome.once or outcome.family == "event"


def effects(spec):
    """(label, outcome, column or None) of every random effect and normal score."""
    return [
        (name if column is None else f"{name}:{column}", name, column)
        for name, outcome in spec.outcomes.items()
        for column in [None, *([] if is_once(outcome) else columns(outcome.random or spec.random))]
    ]


def covariance(spec, values):
    labels = [label for label, _, _ in effects(spec)]
    matrix = np.diag([values.get(f"sd({label})", 1.0) ** 2 for label in labels])
    for (i, a), (j, b) in combinations(enumerate(labels), 2):
        matrix[i, j] = matrix[j, i] = values[f"cov({a},{b})"]
    return matrix


def linear(spec, name, values, row):
    return sum(values[f"{name}:{x}"] * row[x] for x in columns(spec.outcomes[name].fixed))


def hazards(spec, name, values, row, time):
    """The hazard and the cumulative hazard."""
    rates = [value for key, value in values.items() if key.startswith(f"{name}:log_hazard")]
    rates = np.exp(np.add(rates, linear(spec, name, values, row)))
    spans = list(pairwise([0, *spec.outcomes[name].knots, np.inf]))
    now = next(rate for rate, (low, high) in zip(rates, spans, strict=True) if low < time <= high)
    return now, sum(r * max(min(time, b) - a, 0) for r, (a, b) in zip(rates, spans, strict=True))


def score_rule(spec, name, values, levels, row):
    """Values of a score that the response allows, and the logs of their weights."""
    outcome, y, eta = spec.outcomes[name], row[name], linear(spec, name, values, row)
    latent, low, high = LATENT[outcome.link or "logit"], -np.inf, np.inf
    if np.isnan(y):
        pass
    elif outcome.family == "gaussian":
        sigma = values[f"sigma({name})"]
        return np.array([(y - eta - values[f"{name}:Intercept"]) / sigma]), -np.log([sigma])
    elif outcome.family == "binary":
        cut = stats.norm.ppf(latent.sf(eta + values[f"{name}:Intercept"]))
        low, high = (cut, high) if y else (low, cut)
    else:
        cuts = [-np.inf, *(values[f"{name}:{a:g}|{b:g}"] for a, b in pairwise(levels)), np.inf]
        around = np.array(cuts[levels.index(y) :][:2]) + (-eta if spec.convention == "r" else eta)
        low, high = stats.norm.ppf(latent.cdf(around))
        if spec.convention == "sas":
            low, high = -high, -low
    low, high = max(low, -7), min(high, 7)
    x, weights = np.polynomial.legendre.leggauss(48)
    return (low + high) / 2 + x * (high - low) / 2, np.log(weights * (high - low) / 2)


def logliks(spec, frame, values, step=0.15, reach=6.0):
    """Each subject's, on a dense grid of all the effects and scores but the event's."""
    listed, whole = effects(spec), covariance(spec, values)
    event = next((n for n, outcome in spec.outcomes.items() if outcome.family == "event"), None)
    gridded = np.array([owner != event for _, owner, _ in listed])
    listed, sigma = [e for e in listed if e[1] != event], whole[gridded][:, gridded]
    levels = {name: sorted(frame[name].dropna().unique()) for name in spec.outcomes}
    found = []
    for _, visits in frame.groupby("id"):
        first, axes = visits.iloc[0], []
        for (_, name, _), sd in zip(listed, np.sqrt(sigma.diagonal()), strict=True):
            if is_once(spec.outcomes[name]):
                axes.append(score_rule(spec, name, values, levels[name], first))
            else:
                axis = sd * np.arange(-reach, reach + step / 2, step)
                axes.append((axis, np.full(len(axis), np.log(sd * step))))
        b = np.meshgrid(*(axis for axis, _ in axes), indexing="ij", sparse=True)
        points = np.stack(np.broadcast_arrays(*b), axis=-1)
        joint = sum(np.meshgrid(*(weights for _, weights in axes), indexing="ij", sparse=True))
        joint = joint + stats.multivariate_normal(cov=sigma).logpdf(points).reshape(joint.shape)
        for name in (name for name, outcome in spec.outcomes.items() if not is_once(outcome)):
            for row in visits.dropna(subset=name).to_dict("records"):
                own = [(b[i], x) for i, (_, owner, x) in enumerate(listed) if owner == name]
                shift = sum(effect * (1 if x is None else row[x]) for effect, x in own)
                with np.errstate(divide="ignore", over="ignore"):
                    joint = joint + log_density(spec, name, values, levels[name], row, shift)
        if event and not np.isnan(first[event]):
            across = whole[~gridded][0, gridded]
            weights = np.linalg.solve(sigma, across)
            sd = np.sqrt(1 - weights @ across)
            hazard, total = hazards(spec, event, values, first, first[event])
            w = stats.norm.ppf(np.exp(-total))
            z = (w - points @ weights) / sd
            if first[spec.outcomes[event].status]:
                joint += np.log(hazard / sd) - total + (w**2 - z**2) / 2
            else:
                joint += special.log_ndtr(z)
        found.append(special.logsumexp(joint))
    return np.array(found)
