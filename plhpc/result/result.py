"""The result of a fit, as users meet it. It wraps the record, and computes only what is asked."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from plhpc.errors import InputError
from plhpc.estimation.estimands import Anova, Differences, Means, Scale, Weighting
from plhpc.estimation.hypotheses import WaldTest, positions_of
from plhpc.estimation.multiplicity import Adjustment
from plhpc.result import associations, effects, estimates, habits, prediction, subfits, summary
from plhpc.result.cautions import cautions
from plhpc.result.likelihood import Likelihood
from plhpc.result.wald import Wald, combinations_table, job_tests_table, named_combinations, wald
from plhpc.store.record import Record
from plhpc.tables import Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from plhpc.job import Job

Names = str | Sequence[str]
Weights = Mapping[str, float]


class Result:
    """A finished fit, from `plhpc.fit`, `plhpc.run` or `plhpc.load`.

    Print it for a summary. Then:

    - `estimates` is a data frame, and `table` and `ratios` are laid out for a paper;
    - `means` and `differences` compare arms, and `anova` and `wald` test terms;
    - `correlations` shows how the outcomes go together;
    - `predict` and `random_effects` are for given covariates and for each subject;
    - `residuals` checks the fit, and `plot` draws figures;
    - `warnings` holds the reasons for care.
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self._job: Job | None = None

    @property
    def directory(self) -> Path | None:
        """The run directory, or None for a fit that was not kept."""
        return self._record.directory

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Reasons for care, such as estimates on a boundary or a model that fits poorly."""
        return (*cautions(self._record), *self._requested[1])

    @property
    def estimates(self) -> "pd.DataFrame":
        """One row a parameter, with 95% intervals. Select rows by `outcome`, `kind` and `term`."""
        import pandas as pd

        return pd.DataFrame(estimates.columns(self._record))

    @property
    def params(self) -> "pd.Series[float]":
        """The estimates alone, by name."""
        import pandas as pd

        return pd.Series(self._record.average.estimates, self._labels, name="estimate", copy=True)

    def conf_int(self, alpha: float | None = None, *, level: float = 0.95) -> "pd.DataFrame":
        """The intervals, by name. `alpha=0.1`, as statsmodels has it, means `level=0.9`."""
        import pandas as pd

        found = estimates.inference(self._record, habits.level_of(alpha, level))
        return pd.DataFrame({"ci_low": found.ci_low, "ci_high": found.ci_high}, self._labels)

    def summary(self) -> habits.Summary:
        """What printing the result shows: the model, the data, the estimates and any warnings."""
        return habits.Summary(repr(self), self._repr_html_())

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood. A pseudo-likelihood has none: see `plhpc.compare`."""
        return Likelihood.of(self._record).loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion, for a true likelihood."""
        return Likelihood.of(self._record).aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, for a true likelihood. As in R, it counts rows, not subjects."""
        return Likelihood.of(self._record).bic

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

    def means(
        self,
        by: Names = (),
        *,
        at: Mapping[str, Any] | None = None,
        outcomes: Names = (),
        scale: Scale = "response",
        weights: Weighting = "observed",
        level: float = 0.95,
    ) -> Table:
        """Marginal means, or each level's probability, with intervals.

        Args:
            by: The covariates to tabulate, such as `["arm", "week"]`, at all their values.
            at: Chosen values of covariates, such as `{"year": [0, 2, 4]}`.
            outcomes: Only these.
            scale: "response" averages over the random effects. "link" is the linear predictor.
            weights: How the other covariates are averaged over: as "observed" in the rows, with
                all "subjects" counted alike, or with "equal" weights, as in least-squares means.
            level: Of the intervals.
        """
        keys = {"by": by, "outcomes": outcomes, "scale": scale, "weights": weights, "level": level}
        return self._marginal(Means.parse({**keys, "at": {} if at is None else at}, "means"))

    def differences(
        self,
        between: str,
        by: Names = (),
        *,
        at: Mapping[str, Any] | None = None,
        reference: str | float | None = None,
        pairs: Literal["reference", "all"] = "reference",
        ratio: bool = False,
        adjust: Adjustment | None = None,
        outcomes: Names = (),
        scale: Scale = "response",
        weights: Weighting = "observed",
        level: float = 0.95,
    ) -> Table:
        """Differences or ratios of marginal means, with intervals and tests.

        Args:
            between: The covariate whose values are compared, such as "arm".
            by: Compare them at each value of these, such as "week".
            reference: The value that the others are compared with; by default the first.
            pairs: "all" also compares the others with each other.
            ratio: Give ratios of the means, or on the link scale, odds or rate ratios.
            adjust: Adjust the table's p-values together: by "holm", for the false discovery rate
                ("fdr"), or by the maximum statistic ("max"), which uses their correlation.
            at, outcomes, scale, weights, level: As in `means`.
        """
        keys: dict[str, Any] = {"by": by, "outcomes": outcomes, "scale": scale, "level": level}
        keys |= {"between": between, "reference": reference, "pairs": pairs, "ratio": ratio}
        keys |= {"adjust": adjust, "weights": weights, "at": {} if at is None else at}
        return self._marginal(Differences.parse(keys, "differences"))

    def anova(
        self, terms: Names = (), *, outcomes: Names = (), adjust: Adjustment | None = None
    ) -> Table:
        """Type III Wald tests of each outcome's terms, or only of those named.

        `adjust` adjusts each term's p-values over the outcomes, as in `differences`. To compare
        two fits, use `plhpc.ratio_test`.
        """
        if isinstance(terms, Result):
            raise InputError("To compare two fits, use plhpc.ratio_test(smaller, larger).")
        keys = {"terms": terms, "outcomes": outcomes, "adjust": adjust}
        return self._marginal(Anova.parse(keys, "anova"))

    def _marginal(self, asked: Means | Anova) -> Table:
        from plhpc.result.marginal.requested import table_of

        return table_of(self._fitted, asked)

    def ratios(self, *, level: float = 0.95) -> Table:
        """Odds, rate and hazard ratios, with intervals."""
        return effects.ratios_table(self._record, level)

    def correlations(self, *, level: float = 0.95) -> Table:
        """The correlation matrix of the random effects, with intervals."""
        return effects.correlations_table(self._record, level)

    def residual_correlations(self, *, level: float = 0.95) -> Table:
        """The matrix of `rho`, with intervals, for a model with `residual="correlated"`."""
        return effects.correlations_table(self._record, level, "rho")

    def outcome_correlations(
        self, at: Mapping[str, Any] | None = None, *, level: float = 0.95
    ) -> Table:
        """The correlation of each two outcomes at one visit that the model implies, with intervals.

        For ordinal and binary outcomes it is on the latent scale. With random slopes it is taken
        at the mean time, or as in `at={"year": 2}`.
        """
        from plhpc.result.implied import implied_table

        return implied_table(self._fitted, {} if at is None else at, level)

    def intraclass_correlations(
        self, at: Mapping[str, Any] | None = None, *, level: float = 0.95
    ) -> Table:
        """The share of each outcome's variance that lies between subjects, with intervals.

        For ordinal and binary outcomes it is on the latent scale. With random slopes it changes
        over the visits, so say where to take it, as in `at={"year": 2}`.
        """
        from plhpc.result.intraclass import intraclass_table

        return intraclass_table(self._fitted, {} if at is None else at, level)

    def associations(
        self, outcome: str | None = None, *, effects: Names = (), level: float = 0.95
    ) -> Table:
        """The event's correlation with each random effect, and each adjusted for the others.

        `outcome` names one that is measured once instead, and `effects` keeps only those named.
        """
        return associations.associations_table(self._record, outcome, _names(effects), level)

    def principal_components(self) -> Table:
        """Give the principal components of the correlation matrix of the random effects."""
        return effects.principal_components_table(self._record)

    def predict(
        self,
        data: "pd.DataFrame | Mapping[str, Any] | str | PathLike[str]",
        *,
        outcomes: Names = (),
        averaged: bool = False,
        history: "pd.DataFrame | Mapping[str, Any] | str | PathLike[str] | bool | None" = None,
        level: float = 0.95,
    ) -> "pd.DataFrame":
        """Each category's probability, or the mean, at the covariates in each row of `data`.

        They are for a typical subject, whose random effects are zero, or else `averaged` over the
        population. The intervals are for the probability or mean, not for a new observation.

        With a `history`, they are for the subject that each row names, given all the outcomes of
        its visits there. `history=True` takes the visits that were fitted. `pi_low` and `pi_high`
        then bound a new measurement or count.
        """
        if averaged not in (True, False):
            raise InputError(f"averaged should be True or False, not {averaged!r}.")
        if history is not None and history is not False:
            from plhpc.result.patients.forecasts import forecast_table

            if averaged:
                raise InputError("Give averaged=True for the population, or a history, not both.")
            return forecast_table(self._fitted, data, history, _names(outcomes), level)
        return prediction.predictions(self._fitted, data, _names(outcomes), averaged, level)

    def survival(
        self,
        history: "pd.DataFrame | Mapping[str, Any] | str | PathLike[str] | None" = None,
        *,
        start: float = 0.0,
        times: float | Sequence[float],
        level: float = 0.95,
    ) -> "pd.DataFrame":
        """Each subject's probability of no event by `times`, given its history up to `start`.

        Args:
            history: A row for each visit of any subjects, new ones too, with their ids, times,
                covariates and markers. By default, the fit's own subjects who are still at risk.
            start: The time up to which the subjects had no event. Later visits are ignored.
            times: On the scale of the event, and not before `start`.
            level: Of the intervals, which allow for the uncertainty of the estimates.
        """
        from plhpc.result.survival import survival_table

        return survival_table(self._fitted, history, start, times, level)

    def accuracy(
        self,
        starts: float | Sequence[float] | None = None,
        *,
        horizon: float | None = None,
        folds: int | None = None,
    ) -> Table:
        """Time-dependent AUC and Brier scores of `survival`, from each start over a `horizon`.

        They allow for censoring. With `folds`, the model is refitted that often to cross-validate.
        """
        from plhpc.result.accuracy import Cohort, accuracy_table

        return accuracy_table(Cohort(self._fitted), starts, horizon, folds)

    def random_effects(self, *, joint: bool = False) -> "pd.DataFrame":
        """Each subject's random effects: their posterior means, given each outcome's own rows.

        With `joint`, they are given all the subject's outcomes, and columns such as `se(edema)`
        hold their posterior standard deviations.
        """
        if joint not in (True, False):
            raise InputError(f"joint should be True or False, not {joint!r}.")
        if not joint:
            return prediction.random_effects(self._fitted)
        from plhpc.result.patients.effects import effects_table

        return effects_table(self._fitted)

    def residuals(self, outcomes: Names = (), *, seed: int = 0) -> "pd.DataFrame":
        """Fitted values and residuals, with a row for each outcome at each visit.

        `fitted` is the subject's own mean, and `population` that of all with its covariates.
        `quantile_residual` is standard normal under the model, whatever the family. It is
        randomised, and `seed` sets the draws.
        """
        from plhpc.result.patients.residuals import residuals_table

        return residuals_table(self._fitted, _names(outcomes), seed)

    def plot(self, kind: str = "forest", **options: Any) -> "Figure":
        """A matplotlib figure, to restyle and save. It needs `pip install "plhpc[plots]"`.

        Args:
            kind: "forest", "correlations", "means", "residuals" or "path".
            options: For "forest", `terms`, `outcomes` and `level`. For "means", those of `means`;
                the last of `by` runs along the axis. For "residuals", those of `residuals`. For
                "path", the `subject`, and the `data`, `history`, `outcomes` and `level` of
                `predict`.
        """
        from plhpc.result.plots import plot

        return plot(self._fitted, kind, options)

    if not TYPE_CHECKING:  # A type checker should still catch a misspelt name.

        def __getattr__(self, name: str) -> Any:
            if hasattr(Result, name):  # A property failed, so let its own error be seen.
                return object.__getattribute__(self, name)
            raise AttributeError(habits.advice_for(name, dir(Result)))

    def __repr__(self) -> str:
        requested = requested_of(self).values()
        return summary.text(self._record, "result.estimates", 80, self.warnings, requested)

    def _repr_html_(self) -> str:
        requested = requested_of(self).values()
        return summary.html(self._record, "result.estimates", self.warnings, requested)

    @cached_property
    def _requested(self) -> tuple[dict[str, Table], list[str]]:
        if not self._record.spec.estimands.by_name():
            return {}, []
        from plhpc.result.marginal.requested import requested_tables

        return requested_tables(self._record)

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
    """Give the record to the layers above, which read more than users are promised."""
    return result._record


def requested_of(result: Result) -> Mapping[str, Table]:
    """Give the means, differences and type III tests that the job asked for, by file name."""
    return result._requested[0]


def with_job(result: Result, job: "Job") -> Result:
    """Let a result remember its job, so that a score test can read the data again."""
    result._job = job
    return result


def job_of(result: Result) -> "Job | None":
    """Give the job of a fit that this process ran, whose data may be a frame."""
    return result._job
