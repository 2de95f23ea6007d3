"""A simulated cohort whose latent slope is 5.68 within subjects, and 0 between them."""

from pathlib import Path

import pytest

import plhpc


@pytest.mark.parametrize("keys", [{}, {"partitions": 3, "combine": "pooled"}])
def test_the_fit_leaves_the_lower_maximum_where_its_first_start_leads(keys):
    model, data = plhpc.Maop("level", fixed="age"), Path(__file__).with_name("two_maxima.csv")
    with pytest.warns(plhpc.PlhpcWarning) as caught:
        result = plhpc.fit(model, data, subject="id", time="t", **keys)
    slope = result.estimates.set_index("parameter").loc["level:age"]
    assert 0.7 * 5.68 < slope.ci_low < 5.68 < slope.ci_high
    assert any("two maxima" in str(each.message) for each in caught)
