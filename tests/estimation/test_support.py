"""What the design says of a sandwich, against dense matrices and known degrees of freedom."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import fractional_matrix_power

import plhpc
from plhpc.data.options import DataOptions
from plhpc.data.prepare import prepare
from plhpc.estimation.leverage import Leverage, WorkingDesign
from plhpc.estimation.support import measure_support
from plhpc.options import FitOptions


def study(subjects=40, visits=4, seed=0):
    ids = np.repeat(np.arange(subjects), visits)
    y = np.random.default_rng(seed).normal(size=len(ids))
    return pd.DataFrame({"id": ids, "t": np.tile(np.arange(visits), subjects), "y": y})


def support(frame, fixed, outcomes=("y",), family="gaussian", **keys):
    spec, options = plhpc.Mixed(dict.fromkeys(outcomes, family), fixed=fixed), FitOptions(**keys)
    data = prepare(frame, DataOptions(subject="id"), spec.requests(), options)
    parameters = spec.bind(data.layout, options).parameters
    found = measure_support(
        parameters, data.layout, options, data.sizes, data.sample, data.clusters
    )
    arrays = {name: each for name, each in vars(found).items() if name != "retentions"}
    return pd.DataFrame(arrays, [parameter.name for parameter in parameters])


def test_two_equal_arms_have_the_degrees_of_freedom_of_t_tests():
    found = support(study().assign(arm=lambda f: f.id % 2), "arm + t")
    assert_allclose(found.df[["y:arm", "y:t", "sd(y)"]], [38, 39, 38], atol=1)
    assert_allclose(found.loc["y:arm", ["df", "retained"]], [38, 38 / 40])


FAMILIES = {
    "gaussian": "gaussian",
    "trials": {"family": "binomial", "trials": "n"},
    "offset": {"family": "poisson", "offset": "log(n)"},
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("cluster_by", [None, "site"])
@pytest.mark.parametrize("keys", [{}, {"partitions": 3, "combine": "pooled"}])
def test_the_figures_are_those_of_the_dense_hat_matrix(family, cluster_by, keys):
    rng = np.random.default_rng(1)
    frame = study(30, 7).assign(x=rng.lognormal(size=210) + 50, rare=lambda f: 1 * (f.id < 4))
    frame = frame.assign(site=frame.id % 9)[rng.random(210) < 0.6]
    frame = frame.assign(y=1 * (frame.y > 0), n=rng.integers(1, 30, len(frame)))
    keys = keys | {"family": FAMILIES[family], "cluster_by": cluster_by}
    found = support(frame, "t + x + rare", **keys).iloc[:4]

    ids, units = frame.id.to_numpy(), frame[cluster_by or "id"].to_numpy()
    n = frame.n.to_numpy()
    errors = {"gaussian": n / n, "trials": n.mean() / n, "offset": np.exp(np.log(n).mean()) / n}
    whiten = fractional_matrix_power(np.diag(errors[family]) + (ids[:, None] == ids), -0.5)
    design = whiten @ np.column_stack([np.ones(len(ids)), frame[["t", "x", "rare"]]])
    weights = np.linalg.pinv(design)
    residual = np.eye(len(ids)) - design @ weights
    own = weights[:, None, :] * (np.unique(units)[:, None] == units)
    shares = (own**2).sum(axis=2) / (weights**2).sum(axis=1, keepdims=True)
    retained = ((own @ residual) ** 2).sum(axis=(1, 2)) / (weights**2).sum(axis=1)
    assert_allclose(found.retained, retained, rtol=1e-8)
    assert_allclose(found.df, np.minimum(retained / (shares**2).sum(axis=1), found.residual_df))


@pytest.mark.parametrize("columns", [1, 3, 8])
def test_series_of_every_length_give_the_sums_that_define_leverage(columns):
    rng = np.random.default_rng(columns)
    subject = np.repeat(np.arange(60), np.arange(60) % 12)
    design = WorkingDesign.of(rng.normal(size=(columns, len(subject))), subject, None)
    leverage = Leverage(np.eye(columns), ["term"] * columns, 0)
    leverage.begin(design.information, 1.0)
    leverage.add(design, None)
    leverage.end()

    inverse = np.linalg.inv(design.information)
    terms = [own @ own.T for own in np.split(design.rows, design.starts[1:], axis=1)]
    shares = np.array([(inverse @ term @ inverse).diagonal() for term in terms])
    assert_allclose(leverage.missed, sum(inverse @ m @ inverse @ m @ inverse for m in terms))
    assert_allclose(leverage.effective_units, inverse.diagonal() ** 2 / (shares**2).sum(axis=0))


def test_an_offset_that_lacks_its_logarithm_does_not_overflow():
    frame = study().assign(y=lambda f: 1 * (f.y > 0), days=lambda f: 100.0 * f.id)
    found = support(frame, "t", family={"family": "poisson", "offset": "days"})
    assert found.df.between(1, 39).all()


def test_the_baseline_hazard_stands_for_the_intercept():
    frame = study(100, 1).assign(x=lambda f: 1 * (f.id > 1), y=lambda f: np.exp(f.y), died=1)
    frame = frame.assign(died=1 * (frame.id % 5 < 4))
    found = support(frame, "x", family={"family": "event", "status": "died"})
    assert found.retained["y:x"] == pytest.approx(0.5, abs=0.02)


def test_carriers_spread_over_averaged_partitions_each_stand_alone():
    frame = study(200).assign(x=lambda f: 1 * (f.id < 5))
    apart, pooled = (support(frame, "x", partitions=5, combine=c) for c in ("average", "pooled"))
    assert apart.retained["y:x"] < 0.05
    assert pooled.retained["y:x"] == pytest.approx(0.8, abs=0.01)


def test_a_factor_draws_on_the_subjects_of_all_its_levels():
    found = support(study(300).assign(g=lambda f: f.id % 15), "C(g)").loc["y:C(g)[T.3]"]
    assert found.df == pytest.approx(38)
    # Each subject has 14/300 of the trace, in one direction, and 19 in 20 of them count.
    assert found.term_df == pytest.approx(14 * 15 / (2 * 300 * (14 / 300) ** 2) * 19 / 20)


def test_clusters_of_one_subject_are_as_subjects():
    frame = study(60).assign(g=lambda f: f.id % 7 % 4, alone=lambda f: f.id)
    by_subject, by_cluster = (support(frame, "C(g) + C(t)", cluster_by=c) for c in (None, "alone"))
    assert_allclose(by_cluster.iloc[:4, :3], by_subject.iloc[:4, :3])


def test_each_outcome_counts_its_own_subjects():
    frame = study().assign(w=lambda f: f.y.where(f.id < 10) ** 2)
    found = support(frame, "t", ("y", "w"))
    assert_allclose(found.df[["y:t", "w:t", "cor(y,w)"]], [39, 9, 9])
