"""How well predicted survival foretells the event: time-dependent AUC and Brier scores."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from plhpc.design import Floats, Integers, Sample
from plhpc.errors import FitError, InputError
from plhpc.estimation.censored import accuracy
from plhpc.estimation.combine import Estimates, Stack, average
from plhpc.estimation.subfit import fit_block
from plhpc.models.base import names_of
from plhpc.models.mixed.survival import log_survival
from plhpc.models.sharing import objectives_of
from plhpc.result.prediction import FittedModel
from plhpc.result.survival import checked_times, event_model, event_times, require_visit_times
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import format_decimals

MOST_SUBJECTS = 10_000
_MOST_PARTITIONS, _MOST_FOLDS = 10, 100
_STREAM = 0xCF  # keeps the folds apart from the partitions, which use the same seed


@dataclass(frozen=True)
class Cohort:
    """The subjects on whom predictions are judged: all, or a random share of a large fit's."""

    fitted: FittedModel

    @cached_property
    def _parts(self) -> list[tuple[int, Integers]]:
        spec = self.fitted.record.spec
        rng, count = np.random.default_rng([_STREAM, spec.options.seed]), len(spec.partitions)
        few = count > _MOST_PARTITIONS and spec.layout.subjects > MOST_SUBJECTS
        chosen = np.sort(rng.permutation(count)[: _MOST_PARTITIONS if few else count]).tolist()
        sizes = [spec.partitions[m].subjects for m in chosen]
        share = min(1.0, MOST_SUBJECTS / sum(sizes))
        return [
            (m, np.sort(rng.permutation(size)[: round(share * size)]))
            for m, size in zip(chosen, sizes, strict=True)
        ]

    @cached_property
    def sample(self) -> Sample:
        blocks = self.fitted.record.blocks
        return Sample.joined([blocks.sample(m).take(some) for m, some in self._parts])

    @cached_property
    def times(self) -> Floats:
        """(subjects,) negative if censored, and NaN if unknown."""
        return event_times(event_model(self.fitted)[1], self.sample)

    def folds(self, count: int) -> Integers:
        """(subjects,) at random, with events spread evenly, or else with clusters kept whole."""
        record = self.fitted.record
        rng = np.random.default_rng([_STREAM, record.spec.options.seed, count])
        if record.spec.clusters:
            cluster = np.concatenate([record.blocks.clusters(m)[some] for m, some in self._parts])
            return rng.permutation(record.spec.clusters)[cluster] % count
        return np.argsort(np.lexsort([rng.random(len(self.times)), self.times > 0])) % count

    def risks(self, starts: Floats, horizon: float, folds: int | None) -> Floats:
        """(starts, subjects) of an event within the horizon; NaN for those no longer at risk."""
        model, _ = event_model(self.fitted)
        fold = self.folds(folds) if folds else np.zeros(len(self.times), dtype=np.int64)
        risks = np.full((len(starts), len(fold)), np.nan)
        for number in np.unique(fold):
            values = self._refit(np.flatnonzero(fold != number)) if folds else self.fitted.values
            for row, start in zip(risks, starts.tolist(), strict=True):
                if len(some := np.flatnonzero((fold == number) & (np.abs(self.times) > start))):
                    until, sample = np.array([start + horizon]), self.sample.take(some)
                    row[some] = -np.expm1(log_survival(model, values, sample, start, until)[:, 0])
        return risks

    def _refit(self, subjects: Integers) -> Floats:
        """(P,) the estimates from these subjects alone, as one partition."""
        model, sample, subfits = self.fitted.model, self.sample.take(subjects), []
        objective = objectives_of(model)
        for index, component in enumerate(model.components):
            block = fit_block(objective(index, sample), names_of(model, index))
            if block.status == "failed":
                raise FitError(
                    f"With one fold left out, {component.label} failed: {block.message}. Use more "
                    "folds, so that each is smaller, or fewer knots."
                )
            subfits.append(Estimates.of(block))
        stack = Stack.of([component.parameters for component in model.components])
        weighted = self.fitted.record.spec.options.combine == "weighted"
        return average(stack, Estimates.stacked(subfits, 1), [len(subjects)], weighted).estimates


def accuracy_table(
    cohort: Cohort, starts: float | Sequence[float] | None, horizon: float | None, folds: int | None
) -> Table:
    """A row for each start. By default, times are multiples of about half the median event's."""
    spec, times = cohort.fitted.record.spec, cohort.times
    require_visit_times(cohort.fitted, "The accuracy of predictions")
    if folds is not None and not (
        isinstance(folds, int | np.integer) and 2 <= folds <= _MOST_FOLDS
    ):
        raise InputError(f"folds should be a whole number from 2 to {_MOST_FOLDS}, not {folds!r}.")
    unit = float(f"{np.median(times[times > 0]) / 2:.1g}") if (times > 0).any() else 1.0
    begins = unit * np.arange(4.0) if starts is None else checked_times("starts", starts)
    if (
        len(spans := checked_times("horizon", unit if horizon is None else horizon)) > 1
        or not spans[0]
    ):
        raise InputError(f"horizon should be one positive length of time, not {horizon!r}.")

    rows = []
    for start, risks in zip(begins, cohort.risks(begins, spans[0], folds), strict=True):
        at_risk, until = ~np.isnan(risks), start + spans[0]
        found = accuracy(risks[at_risk], np.abs(times[at_risk]), times[at_risk] > 0, until)
        rows.append({"start": start, "time": until, **asdict(found)})
    data = {name: [row[name] for row in rows] for name in rows[0]}
    shown = [
        Column("From", [f"{time:.6g}" for time in data["start"]]),
        Column("To", [f"{time:.6g}" for time in data["time"]]),
        Column("At risk", [f"{count:,}" for count in data["subjects"]]),
        Column("Events", [f"{count:,}" for count in data["events"]]),
        Column("AUC", format_decimals(data["auc"], 3)),
        Column("Brier", format_decimals(data["brier"], 3)),
        Column("Null Brier", format_decimals(data["null_brier"], 3)),
    ]
    notes = [
        "Each risk uses the visits up to its start. Subjects are weighted by their inverse "
        "probability of staying uncensored. The null model gives everyone the Kaplan-Meier risk.",
        f"Cross-validated in {folds} folds."
        if folds
        else "The model was fitted to these subjects, which flatters it. Folds cross-validate it.",
    ]
    if np.isnan(data["auc"]).any():
        notes.append(
            "A row is blank if no subject had the event in it, or none was seen beyond it."
        )
    if once := [
        name for name, each in spec.layout.responses.items() if each.once and not each.event
    ]:
        notes.append(f"Taken as known from the start: {', '.join(once)}.")
    if len(times) < spec.layout.subjects:
        notes.append(f"From {len(times):,} of the subjects.")
    return Table(data, Display("Accuracy of predicted risks", shown, notes=notes))
