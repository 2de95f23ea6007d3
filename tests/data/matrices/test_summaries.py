import json

import numpy as np
import pandas as pd
import pytest

from plhpc.data.options import DataOptions
from plhpc.data.simulated import prepare_covariates, read_columns, with_outcomes
from plhpc.errors import InputError
from tests.data.study import PAIN, ask, content, read, said, visits


def test_layout_describes_each_outcomes_own_usable_rows():
    frame = visits()
    prepared = read(frame)
    for outcome in ("y", "pain"):
        used = frame.dropna(subset=[outcome, "dose"])
        response = prepared.layout.responses[outcome]
        codes = pd.Categorical(used[outcome]).codes
        design = np.c_[used.week, used.dose, used.arm == "placebo", used.arm == "régime"]
        terms = response.terms["fixed"]
        whitened = (design - terms.center) @ np.linalg.inv(terms.spread)
        assert terms.names == ("week", "dose", "arm[T.placebo]", "arm[T.régime]")
        assert terms.groups == ("week", "dose", "arm", "arm")
        assert terms.varying == (True, True, False, False)
        np.testing.assert_allclose(terms.center, design.mean(axis=0))
        np.testing.assert_allclose(whitened.T @ whitened / len(used), np.eye(4), atol=1e-12)
        assert (np.diag(terms.spread) > 0).all()
        assert not np.tril(terms.spread, -1).any()
        assert response.counts == tuple(np.bincount(codes))
        assert (response.mean, response.deviation) == pytest.approx((codes.mean(), codes.std()))
        assert (response.rows, response.subjects, response.longest) == (len(used), 40, 3)
        assert prepared.sample(0).usable(response).sum() == len(used)


def test_sample_holds_the_rows_by_subject_then_time():
    frame = visits()
    sample = read(frame.sample(frac=1, random_state=1), ask(fixed="dose"), time="week").sample(0)
    np.testing.assert_array_equal(sample.subject, frame.id - 1)
    np.testing.assert_array_equal(sample.time, frame.week)
    np.testing.assert_array_equal(sample.responses["y"], frame.y)
    np.testing.assert_array_equal(sample.matrices["dose"][:, 0], frame.dose)


def test_formula_without_intercept_is_not_centred():
    frame = visits().dropna()
    terms = read(frame, ask(fixed="0 + dose")).layout.responses["y"].terms["fixed"]
    assert (terms.intercept, terms.center.tolist()) == (False, [0])
    assert terms.spread[0, 0] == pytest.approx(np.sqrt((frame.dose**2).mean()))


def test_dropped_rows_are_counted_with_their_causes():
    frame = visits()
    frame.loc[frame.id == 40, ["y", "pain"]] = None
    frame.loc[0, "id"] = None
    frame.loc[1, "week"] = None
    prepared = read(frame, time="week")
    assert json.loads(json.dumps(prepared.summary))["outcomes"]["y"] == {
        "rows": 112,
        "subjects": 39,
        "dropped": 8,
        "missing": {"id": 1, "y": 5, "week": 1, "dose": 1},
    }
    assert "y: 8 of 120 rows dropped" in said(prepared)
    assert "1 subject dropped" in said(prepared)
    assert set(prepared.notes) - set(prepared.cautions) == {'Reference levels: "drug" for arm.'}
    assert (prepared.sizes, prepared.rows) == ((39,), (115,))


def test_levels_are_sorted_as_numbers_and_printed_plainly():
    frame = visits().assign(y=lambda f: f.y.map({0: -1, 1: 0.5, 2: 2.0, 3: 10}))
    for source in (frame, frame.astype({"y": "string"}), frame.astype({"y": "category"})):
        assert read(source, ask()).layout.responses["y"].levels == ("-1", "0.5", "2", "10")


def test_declared_levels_set_the_order():
    frame = visits()
    sample = read(frame, ask(levels=(3, 2, 1, 0)), time="week").sample(0)
    np.testing.assert_array_equal(sample.responses["y"], 3 - frame.y)


def test_text_levels_need_an_order():
    frame = visits()
    for source in (frame, frame.astype({"pain": "category"})):
        with pytest.raises(InputError, match=r'order cannot be guessed.*levels = \["mild"'):
            read(source, ask("pain"))
    ordered = frame.assign(pain=pd.Categorical(frame.pain, PAIN[::-1], ordered=True))
    declared = read(frame, ask("pain", levels=PAIN[::-1]))
    assert content(read(ordered, ask("pain"))) == content(declared)


