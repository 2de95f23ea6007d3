"""The working models: logistic regressions for leaving, and for the next response."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from plhpc.design import Booleans, Floats, Sample
from plhpc.estimation.newton import solve
from plhpc.estimation.objective import Evaluation
from plhpc.models.bahadur.series import VisitSeries
from plhpc.models.bahadur.structure import Structure

RIDGE = 1e-4
"""The penalty on all the data. At a visit that nobody misses the dropout model has no finite
estimate, though the weights are sound. This keeps it finite, and moves others by about 1e-4 SE."""


@dataclass(frozen=True)
class WorkingModel:
    """One regression on a padded series, in working coordinates."""

    columns: Floats
    """(subjects, visits, 2, p) after a response of 0 and of 1; zero where unknown."""
    design: Floats
    """(subjects, visits, p) after the response that was seen."""
    fitted: Booleans
    """(subjects, visits) the steps that it is fitted to."""
    events: Booleans
    ridge: float
    """Each subject's share of the penalty, so that partitions add up."""

    @classmethod
    def of(
        cls, role: str, structure: Structure, sample: Sample, series: VisitSeries
    ) -> "WorkingModel":
        both = [series.gather(basis.working(sample)) for basis in structure.working[role]]
        columns = series.table(np.nan_to_num(np.stack(both, axis=1)))
        previous = np.roll(series.table(series.response), 1, axis=1)
        design = np.where(previous[..., None] == 1, columns[:, :, 1], columns[:, :, 0])
        events = ~series.seen if role == "dropout" else series.response == 1
        ridge = RIDGE / structure.response.subjects
        return cls(columns, design, fitted_steps(role, series), series.table(events), ridge)

    def evaluate(self, coefficients: Floats) -> Evaluation:
        eta, penalty = self.design @ coefficients, self.ridge * len(self.design)
        loglik = log_expit(np.where(self.events, eta, -eta)[self.fitted]).sum()
        residuals = self.fitted * (self.events - expit(eta))
        scores = np.einsum("it,itp->ip", residuals, self.design) - self.ridge * coefficients
        rows, eta = self.design[self.fitted], eta[self.fitted]
        information = (rows.T * (expit(eta) * expit(-eta))) @ rows
        return Evaluation(
            loglik - penalty * (coefficients @ coefficients) / 2,
            scores.sum(axis=0),
            information + penalty * np.eye(len(coefficients)),
            scores,
        )

    def fit(self) -> Floats:
        start = np.zeros(self.design.shape[2])
        return solve(lambda theta, *_: self.evaluate(theta), start, finest=0).theta


def fitted_steps(role: str, series: VisitSeries) -> Booleans:
    """(subjects, visits) those at risk of leaving, or else those whose response was seen."""
    seen = series.table(series.seen)
    steps = np.zeros_like(seen)
    steps[:, 1:] = seen[:, :-1] if role == "dropout" else seen[:, 1:]
    return steps
