"""The score test of a fit against a larger model, which is evaluated but never fitted.

Each subfit gives the efficient scores of the restrictions: their scores, less the regression on
those of the smaller model's own parameters. Their sum over the subfits is set against its variance
between subjects or clusters, or for a model-based covariance, against the information.
"""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from plhpc.data.options import DataOptions
from plhpc.data.toml_files import read_toml
from plhpc.design import Floats
from plhpc.errors import FitError, InputError
from plhpc.estimation.covariance import cluster_sums
from plhpc.estimation.hypotheses import Contrasts
from plhpc.estimation.objective import Objective
from plhpc.estimation.pooling import summed
from plhpc.estimation.wald import Combinations
from plhpc.fitting.prepare import prepare
from plhpc.fitting.stores import in_memory
from plhpc.job import Job, as_path
from plhpc.models.base import Component, ModelSpec
from plhpc.result.clic import basis, first_difference
from plhpc.result.nested.restrictions import Nesting
from plhpc.result.result import Result, job_of, record_of
from plhpc.result.wald import Wald
from plhpc.store.base import MemoryStore
from plhpc.store.record import Record
from plhpc.tables.display import listed

_LEVEL = 3
"""Of integration: finer than nearly every fit needs, since there is no second to check it by."""
_UNITS_A_RESTRICTION = 20
"""In simulations a 5% test rejected 14% with 5 subjects for each, and 5 to 7% with 33."""


class ScoreTest(Wald):
    """A score or pseudo-score test. It has the fields of a Wald test."""

    title = "Score test"


def score_test(smaller: Result, larger_model: ModelSpec, *, data: Any = None) -> Wald:
    """Test a fit against a larger model, such as `plhpc.Mixed(...)`, without fitting that.

    The rows are read again, since the larger model may need more columns. `data` is needed only
    where they have moved, or for a stored run that was fitted to a data frame.

    Raises:
        InputError: The models are not nested, the larger one would use other rows, or it adds a
            variance, which needs `ratio_test`.
    """
    if not isinstance(smaller, Result) or not isinstance(larger_model, ModelSpec):
        raise InputError(
            "score_test takes a fit and then a model, such as plhpc.Mixed(...). For two fits, use "
            "plhpc.ratio_test."
        )
    record = record_of(smaller)
    with tempfile.TemporaryDirectory() as scratch:
        fit = prepare(_larger_job(smaller, larger_model, data), Path(scratch, "rows"))
        larger = in_memory(fit)
    spec = larger.spec
    what = first_difference(basis(record.spec, record.blocks), basis(spec, larger))
    if what not in ("", "their partitions"):
        raise InputError(f"The two models differ in {what}, so they have no score test.")
    nesting = Nesting.of(record.spec, spec, larger)
    if held := nesting.on_boundary:
        raise InputError(
            f"A score test does not hold for {listed(held)}, since 0 is the edge of the range. "
            "Fit the larger model, and use plhpc.ratio_test."
        )
    scores, information = _efficient_scores(record, larger, nesting)
    if spec.clusters:
        clusters = np.concatenate([larger.clusters(m) for m in range(len(spec.partitions))])
        scores = cluster_sums(scores, clusters, spec.clusters)
    centred = scores - scores.mean(axis=0)
    # Far from the larger model's maximum, its information need not be a variance.
    modelled = spec.options.covariance == "model" and np.linalg.eigvalsh(information)[0] > 0
    tested = Contrasts(nesting.positions, np.ones((nesting.df, len(nesting.positions))))
    found = Combinations(
        tested, scores.sum(axis=0), information if modelled else centred.T @ centred
    )
    # A score is no correlation, even where the parameter is one.
    linear = [replace(parameter, scale="identity") for parameter in spec.parameters]
    verdict = found.test(0.0, linear, spec.reference)
    remark = ""
    if math.isnan(verdict.p_value):
        remark = f"No test, as there are too few {spec.unit}s for {nesting.df} restrictions."
    elif len(scores) < _UNITS_A_RESTRICTION * nesting.df:
        remark = f"With so few {spec.unit}s this test can reject too often. Check it with wald."
    return ScoreTest(
        nesting.hypothesis,
        df=nesting.df,
        estimate=math.nan,
        std_error=math.nan,
        remark=remark,
        **vars(verdict),
    )


