"""Starts near each of two maxima, where slopes within and between subjects are in conflict."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from plhpc.design import Floats, OutcomeSummary, Sample
from plhpc.estimation.objective import Rival
from plhpc.models.basis import Basis
from plhpc.models.error_strata import Projection, Strata
from plhpc.models.maop.coordinates import MaopCoordinates
from plhpc.models.mixed.families.links import level_scores


def strata_of(response: OutcomeSummary, sample: Sample) -> Strata:
    """Give the error strata of the levels' normal scores, with a random intercept."""
    rows = sample.usable(response)
    scores = level_scores(response.counts)[sample.responses[response.outcome][rows].astype(np.intp)]
    columns = Basis.of(response.terms["fixed"]).working(sample, rows).T
    projection = Projection(
        sample.subject[rows], sample.subjects, np.ones((1, len(scores))), columns
    )
    return Strata.of(projection, scores)


def rival_fits(partitions: Sequence[Strata]) -> list[list[float]]:
    """Give the scores' slopes and their two variances at each end of a conflict, as JSON values."""
    strata = reduce(Strata.__add__, partitions)
    return [
        [*beta[1:].tolist(), float(strata.effect_variances(squares)[0]), float(squares[-1])]
        for beta, squares in strata.conflict(math.inf)
    ]


def rivals_of(coordinates: MaopCoordinates, fits: Sequence[Sequence[float]]) -> tuple[Rival, ...]:
    """The starts that imitate `rival_fits`."""
    slopes = range(coordinates.cuts, coordinates.sd)

    def start(beta: Sequence[float], between: float, within: float) -> Floats:
        theta = coordinates.start()
        theta[slopes] = beta
        theta[: coordinates.sd] /= math.sqrt(between + within)
        theta[coordinates.sd] = math.sqrt(between / within)
        return theta

    starts = (start(beta, between, within).tolist() for *beta, between, within in fits)
    return tuple(Rival(tuple(range(len(each))), tuple(each), tuple(slopes)) for each in starts)
