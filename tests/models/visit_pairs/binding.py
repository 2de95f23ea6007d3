"""From a frame to a bound model, and checks that any model of pairs of visits must pass."""

import numpy as np

from plhpc.data.options import DataOptions
from plhpc.data.prepare import prepare
from plhpc.options import FitOptions


def bound(spec, frame, time="t", method="pairwise"):
    """The model, and the one sample."""
    options = FitOptions(method=method)
    prepared = prepare(frame, DataOptions(subject="id", time=time), spec.requests(), options)
    layout, _ = spec.check_data(prepared.layout, [(prepared.sample(0), prepared.subject_ids(0))])
    return spec.bind(layout, options), prepared.sample(0)


def figures(result):
    return result.estimates[["estimate", "std_error"]].to_numpy()


def differences(function, point, step=1e-5):
    """Central differences, with the coordinate as the last axis."""
    moves = step * np.eye(len(point))
    slopes = [(function(point + move) - function(point - move)) / (2 * step) for move in moves]
    return np.moveaxis(np.array(slopes), 0, -1)


def assert_follows_twin(objective, theta, twin):
    """`twin` gives each subject's log-likelihood from the reported values."""
    found = objective.evaluate(theta, 0, scores=True)

    def by_subject(point):
        return twin(objective.reparameterise(point).values)

    np.testing.assert_allclose(found.loglik, by_subject(theta).sum(), rtol=1e-11)
    np.testing.assert_allclose(found.scores, differences(by_subject, theta), rtol=1e-6, atol=1e-6)
    d2s = differences(lambda point: objective.evaluate(point, 0).gradient, theta)
    np.testing.assert_allclose(found.information, -d2s, rtol=1e-6, atol=1e-6)
    slopes = differences(lambda point: objective.reparameterise(point).values, theta)
    np.testing.assert_allclose(
        objective.reparameterise(theta).jacobian, slopes, rtol=1e-6, atol=1e-8
    )
