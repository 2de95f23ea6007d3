"""How visits are spaced in time, within each group that has its own gamma."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from plhpc.design import Booleans, Floats, Integers, OutcomeSummary, Sample
from plhpc.errors import InputError
from plhpc.models.visit_pairs.pairs import Pairs, widened
from plhpc.models.visit_pairs.times import refuse_repeats, repeats
from plhpc.models.visit_pairs.wording import labels, named, spelled
from plhpc.parameters import Parameter, quoted

_SAME_LAG = 1e-6


@dataclass(frozen=True)
class Spacing:
    """Lags by group, over the whole data set. One that does not exist is given as 0."""

    closest: Sequence[float]
    next_closest: Sequence[float]
    typical: Sequence[float]
    """The geometric mean of the gaps between successive visits."""
    pairs: int
    """In the widest window."""

    @classmethod
    def of(cls, facts: Mapping[str, Any]) -> "Spacing":
        """Read the spacing from a layout's facts, which may hold others too."""
        return cls(**{field.name: facts[field.name] for field in fields(cls)})

    def check(self, response: OutcomeSummary, window: float) -> None:
        """Raise InputError unless the pairs in a window determine sd and every gamma."""
        holds = f"window = {spelled(window)} holds" if window < math.inf else "The data hold"
        gammas = gammas_of(response)
        for gamma, lag in zip(gammas, self.closest, strict=True):
            if not 0 < lag <= widened(window):
                advice = f"Widen it: the closest are {spelled(lag)} apart."
                raise InputError(
                    f"{holds} no pair of visits from which to estimate {gamma.name}. "
                    f"{advice if lag else 'It needs subjects who were seen more than once.'}"
                )
        lag = min(filter(None, self.next_closest), default=0.0)
        if not 0 < lag <= widened(window):
            advice = f"Widen it to {spelled(lag)} or more."
            raise InputError(
                f"{holds} pairs of visits at only one lag, which cannot tell "
                f"sd({quoted(response.outcome)}) from {gammas[0].name}. "
                f"{advice if lag else 'Use a mixed model with the probit link.'}"
            )


def gammas_of(response: OutcomeSummary) -> tuple[Parameter, ...]:
    outcome, groups = response.outcome, [""]
    if terms := response.terms.get("gamma_by"):
        groups = [name.removeprefix(f"{terms.groups[0]}[")[:-1] for name in terms.names]
    names = [f"gamma({quoted(outcome)}{',' * bool(label)}{quoted(label)})" for label in groups]
    return tuple(
        Parameter(name, outcome, "gamma", label, scale="logit", tested=False)
        for name, label in zip(names, groups, strict=True)
    )


def visits_of(
    response: OutcomeSummary, sample: Sample, rows: Booleans
) -> tuple[Integers, Floats, Integers]:
    """The subject, time and group of these rows."""
    assert sample.time is not None
    group = np.zeros(rows.sum(), dtype=np.int64)
    if terms := response.terms.get("gamma_by"):
        group = sample.matrices[terms.formula][rows].argmax(axis=1)
    return sample.subject[rows], sample.time[rows], group


def measure_spacing(
    response: OutcomeSummary,
    partitions: Iterable[tuple[Sample, Sequence[str]]],
    time_name: str,
    window: float,
) -> tuple[Spacing, list[str]]:
    """The spacing, and the subjects with no pair in the window. Faults raise InputError."""
    groups = len(gammas_of(response))
    least = [np.empty(0)] * groups
    log_gaps, gaps, pairs = np.zeros(groups), np.zeros(groups), 0
    repeated, switching, unpaired = [], [], []
    for sample, ids in partitions:
        subject, time, group = visits_of(response, sample, sample.usable(response))
        repeated += repeats(subject, time, ids)
        switches = (np.diff(subject) == 0) & (np.diff(group) != 0)
        switching += labels(subject[1:][switches], ids)
        near = Pairs.within(sample.subjects, subject, time, window)
        unpaired += labels(np.setdiff1d(subject, subject[near.end > near.begin]), ids)
        pairs += near.count
        for g in range(groups):
            # The two least lags are among those of visits one or two places apart.
            one, two = (_lags(subject[group == g], time[group == g], step) for step in (1, 2))
            least[g] = _two_least(np.concatenate([least[g], one, two]))
            log_gaps[g] += np.log(one).sum()
            gaps[g] += len(one)
    refuse_repeats(repeated, time_name)
    if switching:
        raise InputError(
            f"gamma_by needs one value for each subject, but it changes within {named(switching)}."
        )
    closest, next_closest = np.array([np.pad(lags, (0, 2 - len(lags))) for lags in least]).T
    typical = np.exp(log_gaps / gaps.clip(1))
    return Spacing(closest.tolist(), next_closest.tolist(), typical.tolist(), pairs), unpaired


def _lags(subject: Integers, time: Floats, step: int) -> Floats:
    lags = (time[step:] - time[:-step])[subject[step:] == subject[:-step]]
    return lags[lags > 0]


def _two_least(lags: Floats) -> Floats:
    """The least lag, and the next that differs by more than rounding, as far as they exist."""
    least = lags.min(initial=math.inf)
    found = np.array([least, lags[lags > least * (1 + _SAME_LAG)].min(initial=math.inf)])
    return found[found < math.inf]
