"""Error strata against dense projections, and the designs that outcomes share."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plhpc
from plhpc.data.options import DataOptions
from plhpc.data.prepare import prepare
from plhpc.models.error_strata import Projection, Strata
from plhpc.models.mixed.strata import linear_models
from plhpc.options import FitOptions


@pytest.mark.parametrize("columns", [0, 3])
def test_the_strata_are_those_of_dense_projections(columns):
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(20), np.arange(20) % 5)
    effects = np.array([np.ones(len(subject)), rng.normal(size=len(subject))])
    table = rng.normal(size=(columns + 1, len(subject)))
    strata = Strata.of(Projection(subject, 21, effects, table[:-1]), table[-1])

    members = np.eye(20)[subject]
    spans = [np.hstack([members * z[:, None] for z in effects[:q]]) for q in (1, 2)]
    hats = [*(span @ np.linalg.pinv(span) for span in spans), np.eye(len(subject))]
    projectors = np.diff(hats, axis=0, prepend=0)
    assert_allclose(strata.products, table @ projectors @ table.T)
    assert_allclose(strata.df, np.trace(projectors, axis1=1, axis2=2))


def test_only_outcomes_with_the_same_rows_columns_and_effects_share_a_projection():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(120, 8)), columns=list("abcdeftx"))
    frame = frame.assign(id=frame.index // 4, e=frame.e.drop(3), f=frame.f.drop(9))
    other = {"family": "gaussian", "fixed": "x"}
    sloped = other | {"random": "1 + t"}
    families = {"a": "gaussian", "b": "gaussian", "c": other, **dict.fromkeys("def", sloped)}
    spec, options = plhpc.Mixed(families, fixed="t"), FitOptions()
    data = prepare(frame, DataOptions(subject="id"), spec.requests(), options)
    outcomes, sample = spec.bind(data.layout, options).outcomes, data.sample(0)

    together = list(linear_models(outcomes, sample))
    assert together[0].projection is together[1].projection
    assert len({linear.projection for linear in together}) == 5
    for linear in together:
        (alone,) = linear_models([linear.outcome], sample)
        assert_array_equal(linear.projection.products, alone.projection.products)
