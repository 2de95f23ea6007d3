"""A subject's survival given its history: the ratio of two likelihoods, censored now and later."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from plhpc.design import Floats, Sample
from plhpc.models.mixed.effects import estimated_covariance
from plhpc.models.mixed.model import own_values
from plhpc.models.mixed.normal_scores.model import ScoredModel
from plhpc.models.mixed.normal_scores.rule import truncated_rule
from plhpc.models.mixed.posterior import Posterior, is_normal

_NUMBERS = 2**20  # in the covariances of the subjects that are taken together
_POINTS, _DEPTH = 5, 20.0  # of the rule along the event's score
_ROUNDING = 1e-10


def log_survival(
    model: ScoredModel, values: Floats, sample: Sample, start: float, times: Floats
) -> Floats:
    """(subjects, times) at (P,) `values`, given the visits up to `start` and no event by then."""
    parts = []
    for some in _histories(model, values, sample, start):
        logliks = np.column_stack([some.logliks(time) for time in (start, *times.tolist())])
        parts.append(logliks[:, 1:] - logliks[:, :1])
    return np.vstack(parts).clip(max=0.0)


def relative_errors(
    model: ScoredModel,
    values: Floats,
    covariance: Floats,
    sample: Sample,
    start: float,
    times: Floats,
) -> Floats:
    """Its standard errors over its size, by the delta method, for the values' (P, P) covariance."""
    parts = []
    for some in _histories(model, values, sample, start):
        now = some.censored(start)
        logliks, scores, columns = now.logliks, _scores(model, values, now), []
        for later in map(some.censored, times.tolist()):
            slopes = _scores(model, values, later) - scores
            errors = np.sqrt(((slopes @ covariance) * slopes).sum(axis=1).clip(0))
            columns.append(errors / (logliks - later.logliks).clip(_ROUNDING))
        parts.append(np.column_stack(columns))
    return np.vstack(parts)


def _histories(
    model: ScoredModel, values: Floats, sample: Sample, start: float
) -> Iterator["_Histories"]:
    """Some subjects at a time, without the visits after `start`."""
    if sample.time is not None:
        repeated = (outcome.name for outcome in model.outcomes if not outcome.response.once)
        seen = {n: np.where(sample.time <= start, sample.responses[n], np.nan) for n in repeated}
        sample = replace(sample, responses={**sample.responses, **seen})
    n, effects = sample.subjects, sum(outcome.random.size for outcome in model.outcomes)
    for chosen in np.array_split(np.arange(n), min(n, 1 + n * effects**2 // _NUMBERS)):
        yield _Histories(model, values, sample.take(chosen))


class _Histories:
    """n subjects' outcomes, to which any time of censoring can be added."""

    def __init__(self, model: ScoredModel, values: Floats, sample: Sample) -> None:
        assert model.event is not None
        self._event, self._outcomes, self._sample = model.event, model.outcomes, sample
        named = dict(zip((p.name for p in model.parameters), values.tolist(), strict=True))
        effects = [effect for outcome in model.outcomes for effect in outcome.effects]
        self._own = [own_values(outcome, named) for outcome in model.outcomes]
        self._covariance = estimated_covariance(effects, named)
        self._place = [outcome.name for outcome in model.outcomes].index(model.event.name)
        self._effect = effects.index(model.event.effects[0])

    def _until(self, time: float) -> Sample:
        ends = np.full(len(self._sample.subject), -time if time else np.nan)
        return replace(self._sample, responses={**self._sample.responses, self._event.name: ends})

    @cached_property
    def _at_entry(self) -> Posterior:
        return Posterior(self._outcomes, self._own, self._covariance, self._until(0.0))

    def censored(self, time: float, score: Floats | None = None) -> Posterior:
        """Given no event by this time, or else these (n,) values of the event's score."""
        pinned = None if score is None else {self._place: score}
        law = self._outcomes, self._own, self._covariance
        return Posterior(*law, self._until(time), self._at_entry, pinned)

    def logliks(self, time: float) -> Floats:
        """(n,) with censoring at this time, up to terms that do not depend on it.

        Censoring cuts the score off, which a normal site imitates poorly. So unless every marker is
        Gaussian, the score is integrated by a rule of its own.
        """
        if sum(not is_normal(outcome) for outcome in self._outcomes) == 1:
            return self.censored(time).logliks
        mean = self._at_entry.means[:, self._effect]
        sd = np.sqrt(self._at_entry.covariances[:, self._effect, self._effect])
        limit = (self._limits(time) - mean) / sd
        nodes, log_weights = truncated_rule(np.full(len(sd), -np.inf), limit, _POINTS, _DEPTH)
        densities = [self.censored(0.0, mean + sd * node).logliks for node in nodes.T]
        return np.asarray(special.logsumexp(densities + log_weights.T, axis=0))

    def _limits(self, time: float) -> Floats:
        """(n,) the scores of events at this time."""
        if not time:
            return np.full(self._sample.subjects, np.inf)
        event, sample = self._event, self._until(time)
        rows = event.rows(sample, sample.usable(event.response))
        return event.limits(rows, event.to_working(self._own[self._place])).high.value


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
