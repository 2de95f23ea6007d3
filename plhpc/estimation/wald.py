"""The Wald test of linear hypotheses, for fits and for the replicates of sweeps."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.estimation.hypotheses import Contrasts
from plhpc.estimation.inference import f_tail, t_ratios
from plhpc.estimation.small_sample import Reference
from plhpc.parameters import Parameter


@dataclass(frozen=True)
class Verdict:
    """The outcome of a test of q restrictions. Its figures are NaN if it cannot be made."""

    statistic: float
    """d'V⁻¹d, which is chi-squared on q degrees of freedom in large samples."""
    f_statistic: float
    denominator_df: float
    p_value: float


@dataclass(frozen=True)
class Combinations:
    """The estimates of q linear combinations of the parameters."""

    contrasts: Contrasts
    values: Floats
    """(q,) NaN where one involves an undefined parameter."""
    covariance: Floats
    """(q, q) NaN where one involves a parameter on the boundary."""

    @classmethod
    def of(
        cls, contrasts: Contrasts, estimates: Floats, covariance_of: Callable[[Integers], Floats]
    ) -> "Combinations":
        """Combine the estimates, asking only for the covariance of the parameters concerned."""
        weights, involved = contrasts.weights, contrasts.weights != 0
        own, inner = estimates[contrasts.positions], covariance_of(contrasts.positions)
        held = involved @ np.isnan(inner.diagonal())
        covariance = weights @ np.nan_to_num(inner) @ weights.T
        covariance[held] = covariance[:, held] = np.nan
        values = np.where(involved @ np.isnan(own), np.nan, weights @ np.nan_to_num(own))
        return cls(contrasts, values, covariance)

    @property
    def std_errors(self) -> Floats:
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0))

    def df(self, reference: Reference) -> Floats:
        """Give each combination's degrees of freedom."""
        return reference.df_of(self.contrasts.positions, self.contrasts.weights)

    def _t_ratio(self, value: float, parameters: Sequence[Parameter], df: Floats) -> float:
        """Standardise the only combination. A parameter on its own is tested as in the table."""
        scale, unit = "identity", 1.0
        if len(involved := np.flatnonzero(weights := self.contrasts.weights[0])) == 1:
            scale = parameters[self.contrasts.positions[involved[0]]].scale
            unit = weights[involved[0]]
        estimate, error = self.values / unit, self.std_errors / abs(unit)
        return float(t_ratios(estimate, error, df, [scale], value / unit)[0])

    def test(self, value: float, parameters: Sequence[Parameter], reference: Reference) -> Verdict:
        """Test that each combination equals `value`.

        Several are referred to Hotelling's distribution, after allowing for the sandwich's bias.
        That is exact for a comparison of two equal groups of normal outcomes.
        """
        statistic, count = chi_square(self.values - value, self.covariance), len(self.values)
        if math.isnan(statistic):
            return Verdict(*[math.nan] * 4)
        if count == 1:
            ratio = self._t_ratio(value, parameters, self.df(reference)) ** 2
            denominator = float(self.df(reference)[0])
        else:
            positions = self.contrasts.positions
            df = _joint_df(positions, parameters, reference)
            # A model estimates one variance for each outcome, however many columns are tested.
            outcomes = len({parameters[position].outcome for position in positions})
            lost = (min(outcomes, count) if reference.modelled[positions].all() else count) - 1
            if (denominator := df - lost) < 1 - 1e-6:
                return Verdict(statistic, *[math.nan] * 3)
            ratio = float(statistic / count * reference.retained[positions].min() * (1 - lost / df))
        return Verdict(statistic, ratio, denominator, float(f_tail(ratio, count, denominator)))


def _joint_df(positions: Integers, parameters: Sequence[Parameter], reference: Reference) -> float:
    """Take the fewest degrees of freedom among the whole terms and the other parameters."""
    terms = [(parameter.outcome, parameter.group) for parameter in parameters]
    sizes, tested = Counter(terms), Counter(terms[position] for position in positions)
    whole = [tested[terms[position]] == sizes[terms[position]] for position in positions]
    return float(np.where(whole, reference.term_df[positions], reference.df[positions]).min())


def chi_square(difference: Floats, covariance: Floats) -> float:
    """Find d'V⁻¹d for (q,) d and (q, q) V, or NaN when V is singular."""
    sds = np.sqrt(np.maximum(np.diag(covariance), 0))
    if not np.all(sds > 0):
        return math.nan
    # On the correlation scale, the units of a covariate cannot pass for singularity.
    eigenvalues, vectors = np.linalg.eigh(covariance / np.outer(sds, sds))
    if eigenvalues[0] < 1e-13 * eigenvalues[-1]:
        return math.nan
    return float(np.sum((vectors.T @ (difference / sds)) ** 2 / eigenvalues))
