"""Checks of the assumption that errors are independent, given the random effects.

Both rest on `within` residuals, from which each subject's random effects have been projected out.
They need no integration, and their sums of products estimate what the random effects cannot
explain: `shared` between two outcomes at a visit, and `serial` between an outcome's visits.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from plhpc.design import Floats, Sample
from plhpc.models.mixed.independence.null import Null
from plhpc.models.mixed.independence.serial import has_enough_visits, serial_warnings
from plhpc.models.mixed.independence.shared import shared_warnings
from plhpc.models.mixed.independence.within import Within
from plhpc.models.mixed.model import MixedModel
from plhpc.models.mixed.strata import linear_models

_MOST_ROWS = 100_000
_MOST_CELLS = 4_000_000  # rows times outcomes


def leading_samples(samples: Iterator[Sample], outcomes: int) -> list[Sample]:
    """Take as many partitions as the checks have a use for."""
    leading, room = [], _most_rows(outcomes)
    while room > 0 and (sample := next(samples, None)):
        leading.append(sample)
        room -= len(sample.subject)
    return leading


def independence_warnings(
    model: MixedModel, values: Floats, errors: Floats, samples: Sequence[Sample], shared: bool
) -> Iterator[str]:
    """Check a fit with these (P,) estimates and standard errors. `shared` asks for that check."""
    repeated = [o for o in model.outcomes if not o.response.once and o.response.longest > 1]
    shared = shared and len(repeated) > 1
    if not shared and not any(map(has_enough_visits, repeated)):
        return
    sample = Sample.joined(samples)
    if (stride := len(sample.subject) / _most_rows(len(model.outcomes))) > 1:
        sample = sample.take(np.arange(0, sample.subjects - 0.5, stride).astype(np.int64))
    names = [parameter.name for parameter in model.parameters]
    named, spreads = (dict(zip(names, each.tolist(), strict=True)) for each in (values, errors))
    strata = [Within(linear, sample) for linear in linear_models(repeated, sample)]
    null = Null(strata, named)
    if shared:
        remedy = 'Set residual = "correlated" in the model.'
        if once := [outcome.name for outcome in model.outcomes if outcome.response.once]:
            remedy = (
                f'Take those from a fit with residual = "correlated", without {", ".join(once)}.'
            )
        yield from shared_warnings(strata, null, named, spreads, remedy)
    yield from serial_warnings(strata, null)


def _most_rows(outcomes: int) -> int:
    return min(_MOST_ROWS, _MOST_CELLS // outcomes)
