"""Each subject's random effects, given all its outcomes."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from plhpc.design import Integers, Sample
from plhpc.errors import InputError, warn
from plhpc.models.mixed.joint_effects import JointEffects, bands
from plhpc.models.mixed.model import MixedModel
from plhpc.result.ids import in_order, typed_ids
from plhpc.result.prediction import FittedModel
from plhpc.tables.display import listed


def has_effects(fitted: FittedModel) -> bool:
    responses = fitted.record.spec.layout.responses.values()
    return isinstance(fitted.model, MixedModel) and not all(each.once for each in responses)


def mixed_model(fitted: FittedModel, purpose: str) -> MixedModel:
    """Give the fit's model, if it has effects to estimate, and warn of what they leave out."""
    if not has_effects(fitted):
        raise InputError(
            f"{purpose} needs a mixed model. This one has no random effects to estimate for each "
            "subject."
        )
    assert isinstance(fitted.model, MixedModel)
    if caution := ignored_rho(fitted):
        warn(caution)
    return fitted.model


def ignored_rho(fitted: FittedModel) -> str:
    """Say which residual correlations the effects do not allow for, if any."""
    model = fitted.model
    if not isinstance(model, MixedModel) or model.parameters[-1].kind != "rho":
        return ""
    if not (others := [outcome.name for outcome in model.outcomes if not outcome.closed_form]):
        return ""
    return (
        "Subjects' own effects allow for rho only among Gaussian outcomes. They take the residuals "
        f"of {listed(others)} as independent, and so are approximate, as are their errors."
    )


def bands_of(fitted: FittedModel, sample: Sample) -> Iterable[Integers]:
    """Split subjects into sets whose effects can be held together."""
    model = fitted.model
    return bands(model, sample) if isinstance(model, MixedModel) else [np.arange(sample.subjects)]


def fitted_subjects(fitted: FittedModel) -> Iterator[tuple[Sample, list[str]]]:
    """Give the fit's own rows and ids, for as many subjects at a time as can be taken together."""
    blocks = fitted.record.blocks
    for partition in range(len(fitted.record.spec.partitions)):
        sample, ids = blocks.sample(partition), blocks.subjects(partition)
        for band in bands_of(fitted, sample):
            yield sample.take(band), [ids[i] for i in band.tolist()]


def effects_table(fitted: FittedModel) -> pd.DataFrame:
    """A row for each subject, with a column for each effect, and then one for each one's error."""
    model, ids, parts = mixed_model(fitted, "joint=True"), list[str](), []
    names = [effect for o in model.outcomes if not o.response.once for effect in o.effects]
    for sample, labels in fitted_subjects(fitted):
        effects = JointEffects(model, fitted.values, sample)
        shown = [effects.names.index(name) for name in names]
        parts.append(np.hstack([effects.means[:, shown], effects.deviations[:, shown]]))
        ids += labels
    index = pd.Index(typed_ids(ids), name=fitted.record.spec.subject)
    columns = [*names, *(f"se({name})" for name in names)]
    return pd.DataFrame(np.vstack(parts), index, columns).take(in_order(ids))
