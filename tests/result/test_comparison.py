import numpy as np
import pytest

import plhpc
from tests.result.fits import SIGNS, fit_quietly, liver, null_trial, visits


def test_relative_efficiency_is_the_first_runs_variance_over_the_others():
    small, large = liver("year"), liver()
    table = plhpc.compare(small=small, large=large).estimates.frame.set_index("parameter")
    variances = [result.covariance.loc["edema:year", "edema:year"] for result in (small, large)]
    assert table["efficiency(large)"]["edema:year"] == pytest.approx(variances[0] / variances[1])
    assert np.isnan(table["estimate(small)"]["edema:male"])


def test_clic_and_its_weights_follow_from_the_stored_matrices():
    results = liver("year"), liver()
    expected = np.array(
        [-2 * (r.subfits.loglik.sum() - np.trace(np.linalg.solve(r.J, r.K))) for r in results]
    )
    found = plhpc.compare(*results).clic.frame
    np.testing.assert_allclose(found.clic, expected, rtol=1e-10)
    # Each of the three outcomes is in two pairs.
    assert found.weight[0] == pytest.approx(1 / (1 + np.exp((expected[0] - expected[1]) / 4)))


@pytest.mark.parametrize(
    ("others", "anchor"), [("v", ()), ("abcdv", ()), ("abcdv", ("v",)), ("abcdv", ("u",))]
)
def test_unrelated_outcomes_do_not_add_to_the_weight_of_one_effect(others, anchor):
    frame = null_trial(200, 100, "u", seed=3).assign(
        **{name: null_trial(200, 100, seed=10 + j).y for j, name in enumerate(others)}
    )

    def weight(names, **keys):
        rest = dict.fromkeys(names, "gaussian")
        models = (
            plhpc.Mixed({"u": {"family": "gaussian", "fixed": fixed}, **rest}, fixed="t")
            for fixed in ("t", "t + x")
        )
        return plhpc.compare(*(fit_quietly(m, frame, **keys) for m in models)).clic.frame.weight[1]

    assert weight(others, anchor=anchor) == pytest.approx(weight(""), abs=0.02)


def test_pooled_partitions_have_the_clic_of_the_whole():
    found = plhpc.compare(liver(), liver(partitions=3, combine="pooled")).clic.frame
    assert found.difference.max() < 0.01


def test_the_order_of_rows_and_outcomes_does_not_prevent_clic():
    model = plhpc.Mixed(dict(reversed(SIGNS.items())), fixed="year + male")
    other = fit_quietly(model, visits().sample(frac=1, random_state=0))
    assert plhpc.compare(liver(), other).clic.frame.difference.max() < 0.01


def swapped():
    frame = visits()
    rows = [frame.edema.idxmin(), frame.edema.idxmax()]
    frame.loc[rows, "edema"] = frame.edema[rows[::-1]].to_numpy()
    return fit_quietly(plhpc.Mixed(SIGNS, fixed="year + male"), frame)


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (swapped, "their data"),
        (lambda: liver("year + chol"), "rows that they dropped"),
        (lambda: liver(partitions=2), "their partitions"),
        (lambda: liver(time="year", segments=2), "the pairs"),
        (
            lambda: fit_quietly(plhpc.Mixed({"edema": "ordinal"}, fixed="year"), visits()),
            "outcomes",
        ),
    ],
)
def test_clic_is_refused_for_other_data_or_pairs(other, reason):
    comparison = plhpc.compare(liver(), other())
    with pytest.raises(plhpc.InputError, match=reason):
        _ = comparison.clic
    assert "No CLIC" in repr(comparison)
    assert "edema:year" in repr(comparison)