def _larger_job(smaller: Result, model: ModelSpec, data: Any) -> Job:
    """Give the smaller fit's job the larger model, with its partitions pooled."""
    record = record_of(smaller)
    if (job := job_of(smaller)) is not None:
        source, reading = job.data, job.reading
    elif record.directory is not None:
        table = read_toml(record.directory / "job.toml")
        keys = {key: table[key] for key in DataOptions.model_fields if key in table}
        if "subject_data" in keys:
            keys["subject_data"] = Path(keys["subject_data"])
        source = Path(table["data"]) if "data" in table else None
        reading = DataOptions.parse(keys, str(record.directory))
    else:
        raise InputError("This result no longer knows its data. Fit it again.")
    if data is not None:
        source = as_path(data, "data") if isinstance(data, str | Path) else data
    elif source is None or (isinstance(source, Path) and not source.is_file()):
        raise InputError(
            "A score test reads the data again, and those of this run are not at hand. Give them "
            "as data=."
        )
    changes: dict[str, Any] = {"combine": "pooled", "resamples": None}
    if record.spec.options.is_resampled:
        changes["covariance"] = "sandwich"
    options = record.spec.options.model_copy(update=changes)
    model.check(options)
    if model.candidates():
        raise InputError("A score test needs one window. Give the one that the smaller fit chose.")
    return Job(source, reading, model, options)


def _efficient_scores(
    smaller: Record, larger: MemoryStore, nesting: Nesting
) -> tuple[Floats, Floats]:
    """Sum the subfits' (subjects, q) efficient scores, and their (q, q) information."""
    spec = larger.spec
    scores, information = np.zeros((spec.layout.subjects, nesting.df)), np.zeros((nesting.df,) * 2)
    for index, component in enumerate(spec.components):
        coordinates = list(component.parameters[: component.size])
        rows, restrictions = nesting.within(coordinates)
        if not len(rows):
            continue
        samples = (larger.sample(m, index) for m in range(len(spec.partitions)))
        objectives = [larger.model.objective(index, sample) for sample in samples]
        theta = _working(
            objectives[0], nesting.embedded(_estimates(smaller, component))[coordinates]
        )
        own, curvature = _project(objectives, theta, restrictions, component.label)
        scores[:, rows] += own
        information[np.ix_(rows, rows)] += curvature
    return scores, information


def _estimates(record: Record, like: Component) -> Floats:
    """Give the (P,) estimates of the matching component alone, averaged over partitions."""
    spec, average = record.spec, record.average
    index, component = next(
        (i, each)
        for i, each in enumerate(spec.components)
        if (set(each.outcomes), each.basis) == (set(like.outcomes), like.basis)
    )
    own = average.subfits.values[:, average.stack.span(index)]
    values = np.full(len(spec.parameters), np.nan)
    sizes = [partition.subjects for partition in spec.partitions]
    values[list(component.parameters)] = np.average(own, axis=0, weights=sizes)
    return values


def _working(objective: Objective, target: Floats) -> Floats:
    """Find the working coordinates of (k,) reported values, or of the nearest possible ones."""
    from scipy.optimize import least_squares

    start, k = objective.start(), len(target)
    # In these units every parameter's error counts alike, however the covariates are scaled.
    slopes = objective.reparameterise(start).jacobian[:k]
    sizes = np.linalg.norm(slopes, axis=1)
    sizes[sizes == 0] = 1.0
    found: Floats = least_squares(
        lambda theta: (objective.reparameterise(theta).values[:k] - target) / sizes,
        start,
        lambda theta: objective.reparameterise(theta).jacobian[:k] / sizes[:, None],
        method="lm",
        xtol=1e-14,
    ).x
    return found


def _project(
    objectives: Sequence[Objective], theta: Floats, restrictions: Floats, label: str
) -> tuple[Floats, Floats]:
    """Find one component's (subjects, q) efficient scores, and their (q, q) information."""
    from scipy.linalg import null_space

    parts = [each.evaluate(theta, min(_LEVEL, each.finest), True) for each in objectives]
    total, point = summed(parts), objectives[0].reparameterise(theta)
    if total.loglik == -math.inf:
        raise FitError(f"{label}: the smaller model's estimates make some rows impossible.")
    moving = ~point.held
    scores = np.vstack([part.scores for part in parts if part.scores is not None])[:, moving]
    information = total.information[np.ix_(moving, moving)]
    slopes = restrictions @ point.jacobian[: len(theta), moving]
    sizes = np.linalg.norm(slopes, axis=1)
    across, along = (
        np.linalg.pinv(slopes / sizes[:, None]) / sizes,
        null_space(slopes / sizes[:, None]),
    )
    explained = np.linalg.solve((along.T @ information @ along).T, along.T @ information.T @ across)
    efficient = across - along @ explained
    return scores @ efficient, efficient.T @ information @ across
