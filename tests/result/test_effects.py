import numpy as np
import pytest
from scipy.special import chdtrc, stdtrit

import plhpc
from tests.result.fits import fit_quietly, liver, visits

YEARS = ["edema:year", "hepato:year", "spiders:year"]


def by_name():
    return liver().estimates.set_index("parameter")


def test_a_terms_test_is_the_textbook_quadratic_form():
    estimates, covariance = by_name().estimate[YEARS], liver().covariance.loc[YEARS, YEARS]
    expected = estimates @ np.linalg.solve(covariance, estimates)
    test = liver().wald(term="year")
    assert (test.statistic, test.df) == (pytest.approx(expected), 3)
    plain = liver(small_sample=False).wald(term="year")
    assert plain.p_value == pytest.approx(chdtrc(3, expected), rel=1e-9, abs=0)


def test_a_test_with_too_few_subjects_for_its_size_says_so():
    few = fit_quietly(
        plhpc.Mixed({"logbili": "gaussian"}, fixed="year + male"),
        visits().query("id < 16"),
        small_sample=False,
    )
    assert "15 subjects" in few.wald(["logbili:year", "logbili:male"]).remark
    assert liver().wald(term="year").remark == ""


def test_a_test_of_one_parameter_agrees_with_its_row():
    row = by_name().loc["hepato:male"]
    assert liver().wald("hepato:male").p_value == pytest.approx(row.p_value)
    assert liver().wald("hepato:male", value=row.ci_high).p_value == pytest.approx(0.05)


def test_equality_is_the_same_test_however_its_contrasts_are_written():
    against_last = [{name: 1, YEARS[-1]: -1} for name in YEARS[:-1]]
    expected = liver().wald(contrast=against_last)
    found = liver().wald(term="year", equal=True)
    assert (found.statistic, found.df) == (pytest.approx(expected.statistic), 2)


def test_a_combination_matches_the_same_model_in_another_coding():
    # With an interaction, the effect of sex at five years is a coefficient once time is shifted.
    frame = visits().assign(late=lambda frame: frame.year - 5)
    plain, shifted = (
        fit_quietly(
            plhpc.Mixed({"edema": "ordinal"}, fixed=f"{time} * male"), frame, small_sample=False
        )
        for time in ("year", "late")
    )
    weights = {"edema:male": 1, "edema:year:male": 5}
    found = plain.linear_combination(weights, exp=True).frame.iloc[0]
    expected = shifted.ratios().frame.set_index("parameter").loc["edema:male"]
    assert found.combination == "edema:male + 5 edema:year:male"
    assert [found.estimate, found.ci_low, found.ci_high, found.p_value] == pytest.approx(
        [expected.ratio, expected.ci_low, expected.ci_high, expected.p_value], rel=1e-3
    )


def test_ratios_are_given_only_where_the_link_makes_one():
    outcomes = {"edema": "ordinal", "hepato": {"family": "ordinal", "link": "probit"}}
    result = fit_quietly(plhpc.Mixed(outcomes, fixed="year"), visits())
    row = result.estimates.set_index("parameter").loc["edema:year"]
    ratios = result.ratios(level=0.9).frame
    assert ratios.parameter.tolist() == ["edema:year"]
    assert ratios.ci_low[0] == pytest.approx(
        np.exp(row.estimate - stdtrit(row.df, 0.95) * row.std_error)
    )


def test_the_correlation_matrix_holds_each_estimate_and_interval_in_its_place():
    table, row = liver().correlations(), by_name().loc["cor(edema,spiders)"]
    matrix = table.frame.set_index("effect")
    assert matrix.loc["spiders", "edema"] == matrix.loc["edema", "spiders"] == row.estimate
    edema = next(line for line in table.to_text().splitlines() if line.startswith("edema"))
    assert edema.endswith(f"({row.ci_low:.2f}, {row.ci_high:.2f})")


def test_principal_components_rebuild_the_correlation_matrix():
    components = liver().principal_components().frame
    loadings = components.filter(like="loading").to_numpy()
    rebuilt = loadings.T @ np.diag(components.variance) @ loadings
    np.testing.assert_allclose(rebuilt, liver().correlations().frame.set_index("effect"))


def test_an_interaction_is_found_in_either_order_and_qualifies_its_main_effects():
    result = liver("year * male")
    names = [f"{sign}:year:male" for sign in ("edema", "hepato", "spiders")]
    test = result.wald(term="male : year")
    assert (test.statistic, test.remark) == (result.wald(names).statistic, "")
    assert "also has year:male" in result.wald(term="year").remark
    with pytest.raises(plhpc.InputError, match='Give term = "year"'):
        result.wald("year")


@pytest.mark.parametrize(
    "call",
    [
        lambda result: result.table(3),
        lambda result: result.ratios(level="95%"),
        lambda result: result.predict({"year": 1, "male": 0}, averaged="no"),
    ],
)
def test_an_argument_of_the_wrong_type_is_explained(call):
    with pytest.raises(plhpc.InputError):
        call(liver())
