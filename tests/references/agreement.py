"""What it means for a fit to agree with one of the answers in this folder."""

from pathlib import Path

import pandas as pd
from numpy.testing import assert_array_less


def assert_agrees(result, reference):
    """Estimates lie within 0.01 standard errors, and standard errors within 1%."""
    expected = pd.read_csv(Path(__file__).with_name(f"{reference}.csv"), index_col=0)
    found = result.estimates.set_index("parameter").loc[expected.index]
    assert_array_less((found.estimate - expected.estimate).abs() / found.std_error, 0.01)
    assert_array_less((found.std_error / expected.std_error - 1).abs().dropna(), 0.01)
