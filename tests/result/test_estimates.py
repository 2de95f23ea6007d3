import numpy as np
import pandas as pd
import pytest

import plhpc
from plhpc.result import subfits
from tests.result.fits import fit_quietly, liver, visits


def test_estimates_have_the_promised_columns():
    promised = "parameter estimate std_error z p_value ci_low ci_high outcome kind term df"
    assert list(liver().estimates.columns) == promised.split()


def test_only_standard_deviations_lack_a_p_value():
    estimates = liver().estimates
    assert estimates.p_value.isna().tolist() == (estimates.kind == "sd").tolist()


def test_the_labelled_matrices_multiply_to_the_covariance():
    result = liver(partitions=2)
    bread = pd.DataFrame(np.linalg.inv(result.J), result.J.columns, result.J.index)
    sandwich = result.A.T @ bread @ result.K @ bread.T @ result.A
    pd.testing.assert_frame_equal(sandwich, result.covariance, rtol=1e-8)
    np.testing.assert_allclose(np.sqrt(np.diag(sandwich)), result.estimates.std_error)


def test_a_block_of_k_is_found_by_its_labels():
    result = liver(partitions=2)
    first, second = result.subfits.component[:2]
    whole = result.K.loc["2", "2"].loc[first, second]
    pd.testing.assert_frame_equal(result.K_block(2, first, second), whole)
    with pytest.raises(plhpc.InputError, match='no partition "0"'):
        result.K_block(0, first, second)


def test_large_matrices_are_sparse_with_zeros_in_the_gaps(monkeypatch):
    dense = liver().J
    monkeypatch.setattr(subfits, "_MOST_DENSE_ENTRIES", 0)
    sparse = plhpc.Result(liver()._record).J
    pd.testing.assert_frame_equal(sparse.sparse.to_dense(), dense)


def test_part_of_the_covariance_comes_in_the_order_asked():
    names = ["sd(spiders)", "edema:year"]
    pd.testing.assert_frame_equal(
        liver().covariance_of(names), liver().covariance.loc[names, names]
    )


def test_the_summary_puts_the_table_under_the_equation_in_80_columns():
    text = repr(liver())
    assert max(map(len, text.splitlines())) <= 80
    assert text.index("logit") < text.index("year + male") < text.index("edema:year")
    row = liver().estimates.set_index("parameter").loc["hepato:male"]
    printed = next(line.split() for line in text.splitlines() if "hepato:male" in line)
    figures = row[["estimate", "std_error", "z", "df", "p_value", "ci_low", "ci_high"]].astype(
        float
    )
    figures["df"] = round(row.df)
    np.testing.assert_allclose(np.array(printed[1:], dtype=float), figures, atol=0.005)


def test_a_correlation_of_one_is_flagged_and_has_no_interval_or_test():
    frame = visits().assign(twin=lambda frame: frame.edema)
    result = fit_quietly(plhpc.Mixed({"edema": "ordinal", "twin": "ordinal"}, fixed="year"), frame)
    row = result.estimates.query("kind == 'cor'").iloc[0]
    assert row.estimate == 1
    assert row[["std_error", "z", "p_value", "ci_low", "ci_high"]].isna().all()
    assert "cor(edema,twin) = 1" in result.warnings[0]
    assert ["cor(edema,twin)", "1.000", "B"] in [line.split() for line in repr(result).splitlines()]
    test = result.wald("cor(edema,twin)")
    assert np.isnan(test.p_value)
    assert "boundary" in test.remark
    both = result.linear_combination({"held": {"cor(edema,twin)": 1}, "free": {"twin:year": 1}})
    assert both.frame.std_error.isna().tolist() == [True, False]


def test_pairs_that_contradict_each_other_are_flagged():
    # Each pair is seen in subjects of its own, so nothing holds the three correlations together.
    rng = np.random.default_rng(0)
    parts = []
    for number, (first, second, sign) in enumerate([("a", "b", 1), ("a", "c", 1), ("b", "c", -1)]):
        effect = np.repeat(rng.normal(size=(60, 1)) + 0.4 * rng.normal(size=(60, 2)), 4, axis=0)
        values = effect * [1, sign] + 0.5 * rng.normal(size=(240, 2))
        ids = np.repeat(np.arange(60), 4) + 60 * number
        parts.append(pd.DataFrame(values, columns=[first, second]).assign(id=ids))
    model = plhpc.Mixed(dict.fromkeys("abc", "gaussian"), fixed="1")
    with pytest.warns(plhpc.PlhpcWarning) as caught:
        result = plhpc.fit(model, pd.concat(parts), subject="id")
    assert any("not positive semi-definite" in str(warning.message) for warning in caught)
    components = result.principal_components()
    assert components.frame.variance.sum() == pytest.approx(3)
    assert "nearest" in components.to_text()
    assert not any("semi-definite" in warning for warning in liver().warnings)


def test_the_summary_names_the_outcomes_with_formulas_of_their_own():
    outcomes = {"logbili": {"family": "gaussian", "random": "1 + year"}}
    model = plhpc.Mixed(outcomes | {"albumin": "gaussian", "protime": "gaussian"}, fixed="year")
    assert " 1 + year for logbili; otherwise 1\n" in repr(fit_quietly(model, visits()))
