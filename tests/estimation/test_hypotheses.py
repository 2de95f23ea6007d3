import pytest

from plhpc.errors import InputError
from plhpc.estimation.hypotheses import WaldTest
from plhpc.parameters import Parameter

COLUMNS = {"year": "year", "arm[T.b]": "arm", "arm[T.c]": "arm"}
PARAMETERS = [
    *(
        Parameter(f"{y}:{column}", y, "coefficient", term=column, group=group, column=column)
        for y in "uv"
        for column, group in COLUMNS.items()
    ),
    *(
        Parameter(f"w:{gap}:year", "w", "threshold_slope", f"{gap}:year", "year", column="year")
        for gap in ("0|1", "1|2")
    ),
    Parameter("sd(u:year)", "u", "sd", "year", "year", ("u:year",), "log", tested=False),
]


def rows(**keys):
    found = WaldTest(**keys).matrix(PARAMETERS)
    names = [PARAMETERS[position].name for position in found.positions]
    return [{n: w for n, w in zip(names, row, strict=True) if w} for row in found.weights.tolist()]


def test_a_term_takes_its_coefficients_in_every_outcome_but_no_random_slope():
    names = ["u:year", "v:year", "w:0|1:year", "w:1|2:year"]
    assert rows(term="year") == [{name: 1} for name in names]


def test_a_factor_takes_all_its_columns():
    assert rows(term="arm", outcomes="v") == [{"v:arm[T.b]": 1}, {"v:arm[T.c]": 1}]


def test_equality_compares_each_column_across_outcomes():
    expected = [{f"u:arm[T.{arm}]": 1, f"v:arm[T.{arm}]": -1} for arm in "bc"]
    assert rows(term="arm", equal=True) == expected


def test_equality_within_an_outcome_tests_proportional_odds():
    assert rows(term="year", outcomes="w", equal=True) == [{"w:0|1:year": 1, "w:1|2:year": -1}]


def test_a_redundant_contrast_is_no_degree_of_freedom():
    contrast = [{"u:year": 1}, {"v:year": 1}, {"u:year": 2, "v:year": -2}]
    assert rows(contrast=contrast) == contrast[:2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"term": "yeer"}, 'Did you mean "year"'),
        ({"parameters": "u:yeer"}, 'Did you mean "u:year"'),
        ({"term": "arm", "outcomes": "w"}, 'No outcome "w" has the term'),
        ({"parameters": "sd(u:year)"}, "cannot be tested against 0"),
        ({"parameters": "u:year", "equal": True}, "two or more"),
        ({"contrast": {"u:year": 0}}, "other than 0"),
        ({"contrast": {"u:year": float("nan")}}, "finite"),
        ({"contrast": [{"u:year": 1}, {"u:year": 2}], "value": 1}, "cannot all equal 1"),
        ({"term": "year", "parameters": "u:year"}, "exactly one"),
        ({}, "exactly one"),
    ],
)
def test_a_hypothesis_that_cannot_be_tested_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        rows(**keys)
