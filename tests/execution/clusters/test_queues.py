"""Reading what batch systems really say, and running their programs."""

import re
import threading
from pathlib import Path
from subprocess import CompletedProcess

import psutil
import pytest

from plhpc.execution.clusters import choose_cluster
from plhpc.execution.clusters.launcher import JobState, LaunchError, NoAnswer
from plhpc.execution.clusters.queues import QUEUES, Shell
from plhpc.execution.clusters.queues.refusals import cause_of

TRANSCRIPT = Path(__file__).with_name("openpbs_replies.txt").read_text()
PBS, LABEL = QUEUES["pbs"], "plhpc-0123abcd"


class Replay(Shell):
    """Answers with what OpenPBS said to a command, under a heading of the transcript."""

    def __init__(self, heading, command):
        section = TRANSCRIPT[TRANSCRIPT.index(f"## {heading}") :]
        text, status = re.search(rf"(?s)\$ {command}\n(.*?)\[exit (\d+)\]", section).groups()
        marked = r"(?m)^\[stderr.*?\] (.*\n)"
        self.reply = int(status), re.sub(marked, "", text), "".join(re.findall(marked, text))

    def run(self, command, **_):
        return CompletedProcess(command, *self.reply)


def states(heading, *ids):
    listings = PBS.listings(Replay(heading, f"qstat -f {' '.join(ids)}"), LABEL, ids)
    return {key: listing.state for key, listing in listings.items()}


@pytest.mark.parametrize(
    ("heading", "job", "state"),
    [
        ("running", "2", JobState("running", host="node1")),
        ("queued", "4", JobState("queued", "Not Running: Not enough free nodes available")),
        ("held\n", "5", JobState("queued", "held")),
        ("suspended", "3", JobState("suspended", host="node2")),
        ("held by the system", "4", JobState("stuck", "job held, too many failed attempts to run")),
        ("finished, job_history_enable=true", "1", JobState("ended")),
        ("finished, job_history_enable unset", "0", None),
    ],
)
def test_pbs_states_are_read(heading, job, state):
    assert states(heading, job).get(job) == state


def test_a_wrapped_comment_is_read_whole():
    reason = "Can Never Run: Insufficient amount of resource: ncpus (R: 64 A: 8 T: 8)"
    assert states("can never run", "6") == {"6": JobState("stuck", reason)}


def test_unknown_and_finished_jobs_do_not_hide_the_others():
    found = states("mixed: finished", "1", "2", "999", "4")
    assert {key: state.phase for key, state in found.items()} == {
        "1": "ended",
        "2": "running",
        "4": "queued",
    }


def test_a_server_that_is_down_is_not_taken_for_an_empty_queue():
    with pytest.raises(LaunchError, match="cannot connect") as caught:
        states("server down", "2")
    assert cause_of(caught.value) == "outage"


def test_qdel_fails_only_if_a_job_may_be_left():
    PBS.cancel(Replay("qdel", "qdel 1 6 5 999 4 3 2"), ["1"])
    with pytest.raises(LaunchError, match="Couldn't connect"):
        PBS.cancel(Replay("server down", "qdel 2"), ["2"])


def test_qsub_gives_an_id_with_its_server_or_a_refusal(write_config, tmp_path):
    job = choose_cluster(write_config(scheduler="pbs")).scripts(tmp_path).worker_job("worker-1")
    assert PBS.submit(Replay("submitting", "qsub run.sh"), job, tmp_path / "a.sh") == "2.login"
    with pytest.raises(LaunchError, match="Unknown queue") as caught:
        PBS.submit(Replay("submitting", "qsub badq.sh"), job, tmp_path / "a.sh")
    assert cause_of(caught.value) == "request"


def test_the_environment_fills_gaps_in_the_config_and_never_overrides_it(
    write_config, tmp_path, monkeypatch, program
):
    overriding = ["PARTITION", "TIMELIMIT", "JOB_NAME", "MEM_PER_CPU", "QOS", "WAIT", "OUTPUT"]
    for name in [*overriding, "ACCOUNT", "RESERVATION"]:
        monkeypatch.setenv(f"SBATCH_{name}", "1")
    program("sbatch", "open('seen', 'w').write(' '.join(os.environ))", "print(7)")
    backend = choose_cluster(write_config(queue="main", directives=["--qos=long"]))
    job = backend.scripts(tmp_path).worker_job("worker-1")
    (script := tmp_path / "worker-1.sh").write_text(job.job_script())
    assert QUEUES["slurm"].submit(Shell(), job, script) == "7"
    seen = re.findall(r"SBATCH_(\w+)", (tmp_path / "seen").read_text())
    assert sorted(seen) == ["ACCOUNT", "RESERVATION"]


def test_a_command_that_blocks_is_ended_and_its_words_are_kept(tmp_path, program, until):
    program(
        "sbatch",
        "os.write(2, b'Slurm temporarily unable to accept job, sleeping and retrying')",
        "os.symlink(str(os.getpid()), 'pid')",
        "time.sleep(1000)",
    )
    shell, pid = Shell(), tmp_path / "pid"

    def interrupt():
        until(pid.is_symlink)
        shell.deadline = shell.now() + 0.5

    threading.Thread(target=interrupt).start()
    with pytest.raises(NoAnswer, match="no answer.*sleeping and retrying") as caught:  # noqa: RUF043
        shell.run(["sbatch"], cwd=tmp_path)
    assert cause_of(caught.value) == "limit"
    assert not psutil.pid_exists(int(pid.readlink().name))
