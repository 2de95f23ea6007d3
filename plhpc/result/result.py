"""The result of a fit, as users meet it. It wraps the record, and computes only what is asked."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plhpc.errors import InputError
from plhpc.estimation.hypotheses import WaldTest, positions_of
from plhpc.result import effects, estimates, prediction, subfits, summary
from plhpc.result.cautions import cautions
from plhpc.result.wald import Wald, combinations_table, job_tests_table, named_combinations, wald
from plhpc.store.record import Record
from plhpc.tables import Table

if TYPE_CHECKING:
    import pandas as pd

Names = str | Sequence[str]
Weights = Mapping[str, float]


class Result:
    """A finished fit, from `plhpc.fit`, `plhpc.run` or `plhpc.load`. Print it for a summary."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def directory(self) -> Path | None:
        """The run directory, or None for a fit that was not kept."""
        return self._record.directory

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Reasons for care, such as estimates on a boundary or a model that fits poorly."""
        return cautions(self._record)

    @property
    def estimates(self) -> "pd.DataFrame":
        """One row a parameter, with 95% intervals. Select rows by `outcome`, `kind` and `term`."""
        import pandas as pd

        return pd.DataFrame(estimates.columns(self._record))

    @cached_property
    def covariance(self) -> "pd.DataFrame":
        """The covariance of all the estimates, NaN on the boundary. See also `covariance_of`."""
        import pandas as pd

        return pd.DataFrame(self._record.covariance(), self._labels, self._labels, copy=False)

    def covariance_of(self, parameters: Names) -> "pd.DataFrame":
        """Part of the covariance, without forming the whole."""
        import pandas as pd

        positions = positions_of(_names(parameters), self._record.spec.parameters)
        labels = self._labels[positions]
        return pd.DataFrame(self._record.covariance(positions), labels, labels)

    @property
    def subfits(self) -> "pd.DataFrame":
        """One row for each partition and component: its status, iterations, seconds and worker."""
        import pandas as pd

        return pd.DataFrame(subfits.columns(self._record.spec, self._record.receipts))

    @cached_property
    def J(self) -> "pd.DataFrame":
        """The block-diagonal negative Hessian, by partition, component and parameter."""
        return subfits.labelled(self._record.J(), self._stacked, self._stacked)

    @cached_property
    def K(self) -> "pd.DataFrame":
        """The sum of the outer products of subjects' scores, labelled as `J` is."""
        import pandas as pd

        return pd.DataFrame(self._record.K(), self._stacked, self._stacked, copy=False)

    @cached_property
    def A(self) -> "pd.DataFrame":
        """The averaging matrix, with a column a parameter: the sandwich is A' J⁻¹ K J⁻ᵀ A."""
        return subfits.labelled(self._record.A(), self._stacked, self._labels)

    def K_block(self, partition: str | int, first: str, second: str) -> "pd.DataFrame":
        """The block of `K` between two components in one partition, labelled as in `subfits`."""
        return subfits.k_block(self._record, partition, first, second)

    def table(self, parameters: Names = (), *, level: float = 0.95) -> Table:
        """The estimates for a paper: those named, or else all but the covariances."""
        known = self._record.spec.parameters
        rows = positions_of(_names(parameters), known) or estimates.reading_order(known)
        return estimates.estimates_table(self._record, rows, level)

    def wald(
        self,
        parameters: Names = (),
        *,
        term: str | None = None,
        outcomes: Names = (),
        contrast: Weights | Sequence[Weights] = (),
        equal: bool = False,
        value: float = 0.0,
    ) -> Wald:
        """Test jointly that some quantities equal `value`, or with `equal`, each other.

        Give one of: `parameters`, by name; a formula's `term`, in all outcomes or only in
        `outcomes`; or `contrast`, as weights by parameter name, or a list of such.
        """
        keys = {"parameters": parameters, "term": term, "outcomes": outcomes, "contrast": contrast}
        return wald(self._record, WaldTest.parse({**keys, "equal": equal, "value": value}, "wald"))

    def tests(self) -> Table:
        """The Wald tests that the job asked for."""
        if not self._record.spec.tests:
            raise InputError("This fit has no tests. Add [[tests]] to its job, or use Result.wald.")
        return job_tests_table(self._record)

    def linear_combination(
        self, weights: Weights | Mapping[str, Weights], *, exp: bool = False, level: float = 0.95
    ) -> Table:
        """A weighted sum of parameters, as `{"edema:year": 5, "edema:male": 1}`, with its interval.

        For several, give each a label: `{label: weights}`. `exp` turns them into ratios.
        """
        return combinations_table(self._record, named_combinations(weights), exp, level)

    def ratios(self, *, level: float = 0.95) -> Table:
        """Odds and rate ratios, with intervals."""
        return effects.ratios_table(self._record, level)

    def correlations(self, *, level: float = 0.95) -> Table:
        """The correlation matrix of the random effects, with intervals."""
        return effects.correlations_table(self._record, level)

    def principal_components(self) -> Table:
        """Of the correlation matrix of the random effects."""
        return effects.principal_components_table(self._record)

    def predict(
        self,
        data: "pd.DataFrame | Mapping[str, Any] | str | PathLike[str]",
        *,
        outcomes: Names = (),
        averaged: bool = False,
        level: float = 0.95,
    ) -> "pd.DataFrame":
        """Each category's probability, or the mean, at the covariates in each row of `data`.

        They are for a typical subject, whose random effects are zero, or else `averaged` over the
        population. The intervals are for the probability or mean, not for a new observation.
        """
        if averaged not in (True, False):
            raise InputError(f"averaged should be True or False, not {averaged!r}.")
        return prediction.predictions(self._fitted, data, _names(outcomes), averaged, level)

    def random_effects(self) -> "pd.DataFrame":
        """Each subject's random effects: their posterior means, given each outcome's own rows."""
        return prediction.random_effects(self._fitted)

    def __repr__(self) -> str:
        return summary.text(self._record, "result.estimates", warnings=self.warnings)

    def _repr_html_(self) -> str:
        return summary.html(self._record, "result.estimates", warnings=self.warnings)

    @cached_property
    def _fitted(self) -> prediction.FittedModel:
        return prediction.FittedModel(self._record)

    @cached_property
    def _labels(self) -> "pd.Index[str]":
        import pandas as pd

        return pd.Index([p.name for p in self._record.spec.parameters], name="parameter")

    @cached_property
    def _stacked(self) -> "pd.MultiIndex":
        return subfits.stacked_labels(self._record)


def _names(names: Names) -> list[str]:
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def record_of(result: Result) -> Record:
    """For the layers above, which read more than users are promised."""
    return result._record
