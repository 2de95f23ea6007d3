"""Events and outcomes measured once are simulated from the model that is fitted."""

import numpy as np
import pytest

import plhpc
from plhpc import InputError

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")

GRADE = {"family": "ordinal", "levels": [1, 2, 3], "once": True, "fixed": "1"}
DEATH = {"family": "event", "status": "died", "fixed": "x", "knots": [1]}
TRUTH = {
    **{"y:Intercept": 1.0, "y:time": 0.3, "sigma(y)": 0.5, "sd(y)": 1.0},
    **{"end:log_hazard(0,1]": -1.5, "end:log_hazard(1,inf)": -0.8, "end:x": 0.5},
    **{"grade:1|2": -0.5, "grade:2|3": 1.0},
    **{"cor(y,end)": 0.6, "cor(y,grade)": -0.4, "cor(end,grade)": -0.5},
}


def study(convention="r", **outcomes):
    outcomes = {"y": "gaussian", "end": DEATH, "grade": GRADE} | outcomes
    return {
        "seed": 1,
        "replicates": 2,
        "population": {
            "subjects": 600,
            "occasions": 4,
            "covariates": {"x": {"distribution": "normal"}},
            "dropout": {"rate": 0.1, "effects": {"y": 0.3}},
        },
        "model": {"fixed": "time", "outcomes": outcomes, "convention": convention},
        "truth": TRUTH,
    }


@pytest.mark.parametrize("convention", ["r", "sas"])
def test_simulated_data_give_the_truth_back(convention):
    sweep = study(convention)
    frame = plhpc.simulate(sweep)
    assert (frame.time <= frame.end).all()
    assert set(frame.end[frame.died == 0]) == {3.0}
    result = plhpc.fit(plhpc.Mixed(**sweep["model"]), frame, subject="id", time="time")
    found = result.estimates.set_index("parameter").loc[list(TRUTH)]
    assert np.abs((found.estimate - list(TRUTH.values())) / found.std_error).max() < 3


def test_a_sweep_needs_its_knots_and_covariates_that_do_not_change():
    with pytest.raises(InputError, match='no data to place the knots of "end"'):
        plhpc.simulate(study(end=DEATH | {"knots": None}))
    with pytest.raises(InputError, match='two values of "time"'):
        plhpc.simulate(study(end=DEATH | {"fixed": "time"}))
