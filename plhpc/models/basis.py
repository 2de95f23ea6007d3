"""A formula's columns on the working scale: centred, uncorrelated and of unit size.

Fitting there makes Newton's steps and its tolerances blind to the units of the covariates.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from plhpc.design import Booleans, Floats, Sample, Terms
from plhpc.parameters import Parameter, quoted


@dataclass(frozen=True)
class Basis:
    """The p columns of a formula, led by the intercept if it has one."""

    terms: Terms
    kept: tuple[int, ...]
    """Which of the formula's columns are in use."""
    to_reported: Floats
    """(p, p) turns working coefficients into coefficients of the data's own columns."""

    @classmethod
    def of(cls, terms: Terms, without: Collection[str] = ()) -> "Basis":
        """The basis of a formula, leaving out the columns named."""
        kept = [i for i, name in enumerate(terms.names) if name not in without]
        spread = terms.spread
        if len(kept) < len(terms.names):
            spread = np.linalg.qr(spread[:, kept]).R
        lead = int(terms.intercept)
        to_reported = np.eye(lead + len(kept))
        if kept:
            to_reported[lead:, lead:] = np.linalg.inv(spread)
            to_reported[:lead, lead:] = -terms.center[kept] @ to_reported[lead:, lead:]
        return cls(terms, tuple(kept), to_reported)

    @property
    def size(self) -> int:
        return len(self.to_reported)

    @property
    def names(self) -> tuple[str, ...]:
        return ("Intercept",) * self.terms.intercept + tuple(self.terms.names[i] for i in self.kept)

    @property
    def groups(self) -> tuple[str, ...]:
        lead = ("Intercept",) * self.terms.intercept
        return lead + tuple(self.terms.groups[i] for i in self.kept)

    def columns(self, sample: Sample) -> Floats:
        """(rows, p) in the data's own units."""
        given = sample.matrices[self.terms.formula][:, self.kept]
        return np.column_stack([np.ones(len(given)), given]) if self.terms.intercept else given

    def working(self, sample: Sample, rows: Booleans | None = None) -> Floats:
        """(rows, p) on the working scale."""
        lead, given = int(self.terms.intercept), sample.matrices[self.terms.formula]
        if rows is not None and not rows.all():
            given = given.compress(rows, axis=0)  # several times faster than given[rows]
        kept, columns = list(self.kept), np.ones((self.size, len(given)))
        centred = given.T[kept] - self.terms.center[kept, None]
        np.matmul(self.to_reported[lead:, lead:].T, centred, out=columns[lead:])
        return columns.T

    def coefficients(self, outcome: str, ratio: str = "") -> tuple[Parameter, ...]:
        """One parameter for each column. `ratio` names exp(coefficient), as in `Parameter`."""
        parameters = []
        for i, (name, group) in enumerate(zip(self.names, self.groups, strict=True)):
            label = f"{quoted(outcome)}:{name}"
            if self.terms.intercept and i == 0:
                parameters.append(Parameter(label, outcome, "intercept", name, group))
            else:
                parameters.append(
                    Parameter(label, outcome, "coefficient", name, group, ratio=ratio, column=name)
                )
        return tuple(parameters)
