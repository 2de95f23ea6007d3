"""Whether a likelihood's model-based variances agree with its sandwich, as a true model's do."""

from collections.abc import Sequence

import numpy as np

from plhpc.design import Floats
from plhpc.estimation.inference import f_tail
from plhpc.estimation.small_sample import is_thin
from plhpc.estimation.support import Support, column_of
from plhpc.parameters import Parameter

LEVEL = 0.005
"""Over all the parameters together."""
TOLERATED_RATIO = 1.25
"""Of standard errors, either way. One that is so much too small still covers 88% of the time."""
_COEFFICIENT_EXCESS, _OTHER_EXCESS = 2.0, 12.0
"""How many times as variable a sandwich is as one of normal scores. The score of a variance is like
a squared normal, which gives 7; the rest allows for discrete outcomes."""


def misjudged(
    parameters: Sequence[Parameter], support: Support, model_based: Floats, sandwich: Floats
) -> dict[int, float]:
    """Find where (P,) variances differ by much, and by more than chance, with the worst first.

    The values are the sandwich standard errors over the model-based ones.
    """
    excess = [_COEFFICIENT_EXCESS if column_of(each) else _OTHER_EXCESS for each in parameters]
    compared = np.flatnonzero(~is_thin(support) & (model_based > 0) & (sandwich > 0))
    ratios = sandwich[compared] / model_based[compared]
    df = (support.df / excess)[compared]
    tails = f_tail(ratios / support.retained[compared], df, np.inf)
    significant = 2 * np.minimum(tails, 1 - tails) * len(compared) < LEVEL
    distances = np.abs(np.log(ratios)) / 2
    far = np.flatnonzero(significant & (distances > np.log(TOLERATED_RATIO)))
    return {int(compared[i]): float(np.sqrt(ratios[i])) for i in far[np.argsort(-distances[far])]}
