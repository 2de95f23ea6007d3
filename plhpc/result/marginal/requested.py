"""The means, differences and type III tests that a job asks for."""

from collections.abc import Callable

from plhpc.design import Sample
from plhpc.errors import InputError
from plhpc.estimation.estimands import Anova, Differences, Means
from plhpc.result.marginal.anova import anova_table, chosen_terms
from plhpc.result.marginal.covariates import Covariates
from plhpc.result.marginal.differences import compared_cells, differences_table
from plhpc.result.marginal.grid import Grid
from plhpc.result.marginal.means import eligible_outcomes, means_table
from plhpc.result.prediction import FittedModel
from plhpc.store.record import Record
from plhpc.store.spec import FitSpec
from plhpc.tables import Table


def check_requests(spec: FitSpec, sample: Callable[[int], Sample]) -> None:
    """Raise, before any fitting, every InputError that does not depend on the estimates."""
    for name, asked in spec.estimands.by_name().items():
        try:
            if isinstance(asked, Anova):
                chosen_terms(spec, asked)
                continue
            for outcome in eligible_outcomes(spec, asked)[0]:
                covariates = Covariates.read(
                    spec, outcome, map(sample, range(len(spec.partitions)))
                )
                grid = Grid.of(covariates, asked)
                population = covariates.population(asked.columns, asked.weights)
                covariates.sample(grid.cells(), population.thinned(1))
                if isinstance(asked, Differences):
                    compared_cells(grid, asked)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None


def table_of(fitted: FittedModel, asked: Means | Anova) -> Table:
    if isinstance(asked, Anova):
        return anova_table(fitted.record, asked)
    if isinstance(asked, Differences):
        return differences_table(fitted, asked)
    return means_table(fitted, asked)


def requested_tables(record: Record) -> tuple[dict[str, Table], list[str]]:
    """Make the tables, by name. One that the estimates forbid gives a warning, and costs no run."""
    fitted, tables, warnings = FittedModel(record), {}, []
    for name, asked in record.spec.estimands.by_name().items():
        try:
            tables[name] = table_of(fitted, asked)
        except InputError as error:
            warnings.append(f"There is no table for {name}. {error}")
    return tables, warnings
