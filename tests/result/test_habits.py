"""What people type from habit works, or names what does."""

import copy
import inspect
import pydoc
import re

import pytest

import plhpc
from plhpc.result.habits import _ELSEWHERE
from tests.result.fits import liver


def test_params_intervals_and_summary_are_those_of_the_table():
    result, estimates = liver(), liver().estimates.set_index("parameter")
    assert result.params.equals(estimates.estimate)
    assert result.conf_int().equals(estimates[["ci_low", "ci_high"]])
    assert result.conf_int(0.25).equals(result.conf_int(level=0.75))
    assert (result.conf_int(0.25).ci_low > estimates.ci_low).all()
    assert str(result.summary()) == str(result)
    with pytest.raises(plhpc.InputError, match="write level="):
        result.conf_int(0.95)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("bse", "estimates.std_error"),
        ("lsmeans", "result.means"),
        ("AIC", "result.aic"),
        ("xyz", "help"),
    ],
)
def test_a_name_from_elsewhere_is_answered(name, advice):
    with pytest.raises(AttributeError, match=advice):
        getattr(liver(), name)
    assert not hasattr(copy.copy(liver()), name)


def test_all_advice_names_something_that_exists():
    owners = {"result": plhpc.Result, "plhpc": plhpc}
    for owner, name in re.findall(r"(result|plhpc)\.(\w+)", " ".join(_ELSEWHERE)):
        assert hasattr(owners[owner], name), name


def test_signatures_show_the_real_keywords():
    keywords = inspect.signature(plhpc.fit).parameters
    assert keywords["method"].default == "pairwise"
    assert {"cluster_by", "where", "tests", "differences"} < keywords.keys()
    assert list(keywords)[:3] == ["model", "data", "subject"]
    assert str(inspect.signature(plhpc.Mixed)).startswith("(outcomes, *, fixed='1', random='1'")
    for model in (plhpc.Maop, plhpc.Bahadur, plhpc.PoissonPairs):
        model("y")  # pydantic sets a signature of its own on first use.
        assert str(inspect.signature(model)).startswith("(outcome, *, fixed='1'")


def test_help_opens_with_a_fit():
    assert "plhpc.fit(model" in pydoc.render_doc(plhpc, renderer=pydoc.plaintext)[:500]
