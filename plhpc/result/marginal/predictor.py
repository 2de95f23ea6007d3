"""An outcome's linear predictor, as weights on its parameters."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.store.spec import FitSpec

_BASELINES = ("threshold", "log_hazard")
_BY_BASELINE = (*_BASELINES, "threshold_slope")
_ROLES = ("fixed", "thresholds")


@dataclass(frozen=True)
class LinearPredictor:
    """The m parameters of x'β. An ordinal outcome has a predictor for each of its thresholds.

    That is x'β less the threshold, or plus it under SAS's convention, so that a difference in the
    predictor always has the sign of the coefficient. An event likewise has one for each interval,
    which is x'β plus its log hazard.
    """

    formulas: Mapping[str, tuple[str, ...]]
    """The names of each formula's columns."""
    positions: Integers
    """(m,)"""
    columns: tuple[str, ...]
    """The design column that each parameter multiplies, or "" for a constant."""
    signs: Floats
    """(thresholds or 1, m)"""

    @classmethod
    def of(cls, spec: FitSpec, outcome: str) -> "LinearPredictor":
        own = {
            position: parameter
            for position, parameter in enumerate(spec.parameters)
            if parameter.outcome == outcome
            and parameter.kind in ("intercept", "coefficient", *_BY_BASELINE)
        }
        signs = np.zeros((sum(p.kind in _BASELINES for p in own.values()) or 1, len(own)))
        seen: Counter[str] = Counter()
        for j, parameter in enumerate(own.values()):
            if parameter.kind in _BY_BASELINE:
                sign = 1.0 if parameter.kind == "log_hazard" else spec.model_spec.threshold_sign
                signs[seen[parameter.column], j] = sign
                seen[parameter.column] += 1
            else:
                signs[:, j] = 1
        terms = spec.layout.responses[outcome].terms
        formulas = {terms[role].formula: terms[role].names for role in _ROLES if role in terms}
        columns = tuple(parameter.column for parameter in own.values())
        return cls(formulas, np.array(list(own), dtype=np.int64), columns, signs)

    def weights(self, columns: Mapping[str, Floats], rows: int) -> Floats:
        """(rows, thresholds or 1, m) from the (rows,) values of design columns; 0 for others."""
        values = np.zeros((rows, len(self.columns)))
        for j, name in enumerate(self.columns):
            values[:, j] = columns.get(name, 0.0)
        return values[:, None, :] * self.signs
