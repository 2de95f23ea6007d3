"""The supervisor's decisions over hours, against a simulated Slurm and PBS."""

import pytest

from plhpc.errors import FitError
from plhpc.execution.clusters.usage import describe_usage


def test_a_long_wait_in_the_queue_is_shown_and_is_no_error(simulate):
    site = simulate(jobs=2, tasks=4, tick=10)
    site.pending_reason = "Resources"
    assert site.wait(36_010) == "0 workers, 2 jobs waiting in the queue for 10:00:00 (Resources)"
    assert len(site.jobs) == 2


def test_a_job_is_queued_and_kept_before_the_first_task_comes(simulate):
    site = simulate(jobs={"min": 0, "max": 5})
    assert site.wait(900) == "1 worker"
    assert len(site.jobs) == 1


def test_adaptive_jobs_follow_the_work(simulate):
    site = simulate(jobs={"min": 1, "max": 5}, cores=2, tasks=5, task_seconds=100)
    site.wait(30)
    assert len(site.live()) == 3
    site.waiting += range(5, 25)
    site.wait(30)
    assert len(site.live()) == 5
    site.wait(500)
    assert (site.finished, len(site.live())) == (25, 1)


def test_a_successor_is_queued_before_its_predecessor_retires(simulate):
    site = simulate(tasks=100, walltime="00:20:00")
    lifetime = site.scripts.lifetime("worker-1")
    site.wait(0.85 * lifetime)
    assert [job.name for job in site.live()] == ["worker-1"]
    site.wait(0.1 * lifetime)
    assert [job.name for job in site.live()] == ["worker-1", "worker-2"]


def test_a_task_longer_than_any_job_ends_in_an_error(simulate):
    with pytest.raises(FitError, match="more walltime"):
        simulate(tasks=1, task_seconds=700, walltime="00:10:00", tick=5).finish()


@pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
@pytest.mark.parametrize("nodes", [1, 4])
@pytest.mark.parametrize(
    ("fault", "verdict"),
    [
        ("bad_hosts", r"(?s)Python environment.*on n\d.*\| python: not found"),
        ("firewalled", r"(?s)network.*the driver cannot connect.*worker_ports"),
    ],
)
def test_a_fault_of_every_node_ends_in_its_diagnosis(simulate, scheduler, nodes, fault, verdict):
    site = simulate(scheduler=scheduler, jobs=3, tasks=9, nodes=nodes)
    setattr(site, fault, set(site.hosts))
    with pytest.raises(FitError, match=verdict):
        site.finish(limit=600)
    assert not site.live()


def test_jobs_that_leave_no_log_are_put_down_to_the_file_system(simulate):
    site = simulate(tasks=1)
    site.bad_hosts, site._log = set(site.hosts), lambda job, line: None
    with pytest.raises(FitError, match="shared file system"):
        site.finish(limit=600)


def test_slow_imports_have_as_long_as_the_config_allows(simulate):
    site = simulate(tasks=1)
    site.import_seconds = 280
    site.finish()
    assert len(site.jobs) == 1
    site = simulate(tasks=1, connect_timeout=200)
    site.import_seconds = 280
    with pytest.raises(FitError, match="ran for 200 s without connecting"):
        site.finish()


@pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
@pytest.mark.parametrize("fault", ["bad_hosts", "firewalled"])
def test_one_bad_node_that_is_the_only_free_one_costs_only_time(simulate, scheduler, fault):
    site = simulate(scheduler=scheduler, jobs=12, tasks=50, nodes=6, tick=2)
    setattr(site, fault, {"n1"})
    site.at(300, hosts=site.hosts)
    site.hosts = ["n1"]
    site.finish()


def test_slurm_is_asked_to_avoid_a_node_that_has_failed(simulate):
    site = simulate(tasks=3)
    site.bad_hosts = {"n1"}
    site.finish()
    assert [(job.excluded, job.host) for job in site.jobs.values()] == [([], "n1"), (["n1"], "n2")]


def test_slurm_is_asked_only_once_to_avoid_every_node(simulate):
    site = simulate(jobs=4, tasks=4, nodes=1)
    site.bad_hosts = {"n1"}
    site.wait(100)
    assert len(site.jobs) > 4
    assert sum("--exclude=n1" in command for _, command in site.calls) == 1


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_suspended_workers_task_is_run_elsewhere(simulate, jobs):
    site = simulate(jobs=jobs, tasks=jobs)
    site.wait(30)
    site.suspend(site.live()[0])
    site.finish(limit=150)
    assert not site.live()


def test_a_short_suspension_loses_no_job_and_a_long_one_is_shown(simulate):
    site = simulate(jobs=2, tasks=20)
    site.wait(30)
    site.suspend(job := site.live()[0])
    site.wait(30)
    job.code = "R"
    site.wait(100)
    assert len(site.jobs) == 2
    site.pending_reason = "Resources"
    for job in site.live():
        site.suspend(job)
    assert site.wait(100).startswith("0 workers, 2 workers not answering, 2 jobs suspended")


def test_a_stalled_task_is_moved_and_a_long_one_is_not(simulate):
    site = simulate(jobs=2, tasks=2, task_seconds=1000, slots=1, walltime="10:00:00")
    site.stalled_hosts = {"n1"}
    site.finish(limit=2100)
    assert [job.name for job in site.jobs.values() if job.host == "n2"] == ["worker-2"]


@pytest.mark.parametrize("jobs", [1, {"min": 1, "max": 4}])
def test_a_stalled_task_gets_another_job_when_none_is_spare(simulate, jobs):
    site = simulate(jobs=jobs, tasks=1, slots=1, walltime="10:00:00", tick=2)
    site.stalled_hosts = {"n1"}
    site.finish(limit=250)
    assert len(site.jobs) == 2


def test_a_task_that_stalls_everywhere_holds_one_more_job_and_ends_in_an_error(simulate):
    site = simulate(tasks=1, walltime="10:00:00", tick=20)
    site.stalled_hosts = set(site.hosts)
    with pytest.raises(FitError, match="file system that hangs"):
        site.wait(20_000, until=lambda: len(site.live()) > 3)


def test_a_requeued_job_keeps_its_place(simulate):
    site = simulate(tasks=5)
    site.wait(100)
    site.pending_reason = "Resources"
    site.end(site.live()[0], "E")
    site.wait(60)
    site.live("E")[0].code, site.live("Q")[0].arrived = "Q", False
    site.at(1000, pending_reason="")
    site.finish()
    assert len(site.jobs) == 1


def test_usage_gives_the_core_hours_and_a_smaller_request(simulate):
    # Sixteen cores are held for an hour, and two of them work.
    keys = {"jobs": 4, "cores": 4, "memory": "64GiB", "walltime": "10:00:00"}
    site = simulate(**keys, tasks=2, task_seconds=3600)
    site.finish()
    words = describe_usage(site.supervisor.usage, site.config)
    assert words.startswith("Workers held 16 core-hours and spent 2.0 (12%) in tasks")
    assert words.endswith('jobs = 1, cores = 2, memory = "3GiB" and walltime = "01:40:00".')