def test_the_event_of_a_binary_outcome_is_named():
    prepared = read(visits().assign(y=lambda f: 1 + f.y % 2), ask(scale="binary"))
    assert "y = 2" in said(prepared)


@pytest.mark.parametrize(
    ("request_", "value", "message"),
    [
        (ask(scale="count"), 2.5, 'row 31: "y" is 2.5, but a count'),
        (ask(scale="count"), -1, 'row 31: "y" is -1, but a count'),
        (ask(scale="binary"), -1, 'row 31: "y" is -1, but a binary outcome has two'),
        (ask(scale="real"), np.inf, 'row 31: "y" is inf'),
        (ask(levels=(0, 1)), 5, 'row 31: "y" is 5, but its levels are 0, 1'),
        (ask(levels=(0, 1, 2)), 1, 'level "2" of "y" never occurs'),
        (ask(levels=(0, 1, 1.0)), 1, "different values"),
        (ask(scale="binary", levels=(0, 1, 2)), 1, "list 2 different"),
        (ask("pain", levels=(*PAIN, "dire")), 1, 'level "dire" of "pain" never occurs'),
        (ask("pain", levels=PAIN[:2]), 1, '"pain" is "severe", but its levels are mild, moderate'),
        (ask("pain", scale="real"), 1, 'row 1: "pain" is .* not a number'),
        (ask("yy"), 1, 'no column "yy". Did you mean "y"'),
        (ask(fixed="y + week"), 1, "its own covariates"),
        (ask("id"), 1, "the subject"),
    ],
)
def test_values_off_the_scale_are_refused(request_, value, message):
    frame = visits().assign(y=lambda f: f.y % 2)
    frame.loc[30, "y"] = value
    with pytest.raises(InputError, match=message):
        read(frame, request_)


@pytest.mark.parametrize("scale", ["ordinal", "binary", "count", "real"])
def test_constant_and_empty_outcomes_are_refused(scale):
    with pytest.raises(InputError, match='"y" is constant: it is "1"'):
        read(visits().assign(y=1), ask(scale=scale))
    with pytest.raises(InputError, match=r"none of the 120 rows .* y in 120"):
        read(visits().assign(y=np.nan), ask(scale=scale))


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e9, 0), (1e-9, 0), (1, 1e6), (1, 1e11)])
def test_collinearity_does_not_depend_on_units(unit, origin):
    frame = visits().assign(x=lambda f: f.dose * unit + origin, z=lambda f: f.dose / 3 - f.week)
    terms = read(frame, ask(fixed="x + week + arm")).layout.responses["y"].terms["fixed"]
    assert terms.spread[0, 0] == pytest.approx(unit * frame.dropna().dose.std(ddof=0), rel=1e-5)
    with pytest.raises(InputError, match="z is collinear with x, week in"):
        read(frame, ask(fixed="x + arm + week + z"))


def test_constant_covariate_is_named_but_an_offset_may_be_constant():
    frame = visits().assign(days=0.1)
    with pytest.raises(InputError, match="days is constant"):
        read(frame, ask(fixed="week + days"))
    response = read(frame, ask(scale="count", offset="log(days)")).layout.responses["y"]
    assert response.terms["offset"].center == pytest.approx([np.log(0.1)])


def test_columns_as_understood_give_the_same_fit():
    frame = visits().assign(day=lambda f: pd.Timestamp("2020-02-20") + pd.to_timedelta(f.week, "D"))
    settings = DataOptions(subject="id", time="day", missing=[999])
    understood = read_columns(frame.fillna(999)[::-1], settings, [ask()])
    assert (understood.day == frame.day).all()
    assert content(read(understood, ask(), time="day")) == content(read(frame, ask(), time="day"))


def test_design_exists_before_the_outcomes():
    frame = visits().dropna()
    request = ask(levels=(0, 1, 2, 3))
    settings = DataOptions(subject="id", time="week")
    layout, sample = prepare_covariates(frame.drop(columns="y"), settings, [request])
    assert layout.responses["y"].levels == ("0", "1", "2", "3")
    layout, sample = with_outcomes(layout, sample, {"y": frame.y.to_numpy()})
    direct = read(frame, request, time="week")
    assert repr((layout, sample)) == repr((direct.layout, direct.sample(0)))
    with pytest.raises(InputError, match='level "3" of "y" never occurs'):
        with_outcomes(layout, sample, {"y": frame.y.to_numpy() % 3})
