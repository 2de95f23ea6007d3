"""How plhpc treats a queue that is down, full, slow or wrong, on a simulated clock."""

import json
import os
import re
import time

import pytest

from plhpc.errors import FitError, InputError
from plhpc.execution.clusters import doctor
from plhpc.execution.clusters.cancellation import cancel_run
from plhpc.execution.clusters.job_log import read_job_log
from plhpc.store import lock
from plhpc.store.directory import WORKING

both = pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
QUESTIONS = ("squeue", "qstat", "qselect")
SUBMISSIONS = ("sbatch", "qsub")


@both
@pytest.mark.parametrize("start", [0, 3, 200])
def test_an_outage_of_ten_minutes_costs_only_time(simulate, scheduler, start):
    site = simulate(scheduler=scheduler, jobs=4, tasks=60, tick=3, walltime="01:00:00")
    site.down = start == 0
    site.at(start, down=True)
    site.at(start + 600, down=False)
    site.finish()
    assert any(re.search("Unable to contact|cannot connect", line) for line in site.lines)
    assert (len(site.jobs), site.live()) == (4, [])


@both
@pytest.mark.parametrize("start", [0, 20])
def test_an_outage_without_end_is_reported_in_the_queues_words(simulate, scheduler, start):
    site = simulate(scheduler=scheduler, tasks=1, tick=5)
    site.pending_reason, site.down = "Resources", start == 0
    site.at(start, down=True)
    with pytest.raises(FitError, match=r"(?s)submission.*(Unable to contact|cannot connect)"):
        site.finish(limit=2000)


@both
def test_a_submit_limit_is_shown_and_waited_out(simulate, scheduler):
    site = simulate(scheduler=scheduler, jobs=5, tasks=50, tick=5)
    site.submit_limit = 0
    assert re.search("5 jobs to submit, the queue refuses a job .*[lL]imit", site.wait(3600))
    site.submit_limit = 2
    site.finish()


@pytest.mark.parametrize(
    ("words", "seconds"),
    [
        ("sbatch: error: invalid partition specified: x", 5),
        ("sbatch: error: QOSMaxWallDurationPerJobLimit (job submit limit, user's size...)", 5),
        ("qsub: Unknown queue", 5),
        ("sbatch: error: Say which grant pays for this", 150),
    ],
)
def test_a_request_that_is_refused_ends_the_run_soon(simulate, words, seconds):
    site = simulate(tasks=1)
    site.refusal = words
    with pytest.raises(FitError, match=re.escape(words)):
        site.finish(limit=seconds)


def test_a_node_that_may_not_submit_is_told_what_to_do(simulate):
    site = simulate(scheduler="pbs", tasks=1)
    site.refusal = "qsub: Bad UID for job execution"
    with pytest.raises(FitError, match=r"Bad UID.*single_allocation.*flatuid"):
        site.finish(limit=5)


def test_supervision_goes_on_while_sbatch_blocks(simulate):
    site = simulate(jobs=3, tasks=10)
    site.at(2, table_full=True)
    site.finish()
    assert len(site.jobs) == 1
    assert "temporarily unable to accept job" in site.lines[-1]


@both
def test_a_job_whose_id_was_lost_is_found_and_not_queued_twice(simulate, scheduler):
    site = simulate(scheduler=scheduler, jobs=3, tasks=30)
    site.loses_replies = True
    site.finish()
    assert [job.id for job in read_job_log(site.logs)] == list(site.jobs)
    assert (len(site.jobs), site.live()) == (3, [])


def test_a_lagging_qstat_on_another_server_loses_no_job(simulate):
    site = simulate(scheduler="pbs", queue="q@far", jobs=3, tasks=30)
    site.lag = 45
    site.finish()
    assert (len(site.jobs), site.live()) == (3, [])


def test_cancel_finds_a_job_that_qstat_does_not_list_yet(simulate):
    site = simulate(scheduler="pbs", tasks=1)
    site.lag, site.pending_reason = 45, "Not Running"
    site.wait(3)
    site.supervising = False
    assert cancel_run(site.logs.parent, site) == ["job 100.far (worker-1)"]
    assert not site.live()


@pytest.mark.parametrize(
    "reason",
    "PartitionTimeLimit PartitionConfig BadConstraints MaxMemPerLimit QOSMinCpuNotSatisfied "  # noqa: SIM905
    "QOSMinGRES QOSMaxCpuPerNode QOSNotAllowed AccountNotAllowed JobHoldMaxRequeue "
    "AssocMaxWallDurationPerJobLimit InvalidAccount".split(),
)
def test_a_job_that_can_never_start_ends_the_run_with_the_reason(simulate, reason):
    site = simulate(jobs=3, tasks=3)
    site.pending_reason = reason
    with pytest.raises(FitError, match=f"never start: {reason}"):
        site.finish(limit=300)
    assert not site.live()


def test_a_job_that_pbs_holds_after_failed_starts_is_not_put_down_to_the_file_system(simulate):
    site = simulate(scheduler="pbs", tasks=1)
    site.pending_reason = "job held, too many failed attempts to run"

    def fail_to_start():
        for job in site.live("QE"):
            job.code = "E" if site.time - job.submitted < 40 else "H"

    with pytest.raises(FitError, match=r"(?s)submission.*too many failed attempts"):
        site.wait(600, until=fail_to_start)
    assert not list(site.logs.glob("*.log"))


@pytest.mark.parametrize(
    "reason", ["QOSMaxCpuPerUserLimit", "AssocGrpCpuLimit", "ReqNodeNotAvail", "JobHeldUser"]
)
def test_a_reason_that_can_pass_is_waited_on(simulate, reason):
    site = simulate(tasks=1, tick=10)
    site.pending_reason = reason
    assert reason in site.wait(3600)
    assert len(site.jobs) == 1


