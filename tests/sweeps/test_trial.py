"""A sweep's work comes from a trial, which these tests time by a clock of their own."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from plhpc.sweeps import trial
from plhpc.sweeps.running import plan_sweep
from plhpc.sweeps.spec import parse_sweep
from tests.sweeps import studies


def plan_of(replicates):
    study = studies.trial(replicates=replicates, grid={"population.subjects": [40, 40_000]})
    return plan_sweep(parse_sweep(study, "study"), None, None)


@pytest.fixture
def tried(monkeypatch):
    """The formula's seconds for each batch that is run. The small ones take ten times as long."""
    guesses, clock = [], SimpleNamespace(now=0.0)

    def run(batch, _):
        guesses.append(batch.seconds)
        clock.now += batch.seconds * (10 if batch.process.population.rows < 1000 else 2)

    monkeypatch.setattr(trial, "run_batch", run)
    monkeypatch.setattr(trial, "time", SimpleNamespace(thread_time=lambda: clock.now))
    return guesses


def test_the_scenarios_that_hold_the_work_set_the_correction(tried):
    plan = plan_of(100)
    small, large = (each.seconds for each in plan.scenarios)
    assert trial.timed_seconds(plan) == pytest.approx(100 * (10 * small + 2 * large), rel=0.3)
    assert 2 * sum(tried[:-1]) < 3.2


def test_nothing_is_tried_for_a_short_sweep_or_for_long_replicates(tried):
    short, plan = plan_of(2), plan_of(100)
    slow = replace(plan, scenarios=[replace(each, seconds=60.0) for each in plan.scenarios])
    assert trial.timed_seconds(short) == short.core_seconds
    assert trial.timed_seconds(slow) == slow.core_seconds
    assert not tried
