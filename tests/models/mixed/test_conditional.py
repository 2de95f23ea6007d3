"""Conditioning on Gaussian outcomes, against integrating their effects with the others."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plhpc import Mixed
from plhpc.models.mixed.conditional import Conditional
from plhpc.models.mixed.integrated import Integrated
from plhpc.models.mixed.packing import pack
from tests.models.mixed.studies import bound, outcomes, study


def objective(families, subjects, **keys):
    frame = study([family.rstrip("/") for family in families], subjects, 4, missing=0.3)
    model, sample = bound(Mixed(outcomes(*families), fixed="t + x"), frame, method="full", **keys)
    return model.objective(0, sample)


@pytest.mark.parametrize(
    ("families", "subjects"),
    [
        (("ordinal", "gaussian/", "binary"), 70),
        (("gaussian", "negative-binomial/", "gaussian/"), 12),
        (("poisson", "ordinal/", "gaussian"), 8),
    ],
)
@pytest.mark.parametrize("zeros", [[], [0], [2, 5, 9]])
def test_conditioning_equals_integrating_every_effect(families, subjects, zeros, monkeypatch):
    monkeypatch.setattr("plhpc.models.mixed.conditional.BAND_NUMBERS", 1)
    fitted = objective(families, subjects)
    given, theta = fitted.likelihood, fitted.start()
    assert isinstance(given, Conditional)
    theta[given.own :] = 0.5 * np.random.default_rng(0).normal(size=len(theta) - given.own)
    theta[given.own :][zeros] = 0.0
    rows = [(item.subject, item.rows) for item in given.observed]
    whole = Integrated(given.observed, pack(rows, len(given.effects())))

    found, expected = (each.evaluate(theta, 24.0, scores=True) for each in (given, whole))
    for field in ("loglik", "gradient", "information", "scores"):
        assert_allclose(getattr(found, field), getattr(expected, field), rtol=1e-5, atol=1e-5)
    assert_allclose(given.effects(), whole.effects(), atol=1e-6)


def test_gauss_hermite_points_give_the_same_rule_after_conditioning():
    fitted = objective(("ordinal", "gaussian/", "binary"), 30, quadrature=3)
    given, theta = fitted.likelihood, fitted.start()
    rows = [(item.subject, item.rows) for item in given.observed]
    whole = Integrated(given.observed, pack(rows, len(given.effects())), 3)
    found, expected = (each.evaluate(theta, 0.0, scores=True) for each in (given, whole))
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-8)
    assert_allclose(found.scores, expected.scores, atol=1e-7)
