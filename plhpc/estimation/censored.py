"""Estimates from censored times: the Kaplan-Meier curve, and the accuracy of predicted risks."""

from dataclasses import dataclass

import numpy as np

from plhpc.design import Booleans, Floats


@dataclass(frozen=True)
class KaplanMeier:
    """A step function, which drops at each of k distinct times."""

    times: Floats
    """(k,)"""
    survival: Floats
    """(k + 1,) before the first of them, and from each on."""
    variance: Floats
    """(k + 1,) Greenwood's."""

    @classmethod
    def of(cls, times: Floats, ended: Booleans, ties_at_risk: bool = True) -> "KaplanMeier":
        """`ties_at_risk` says whether those who leave for the other reason do so just after."""
        steps, ends = np.unique(times[ended], return_counts=True)
        ordered = np.sort(times)
        later = len(times) - np.searchsorted(ordered, steps, "left" if ties_at_risk else "right")
        at_risk = later if ties_at_risk else later + ends
        survival = np.append(1.0, np.cumprod(1 - ends / at_risk))
        terms = ends / at_risk / np.maximum(at_risk - ends, 1)
        return cls(steps, survival, survival**2 * np.append(0.0, np.cumsum(terms)))

    def at(self, times: Floats | float) -> Floats:
        return self.survival[np.searchsorted(self.times, times, "right")]

    def before(self, times: Floats) -> Floats:
        return self.survival[np.searchsorted(self.times, times, "left")]

    def std_errors(self, times: Floats) -> Floats:
        return np.sqrt(self.variance[np.searchsorted(self.times, times, "right")])


@dataclass(frozen=True)
class Accuracy:
    """The accuracy of predicted risks of an event by one time. NaN where the data cannot say."""

    subjects: int
    events: int
    auc: float
    """The chance that a subject with the event had a higher risk than one without; ties halve."""
    brier: float
    """The mean squared error of the risks."""
    null_brier: float
    """The same for the Kaplan-Meier risk, which is everyone's."""


def accuracy(risks: Floats, times: Floats, happened: Booleans, until: float) -> Accuracy:
    """Each subject whose fate is known counts by its inverse probability of staying uncensored."""
    cases, controls = happened & (times <= until), times > until
    if not (cases.any() and controls.any()):
        return Accuracy(len(times), int(cases.sum()), np.nan, np.nan, np.nan)
    staying = KaplanMeier.of(times, ~happened, ties_at_risk=False)
    weights = np.zeros(len(times))
    weights[cases], weights[controls] = 1 / staying.before(times[cases]), 1 / staying.at(until)

    others = np.sort(risks[controls])
    lower = np.searchsorted(others, risks[cases]) + np.searchsorted(others, risks[cases], "right")
    auc = np.average(lower, weights=weights[cases]) / (2 * len(others))
    share = np.average(cases, weights=weights)
    brier = np.average((cases - risks) ** 2, weights=weights)
    return Accuracy(len(times), int(cases.sum()), float(auc), float(brier), share * (1 - share))
