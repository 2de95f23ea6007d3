"""Runs side by side."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from plhpc.errors import InputError
from plhpc.result import clic
from plhpc.result.estimates import reading_order
from plhpc.result.result import Result, record_of
from plhpc.result.summary import estimator
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import format_decimals, format_numbers
from plhpc.tables.markup import html_text
from plhpc.tables.terminal import wrap


class Comparison:
    """Several fits, from `plhpc.compare`. Print it, or take its two tables."""

    def __init__(self, results: Mapping[str, Result]) -> None:
        self._records = {name: record_of(result) for name, result in results.items()}

    @cached_property
    def estimates(self) -> Table:
        """Estimates and standard errors, with each run's efficiency relative to the first."""
        names = self._parameter_names()
        data: dict[str, Any] = {"parameter": names}
        shown, notes, first = [Column("Parameter", names, numeric=False)], [], None
        for number, (run, record) in enumerate(self._records.items(), 1):
            known = {p.name: position for position, p in enumerate(record.spec.parameters)}
            rows = [known.get(name, -1) for name in names]  # -1 finds the NaN appended below.
            estimate = np.append(record.average.estimates, np.nan)[rows]
            error = np.append(record.std_errors, np.nan)[rows]
            data |= {f"estimate({run})": estimate, f"std_error({run})": error}
            shown.append(Column(f"Est. {number}", format_numbers(estimate, error)))
            shown.append(Column(f"SE {number}", format_numbers(error)))
            if first is None:
                first = error
            else:
                data[f"efficiency({run})"] = efficiency = (first / error) ** 2
                shown.append(Column(f"RE {number}", format_decimals(efficiency, 2)))
            covariance = record.spec.options.covariance
            notes.append(f"{number}: {run} ({estimator(record)}; {covariance} covariance)")
        notes.append("RE, the relative efficiency, is the variance in run 1 over that in this run.")
        models = [record.spec.model for record in self._records.values()]
        if any(model != models[0] for model in models):
            notes.append(
                "The runs fit different models. A parameter of one name can differ in meaning "
                "between them, in its sign, its scale or what it is adjusted for."
            )
        kinds = {record.spec.options.covariance for record in self._records.values()}
        if "model" in kinds and len(kinds) > 1:
            notes.append(
                "Model-based variances are too small when the model is wrong, which distorts RE. "
                'For like with like, fit every run with covariance = "sandwich".'
            )
        return Table(data, Display("Estimates side by side", shown, notes=notes))

    @cached_property
    def clic(self) -> Table:
        """CLIC and its weights. Runs that differ in their data or pairs raise InputError."""
        clic.require_comparable(self._records)
        criteria = [clic.Criterion.of(record) for record in self._records.values()]
        values = np.array([criterion.value for criterion in criteria])
        repeats = clic.repeats([*self._records.values()])
        data: dict[str, Any] = {
            "run": list(self._records),
            "loglik": [criterion.loglik for criterion in criteria],
            "trace": [criterion.trace for criterion in criteria],
            "clic": values,
            "difference": values - values.min(),
            "weight": clic.weights(values, repeats),
        }
        headings = {"loglik": "Log PL", "trace": "Penalty", "clic": "CLIC", "difference": "Delta"}
        shown = [
            Column("Run", data["run"], numeric=False),
            *(Column(heading, format_decimals(data[key], 2)) for key, heading in headings.items()),
            Column("Weight", format_decimals(data["weight"], 3)),
        ]
        notes = ["CLIC = -2 (log pseudo-likelihood - penalty). The smallest is preferred."]
        if repeats > 1:
            notes.append(f"The weights divide Delta by {repeats}, as an outcome counts that often.")
        if any(clic.fits_partitions_apart(record.spec) for record in self._records.values()):
            notes.append(
                "Each partition pays for its own parameters, which favours small models. "
                'Fit with combine = "pooled" for the criterion of the whole data.'
            )
        return Table(data, Display("Composite likelihood information", shown, notes=notes))

    def _parameter_names(self) -> list[str]:
        """Name the parameters of every run, in the order of one run's table."""
        every = {p.name: p for record in self._records.values() for p in record.spec.parameters}
        parameters = list(every.values())
        rank = {name: i for i, name in enumerate(dict.fromkeys(p.outcome for p in parameters))}
        parameters.sort(key=lambda p: (rank[p.outcome], len(p.effects)))
        return [parameters[row].name for row in reading_order(parameters)]

    def __repr__(self) -> str:
        try:
            criteria = repr(self.clic)
        except InputError as refusal:
            criteria = wrap(str(refusal), 80)
        return f"{self.estimates}\n\n{criteria}"

    def _repr_html_(self) -> str:
        try:
            criteria = self.clic.to_html()
        except InputError as refusal:
            criteria = f"<p>{html_text(str(refusal))}</p>"
        return self.estimates.to_html() + criteria


def compare(*results: Result, **named: Result) -> Comparison:
    """Set two or more fits side by side, as in `compare(ml=first, pairwise=second)`."""
    runs = {f"fit {number}": result for number, result in enumerate(results, 1)} | named
    if len(runs) < 2 or not all(isinstance(result, Result) for result in runs.values()):
        raise InputError("compare takes two or more results. Open a saved run with plhpc.load.")
    return Comparison(runs)
