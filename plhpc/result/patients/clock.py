"""The axes of a chart of an outcome over the visits."""

from plhpc.design import Floats, OutcomeSummary, Sample
from plhpc.store.spec import FitSpec


def clock(spec: FitSpec, response: OutcomeSummary, sample: Sample) -> tuple[str, Floats] | None:
    """Give the time column, or else the first covariate that changes within subjects."""
    if sample.time is not None and not response.once:
        return str(spec.layout.time), sample.time
    for terms in () if response.once else response.predictors:
        if any(terms.varying):
            column = terms.varying.index(True)
            return terms.names[column], sample.matrices[terms.formula][:, column]
    return None


def mean_title(response: OutcomeSummary) -> str:
    """Say what a subject's mean is, for an outcome of this kind."""
    if len(response.levels) == 2:
        return f"probability of {response.levels[1]}"
    return (
        "mean level" if response.levels else "share of trials" if "trials" in response.terms else ""
    )
