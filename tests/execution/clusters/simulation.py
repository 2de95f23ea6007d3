"""A batch system, its nodes and a Dask scheduler, on a simulated clock.

The real supervisor and launcher run against it, and talk to it in Slurm's or PBS's own words. A
command that blocks lets the clock and the supervisor run on, as the driver's threads would.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import count
from subprocess import CompletedProcess

from plhpc.execution.clusters.launcher import NoAnswer
from plhpc.execution.clusters.logs import ENDED, STARTED, make_logs_folder
from plhpc.execution.clusters.queued import Queued
from plhpc.execution.clusters.queues import Shell
from plhpc.execution.clusters.supervision.snapshot import Snapshot, WorkerView
from plhpc.execution.clusters.supervision.staffing import WorkerLimits
from plhpc.execution.clusters.supervision.supervisor import Supervisor
from plhpc.execution.clusters.worker import READY

DOWN = {
    "slurm": (1, "error: Unable to contact slurm controller (connect failure)"),
    "pbs": (255, "Connection refused\ncannot connect to server login (errno=15010)"),
}
FULL = {
    "slurm": "sbatch: error: QOSMaxSubmitJobPerUserLimit\nsbatch: error: Batch job submission "
    "failed: Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)",
    "pbs": "qsub: would exceed queue generic's per-user limit",
}
CODES = {
    "slurm": {"Q": "PENDING", "R": "RUNNING", "S": "SUSPENDED", "E": "COMPLETING", "F": "FAILED"},
    "pbs": {code: code for code in "QRSEH"},
}


@dataclass
class Job:
    id: str
    name: str
    label: str
    submitted: float
    excluded: list
    code: str = "Q"
    host: str = ""
    started: float = 0.0
    suspended: float = 0.0
    workers: list = field(default_factory=list)
    arrived: bool = False


@dataclass
class Worker:
    address: str
    job: Job
    since: float
    task: int | None = None
    left: float = 0.0
    progressed: float = 0.0


class Site(Shell):
    """Set the attributes under "Faults" at any time."""

    def __init__(self, backend, directory, *, tasks=0, task_seconds=60, nodes=4, slots=2, tick=1):
        super().__init__()
        self.config, self.dialect = backend.config, backend.config.scheduler
        self.backend = backend
        self.time, self.tick, self.task_seconds = 0.0, tick, task_seconds
        self.hosts, self.slots = [f"n{number}" for number in range(1, nodes + 1)], slots
        self.jobs, self.ids, self.calls, self.lines = {}, count(100), [], []
        self.waiting, self.finished, self.task_time = list(range(tasks)), 0, 0.0
        self.tasks, self.events = tasks, []
        self.hosts_that_failed_jobs = set()

        # Faults
        self.down = self.table_full = self.loses_replies = self.cancel_fails = False
        self.submit_limit, self.lag, self.import_seconds = math.inf, 0, 5
        self.refusal = self.pending_reason = self.objection = ""
        self.bad_hosts, self.firewalled, self.stalled_hosts = set(), set(), set()

        self.move_to(directory)

    def move_to(self, directory):
        self.logs, self.scripts = make_logs_folder(directory), self.backend.scripts(directory)
        self.start_driver()

    def start_driver(self):
        config = self.config
        limits = WorkerLimits(
            config.jobs.min, config.jobs.max, config.cores, config.connect_timeout
        )
        self.launcher = Queued(self.scripts, self)
        self.supervisor, self.supervising = Supervisor(self.launcher, self, limits, self.logs), True

    # What tests use

    def at(self, time, **faults):
        self.events.append((time, lambda: vars(self).update(faults)))

    def wait(self, seconds, until=lambda: False):
        """Let the driver run, and return its last line."""
        end = self.time + seconds
        while self.time < end and not until():
            self.launcher.serve()
            self.sleep(self.tick)
        return self.lines[-1]

    def finish(self, limit=10_000):
        """Run the tasks to the end, and tidy up whatever happens."""
        try:
            self.wait(limit, until=lambda: self.finished == self.tasks)
            assert self.finished == self.tasks, f"It hangs, saying: {self.lines[-1]}"
        finally:
            self.close()

    def close(self):
        self.supervising = False
        self.launcher.close()

    def live(self, codes="QRS"):
        return [job for job in self.jobs.values() if job.code in codes]

    def times_of(self, *programs):
        return [time for time, command in self.calls if command[0] in programs]

    def suspend(self, job):
        job.code, job.suspended = "S", self.time

    def end(self, job, code="F"):
        self.evict([worker.address for worker in job.workers])
        if job.host:
            self._log(job, ENDED)
        job.code, job.arrived = code, job.arrived and code != "Q"

    # The shell

    def now(self):
        return self.time

    def sleep(self, seconds):
        end = self.time + seconds
        while self.time < end:
            step = min(self.tick, end - self.time)
            self.time += step
            for event in sorted((e for e in self.events if e[0] <= self.time), key=lambda e: e[0]):
                self.events.remove(event)
                event[1]()
            self._run_jobs(step)
            if self.supervising:
                self.lines.append(self.supervisor.step(self._snapshot(), self.time))

    def run(self, command, *, cwd=None, limit=120, hide=None):
        self.calls.append((self.time, command))
        submitting = command[0] in ("sbatch", "qsub")
        if submitting and self.table_full:
            self.sleep(min(limit, self.deadline - self.time))
            raise NoAnswer(
                "sbatch gave no answer. It had said: Slurm temporarily unable to accept job"
            )
        if self.down:
            self.sleep(min(9, self.deadline - self.time))
            status, errors = DOWN[self.dialect]
            return CompletedProcess(command, status, "", errors)
        answer = (
            self._submit(command, cwd) if submitting else getattr(self, f"_{command[0]}")(command)
        )
        return CompletedProcess(command, *answer)

    def _submit(self, command, cwd):
        if "--test-only" in command:
            return bool(self.objection), "", self.objection
        excluded = re.findall(r"n\d+", " ".join(command[1:-1]))
        if self.refusal or len(self.live()) >= self.submit_limit:
            return 1, "", self.refusal or FULL[self.dialect]
        if set(excluded) >= set(self.hosts):
            return 1, "", "sbatch: error: Requested node configuration is not available"
        label = re.search(r"-[JN] (\S+)", (cwd / command[-1]).read_text())[1]
        job_id = str(next(self.ids)) + (".far" if self.dialect == "pbs" else "")
        self.jobs[job_id] = Job(job_id, command[-1].removesuffix(".sh"), label, self.time, excluded)
        if self.loses_replies:
            return 1, "", "error: Socket timed out on send/recv operation"
        return 0, f"{job_id}\n" if self.dialect == "pbs" else f"Submitted batch job {job_id}\n", ""

    def _squeue(self, command):
        rows = [
            f"{job.id}|{CODES['slurm'][job.code]}|{self.pending_reason or 'Priority'}"
            f"|{self.config.queue}|{job.host}|{job.label}\n"
            for job in self.jobs.values()
            if f"--name={job.label}" in command
        ]
        return 0, "".join(rows), ""

    def _sinfo(self, command):
        return 0, "short|10:00\nlong*|2-00:00:00\nendless|infinite\n", ""

    def _qstat(self, command):
        known = {j.id: j for j in self.live("QRSEH") if self.time - j.submitted >= self.lag}
        records = [
            f"Job Id: {job.id}\n    Job_Name = {job.label}\n    job_state = {job.code}\n"
            f"    exec_host = {job.host}/0\n    Hold_Types = {'s' if job.code == 'H' else 'n'}\n"
            f"    comment = {self.pending_reason}\n\n"
            for job in map(known.get, command[2:])
            if job
        ]
        unknown = [f"qstat: Unknown Job Id {key}\n" for key in command[2:] if key not in known]
        return 153 if unknown else 0, "".join(records), "".join(unknown)

    def _qselect(self, command):
        return 0, "".join(f"{job.id}\n" for job in self.live() if job.label in command), ""

    def _scancel(self, command):
        if self.cancel_fails:
            return 168, "", "Server could not connect to MOM"
        for key in command[1:]:
            if self.jobs[key].code != "F":
                self.end(self.jobs[key])
        return 0, "", ""

    _qdel = _scancel

    # The nodes

    def _log(self, job, line):
        with (self.logs / f"{job.name}.log").open("a") as log:
            log.write(line + "\n")

    def _run_jobs(self, seconds):
        for job in self.live("QR"):
            age = self.time - job.started
            self.hosts_that_failed_jobs |= {job.host} & (self.bad_hosts | self.firewalled)
            if job.code == "Q":
                self._place(job)
            elif job.host in self.bad_hosts and age >= 5:
                self._log(job, "python: not found")
                self.end(job)
            elif age > self.scripts.lifetime(job.name) or (job.arrived and not job.workers):
                self.end(job)
            elif age >= self.import_seconds and not job.arrived:
                self._log(job, READY)
                addresses = (f"{job.id}-{core}" for core in range(self.config.cores))
                job.workers, job.arrived = [Worker(a, job, self.time) for a in addresses], True
            for worker in job.workers:
                self._work(worker, seconds)

    def _place(self, job):
        if self.down or self.pending_reason:
            return
        taken = Counter(other.host for other in self.live("RS"))
        free = [h for h in self.hosts if taken[h] < self.slots and h not in job.excluded]
        if free:
            job.code, job.host, job.started = "R", free[0], self.time
            self._log(job, f"{STARTED} on {job.host}")

    def _work(self, worker, seconds):
        if worker.task is None:
            worker.progressed = self.time
            if self.waiting:
                worker.task, worker.left = self.waiting.pop(), self.task_seconds
        elif worker.job.host not in self.stalled_hosts | self.firewalled:
            worker.left, worker.progressed = worker.left - seconds, self.time
            if worker.left <= 0:
                worker.task, self.finished = None, self.finished + 1
                self.task_time += self.task_seconds

    # The Dask scheduler

    def _snapshot(self):
        views = []
        for job in self.live("RS"):
            for worker in job.workers:
                blocked = job.host in self.firewalled
                certain = blocked and self.time - worker.since > 30
                view = WorkerView(
                    worker.address,
                    job.name,
                    tasks=int(worker.task is not None),
                    task=worker.task,
                    silent=self.time - job.suspended if job.code == "S" else 0,
                    stalled=self.time - worker.progressed if worker.task is not None else 0,
                    reached=not blocked,
                    unreachable="the driver cannot connect to it" if certain else "",
                    memory=10**9,
                )
                views.append(view)
        arrived = frozenset(job.name for job in self.jobs.values() if job.arrived)
        longest = self.task_seconds if self.finished else 0
        counts = len(self.waiting), self.finished, self.task_time, longest
        return Snapshot(tuple(views), arrived, *counts)

    def evict(self, addresses):
        for job in self.jobs.values():
            leaving = [worker for worker in job.workers if worker.address in addresses]
            self.waiting += [worker.task for worker in leaving if worker.task is not None]
            job.workers = [worker for worker in job.workers if worker.address not in addresses]

    retire = evict
