"""A subject's survival given its history: the ratio of two likelihoods, censored now and later."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from plhpc.design import Floats, Sample
from plhpc.models.mixed.effects import estimated_covariance
from plhpc.models.mixed.jets import Jet
from plhpc.models.mixed.model import own_values
from plhpc.models.mixed.normal_scores.model import ScoredModel
from plhpc.models.mixed.normal_scores.rule import truncated_rule
from plhpc.models.mixed.posterior import Posterior, is_normal

_NUMBERS = 2**20  # in the covariances of the subjects that are taken together
_POINTS, _DEPTH = 5, 20.0  # of the rule along the event's score


def log_survival(
    model: ScoredModel, values: Floats, sample: Sample, start: float, times: Floats
) -> Floats:
    """(subjects, times) at (P,) `values`, given the visits up to `start` and no event by then."""
    parts = []
    for some in _histories(model, values, sample, start):
        now = _total(some.terms(start)[0])
        parts.append([_total(some.terms(time)[0]) - now for time in times.tolist()])
    return np.hstack(parts).T.clip(max=0.0)


def log_survival_with_errors(
    model: ScoredModel,
    values: Floats,
    covariance: Floats,
    sample: Sample,
    start: float,
    times: Floats,
) -> tuple[Floats, Floats]:
    """Give log survival and its delta-method errors, from the values' (P, P) covariance."""
    parts = []
    for some in _histories(model, values, sample, start):
        (logliks, scores), columns = some.scored(start), []
        for later, slopes in map(some.scored, times.tolist()):
            slopes = slopes - scores
            columns.append([later - logliks, ((slopes @ covariance) * slopes).sum(axis=1)])
        parts.append(np.transpose(columns, (1, 2, 0)))
    logs, variances = np.concatenate(parts, axis=1)
    return logs.clip(max=0.0), np.sqrt(variances.clip(0))


def _total(terms: Floats) -> Floats:
    return np.logaddexp.reduce(terms, axis=0)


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
        self._model, self._values = model, values
        self._closed_form = sum(not is_normal(outcome) for outcome in model.outcomes) == 1
        named = model.by_name(values)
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

    def _given(self, scores: Floats) -> Posterior:
        """Condition the posterior on these (n,) values of the event's normal score."""
        law = self._outcomes, self._own, self._covariance
        return Posterior(*law, self._until(0.0), self._at_entry, {self._place: scores})

    def _limit(self, time: float) -> Jet:
        """The normal scores of events at a positive time."""
        event, sample = self._event, self._until(time)
        rows = event.rows(sample, sample.usable(event.response))
        return event.limits(rows, event.to_working(self._own[self._place])).high

    def terms(self, time: float) -> tuple[Floats, list[Posterior]]:
        """The logs (J, n) of terms that add up to the likelihood, and the posterior in each.

        Censoring cuts the event's score off, which a normal site imitates poorly. So unless every
        marker is Gaussian, the terms are nodes along that score.
        """
        if self._closed_form:
            only = Posterior(self._outcomes, self._own, self._covariance, self._until(time))
            return only.logliks[None], [only]
        mean = self._at_entry.means[:, self._effect]
        sd = np.sqrt(self._at_entry.covariances[:, self._effect, self._effect])
        far = np.full(len(sd), np.inf)
        limit = (self._limit(time).value - mean) / sd if time else far
        nodes, log_weights = truncated_rule(-far, limit, _POINTS, _DEPTH)
        given = [self._given(mean + sd * node) for node in nodes.T]
        return np.array([each.logliks for each in given]) + log_weights.T + np.log(sd), given

    def scored(self, time: float) -> tuple[Floats, Floats]:
        """The log-likelihoods (n,) and their derivatives (n, P)."""
        terms, posteriors = self.terms(time)
        logliks, model = _total(terms), self._model
        each = [_scores(model, self._values, posterior) for posterior in posteriors]
        scores = np.einsum("jn,jnp->np", np.exp(terms - logliks), each)
        if time and not self._closed_form:  # the event's own parameters move only the limit
            limit, event = self._limit(time), self._event
            working = limit.gradient * np.exp(self._given(limit.value).logliks - logliks)
            jacobian = event.reparameterise(event.to_working(self._own[self._place]))[1]
            own = [parameter in event.parameters for parameter in model.parameters]
            scores[:, own] = np.linalg.solve(jacobian.T, working).T
        return logliks, scores


def _scores(model: ScoredModel, values: Floats, posterior: Posterior) -> Floats:
    """(subjects, P) with the effects' covariance taken as a function of sd and cor alone."""
    own, by_covariance = posterior.scores()
    position = {parameter.name: i for i, parameter in enumerate(model.parameters)}
    scores = np.zeros((len(by_covariance), len(position)))
    for outcome, each in zip(model.outcomes, own, strict=True):
        scores[:, [position[parameter.name] for parameter in outcome.parameters]] = each

    effects = [effect for outcome in model.outcomes for effect in outcome.effects]
    named = model.by_name(values)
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
