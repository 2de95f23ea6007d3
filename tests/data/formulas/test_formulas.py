import json
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import pytest

from plhpc.data.matrices.new_data import build_matrices
from plhpc.errors import InputError
from tests.data.study import ask, read, visits

FILES = Path(__file__).parents[1] / "files"


def design(frame, formula):
    prepared = read(frame, ask(fixed=formula), time="week")
    names = prepared.layout.responses["y"].terms["fixed"].names
    return pd.DataFrame(prepared.sample(0).matrices[formula], columns=list(names))


@pytest.mark.parametrize(
    "formula",
    [
        "week * arm",
        "arm:dose + week",
        "arm / dose",
        "0 + arm + pain",
        "arm * pain - 1",
        "(week + dose + arm)**2",
        "C(week) * arm",
        "(week + dose) * (week + arm) - week:dose",
        "dose:week + dose:arm",
        "0 + arm:pain",
        "log(dose + 1) + exp(-dose / 3) + I(dose * week)",
        "center(dose):arm + scale(log(dose))",
        "poly(dose, 3)",
    ],
)
def test_columns_and_names_equal_formulaics_own(formula):
    frame = visits().dropna()
    expected = formulaic.model_matrix(formula, frame).drop(columns="Intercept", errors="ignore")
    found = design(frame, formula)
    assert sorted(found.columns) == sorted(expected.columns)
    np.testing.assert_allclose(found, expected[found.columns], atol=1e-12)


def test_splines_and_polynomials_equal_rs():
    formula = (
        "ns(x, df = 3) + poly(k, 2) + scale(x^2):C(arm, levels=c('placebo', 'drug', 'régime'))"
    )
    frame = pd.read_csv(FILES / "visits.csv").dropna()
    frame = frame.assign(k=frame.id, y=frame.id % 2, week=frame.day)
    np.testing.assert_allclose(
        design(frame, formula), pd.read_csv(FILES / "design.csv"), atol=1e-12
    )


def test_arithmetic_reads_as_in_r():
    frame = visits().dropna().reset_index()
    expected = {
        "I(-dose^2 + 1)": 1 - frame.dose**2,
        "I(week > 0 & dose <= 5 | dose > 8)": (frame.week > 0) & (frame.dose <= 5)
        | (frame.dose > 8),
        'I(arm == "drug")': frame.arm == "drug",
        "pmax(week - 3, 0)": np.maximum(frame.week - 3, 0),
    }
    found = design(frame, " + ".join(expected))
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected).astype(float))


def test_reference_level_can_be_chosen():
    frame = visits().dropna()
    found = design(frame, "C(arm, ref='placebo') + factor(week, levels=[20, 0, 4])")
    assert list(found) == [
        "C(arm)[T.drug]",
        "C(arm)[T.régime]",
        *(f"factor(week)[T.{w}]" for w in (0, 4)),
    ]
    np.testing.assert_array_equal(found["factor(week)[T.0]"], frame.week == 0)
    frame["arm"] = pd.Categorical(frame.arm, ["unused", "régime", "placebo", "drug"])
    assert list(design(frame, "arm")) == ["arm[T.placebo]", "arm[T.drug]"]


@pytest.mark.parametrize(
    "name",
    [
        "dose.1",
        "dose mg",
        "dosé",
        "a:b",
        "class",
        "log",
        "v0",
        "<script>",
        "=1+1",
        "a/b",
        "..",
        "$(x)",
    ],
)
def test_any_column_name_can_be_used(name):
    frame = visits().dropna().rename(columns={"dose": name})
    written = name if name.replace(".", "a").isidentifier() and name != ".." else f"`{name}`"
    found = design(frame, f"{written} + log({written})")
    assert found.columns[0] == (f"`{name}`" if set(name) & set(":(") else name)
    np.testing.assert_allclose(found, np.c_[frame[name], np.log(frame[name])])


def test_transforms_learn_from_the_usable_rows_alone():
    frame = visits()
    frame.loc[4, "dose"] = 1e6  # its outcome is blank
    found = design(frame, "center(dose)")["center(dose)"]
    np.testing.assert_allclose(found, frame.dose - frame.dropna().dose.mean())


