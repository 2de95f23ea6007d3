"""Each subject's random effects, given its responses."""

import numpy as np

from plhpc.design import Floats, Sample
from plhpc.errors import FitError
from plhpc.models.mixed.coordinates import Coordinates
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.objective import PRECISIONS, MixedObjective


def subject_effects(outcome: Outcome, values: Floats, covariance: Floats, sample: Sample) -> Floats:
    """(subjects, q) posterior means given this outcome alone, at its own reported `values`."""
    coordinates = Coordinates([outcome])
    everything = np.ones(len(sample.subject), dtype=bool)
    likelihood = MixedObjective(coordinates, sample, everything, points=0).likelihood
    theta = coordinates.to_working([values], covariance)
    if not np.isfinite(likelihood.evaluate(theta, PRECISIONS[3]).loglik):
        raise FitError(f'The estimates make some rows of "{outcome.name}" impossible.')
    return likelihood.effects() @ (coordinates.to_reported @ likelihood.factor(theta)).T
