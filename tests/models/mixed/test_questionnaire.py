"""The most closely correlated items of a real questionnaire."""

import pytest
from numpy.testing import assert_array_less

import plhpc
from plhpc.models.mixed import objective
from tests.restricted import restricted

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")


def test_a_much_finer_integration_moves_nothing(monkeypatch):
    path = restricted("anxiety.csv")
    items = ["worrying", "worried", "tense", "nervous", "calm"]
    model = plhpc.Mixed(dict.fromkeys(items, "ordinal"), fixed="time")
    usual = plhpc.fit(model, path, subject="person")
    monkeypatch.setattr(objective, "PRECISIONS", (40.0, 50.0))
    finer = plhpc.fit(model, path, subject="person").estimates.set_index("parameter")

    found = usual.estimates.set_index("parameter")
    # On a plain dense grid this pair has -9088.5147 here, and at best -9088.5330 at exactly 1.
    assert found.estimate["cor(worrying,worried)"] == pytest.approx(0.99796, abs=1e-4)
    assert usual.subfits.loglik[0] == pytest.approx(-9088.5147, abs=1e-3)
    moves = ((found.estimate - finer.estimate) / finer.std_error).dropna().abs()
    assert moves.max() > 0, "the finer rule was not used"
    assert_array_less(moves, 0.01)
