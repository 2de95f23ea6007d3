import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import plhpc
from plhpc.sweeps.spec import parse_sweep, read_sweep
from plhpc.sweeps.validation import validate
from tests.sweeps.studies import trial

EXAMPLES = Path(__file__).parents[2] / "jobs" / "sweeps"
ORDINAL = {"outcomes": {"y": {"family": "ordinal", "levels": [1, 2, 3]}}}
CUTS = {"y:Intercept": None, "sigma(y)": None, "y:1|2": 1, "y:2|3": 0}


def scenarios(**changes):
    return parse_sweep(trial(**changes), "trial").scenarios


def test_variants_set_several_keys_and_rules_leave_points_out():
    variants = {"plain": {}, "split": {"fit.partitions": 2, "fit": {"combine": "pooled"}}}
    found = scenarios(
        grid={"population.subjects": np.array([20, 30]), "way": variants},
        exclude=[{"way": "split", "population.subjects": [20]}],
    )
    assert [
        (
            s.point["way"],
            s.process.population.subjects,
            s.method.fit.partitions,
            s.method.fit.combine,
        )
        for s in found
    ] == [
        ("plain", 20, "auto", "auto"),
        ("plain", 30, "auto", "auto"),
        ("split", 30, 2, "pooled"),
    ]


def test_dotted_keys_mean_the_same_quoted_or_not():
    quoted = tomllib.loads('"population.subjects" = [20, 30]\n"truth.y:x.1" = [0]')
    bare = tomllib.loads('population.subjects = [20, 30]\ntruth."y:x.1" = [0]')
    assert scenarios(grid=quoted) == scenarios(grid=bare)
    assert scenarios(grid=quoted)[0].process.truth["y:x.1"] == 0


def test_only_the_population_simulator_and_truth_change_the_data():
    def differ(axis, values):
        study = trial(grid={axis: values})
        return not plhpc.simulate(study, scenario=1).equals(plhpc.simulate(study, scenario=2))

    assert not differ("fit.partitions", [1, 2])
    assert not differ("model.fixed", ["time", "arm"])
    assert not differ("targets.y:arm", [0, 1])
    assert differ("truth.y:arm", [0, 1])
    assert differ("population.missing", [0, 0.1])


def test_spelling_leaves_a_scenario_the_same():
    respelled = trial(fit={"method": "pairwise"}, population={"missing": 0}, truth={"sd(y)": 1.0})
    respelled["truth"] = dict(reversed(respelled["truth"].items()))
    respelled["model"] = plhpc.Mixed({"y": "gaussian"}, fixed=" time+\u00a0arm")
    assert parse_sweep(respelled, "trial").scenarios[0].key == scenarios()[0].key


def test_the_key_of_a_scenario_is_the_same_in_every_release():
    """It seeds the data and names stored replicates, so a change would redraw users' studies."""
    assert scenarios()[0].key == "c257d2e3b2f5f143357cc1d9"


def covariate(**keys):
    return {"population": {"covariates": {"arm": keys}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"truth": {"sd(y)": None}}, "no true value for sd(y)"),
        ({"truth": {"y:tme": 1}}, 'Did you mean "y:time"'),
        ({"truth": {"y:time": "0.2"}}, "number, not '0.2'"),
        ({"truth": {"y:time": float("inf")}}, "finite"),
        ({"truth": {"sd(y)": 1e300}}, "sd(y) is 1e+300. The limit"),
        ({"truth": {"replicates": 5}}, "belongs at the top"),
        ({"model": ORDINAL, "truth": CUTS}, "must increase"),
        ({"model": {"outcomes": {"y": "ordinal"}}}, "levels = [1, 2, 3]"),
        ({"model": {"fixed": "time + age"}}, "not under [population.covariates]"),
        ({"grid": {"truth.sd(y)": [1, -1]}}, "(at truth.sd(y) = -1): [truth]: sd(y) cannot be"),
        ({"targets": {"y:age": 1}}, 'no fitted model has a parameter "y:age"'),
        ({"simulator": {"fixed": "time + arm", "outcomes": {"y": "gausian"}}}, "[simulator]"),
        ({"grid": {"model.outcomes.y.family": ["poisson"]}}, "the simulator draws real values"),
        ({"grid": {"model.outcomes": [{"z": "gaussian"}]}}, 'simulator has no outcome "z"'),
        ({"grid": {"population.subjcts": [10]}}, 'Did you mean "subjects"'),
        ({"grid": {"populaton.subjects": [10]}}, 'Did you mean "population"'),
        ({"grid": {"population.subjects": 10}}, "should list values"),
        ({"grid": {"population.subjects": []}}, "should list values"),
        ({"grid": {"truth.y:arm": [1, 1.0]}}, "lists 1.0 twice"),
        ({"grid": {"fit.seed": range(200), "truth.y:arm": range(200)}}, "40,000 scenarios"),
        ({"grid": {"fit.seed": [1], "way": {"a": {"fit.seed": 2}}}}, "both set fit.seed"),
        ({"grid": {"way": {"a": {"method": "full"}}}}, "starts with its section"),
        ({"grid": {"bias": {"a": {}}}}, "name of a column"),
        ({"grid": {"fit.seed": [1]}, "exclude": [{"fit.seed": 2}]}, "has no value 2"),
        ({"grid": {"fit.seed": [1]}, "exclude": [{"fit.seed": 1}]}, "leaves no scenario"),
        ({"replicates": 10**9}, "The limit is"),
        ({"replicates": 0}, "replicates"),
        ({"population": {"subjects": 10**9}}, "The limit is"),
        ({"population": {"occasions": 100_000}}, "100,000 visits"),
        ({"population": {"times": [0, 1]}}, "either occasions"),
        ({"population": {"occasions": None, "times": [1, 1]}}, "times must increase"),
        ({"population": {"dropout": {"rate": 0.1, "effects": {"z": 1}}}}, 'depends on "z"'),
        (covariate(distribution="bernoulli", sd=1), 'not "sd"'),
        (covariate(distribution="bernoulli", p=1), "no chance"),
        (covariate(distribution="categorical", levels=[1, 2], p=[0.5, 0.6]), "add up to 1"),
        ({"fit": {"partitions": 41}}, "40 subjects allow at most 40"),
        ({"fit": {"partition_by": "arm"}}, "not partition_by"),
        ({"tests": [{"term": "age"}]}, 'no term "age"'),
        ({"data": "visits.csv"}, "plhpc fit"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(tmp_path, changes, message):
    with pytest.raises(plhpc.InputError, match=re.escape(message)):
        plhpc.sweep(trial(**changes), out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_an_impossible_covariance_is_refused():
    study = tomllib.loads((EXAMPLES / "ordinal_small.toml").read_text())
    study["truth"] |= {"cov(ldl,hba1c)": -3.5, "cov(ldl,sbp)": 2.8, "cov(hba1c,sbp)": 3}
    with pytest.raises(plhpc.InputError, match="impossible together"):
        plhpc.sweep(study)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_each_example_has_true_values_to_measure_against(path):
    for tried in validate(read_sweep(path)):
        assert any(np.isfinite(estimand.truth) for estimand in tried.cell.estimands)
