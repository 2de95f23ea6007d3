"""Small sweeps for the tests."""

import warnings
from copy import deepcopy

import plhpc

TRIAL = {
    "seed": 3,
    "replicates": 6,
    "population": {
        "subjects": 40,
        "occasions": 3,
        "covariates": {"arm": {"distribution": "bernoulli", "balanced": True}},
    },
    "model": {"fixed": "time + arm", "outcomes": {"y": {"family": "gaussian"}}},
    "truth": {"y:Intercept": 1, "y:time": 0.2, "y:arm": 0.5, "sigma(y)": 1, "sd(y)": 1},
}


def trial(**changes):
    """The trial with some keys changed. Those of a section are merged, and None removes one."""
    study = deepcopy(TRIAL)
    for key, value in changes.items():
        study[key] = study[key] | value if isinstance(study.get(key), dict) else value
    return study


def quietly(study, **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", plhpc.PlhpcWarning)
        return plhpc.sweep(study, **keys)


def numbers(result):
    """The estimates without their timings, which never repeat."""
    return result.estimates.drop(columns="seconds")
