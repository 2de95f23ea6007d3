"""Warnings that the average of the subfits, or its standard errors, cannot be taken on trust."""

from collections.abc import Iterator

import numpy as np

from plhpc.estimation.misspecification import misjudged
from plhpc.result.clic import fits_partitions_apart
from plhpc.store.record import Record
from plhpc.tables.display import format_number, listed


def inference_cautions(record: Record) -> tuple[str, ...]:
    return (*_disagreements(record), *_few_units(record), *_model_against_sandwich(record))


def _disagreements(record: Record) -> Iterator[str]:
    spec = record.spec
    for between in ("components", "partitions"):
        if not (found := [each for each in record.disagreements if each.between == between]):
            continue
        worst, error = found[0], record.std_errors[found[0].parameter]
        labels = [f"partition {partition.label}" for partition in spec.partitions]
        if between == "components":
            labels = [component.label for component in spec.components]
        low, high = (
            f"{format_number(worst.estimates[at], error)} in {labels[worst.members[at]]}"
            for at in (worst.estimates.argmin(), worst.estimates.argmax())
        )
        first, *others = (spec.parameters[each.parameter].name for each in found)
        also = f" They also disagree on {listed(others)}." if others else ""
        yield (
            f"The subfits disagree on {first}, so their average may mislead: it is {low} and "
            f"{high}, a gap of {worst.gap:.1f} standard errors.{also} {_causes(record, between)}"
        )


def _causes(record: Record, between: str) -> str:
    options = record.spec.options
    if between == "partitions":
        cause = "partitions that are too small, or subfits at different maxima"
        if options.partition_by is not None:
            cause = f"a real difference by {options.partition_by}, {cause}"
        return f'Likely causes are {cause}. combine = "pooled" fits all the subjects together.'
    if options.segments > 1:
        return (
            "Likely causes are a change over time that the model lacks, or dropout that depends "
            "on responses in other segments. Compare with a fit that has no segments."
        )
    return (
        "Likely causes are dropout that depends on an outcome which some subfits lack, a covariate "
        "that is missing from one outcome's formula, effects that differ within and between "
        'subjects, or subfits at different maxima. Compare with method = "full" on the outcomes '
        "concerned."
    )


def _few_units(record: Record) -> Iterator[str]:
    spec, reference = record.spec, record.spec.reference
    few = reference.few & ~record.average.boundary
    few &= [parameter.kind != "cov" for parameter in spec.parameters]
    method = "the sandwich" if record.resampling is None else "resampling"
    source = "the model" if reference.is_calibrated else f"the model and the other {spec.unit}s"
    remedies = [
        (few & reference.modelled, f"come from {source}, and so rely on its assumptions"),
        (few & ~reference.modelled, "allow for that, and their intervals are wide"),
    ]
    for marked, remedy in remedies:
        if names := [spec.parameters[position].name for position in np.flatnonzero(marked)]:
            within = " in each partition" if fits_partitions_apart(record.spec) else ""
            yield (
                f"Too few {spec.unit}s{within} determine {listed(names)} for {method} to be "
                f"reliable. The standard errors marked F {remedy}."
            )


def _model_against_sandwich(record: Record) -> Iterator[str]:
    spec = record.spec
    if spec.options.covariance != "model" or spec.support is None:
        return
    ratios = misjudged(spec.parameters, spec.support, record.std_errors**2, record.sandwich)
    if names := [f"{spec.parameters[i].name} ({ratio:.2f} times)" for i, ratio in ratios.items()]:
        yield (
            f"The sandwich standard errors are far from the model-based ones shown: {listed(names)}"
            ". The model misses something, such as a random slope, overdispersion or heavy tails. "
            'Extend it, or use covariance = "sandwich".'
        )
