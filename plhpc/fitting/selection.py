"""Choosing among a model's candidates, by the determinant of their sandwich covariances.

Each candidate is fitted whole, as one task. The run then goes on as if it had named the winner.
"""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from plhpc.design import DataSummary, Floats, Sample
from plhpc.errors import FitError, InputError, warn
from plhpc.fitting.serial import fit_samples
from plhpc.models.base import ModelSpec
from plhpc.options import FitOptions
from plhpc.store.base import Store
from plhpc.store.chunks import DamagedError
from plhpc.store.spec import FitSpec
from plhpc.store.study_json import read_spec

CandidateFit: TypeAlias = Floats | str
"""The (k, k) covariance of a candidate's free parameters, NaN on the boundary, or its failure."""

logger = logging.getLogger("plhpc")


@dataclass(frozen=True)
class Selection:
    """The winner's label, and sentences that say why it won and which candidates failed."""

    label: str
    reason: str
    failures: tuple[str, ...]

    @classmethod
    def among(cls, fits: Mapping[str, CandidateFit]) -> "Selection":
        """Choose the winner. Only candidates with the fewest parameters on a boundary compete.

        Such a parameter is treated as known, which would flatter the variances of the others.
        """
        failures = tuple(f"Passed over {c}: {t}" for c, t in fits.items() if isinstance(t, str))
        fitted = {label: fit for label, fit in fits.items() if not isinstance(fit, str)}
        if not fitted:
            raise FitError("\n  ".join(["No candidate could be fitted.", *failures]))
        held = {label: np.isnan(fit.diagonal()) for label, fit in fitted.items()}
        fewest = min(flags.sum() for flags in held.values())
        rivals = [label for label, flags in held.items() if flags.sum() == fewest]
        free = ~np.any([held[label] for label in rivals], axis=0)
        sizes = {c: np.linalg.slogdet(fitted[c][np.ix_(free, free)]).logabsdet for c in rivals}
        best = min(sizes, key=sizes.__getitem__)
        shown = "; ".join(f"{size:.2f} for {label}" for label, size in sizes.items())
        reason = f"Chose {best}. The log determinant of the covariance is {shown}."
        if others := [label for label in fitted if label not in rivals]:
            reason += f" More parameters are on a boundary for {'; '.join(others)}."
        return cls(best, reason, failures)


def chosen(
    spec: ModelSpec, layout: DataSummary, samples: Sequence[Sample], options: FitOptions
) -> ModelSpec:
    """The candidate to fit, found in this process; `spec` itself if it offers no choice."""
    if not (candidates := spec.candidates()):
        return spec
    fits = {label: _try(each, layout, samples, options) for label, each in candidates.items()}
    return candidates[Selection.among(fits).label]


def fit_candidate(store: Store, label: str) -> CandidateFit:
    spec = store.spec
    samples = [store.sample(partition) for partition in range(len(spec.partitions))]
    return _try(_candidates(spec)[label], spec.layout, samples, spec.options)


def select_candidate(store: Store, fits: Sequence[CandidateFit]) -> Store:
    """The store of the candidate to fit. Its notes end with the failures, and then the reason."""
    if (spec := store.spec).choice:  # a task that is repeated may find its own work
        return store.with_spec(spec)
    choice = Selection.among(dict(zip(_candidates(spec), fits, strict=True)))
    notes = (*spec.notes, *choice.failures, choice.reason)
    return store.with_spec(_choosing(spec, choice.label, notes))


def announce(before: FitSpec, after: FitSpec) -> None:
    """Tell of a choice that a run has made, perhaps on a worker."""
    if after.choice and not before.choice:
        *failures, reason = after.notes[len(before.notes) :]
        logger.info("%s", reason)
        for failure in failures:
            warn(failure)


def as_chosen_before(spec: FitSpec, directory: Path) -> FitSpec:
    """A spec with the choice that the same run has already made in this directory, if any."""
    if spec.model_spec.candidates():
        with suppress(DamagedError):
            if (earlier := read_spec(directory)).choice:
                return _choosing(spec, earlier.choice, earlier.notes)
    return spec


def _choosing(spec: FitSpec, label: str, notes: tuple[str, ...]) -> FitSpec:
    spec = replace(spec, choice=label, notes=notes)
    model = spec.bind()
    return replace(spec, equations=model.equations, components=model.components)


def _candidates(spec: FitSpec) -> Mapping[str, ModelSpec]:
    return replace(spec, choice="").model_spec.candidates()


def _try(
    spec: ModelSpec, layout: DataSummary, samples: Sequence[Sample], options: FitOptions
) -> CandidateFit:
    options = options.model_copy(update={"covariance": "sandwich", "resamples": None})
    try:
        model = spec.bind(layout, options)
    except InputError as error:
        return str(error)
    free = sorted({position for c in model.components for position in c.parameters[: c.size]})
    if layout.subjects - len(samples) < len(free):
        return (
            f"{layout.subjects} subjects leave the covariance of {len(free)} parameters singular."
        )
    fitted = fit_samples(model, samples, options, free)
    return fitted.failure or fitted.covariance.matrix
