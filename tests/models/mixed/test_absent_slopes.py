"""Random slopes that the data lack give an estimate, whichever outcome comes first."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from plhpc import Mixed
from plhpc.estimation.newton import solve
from plhpc.estimation.subfit import fit_block
from tests.models.mixed import twin
from tests.models.mixed.studies import bound, names


def parallel_lines(seed):
    """Three Gaussian outcomes of 200 subjects, who differ only in their intercepts."""
    rng = np.random.default_rng(seed)
    subject, t = np.divmod(np.arange(800), 4)
    intercepts = 1.5 * rng.multivariate_normal(np.zeros(3), 0.6 + 0.4 * np.eye(3), 200)[subject]
    ys = {f"y{k}": intercepts[:, k] + 0.2 * t + rng.standard_normal(800) for k in range(3)}
    return pd.DataFrame({"id": subject, "t": t, **ys})


def pair_of(outcomes, frame):
    spec = Mixed(dict.fromkeys(outcomes, "gaussian"), fixed="t", random="1 + t")
    model, sample = bound(spec, frame)
    return spec, model.objective(0, sample), names(model)


def table_of(block, parameters):
    errors = np.linalg.norm(block.scores @ block.inverse @ block.jacobian.T, axis=0)
    return pd.DataFrame({"estimate": block.estimate, "error": errors}, parameters)


@pytest.mark.parametrize(("seed", "outcomes"), [(349, ["y0", "y1"]), (408, ["y1", "y2"])])
def test_a_vanishing_pivot_is_no_failure(seed, outcomes):
    frame = parallel_lines(seed)
    spec, objective, parameters = pair_of(outcomes, frame)
    stuck = solve(objective.evaluate, objective.start(), 0)
    assert np.linalg.eigvalsh(stuck.evaluation.information)[0] < 1e-5
    block = fit_block(objective, parameters)
    assert block.status != "failed"
    found = table_of(block, parameters)
    dense = twin.gaussian_logliks(spec, frame, found.estimate.to_dict()).sum()
    assert block.loglik == pytest.approx(dense, abs=1e-6)
    assert block.loglik > stuck.loglik - 1e-6

    _, objective, parameters = pair_of(outcomes[::-1], frame)
    swapped = table_of(fit_block(objective, parameters), parameters)
    shared = found.index.intersection(swapped.index)
    assert_allclose(found.loc[shared], swapped.loc[shared], rtol=1e-4)
