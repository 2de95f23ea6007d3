"""Fits with an event, or an outcome measured once, against answers from elsewhere."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Poisson

import plhpc
from plhpc import InputError, Mixed
from tests.models.mixed.normal_scores.studies import DEATH, EVENT, ONCE, followed, liver, liver_fit
from tests.models.mixed.test_references import assert_agrees

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")


def fit(outcomes, frame, residual="independent", **keys):
    model = Mixed(outcomes, fixed="t", residual=residual)
    return plhpc.fit(model, frame, subject="id", time="t", small_sample=False, **keys)


def table(result):
    return result.estimates.set_index("parameter")


def test_two_liver_markers_and_death():
    result = liver_fit(small_sample=False)
    assert_agrees(result, "pbcseq_event")
    assert result.subfits.loglik[0] == pytest.approx(-2730.5264, abs=1e-4)
    ratios = result.ratios().frame.set_index("parameter")
    assert ratios.meaning.unique().tolist() == ["hazard ratio"]
    assert ratios.ratio["years:decade"] == pytest.approx(np.exp(0.2240059), rel=1e-4)


def test_with_no_markers_it_is_a_piecewise_exponential_regression():
    subjects, ends = liver().drop_duplicates("id"), [0, 2, 4, 6, 8, np.inf]
    episodes = pd.concat(
        subjects[subjects.years > low].assign(
            span=low,
            exposure=lambda own, low=low, high=high: own.years.clip(upper=high) - low,
            died=lambda own, high=high: own.died * (own.years <= high),
        )
        for low, high in zip(ends, ends[1:], strict=False)  # noqa: RUF007
    ).reset_index()
    formula = "died ~ 0 + C(span) + trt + decade"
    poisson = smf.glm(formula, episodes, family=Poisson(), exposure=episodes.exposure).fit()
    model = Mixed({"years": DEATH})
    found = plhpc.fit(model, subjects, subject="id", method="full", small_sample=False).estimates
    assert found.estimate.to_numpy() == pytest.approx(poisson.params.to_numpy(), abs=1e-5)
    assert found.std_error.to_numpy() == pytest.approx(poisson.bse.to_numpy(), rel=1e-4)


def test_outcomes_measured_once_alone_are_their_plain_regressions():
    subjects = followed(subjects=200).drop_duplicates("id")
    found = table(fit({"cured": ONCE["cured"] | {"link": "logit"}}, subjects, method="full"))
    logistic = smf.logit("cured ~ x", subjects).fit(disp=False)
    assert found.estimate.to_numpy() == pytest.approx(logistic.params.to_numpy(), abs=1e-4)
    assert found.std_error.to_numpy() == pytest.approx(logistic.bse.to_numpy(), rel=1e-3)

    pair = subjects.dropna(subset=["weight", "y0"])
    found = table(fit({"weight": ONCE["weight"], "y0": ONCE["weight"]}, pair))
    residuals = [smf.ols(f"{name} ~ x", pair).fit().resid for name in ("weight", "y0")]
    assert found.estimate["cor(weight,y0)"] == pytest.approx(np.corrcoef(residuals)[0, 1], abs=1e-4)


def test_every_pair_holds_the_event_and_pooling_gives_the_whole_fit():
    frame = followed(["gaussian", "gaussian", "binary"], subjects=150)
    outcomes = {"y0": "gaussian", "end": EVENT, "y1": "gaussian", "y2": "binary"}
    whole, pooled = fit(outcomes, frame), fit(outcomes, frame, partitions=2, combine="pooled")
    assert list(whole.subfits.component) == ["y0 + end + y1", "y0 + end + y2", "end + y1 + y2"]
    gaps = (table(pooled).estimate - table(whole).estimate) / table(whole).std_error
    assert gaps.abs().max() < 0.01


def test_the_unit_of_time_changes_only_the_log_hazards():
    frame = followed(subjects=80)
    years = table(fit({"y0": "gaussian", "end": EVENT}, frame))
    in_days = {"y0": "gaussian", "end": EVENT | {"knots": [1.5 * 365]}}
    days = table(fit(in_days, frame.assign(end=frame.end * 365)))
    shifts = np.log(365) * (years.kind == "log_hazard").to_numpy()
    assert days.estimate.to_numpy() + shifts == pytest.approx(years.estimate.to_numpy(), abs=1e-5)


def test_default_knots_share_the_events_evenly_even_with_ties():
    subjects = liver().drop_duplicates("id")
    model = Mixed({"years": {"family": "event", "status": "died"}})
    spans = plhpc.fit(model, subjects, subject="id").estimates.term
    knots = [float(span[1:].split(",")[0]) for span in spans[1:]]
    assert np.bincount(np.searchsorted(knots, subjects.years[subjects.died == 1])) == pytest.approx(
        [28] * 5, abs=1
    )
    coarse = plhpc.fit(model, subjects.assign(years=np.ceil(subjects.years / 8)), subject="id")
    assert list(coarse.estimates.term) == ["(0,1]", "(1,inf)"]


@pytest.mark.parametrize(
    ("outcomes", "keys", "message"),
    [
        ({"end": EVENT | {"knots": [0.5, 2]}}, {}, r'knots of "end": no event falls in \(0,0.5\]'),
        ({"end": EVENT | {"knots": [2, 1.5]}}, {}, "knots.*increasing order"),
        ({"end": EVENT, "died": "binary"}, {}, '"died" cannot be both an outcome and a status'),
        ({"end": "event"}, {}, "an event needs status"),
        ({"end": EVENT | {"random": "1"}}, {}, '"random" does not apply'),
        ({"end": EVENT | {"fixed": "0 + x"}}, {}, "log hazards of .end. are its intercepts"),
        ({"end": EVENT, "weight": EVENT}, {}, "one event.*Competing risks"),
        ({"end": EVENT}, {"segments": 2}, "segments cuts series"),
        ({"end": EVENT}, {"quadrature": 3}, 'needs quadrature = "auto"'),
        ({"cured": {"family": "poisson", "once": True}}, {}, '"once" does not apply'),
        ({"end": EVENT} | ONCE, {"method": "full"}, 'limit is 3. Use method = "pairwise"'),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused_by_its_key(outcomes, keys, message):
    with pytest.raises(InputError, match=message):
        fit({"y0": "gaussian"} | outcomes, followed(), **keys)
