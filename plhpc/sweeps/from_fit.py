"""New outcomes for a fit's own subjects and visits, drawn from its estimates."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plhpc.data.matrices.new_data import build_matrices
from plhpc.data.options import DataOptions
from plhpc.data.simulated import read_columns
from plhpc.data.toml_files import read_toml
from plhpc.design import Floats, Sample
from plhpc.errors import InputError
from plhpc.job import Job
from plhpc.result.prediction import FittedModel
from plhpc.store.results import read_record
from plhpc.sweeps.export import Export
from plhpc.sweeps.simulation import SimulatedOutcome
from plhpc.sweeps.spec import error_context


def simulate_from_fit(directory: Path, replicate: int, data: Any) -> Export:
    """The rows of `data`, or else of the fit's own file. What was missing there stays missing."""
    fitted = FittedModel(read_record(directory))
    spec, job = fitted.record.spec, read_toml(directory / "job.toml")
    if data is None and not Path(job.get("data", directory)).is_file():
        raise InputError(
            f"{directory} keeps no covariates, and the data that it fitted are not at hand. "
            "Give them with --data, or as data=."
        )
    if any(response.event for response in spec.layout.responses.values()):
        raise InputError(
            f"{directory} has an event, and its data do not show the visits that the event "
            "prevented. Simulate from a sweep file instead, with these estimates as its [truth]."
        )
    keys = {key: job[key] for key in DataOptions.model_fields if key in job}
    reading, requests = (
        DataOptions.parse(keys, str(directory)),
        spec.model_spec.requests(),
    )
    frame = read_columns(job["data"] if data is None else data, reading, requests)

    formulas = {t.formula for each in spec.layout.responses.values() for t in each.terms.values()}
    subject, ids = pd.factorize(frame[reading.subject_name])
    responses = {r.outcome: np.where(frame[r.outcome].isna(), np.nan, 0.0) for r in requests}
    time = None if reading.time is None else _numbers(frame[reading.time])
    sample = Sample(
        len(ids), subject, time, responses, build_matrices(spec.recipe, frame, formulas)
    )
    complete = replace(sample, matrices={f: _filled(m) for f, m in sample.matrices.items()})
    with error_context(f"The estimates in {directory} cannot be simulated from"):
        truth = fitted.model.as_truth(fitted.values)
        drawn = fitted.model.simulate(truth, complete, np.random.default_rng(replicate))
    for name, response in spec.layout.responses.items():
        codes = np.where(sample.usable(response), drawn[name], np.nan)
        frame[name] = SimulatedOutcome(codes, response.levels).cells()

    # The columns that group subjects are not written, and the subjects drawn are independent.
    options = spec.options.model_copy(update={"partition_by": None, "cluster_by": None})
    plain = DataOptions(subject=reading.subject_name, time=reading.time)
    return Export(frame, Job(None, plain, spec.model_spec, options, spec.tests))


def _numbers(times: "pd.Series[Any]") -> Floats:
    """Dates count in days, as in a fit."""
    if times.dtype.kind == "M":
        times = (times - pd.Timestamp(0)) / pd.Timedelta(days=1)
    return times.to_numpy(dtype=float)


def _filled(matrix: Floats) -> Floats:
    """A row that lacks a covariate is drawn at the mean, and blanked afterwards."""
    return np.where(np.isnan(matrix), np.nanmean(matrix, axis=0), matrix)
