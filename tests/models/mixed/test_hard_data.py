"""Data that break a fixed grid, an unscaled solver or an optimiser that cannot reach a boundary."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_less

import plhpc
from plhpc import Mixed
from plhpc.estimation import newton
from plhpc.estimation.subfit import fit_block
from tests.models.mixed import twin
from tests.models.mixed.studies import bound, names, study

PAIR = Mixed({"y0": "ordinal", "y1": "ordinal"}, fixed="t + x")
SINGLE = Mixed({"y0": "ordinal"}, fixed="t + x")

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")


def fitted(model, frame, **keys):
    return plhpc.fit(model, frame, subject="id", **keys).estimates.set_index("parameter")


def block_of(spec, frame):
    model, sample = bound(spec, frame)
    block = fit_block(model.objective(0, sample), names(model))
    return block, dict(zip(names(model), block.estimate, strict=True))


def assert_twin_peaks_here(spec, frame, **grid):
    """The twin has the same likelihood, and no slope worth 0.01 standard errors."""
    block, values = block_of(spec, frame)
    assert twin.logliks(spec, frame, values, **grid).sum() == pytest.approx(block.loglik, abs=1e-3)
    root = np.linalg.cholesky(block.inverse)
    for axis in (root @ np.random.default_rng(0).normal(size=(len(root), 2))).T:
        up, down = (
            twin.logliks(
                spec,
                frame,
                dict(zip(values, block.estimate[: len(root)] + step, strict=False)),
                **grid,
            ).sum()
            for step in (0.02 * axis, -0.02 * axis)
        )
        assert abs(up - down) / 0.04 < 0.01
    return values


def test_one_subject_with_two_thousand_visits():
    long = study(["ordinal"], 1, 2000, seed=3).assign(id=99)
    assert_twin_peaks_here(SINGLE, pd.concat([study(["ordinal"], 60, 3), long]), step=0.02)


def test_a_long_series_stuck_in_its_top_category():
    stuck = study(["ordinal"], 1, 400, seed=3).assign(id=99, y0=3)
    assert_twin_peaks_here(
        SINGLE, pd.concat([study(["ordinal"], 60, 3), stuck]), step=0.02, reach=9
    )


def test_a_long_series_in_a_pair_has_the_twins_likelihood():
    long = study(["ordinal"] * 2, 1, 2000, seed=3).assign(id=99, t=0.5)
    frame = pd.concat([study(["ordinal"] * 2, 60, 5, sd=1.5, cor=0.2), long])
    block, values = block_of(PAIR, frame)
    # With constant covariates the long series is a multinomial, which the twin can afford.
    axis = np.arange(-5, 5, 0.01)
    b = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
    joint = twin.stats.multivariate_normal.logpdf(b, cov=twin.covariance(PAIR, values))
    for name, shift in (("y0", axis[:, None]), ("y1", axis[None, :])):
        for level, count in long[name].value_counts().items():
            row = {name: level, "t": 0.5, "x": long.x.iloc[0]}
            joint = joint + count * twin.log_density(PAIR, name, values, [0, 1, 2, 3], row, shift)
    expected = twin.special.logsumexp(joint) + 2 * np.log(0.01)
    expected += twin.logliks(PAIR, frame[frame.id != 99], values).sum()
    assert block.loglik == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e6, 5e6), (1, 3e6), (1e-7, 0)])
def test_a_covariates_units_change_only_its_coefficient(scale, shift):
    frame = study(["ordinal"] * 2, 200, 3)
    plain, moved = fitted(PAIR, frame), fitted(PAIR, frame.assign(x=frame.x * scale + shift))
    moved.loc[moved.term == "x", ["estimate", "std_error"]] *= scale
    kept = (plain.kind != "threshold") | (shift == 0)
    assert_allclose(
        moved[kept][["estimate", "std_error"]], plain[kept][["estimate", "std_error"]], 1e-6
    )


def test_a_deviation_of_six():
    frame = study(["ordinal"] * 2, 40, 4, sd=6.0)
    assert_twin_peaks_here(PAIR, frame, step=0.08, reach=6)
    large = fitted(PAIR, study(["ordinal"] * 2, 3000, 4, sd=6.0)).loc[["sd(y0)", "sd(y1)"]]
    assert_array_less((large.estimate - 6).abs() / large.std_error, 3)


def test_a_deviation_of_zero_gives_the_model_without_random_effects():
    frame = study(["poisson"], 200, 4)
    frame["y0"] = np.random.default_rng(0).binomial(4, 0.5, len(frame))  # too even for any sd
    found = fitted(Mixed({"y0": "poisson"}), frame, method="full")
    assert found.estimate["sd(y0)"] == 0
    assert found.loc["sd(y0)", ["std_error", "ci_low", "ci_high"]].isna().all()
    assert found.estimate["y0:Intercept"] == pytest.approx(np.log(frame.y0.mean()), abs=1e-8)
    assert found.std_error["y0:Intercept"] == pytest.approx(frame.y0.sum() ** -0.5, rel=1e-5)


@pytest.mark.parametrize("sd", [(0, 0), (0, 2), (2, 0)])
@pytest.mark.parametrize("seed", range(4))
def test_true_deviations_of_zero_end_at_a_maximum(sd, seed):
    frame = study(["ordinal"] * 2, 400, 4, sd=np.array(sd), seed=seed)
    block, values = block_of(PAIR, frame)
    assert block.status != "failed"
    assert_allclose([values["sd(y0)"], values["sd(y1)"]], sd, atol=0.5)
    apart = sum(
        block_of(Mixed({y: "ordinal"}, fixed="t + x"), frame)[0].loglik for y in PAIR.outcomes
    )
    assert block.loglik > apart - 1e-3


@pytest.mark.parametrize(
    ("families", "size", "sd", "cor", "seed"),
    [
        (["ordinal", "ordinal"], (400, 2), (0, 2), 0.9, 178),
        (["ordinal", "binary", "ordinal"], (100, 3), (1, 0, 1), 0.9, 224),
        (["poisson", "ordinal"], (100, 6), (0, 0), 1.0, 457),
    ],
)
def test_a_slow_ridge_is_climbed_to_the_same_top_in_either_order(families, size, sd, cor, seed):
    frame = study(families, *size, sd=np.array(sd), cor=cor, seed=seed)
    outcomes = [(f"y{k}", family) for k, family in enumerate(families)]
    forward, backward = (
        fitted(Mixed(dict(order), fixed="t + x"), frame, method="full")
        for order in (outcomes, outcomes[::-1])
    )
    shared = forward.index.intersection(backward.index)
    forward, backward = forward.loc[shared], backward.loc[shared]
    assert_allclose(forward.estimate, backward.estimate, atol=1e-3)
    assert_allclose(forward.std_error, backward.std_error, rtol=0.01)


@pytest.mark.parametrize("order", [("flat", "y0"), ("y0", "flat")])
def test_at_a_zero_deviation_the_correlation_is_undefined_and_the_rest_stands(order, monkeypatch):
    frame = study(["ordinal"], 150, 3, sd=2.0)
    frame["flat"] = np.tile([0, 1, 2], 150)  # every subject alike
    found = fitted(Mixed(dict.fromkeys(order, "ordinal")), frame)
    monkeypatch.setattr(newton, "NEAR", 0.0)  # the reference takes every last step
    alone = fitted(Mixed({"y0": "ordinal"}), frame)
    assert found.estimate["sd(flat)"] == 0
    assert found[found.kind == "cor"].estimate.isna().all()
    both = ["estimate", "std_error"]
    assert_allclose(found.loc[alone.index, both], alone[both], rtol=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_at_a_perfect_correlation_the_rest_is_the_model_with_one_shared_effect(sign):
    frame = study(["gaussian"], 100, 3)
    frame["y1"] = sign * frame.y0 + np.random.default_rng(0).normal(size=len(frame))
    spec = Mixed({"y0": "gaussian", "y1": "gaussian"}, fixed="t")
    block, values = block_of(spec, frame)
    assert (block.status, block.message) == ("boundary", f"cor(y0,y1) is {sign}")
    free = list(values)[:-2]

    def loglik(step):
        moved = {name: values[name] + h for name, h in zip(free, step, strict=True)}
        moved["cov(y0,y1)"] = sign * moved["sd(y0)"] * moved["sd(y1)"]
        return twin.gaussian_logliks(spec, frame, moved).sum()

    step = 1e-3 * np.random.default_rng(1).normal(size=len(free))
    d2 = loglik(step) + loglik(-step) - 2 * loglik(0 * step)
    assert step @ block.information[:-1, :-1] @ step == pytest.approx(-d2, rel=1e-3)
    assert_allclose(block.jacobian[-2, -3:], [sign * values["sd(y1)"], sign * values["sd(y0)"], 0])


def test_counts_in_the_hundred_thousands():
    frame = study(["poisson"], 30, 3, sd=0.3)
    frame["y0"] = np.random.default_rng(0).poisson(
        1e5 * np.exp(0.3 * np.sin(frame.id) + 0.1 * frame.t)
    )
    assert_twin_peaks_here(Mixed({"y0": "poisson"}, fixed="t"), frame, step=0.002, reach=4)


def test_counts_with_no_overdispersion_give_the_poisson_fit():
    frame = study(["poisson"], 100, 4)
    frame["y0"] = np.round(np.exp(1 + np.sin(frame.id) + 0.3 * frame.t))
    models = [Mixed({"y0": f}, fixed="t") for f in ("poisson", "negative-binomial")]
    assert fitted(models[1], frame).estimate["dispersion(y0)"] == 0
    # A fixed rule is solved to the last digit, whereas "auto" stops once its promise is kept.
    poisson, wider = (fitted(model, frame, quadrature=25) for model in models)
    assert wider.estimate["dispersion(y0)"] == 0
    both = ["estimate", "std_error"]
    assert_allclose(wider.loc[poisson.index, both], poisson[both], rtol=1e-4)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_separation_names_the_coefficient(link):
    frame = study(["binary"] * 2, 80, 3)
    frame["x"] = (frame.id < 10).astype(float)
    frame.loc[frame.x == 1, "y1"] = 1
    model = Mixed({y: {"family": "binary", "link": link} for y in ("y0", "y1")}, fixed="t + x")
    with pytest.raises(plhpc.FitError, match=r"do not determine y1:x\."):
        fitted(model, frame)


def test_an_outcome_that_never_changes_within_a_subject_fails_by_name(monkeypatch):
    for module in ("matrices.summaries", "shaping.measured_once"):  # so that the solver is reached
        monkeypatch.setattr(f"plhpc.data.{module}.FEWEST_REPEATS", np.inf)
    frame = study(["binary"], 60, 3)
    frame["y0"] = frame.id % 2
    with pytest.raises(plhpc.FitError, match=r"sd\(y0\)"):
        fitted(Mixed({"y0": "binary"}), frame)


def test_outcomes_that_share_no_subject_fail_by_name():
    frame = study(["ordinal"] * 2, 120, 3)
    frame.loc[frame.id < 60, "y0"] = frame.loc[frame.id >= 60, "y1"] = np.nan
    with pytest.raises(plhpc.FitError, match=r"cov\(y0,y1\)"):
        fitted(PAIR, frame)


def growth(subjects, visits, seed=0):
    """Every subject at the same times, with an intercept, a slope and noise of deviation 1."""
    rng = np.random.default_rng(seed)
    subject, t = np.divmod(np.arange(subjects * visits), visits)
    intercept, slope = rng.normal(size=(2, subjects))[:, subject]
    return pd.DataFrame(
        {"id": subject, "t": t, "y": intercept + slope * t + rng.normal(size=len(t))}
    )


def test_a_slope_at_two_common_visits_is_never_reported():
    model = Mixed({"y": "gaussian"}, fixed="t", random="1 + t")
    for seed in range(60):  # the ridge is exactly level, so only rounding tells the seeds apart
        with pytest.raises(plhpc.FitError, match=r"do not determine .* Use fewer random slopes"):
            fitted(model, growth(500, 2, seed))


def test_slopes_on_calendar_years_have_the_errors_of_centred_ones():
    frame, model = growth(100, 5), Mixed({"y": "gaussian"}, fixed="t", random="1 + t")
    plain, moved = (fitted(model, frame.assign(t=frame.t + year)) for year in (0, 2000))
    kept = ["y:t", "sigma(y)", "sd(y:t)"]
    assert_allclose(moved.std_error[kept], plain.std_error[kept], rtol=1e-5)


@pytest.mark.parametrize(("random", "origin"), [("1 + t", 1.7e9), ("1 + t + I(t**2)", 2000)])
def test_slopes_too_far_from_their_origin_for_exact_errors_are_refused(random, origin):
    frame = growth(50, 7)
    with pytest.raises(plhpc.InputError, match='"t" lies far from 0'):
        fitted(Mixed({"y": "gaussian"}, random=random), frame.assign(t=frame.t + origin))


def test_an_overwhelming_fixed_effect_does_not_turn_a_deviation_into_zero():
    frame, model = study(["gaussian"], 100, 4), Mixed({"y0": "gaussian"}, fixed="t")
    plain, steep = (fitted(model, frame.assign(y0=frame.y0 + k * frame.t)) for k in (0, 5e5))
    both = ["estimate", "std_error"]
    assert_allclose(steep.loc["sd(y0)", both].tolist(), plain.loc["sd(y0)", both].tolist(), 1e-4)
