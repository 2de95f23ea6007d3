"""The latent distributions behind ordinal and binary outcomes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from plhpc.design import Floats

BELOW, BETWEEN, ABOVE = 0.0, 1.0, 2.0
"""How densities read y: the latent value is below eta, in (eta - tau, eta), or above eta."""

_RARE = 5.0  # a scoring step overshoots on a rare level, whose response is 1 / its share
_LEAST_NOISE = 0.4  # levels that a covariate all but separates must not give an infinite start


@dataclass(frozen=True)
class Link:
    """A latent distribution."""

    cdf: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]
    sd: float
    ratio: str = ""
    sharpening: float = 0.0
    """The likelihood of n responses in its lighter tail has an edge as narrow as this power of
    1 / log n."""

    def averaged(self, x: Floats, variance: Floats) -> Floats:
        """E cdf(x + b) for x (rows, c), where b is normal with mean 0 and `variance` (rows,)."""
        sd = np.sqrt(variance)[:, None]
        widest = float(np.nanmax(sd, initial=0.0))
        if widest == 0:
            return self.cdf(x + sd)
        step = min(0.6, 0.35 / widest)  # the trapezoid rule is then good to about 1e-11
        nodes = step * np.arange(-math.ceil(8 / step), math.ceil(8 / step) + 1)
        weights = np.exp(-(nodes**2) / 2)
        total = np.zeros(x.shape)
        for node, weight in zip(nodes, weights / weights.sum(), strict=True):
            total += weight * self.cdf(x + sd * node)
        return total

    def start(self, counts: Sequence[int]) -> tuple[Floats, Floats]:
        """Cuts that give these counts of levels when half the latent variance is random.

        Also a response for each level, whose regression is one scoring step for the coefficients.
        """
        shares = (np.array(counts) + 0.5) / (sum(counts) + 0.5 * len(counts))
        cuts = self.quantile(shares.cumsum()[:-1])
        heights = np.zeros(len(counts) + 1)
        heights[1:-1] = (self.cdf(cuts + 0.01) - self.cdf(cuts - 0.01)) / 0.02
        scores = (heights[1:] - heights[:-1]) / shares
        responses = scores / (shares @ scores**2)
        return cuts * math.sqrt(2), responses.clip(-_RARE, _RARE) * math.sqrt(2)

    def scale_for(self, noise: float) -> float:
        """The latent size of one unit of `level_scores`, whose residuals have this sd.

        Levels saturate, so a strong latent effect looks weaker than it is: hence the power.
        """
        return self.sd / math.pow(max(noise, _LEAST_NOISE), 1.5)

    def cuts_for(self, counts: Sequence[int], noise: float) -> Floats:
        """Cuts that give these counts of levels when this share of the latent sd is noise."""
        return self.start(counts)[0] / math.sqrt(2) * self.scale_for(noise) / self.sd


def level_scores(counts: Sequence[int]) -> Floats:
    """(levels,) increasing normal scores, with mean 0 and variance 1 over these counts."""
    shares = (np.array(counts) + 0.5) / (sum(counts) + 0.5 * len(counts))
    scores = special.ndtri(shares.cumsum() - shares / 2)
    scores -= shares @ scores
    return scores / math.sqrt(shares @ scores**2)


LINKS = {
    "logit": Link(special.expit, special.logit, math.pi / math.sqrt(3), "odds ratio"),
    "probit": Link(special.ndtr, special.ndtri, 1.0, sharpening=0.5),
    "cloglog": Link(
        lambda x: -np.expm1(-np.exp(np.minimum(x, 30))),
        lambda share: np.log(-np.log1p(-share)),
        math.pi / math.sqrt(6),
        sharpening=1.0,
    ),
}
