"""Counts of which every pair is exactly bivariate Poisson.

Each run of consecutive visits of a subject shares one Poisson count, and a visit's count is the
sum over the runs that hold it. Second differences of the covariances give the runs' means.
"""

import math
from itertools import chain

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.errors import InputError
from plhpc.models.poisson_pairs.bands import LARGEST_COUNT, Bands
from plhpc.models.visit_pairs.pairs import Pairs

_ROUNDING = 1e-9


def draw(
    subject: Integers,
    time: Floats,
    mean: Floats,
    bands: Bands,
    thetas: Floats,
    rng: np.random.Generator,
) -> Floats:
    """(visits,) counts with these means, and covariance `thetas[band]` within a subject."""
    for parameter, theta in zip(bands.parameters, thetas, strict=True):
        if theta < 0:
            raise InputError(f"{parameter.name} is {theta:g}. Only 0 or more can be simulated.")
    if mean.max(initial=0) > LARGEST_COUNT:
        raise InputError(f"These values give a mean above the limit of {LARGEST_COUNT:,}.")
    subjects, visits = subject.max(initial=-1) + 1, np.arange(len(subject))
    # A place of no subject stands at the end, where index -1 finds it too.
    owner, when = np.append(subject, -1), np.append(time, math.nan)

    def fading(j: Integers, k: Integers, own: Integers) -> Floats:
        """The covariance of visits j <= k, less the part that lasts for ever."""
        covariance = np.where(j == k, mean[own], thetas[bands.holding(when[k] - when[j])])
        return (covariance - thetas[-1]) * ((owner[j] == owner[own]) & (owner[k] == owner[own]))

    runs = [(visits, visits)]
    near = Pairs.within(subjects, subject, time, bands.limits[-1]).batches() if bands.limits else ()
    steps = np.zeros(len(subject) + 1)
    for j, k in chain(runs, near):
        shared = fading(j, k, j) - fading(j - 1, k, j) - fading(j, k + 1, j)
        shared += fading(j - 1, k + 1, j)
        if shared.min(initial=0) < -_ROUNDING * thetas.max():
            raise InputError(
                f"{', '.join(parameter.name for parameter in bands.parameters)} cannot be "
                "simulated at these values. From the mean at lag 0, the covariance must fall by "
                "no more at each visit further apart than at the one before, and never rise."
            )
        counts = rng.poisson(shared.clip(0)).astype(float)
        np.add.at(steps, j, counts)
        np.subtract.at(steps, k + 1, counts)
    return steps.cumsum()[:-1] + rng.poisson(thetas[-1], subjects)[subject]
