"""Peers from PyPI: `uv sync --group peers`."""

import importlib
import math
import warnings
from types import ModuleType

import numpy as np
import pandas as pd

from benchmarks.peers.cases import AbsentError, Case, Timing
from benchmarks.timing import timed


def _package(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise AbsentError from error


def gpboost(case: Case, frame: pd.DataFrame) -> Timing:
    package, (outcome,) = _package("gpboost"), case.outcomes
    x = np.column_stack([np.ones(len(frame)), frame[list(case.covariates)]])
    y, subject = frame[outcome].to_numpy(), frame["id"].to_numpy()

    def fit() -> tuple[float, np.ndarray]:
        model = package.GPModel("bernoulli_logit", group_data=subject, num_parallel_threads=1)
        model.fit(y, x)
        coefficients = model.get_coef(std_err=True, format_pandas=False)
        return model.get_cov_pars(format_pandas=False).item(), coefficients.reshape(2, -1)[0]

    seconds, (variance, coefficients) = timed(fit)
    names = [f"{outcome}:{term}" for term in ("Intercept", *case.covariates)]
    estimates = dict(zip(names, coefficients, strict=True))
    return Timing(seconds, estimates | {f"sd({outcome})": math.sqrt(variance)})


def statsmodels(case: Case, frame: pd.DataFrame) -> Timing:
    package, (outcome,) = _package("statsmodels.formula.api"), case.outcomes

    def fit() -> tuple[pd.Series, pd.Series, pd.DataFrame]:
        formula = f"{outcome} ~ {case.fixed}"
        model = package.mixedlm(formula, frame, groups="id", re_formula=case.random)
        with warnings.catch_warnings(action="ignore"):
            found = model.fit(reml=False)
        return found.fe_params, found.bse, found.cov_re

    seconds, (coefficients, _, covariance) = timed(fit)
    estimates = {f"{outcome}:{term}": value for term, value in coefficients.items()}
    names = [f"sd({outcome})", f"sd({outcome}:time)"]
    return Timing(seconds, estimates | dict(zip(names, np.diag(covariance) ** 0.5, strict=True)))
