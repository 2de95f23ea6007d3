"""A subject's survival given its history: the ratio of two likelihoods, censored now and later."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plhpc.design import Floats, Sample
from plhpc.models.mixed.effects import estimated_covariance
from plhpc.models.mixed.model import own_values
from plhpc.models.mixed.normal_scores.model import ScoredModel
from plhpc.models.mixed.posterior import Posterior

_NUMBERS = 2**20  # in the covariances of the subjects that are taken together


def log_survival(
    model: ScoredModel, values: Floats, sample: Sample, start: float, times: Floats
) -> Floats:
    """(subjects, times) at (P,) `values`, given the visits up to `start` and no event by then."""
    return np.vstack(
        [
            np.column_stack([each.logliks - first.logliks for each in later])
            for first, later in _posteriors(model, values, sample, start, times)
        ]
    ).clip(max=0.0)


def log_survival_with_errors(
    model: ScoredModel,
    values: Floats,
    covariance: Floats,
    sample: Sample,
    start: float,
    times: Floats,
) -> tuple[Floats, Floats]:
    """The same, and its standard errors by the delta method, for the values' (P, P) covariance."""
    parts = []
    for first, later in _posteriors(model, values, sample, start, times):
        logliks, scores, found = first.logliks, _scores(model, values, first), []
        for each in later:
            slopes = _scores(model, values, each) - scores
            found.append([each.logliks - logliks, ((slopes @ covariance) * slopes).sum(axis=1)])
        parts.append(np.transpose(found, (1, 2, 0)))
    logs, variances = np.concatenate(parts, axis=1)
    return logs.clip(max=0.0), np.sqrt(variances.clip(0))


def _posteriors(
    model: ScoredModel, values: Floats, sample: Sample, start: float, times: Floats
) -> Iterator[tuple[Posterior, Iterator[Posterior]]]:
    """For some subjects at a time, the posterior when censored at `start`, and at each time."""
    assert model.event is not None
    event, outcomes = model.event.name, model.outcomes
    named = dict(zip((p.name for p in model.parameters), values.tolist(), strict=True))
    own, effects = (
        [own_values(o, named) for o in outcomes],
        [e for o in outcomes for e in o.effects],
    )
    covariance = estimated_covariance(effects, named)
    unseen = (
        np.zeros(len(sample.subject), dtype=bool)
        if sample.time is None
        else ~(sample.time <= start)
    )
    repeated = (outcome.name for outcome in outcomes if not outcome.response.once)
    seen = {name: np.where(unseen, np.nan, sample.responses[name]) for name in repeated}
    sample = replace(sample, responses={**sample.responses, **seen})

    def censored(some: Sample, time: float, near: Posterior | None = None) -> Posterior:
        ends = np.full(len(some.subject), -time if time else np.nan)
        some = replace(some, responses={**some.responses, event: ends})
        return Posterior(outcomes, own, covariance, some, near)

    n = sample.subjects
    for chosen in np.array_split(np.arange(n), min(n, 1 + n * covariance.size // _NUMBERS)):
        first = censored(some := sample.take(chosen), start)
        yield first, (first if t == start else censored(some, t, first) for t in times.tolist())


def _scores(model: ScoredModel, values: Floats, posterior: Posterior) -> Floats:
    """(subjects, P) with the effects' covariance taken as a function of sd and cor alone."""
    own, by_covariance = posterior.scores()
    position = {parameter.name: i for i, parameter in enumerate(model.parameters)}
    scores = np.zeros((len(by_covariance), len(position)))
    for outcome, each in zip(model.outcomes, own, strict=True):
        scores[:, [position[parameter.name] for parameter in outcome.parameters]] = each

    effects = [effect for outcome in model.outcomes for effect in outcome.effects]
    named = dict(zip(position, values.tolist(), strict=True))
    sd = np.array([named.get(f"sd({effect})", 1.0) for effect in effects])
    by_log_sd = 2 * (by_covariance * estimated_covariance(effects, named)).sum(axis=2)
    row = {effect: i for i, effect in enumerate(effects)}
    for i, parameter in enumerate(model.parameters):
        at = [row[effect] for effect in parameter.effects]
        if parameter.kind == "sd" and values[i] > 0:
            scores[:, i] = by_log_sd[:, at[0]] / values[i]
        elif parameter.kind == "cor":
            scores[:, i] = 2 * by_covariance[:, at[0], at[1]] * sd[at].prod()
    return scores
