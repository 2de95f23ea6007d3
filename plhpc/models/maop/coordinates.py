"""The parameters of the autoregressive probit model, and the scale on which they are fitted."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from plhpc.design import Booleans, Floats, OutcomeSummary
from plhpc.errors import FitError
from plhpc.estimation.objective import Reparameterisation
from plhpc.models.basis import Basis
from plhpc.models.maop.spacing import Spacing, gammas_of
from plhpc.parameters import Parameter, quoted

_AT_ZERO = 1e-5
_LEAST_LOG_GAMMA = math.log(1e-100)  # its variance and information must still be floats
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class MaopCoordinates:
    """Thresholds and coefficients over √(1 + sd²), then ±sd, then one w for each gamma.

    The serial correlation of the closest two visits is tanh²(w). So gamma = 0 is an interior
    point, like sd = 0, and the unit of time does not matter.
    """

    response: OutcomeSummary
    spacing: Spacing

    @cached_property
    def fixed(self) -> Basis:
        return Basis.of(self.response.terms["fixed"])

    @property
    def cuts(self) -> int:
        return len(self.response.levels) - 1

    @property
    def sd(self) -> int:
        """The position of sd, which is the number of thresholds and coefficients."""
        return self.cuts + self.fixed.size - 1

    @property
    def size(self) -> int:
        return self.sd + 1 + len(self.spacing.closest)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """`size` free ones, then the population-averaged coefficients."""
        outcome, levels = self.response.outcome, [quoted(each) for each in self.response.levels]
        gaps = [f"{levels[r]}|{levels[r + 1]}" for r in range(self.cuts)]
        coefficients = self.fixed.coefficients(outcome)[1:]
        return (
            *(Parameter(f"{quoted(outcome)}:{gap}", outcome, "threshold", gap) for gap in gaps),
            *coefficients,
            Parameter(f"sd({quoted(outcome)})", outcome, "sd", scale="log", tested=False),
            *gammas_of(self.response),
            *(Parameter(f"averaged({p.name})", outcome, "averaged", p.term) for p in coefficients),
        )

    def start(self) -> Floats:
        counts, theta = np.array(self.response.counts) + 0.5, np.zeros(self.size)
        theta[: self.cuts] = ndtri(counts.cumsum()[:-1] / counts.sum())
        theta[self.sd] = 0.7
        half_log = math.log(0.4) / 2 * np.array(self.spacing.closest) / self.spacing.typical
        theta[self.sd + 1 :] = -np.log(np.tanh(-half_log / 2)) / 2  # 0.4 at a typical gap
        return theta

    def decay(self, theta: Floats) -> Floats:
        """(groups, 3) log gamma, and its first two derivatives."""
        w = theta[self.sd + 1 :]
        twice = 2 * np.copysign(np.clip(np.abs(w), 1e-30, 100), w)
        slope = 4 / np.sinh(twice)
        log = -2 * np.log1p(2 / np.expm1(np.abs(twice)))
        terms = np.column_stack([log, slope, -2 * slope / np.tanh(twice)])
        return terms / np.array(self.spacing.closest)[:, None]

    def reparameterise(self, theta: Floats) -> Reparameterisation:
        at, k = self.sd, self.size
        log_gamma, slope, _ = self.decay(theta).T
        held = np.abs(theta) < _AT_ZERO
        held[:at] = False
        held[at + 1 :] |= self._vanishing(log_gamma)
        sd = 0.0 if held[at] else theta[at]
        gamma = np.where(held[at + 1 :], 0.0, np.exp(log_gamma))

        linear = np.eye(at)
        linear[self.cuts :, self.cuts :] = self.fixed.to_reported[1:, 1:]
        linear[: self.cuts, self.cuts :] = -self.fixed.to_reported[0, 1:]
        averaged, scale = linear @ theta[:at], math.hypot(1, sd)
        jacobian = np.zeros((len(self.parameters), k))
        jacobian[:at, :at], jacobian[:at, at] = scale * linear, averaged * sd / scale
        jacobian[at:k, at:] = np.diag([np.sign(sd), *(gamma * slope)])
        jacobian[k:, :at] = linear[self.cuts :]
        return Reparameterisation(
            values=np.concatenate([scale * averaged, [abs(sd)], gamma, averaged[self.cuts :]]),
            jacobian=jacobian,
            held=held,
            boundary=np.pad(held, (0, len(self.parameters) - k)),
            remark=", ".join(f"{self.parameters[i].name} is 0" for i in np.flatnonzero(held)),
        )

    def _vanishing(self, log_gamma: Floats) -> Booleans:
        """(groups,) gammas too small to report, which must not be so for the unit of time alone."""
        vanishing = log_gamma < _LEAST_LOG_GAMMA
        typical = np.exp(log_gamma * self.spacing.typical)
        for group in np.flatnonzero(vanishing & (typical > _NEGLIGIBLE)).tolist():
            raise FitError(
                f"{self.parameters[self.sd + 1 + group].name}, the correlation over one unit of "
                f"time, is below 1e-100, though it is {typical[group]:.2g} over a typical gap of "
                f"{self.spacing.typical[group]:.2g}. Give the times in a smaller unit."
            )
        return vanishing
