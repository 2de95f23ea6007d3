"""The task of a sweep: draw some data sets of one process, and fit each by every method."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from plhpc.data.simulated import split_sample
from plhpc.errors import FitError, InputError
from plhpc.estimation.support import measure_support
from plhpc.estimation.wald import Combinations
from plhpc.fitting.automatic import settle_combine
from plhpc.fitting.selection import chosen
from plhpc.fitting.serial import fit_samples
from plhpc.sweeps.replicates import Fits, Replicate, Replicates, has_batch, write_batch
from plhpc.sweeps.simulation import DataSet, checked_summary, draw, options_of
from plhpc.sweeps.spec import DataGeneratingProcess, Method
from plhpc.sweeps.validation import CheckedScenario

BATCH_SECONDS = 3.0
"""Long beside a task's milliseconds of scheduling, and little to lose when a run is killed."""
MOST_BATCHES = 5_000
_SHORTEST_SECONDS, _BATCHES_A_WORKER = 0.3, 16
_FAILURES = (InputError, FitError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class BatchScenario:
    """What a worker needs of one scenario."""

    key: str
    method: Method
    parameters: tuple[str, ...]


@dataclass(frozen=True)
class Batch:
    process: DataGeneratingProcess
    entries: tuple[BatchScenario, ...]
    replicates: tuple[int, ...]
    seconds: float
    """A rough guess."""


@dataclass(frozen=True)
class BatchReceipt:
    """The little that a batch hands back."""

    busy: float
    """The seconds that went to simulating and fitting."""
    fits: Fits
    """Empty if they were written to the run directory."""


def plan_batches(
    scenarios: Sequence[CheckedScenario], replicates: int, done: Fits, workers: int
) -> list[Batch]:
    """Batches of all that is not `done`, the longest first so that workers end together."""
    groups = list(_outstanding(scenarios, replicates, done))
    total = sum(group.seconds for group in groups)
    target = np.clip(total / (_BATCHES_A_WORKER * workers), _SHORTEST_SECONDS, BATCH_SECONDS)
    target = max(target, total / MOST_BATCHES)
    batches = []
    for group in groups:
        each = group.seconds / len(group.replicates)
        count = min(math.ceil(group.seconds / target), len(group.replicates))
        for part in np.array_split(group.replicates, count):
            batches.append(
                replace(group, replicates=tuple(part.tolist()), seconds=each * len(part))
            )
    return sorted(batches, key=lambda batch: -batch.seconds)


def _outstanding(
    scenarios: Sequence[CheckedScenario], replicates: int, done: Fits
) -> Iterator[Batch]:
    """One batch for each process and each set of its scenarios that lack the same replicates."""
    sharing: dict[str, dict[str, CheckedScenario]] = defaultdict(dict)
    for checked in scenarios:
        sharing[checked.cell.process][checked.cell.key] = checked
    numbers = np.arange(1, replicates + 1)
    for group in (list(by_key.values()) for by_key in sharing.values()):
        finished = [done[t.cell.key].numbers if t.cell.key in done else numbers[:0] for t in group]
        lacking = np.column_stack([~np.isin(numbers, have) for have in finished])
        patterns, which = np.unique(lacking, axis=0, return_inverse=True)
        for index, pattern in enumerate(patterns):
            if short := [checked for checked, lacks in zip(group, pattern, strict=True) if lacks]:
                wanted = tuple(numbers[which.ravel() == index].tolist())
                entries = tuple(
                    BatchScenario(t.cell.key, t.scenario.method, t.cell.names) for t in short
                )
                seconds = len(wanted) * sum(checked.seconds for checked in short)
                yield Batch(short[0].scenario.process, entries, wanted, seconds)


def run_batch(batch: Batch, path: Path | None) -> BatchReceipt:
    """Fit a batch, and keep it at `path` if there is one. Running it twice is harmless."""
    if path is not None and has_batch(path):
        return BatchReceipt(0.0, {})
    rows = [_replicate(batch, number) for number in batch.replicates]
    fits = {entry.key: Replicates.of([row[entry.key] for row in rows]) for entry in batch.entries}
    busy = sum(float(replicates.seconds.sum()) for replicates in fits.values())
    if path is None:
        return BatchReceipt(busy, fits)
    write_batch(path, fits)
    return BatchReceipt(busy, {})


def _replicate(batch: Batch, number: int) -> Mapping[str, Replicate]:
    """One data set's fits, each of which bears an equal share of the time to draw it."""
    began = time.perf_counter()
    try:
        data = draw(batch.process, number)
    except _FAILURES as error:
        cause = f"The data set could not be simulated: {error}"
        return {entry.key: _failed(entry, number, cause) for entry in batch.entries}
    share, fits = (time.perf_counter() - began) / len(batch.entries), {}
    for entry in batch.entries:
        began = time.perf_counter()
        try:
            fit = _fit(entry, batch.process, number, data)
        except _FAILURES as error:
            fit = _failed(entry, number, str(error))
        fits[entry.key] = replace(fit, seconds=share + time.perf_counter() - began)
    return fits


def _fit(
    entry: BatchScenario, process: DataGeneratingProcess, number: int, data: DataSet
) -> Replicate:
    spec, tests = entry.method.model, entry.method.tests
    options = options_of(process, number, entry.method.fit)
    layout, sample = data.read_by(spec.requests())
    samples, members = split_sample(layout, sample, options)
    layout = checked_summary(spec, layout, sample)
    options, _ = settle_combine(options, lambda: samples, len(samples), layout)
    model = chosen(spec, layout, samples, options).bind(layout, options)
    if (names := tuple(p.name for p in model.parameters)) != entry.parameters:
        odd = sorted(set(names) ^ set(entry.parameters)) or ["their order"]
        raise InputError(f"These data give other parameters than the scenario's: {', '.join(odd)}.")
    contrasts = [test.matrix(model.parameters) for test in tests]
    joint = sorted({position for each in contrasts for position in each.positions.tolist()})
    clusters = data.clusters(options.cluster_by, members) if options.cluster_by else None
    sizes = [len(own) for own in members]
    support = measure_support(
        model.parameters, layout, options, sizes, samples.__getitem__, clusters, spec.threshold_sign
    )
    fitted = fit_samples(model, samples, options, joint, support, clusters)
    if fitted.failure:
        raise FitError(fitted.failure)
    p_values = [
        Combinations.of(each, fitted.estimates, fitted.covariance.between)
        .test(test.value, model.parameters, fitted.reference)
        .p_value
        for each, test in zip(contrasts, tests, strict=True)
    ]
    std_errors, df = fitted.covariance.std_errors, fitted.reference.df
    return Replicate(
        number, fitted.estimates, std_errors, df, np.array(p_values), "", fitted.failed_resamples
    )


def _failed(entry: BatchScenario, number: int, cause: str) -> Replicate:
    nothing = np.full(len(entry.parameters), np.nan)
    p_values = np.full(len(entry.method.tests), np.nan)
    return Replicate(number, nothing, nothing, nothing, p_values, cause)
