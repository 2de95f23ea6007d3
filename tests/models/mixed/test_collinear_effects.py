"""Pairs in which each outcome's slopes all but follow its intercepts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from plhpc import Mixed
from plhpc.estimation.subfit import fit_block
from plhpc.models.mixed.coordinates import Coordinates
from plhpc.models.mixed.objective import MixedObjective
from tests.models.mixed import twin
from tests.models.mixed.studies import bound, names

SPEC = Mixed({"y0": "ordinal", "y1": "binary"}, fixed="t", random="1 + t")


def fanning_out(seed, spread=0.0):
    """A subject has one effect for each outcome, which grows with time. Slopes may `spread` too."""
    rng = np.random.default_rng(seed)
    subject, t = np.divmod(np.arange(600), 5)
    effects = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 120)[subject]
    latent = (1.5 + 0.2 * t[:, None]) * effects + rng.logistic(size=(600, 2))
    latent += spread * rng.normal(size=(120, 2))[subject] * (t[:, None] - 2)
    ys = {"y0": np.digitize(latent[:, 0], [-1, 1]), "y1": (latent[:, 1] > 0).astype(int)}
    return pd.DataFrame({"id": subject, "t": t, **ys})


def errors_of(block):
    return np.linalg.norm(block.scores @ block.inverse @ block.jacobian.T, axis=0)


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5])
def test_pivoting_reaches_the_same_answer_in_few_passes(seed, monkeypatch):
    frame, levels, evaluate = fanning_out(seed), [], MixedObjective.evaluate
    model, sample = bound(SPEC, frame)

    def counted(objective, theta, level, scores=False):
        levels.append(level)
        return evaluate(objective, theta, level, scores)

    monkeypatch.setattr(MixedObjective, "evaluate", counted)
    found = fit_block(model.objective(0, sample), names(model))
    assert np.count_nonzero(levels) <= 6

    plain = model.objective(0, sample)
    assert plain.suited()[0] is not plain
    plain.suited, plain.finest, plain.precision = lambda: (plain, plain.start()), 0, lambda _: 22.0
    exact = fit_block(plain, names(model))
    assert (found.status, found.message) == (exact.status, exact.message)
    assert (np.abs(found.estimate - exact.estimate) <= 0.01 * errors_of(exact)).all()
    assert_allclose(errors_of(found), errors_of(exact), rtol=0.01)


def test_the_twin_has_the_pivoted_fits_likelihood(monkeypatch):
    monkeypatch.setattr(Coordinates, "has_small_pivot", lambda *_: True)
    frame = fanning_out(0, spread=0.7).query("id < 60")
    model, sample = bound(SPEC, frame)
    block = fit_block(model.objective(0, sample), names(model))
    values = dict(zip(names(model), block.estimate, strict=True))
    dense = twin.logliks(SPEC, frame, values, step=0.6, reach=5.4).sum()
    assert block.loglik == pytest.approx(dense, abs=1e-3)
