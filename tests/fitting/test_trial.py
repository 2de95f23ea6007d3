"""The plan's work comes from a trial, which these tests time by a clock of their own."""

from types import SimpleNamespace

import pytest

from plhpc.api import plan_job, run_job
from plhpc.fitting import run, trial
from plhpc.job import job_from_keywords
from plhpc.models.mixed.model import MixedModel
from plhpc.models.mixed.objective import MixedObjective
from tests.fitting.cases import LIVER, QUIET, SIGNS

pytestmark = pytest.mark.filterwarnings(QUIET)

JOB = job_from_keywords(SIGNS, LIVER, {"subject": "id"})


@pytest.fixture
def passes(monkeypatch):
    """The subjects of each pass. One subject takes 10 ms a pass, and the formula says 5 ms."""
    sizes, evaluate = [], MixedObjective.evaluate

    def counted(self, *arguments):
        sizes.append(self._subjects)
        return evaluate(self, *arguments)

    monkeypatch.setattr(MixedObjective, "evaluate", counted)
    monkeypatch.setattr(MixedModel, "cost", lambda _, __, subjects: 0.005 * subjects)
    monkeypatch.setattr(trial, "time", SimpleNamespace(thread_time=lambda: 0.01 * sum(sizes)))
    return sizes


@pytest.fixture
def weighed(monkeypatch):
    """The work by which each back end was chosen. All tasks stay in this process."""
    seconds = []
    monkeypatch.setattr(run, "default_backend", lambda work, _: seconds.append(work))
    return seconds


def test_the_plan_and_the_back_end_follow_the_trial_and_not_the_formula(passes, weighed):
    plan = plan_job(JOB, out=None, cluster=None)
    tried = sum(passes)
    assert max(passes) < 100
    run_job(JOB, out=None, cluster=None)
    work = 0.01 * (sum(passes) - 2 * tried)
    assert work / 2 < plan.core_seconds < 2 * work
    assert weighed == [pytest.approx(plan.core_seconds)] * 2


def test_a_job_that_the_formula_finds_tiny_is_timed_too(monkeypatch, passes, weighed):
    monkeypatch.setattr(MixedModel, "cost", lambda *_: 1e-3)
    plan = plan_job(JOB, out=None, cluster=None)
    tried = sum(passes)
    run_job(JOB, out=None, cluster=None)
    work = 0.01 * (sum(passes) - tried)
    assert work / 3 < plan.core_seconds < 3 * work


@pytest.mark.parametrize("seconds", [0.01, 1000.0])
def test_a_run_times_nothing_when_the_choice_is_plain(monkeypatch, passes, weighed, seconds):
    monkeypatch.setattr(MixedModel, "cost", lambda *_: seconds)
    run_job(JOB, out=None, cluster=None)
    assert weighed == [pytest.approx(3 * seconds)]