def test_a_job_for_two_partitions_is_given_up_only_if_it_fits_neither(simulate):
    site = simulate(queue="short,long", tasks=1)
    site.pending_reason = "PartitionTimeLimit"
    site.at(900, pending_reason="")
    site.finish()
    assert len(site.jobs) == 1
    site = simulate(queue="short,long", walltime="3-00:00:00", tasks=1, directives=["--qos=low"])
    site.pending_reason = "PartitionTimeLimit"
    with pytest.raises(FitError, match="PartitionTimeLimit"):
        site.finish(limit=300)
    site = simulate(queue="short,long", tasks=1)
    site.pending_reason = "PartitionConfig"
    site.objection = "allocation failure: Requested node configuration is not available"
    with pytest.raises(FitError, match="PartitionConfig"):
        site.finish(limit=300)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "72:00:00 exceeds the time limit of long (2-00:00:00)."),
        ({"queue": "short", "walltime": "00:11:00"}, "short (10:00)"),
        ({"queue": "short", "walltime": "00:10:00"}, "None"),
        ({"queue": "short,endless"}, "None"),
        ({"directives": ["--partition=endless"]}, "None"),
        ({"directives": ["--qos=long"]}, "None"),
    ],
)
def test_a_walltime_is_held_against_the_partitions_since_sbatch_does_not(simulate, keys, words):
    site = simulate(**{"walltime": "3-00:00:00"} | keys)
    (script := site.logs / "job.sh").write_text(site.scripts.worker_job("worker-1").job_script())
    assert words in str(site.config.system.objection(site, script))


@both
@pytest.mark.parametrize("fault", ["down", "cancel_fails"])
def test_jobs_that_cannot_be_cancelled_are_named_with_the_command(
    simulate, caplog, scheduler, fault
):
    site = simulate(scheduler=scheduler, jobs=2, tasks=9)
    site.wait(100)
    setattr(site, fault, True)
    site.close()
    command = "scancel 100 101" if scheduler == "slurm" else "qdel 100.far 101.far"
    assert caplog.text.rstrip().endswith(f"run: {command}")
    assert site.time <= 115
    with pytest.raises(FitError, match=f"(?s)(connect|contact).*run: {command}$"):
        cancel_run(site.logs.parent, site)
    setattr(site, fault, False)
    assert len(cancel_run(site.logs.parent, site)) == 2


def test_cancel_removes_the_jobs_of_a_driver_elsewhere_only_once_it_is_dead(simulate, monkeypatch):
    site = simulate(jobs=2, tasks=9)
    site.pending_reason = "Resources"
    site.wait(100)
    site.supervising, run = False, site.logs.parent
    (run / WORKING).mkdir()
    ticket = run / WORKING / "far.ticket"
    ticket.write_text(json.dumps({"host": "far", "pid": 7, "started": 0, "machine": "far"}))
    with monkeypatch.context() as patch:
        patch.setattr(lock.time, "sleep", lambda _: os.utime(ticket, (0, 2**31 - 1)))
        with pytest.raises(InputError, match="process 7 on far"):
            cancel_run(run, site)
    assert len(site.live()) == 2

    os.utime(ticket, (0, time.time() - lock.LEASE_SECONDS + 2))
    assert len(cancel_run(run, site)) == 2
    assert not site.live()


def test_the_doctors_folder_stays_until_pbs_has_copied_the_output_back(
    simulate, monkeypatch, tmp_path
):
    site, folder_seen = simulate(scheduler="pbs"), []

    def leave_a_job_exiting(backend, directory, *_):
        site.move_to(directory)
        site.wait(20)
        site.end(job := site.live()[0], "E")
        site.supervising, site._qdel = False, lambda command: (0, "", "")
        site.events.append((45, lambda: (folder_seen.append(directory.is_dir()), site.end(job))))
        return doctor.Diagnosis({}, None)

    monkeypatch.setattr(doctor, "Shell", lambda: site)
    monkeypatch.setattr(doctor, "_examine", leave_a_job_exiting)
    doctor.examine(site.backend, tmp_path, print)
    assert folder_seen == [True]
    assert not list(tmp_path.glob("plhpc-doctor-*"))


@both
def test_the_next_driver_cancels_what_a_killed_one_left(simulate, scheduler):
    site = simulate(scheduler=scheduler, jobs=2, tasks=9)
    site.pending_reason = "Resources"
    site.wait(100)
    site.start_driver()
    site.wait(30)
    assert [job.name for job in site.live()] == ["worker-3", "worker-4"]


@both
def test_the_queue_is_asked_twice_a_minute_however_busy_the_run(simulate, scheduler):
    keys = {"scheduler": scheduler, "jobs": 40, "walltime": "00:05:00"}
    site = simulate(**keys, tasks=1000, nodes=10)
    site.wait(660)
    assert len(site.jobs) > 60
    questions, submissions = site.times_of(*QUESTIONS), site.times_of(*SUBMISSIONS)
    assert len([time for time in questions if time <= 60]) <= 5
    assert len([time for time in questions if time > 60]) <= 20
    assert min(b - a for a, b in zip(submissions, submissions[1:], strict=False)) >= 1  # noqa: RUF007
    for _, command in site.calls:
        if command[0] == "squeue":
            assert any(word.startswith("--user=") for word in command)
            assert not any(word.startswith("--jobs") for word in command)


@both
def test_retries_count_among_those_two_calls(simulate, scheduler):
    site = simulate(scheduler=scheduler, jobs=5, tasks=1000)
    site.submit_limit = 2
    site.wait(660)
    assert len([time for time, _ in site.calls if time > 60]) <= 20