def test_a_row_that_counts_for_nothing_cannot_spoil_the_design():
    frame = visits()
    frame.loc[4, "dose"], frame.loc[17, "arm"] = 0, "withdrawn"
    found = design(frame, "I(log(dose) > 1) + arm")
    assert found.shape[1] == 3
    assert np.flatnonzero(found.isna().all(axis=1)).tolist() == [4, 8, 17]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("week + (1 | id)", 'random = "1 \\+ year"'),
        ("week + 1 | id", "not written with a bar"),
        ("(week || id)", "not written with a bar"),
        ("y ~ week", "only the right-hand side"),
        ("week + offset(dose)", "its own key"),
        ("week + dose^2", r"I\(x\^2\)"),
        ("week + week*week", r"times itself.*I\(x\^2\)"),
        ("arm*week*week", "times itself"),
        ("week - dose", r'"dose" has no part in the model.*I\(a - b\)'),
        ("i.week", r"Write C\(week\)"),
        ("c.week##i.arm", "a.b for a##b"),
        ("relevel(arm, 'drug')", "ref = "),
        ("week + 2*dose", "cannot be read"),
        ("week dose", "backticks"),
        ("week + 'dose'", "backticks, not quotes"),
        ("lg(dose)", 'Did you mean "log"'),
        ("log(dose, 2)", "wrong number of arguments"),
        ("log(week)", r'row 1: log\(week\) has no finite value where "week" is 0'),
        ("log(arm)", '"arm" is .*, which is not a number'),
        ("I(arm == 'drugs')", 'level "drugs" never occurs'),
        ("C(week, ref=5)", 'level "5" never occurs'),
        ("C(week, levels=[0, 4])", r'row 3: C\(week\) is "20", but its levels are 0, 4'),
        ("C(week) + C(week, ref=4):dose", "twice, with different options"),
        ("poly(week, 3)", "at least 4 different values"),
        ("poly(dose, 1e9)", "from 1 to 30"),
        ("ns(dose, knots=[20])", "its knots must differ"),
        ("log(poly(dose, 2))", "cannot be inside a function"),
        ("I(0 < week < 9)", "not arithmetic"),
        ("I(1 + 1)", "names no column"),
        ("I(1)", "is constant"),
        ("I(week + 9^9^9^9)", "no finite value"),
        ("(week + dose + arm)^999999", "too many terms"),
        ("*".join(f"x{k}" for k in range(40)), "too many terms"),
        ("C(dose):C(id)", "more than 1,000 columns"),
        pytest.param("week + " * 3000 + "dose", "limit is 20,000 characters", id="long"),
        pytest.param("I(" * 99 + "week" + ")" * 99, "nested", id="deep"),
    ],
)
def test_bad_formulas_are_explained(formula, message):
    with pytest.raises(InputError, match=message):
        design(visits(), formula)


def test_a_formula_of_the_most_columns_is_read():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(1100, 1000))).add_prefix("x")
    formula = " + ".join(frame)
    frame = pd.concat(
        [frame, pd.DataFrame({"id": range(1100), "week": 0, "y": frame.x0 > 0})], axis=1
    )
    assert design(frame, formula).shape == (1100, 1000)


@pytest.mark.parametrize("offset", ["log(dose) - log(week)", "dose / week", "arm"])
def test_an_offset_is_a_plain_sum_of_numbers(offset):
    with pytest.raises(InputError, match=r"a sum of terms|not a number"):
        read(visits(), ask(scale="count", offset=offset))


@pytest.mark.parametrize(
    "formula",
    [
        "I(open('{}', 'w'))",
        "{{open('{}', 'w')}}",
        "I(dose.to_csv('{}'))",
        "I((dose).to_csv('{}'))",
        "I(`open`('{}', 'w'))",
        "C(arm, levels=open('{}', 'w'))",
        "I([open][0]('{}', 'w'))",
        "`open('{}', 'w')`",
        "I(__import__('pathlib').Path('{}').touch())",
    ],
)
def test_a_formula_runs_no_code(tmp_path, formula):
    with pytest.raises(InputError):
        design(visits(), formula.format(tmp_path / "made"))
    assert not (tmp_path / "made").exists()


class TestNewData:
    FORMULA = "ns(dose, 2) + center(week) * arm + C(site)"

    @pytest.fixture
    def fitted(self):
        frame = visits().assign(site=lambda f: f.id % 3)
        prepared = read(frame, ask(fixed=self.FORMULA, random="1"), time="week")
        return frame, prepared.sample(0), json.loads(json.dumps(prepared.recipe, allow_nan=False))

    def test_rows_are_encoded_as_in_the_fit(self, fitted):
        frame, sample, recipe = fitted
        rows = [8, 50, 3]
        built = build_matrices(recipe, frame.loc[rows].drop(columns=["id", "y"]))
        np.testing.assert_array_equal(built[self.FORMULA], sample.matrices[self.FORMULA][rows])
        assert build_matrices(recipe, {"other": [1, 2]}, ["1"])["1"].shape == (2, 0)

    def test_splines_go_straight_beyond_the_data(self, fitted):
        frame, _, recipe = fitted
        built = build_matrices(recipe, frame.loc[[0, 0, 0]].assign(dose=[10, 20, 30]))[self.FORMULA]
        np.testing.assert_allclose(np.diff(built, 2, axis=0), 0, atol=1e-12)
        assert np.diff(built[:, :2], axis=0).all()

    @pytest.mark.parametrize("change", [{"arm": "other"}, {"site": 7}])
    def test_unseen_levels_are_refused(self, fitted, change):
        frame, _, recipe = fitted
        with pytest.raises(InputError, match=r"row 1: .* but its levels are"):
            build_matrices(recipe, frame.assign(**change))
