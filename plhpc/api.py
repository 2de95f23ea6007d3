"""Fit a model, run a job file, or open a finished run."""

import inspect
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from plhpc.errors import warn
from plhpc.execution.clusters import choose_if_given
from plhpc.execution.progress import Listener
from plhpc.fitting.delayed import graph_of
from plhpc.fitting.plan import Plan
from plhpc.fitting.run import fit_in_directory, fit_temporary, plan_fit
from plhpc.job import Job, as_path, job_from_keywords, keywords, read_job
from plhpc.models.base import ModelSpec
from plhpc.result import Result
from plhpc.result.result import with_job
from plhpc.store.results import read_record

if TYPE_CHECKING:
    import pandas as pd
    from dask.delayed import Delayed
    from distributed import Client

PathLike: TypeAlias = str | os.PathLike[str]
Cluster: TypeAlias = "PathLike | Client | None"


def fit(
    model: ModelSpec,
    data: "pd.DataFrame | PathLike",
    *,
    subject: str | Sequence[str],
    time: str | None = None,
    out: PathLike | None = None,
    cluster: Cluster = None,
    **keys: Any,
) -> Result:
    """Fit a model to longitudinal data.

    Args:
        model: Such as `plhpc.Mixed({"edema": "ordinal", "stage": "ordinal"}, fixed="year")`.
        data: A data frame or a file, with one row for each subject and visit.
        subject: The column that identifies subjects, or several that do so together.
        time: The column of visit times, for the models and options that need it.
        out: A run directory to write, or to resume. Without one, a fit that is large or has
            workers keeps its rows and blocks in a temporary folder while the result lasts.
        cluster: "local", a cluster config file, or your own `distributed.Client`. By default a
            small fit runs in this process, and a large one on this machine's cores.
        method: "pairwise" fits each pair of outcomes, and "full" all of them at once.
        partitions: Into how many groups the subjects are split, to be fitted apart.
        covariance: "sandwich", "model", "jackknife" or "bootstrap". By default it is "model" for
            method="full", and otherwise "sandwich".
        cluster_by: A column, such as the site, within which subjects may be dependent.
        **keys: The other keywords are those of a job file, as the manual's page on jobs gives them.

    Raises:
        InputError: The model, data or options cannot be used. Nothing has been fitted.
        FitError: A subfit failed, or the run could not finish. `out` keeps the finished blocks.
    """
    job = job_from_keywords(model, data, {"subject": subject, "time": time, **keys})
    return run_job(job, out=out, cluster=cluster)


def _with_keywords(signature: inspect.Signature) -> inspect.Signature:
    """Spell out `**keys`, and leave out the annotations, which would bury them."""
    *named, _ = signature.parameters.values()
    rest = [key for key in keywords() if key.name not in signature.parameters]
    return inspect.Signature([each.replace(annotation=each.empty) for each in (*named, *rest)])


fit.__signature__ = _with_keywords(inspect.signature(fit))  # type: ignore[attr-defined]


def run(job: PathLike, *, out: PathLike | None = None, cluster: Cluster = None) -> Result:
    """Fit the job in a TOML file. `out`, `cluster` and the errors are those of `fit`."""
    return run_job(read_job(as_path(job, "job")), out=out, cluster=cluster)


def graph(job: PathLike, *, out: PathLike) -> "Delayed":
    """Give the Dask graph of the job in a TOML file, to compute on a scheduler of your own.

    The data are read and checked now. `.compute()` does the rest, as `run` would, and gives the
    Result. It skips whatever `out` already holds, and all workers must see that folder.
    """
    return graph_of(read_job(as_path(job, "job")), as_path(out, "out"))


def load(directory: PathLike) -> Result:
    """Open the finished fit in a run directory. Its data file is not needed."""
    return Result(read_record(as_path(directory, "directory")))


def run_job(
    job: Job, *, out: PathLike | None, cluster: Cluster, listener: Listener | None = None
) -> Result:
    """Run a job, telling `listener` of its progress."""
    backend, listeners = choose_if_given(cluster), [listener] if listener else []
    if backend is not None:
        backend.require_available()
    if out is None:
        result = fit_temporary(job, backend, listeners)
    else:
        result = fit_in_directory(job, as_path(out, "out"), backend, listeners)
    for message in result.warnings:
        warn(message)
    return with_job(result, job)


def plan_job(job: Job, *, out: PathLike | None, cluster: Cluster) -> Plan:
    """What a job would take, or the InputError that would stop it."""
    return plan_fit(job, None if out is None else as_path(out, "out"), choose_if_given(cluster))
