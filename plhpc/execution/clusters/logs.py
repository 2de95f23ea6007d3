"""The logs folder of a run, and what a worker's log says about why it never connected."""

import getpass
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Literal

from plhpc.errors import FitError
from plhpc.execution.clusters.worker import READY, UNSEEN
from plhpc.store.directory import LOGS
from plhpc.store.files import exists_fresh, make_folder

STARTED = "plhpc: job started"
ENDED = "plhpc: job ended"

Link = Literal["submission", "shared file system", "Python environment", "network"]

_ADVICE: dict[Link, str] = {
    "submission": "Check queue, account, cores, memory, walltime and directives in the config.",
    "shared file system": "Unless the job was cancelled, the compute nodes cannot use that "
    "folder. Put the run on a file system that they, and any container, share with this machine.",
    "Python environment": "Workers need the same Python and plhpc as the driver. On a cluster, "
    "check setup and python in the config.",
    "network": "The driver and the workers must all reach each other. On a cluster, set interface "
    "to a network that they share. Behind a firewall, set worker_ports and the driver's port to "
    "ones that are open, or use single_allocation.",
}
_TAIL_BYTES = 16_000


class BrokenLink(FitError):
    """Workers cannot come, because one link between the driver and them does not work."""

    def __init__(self, link: Link, evidence: str) -> None:
        super().__init__(link, evidence)
        self.link, self.evidence = link, evidence

    def __str__(self) -> str:
        verdict = f"No worker could connect. The broken link is the {self.link}."
        return f"{verdict}\n{self.evidence}\n{_ADVICE[self.link]}"


def logs_folder(directory: Path) -> Path:
    return directory.absolute() / LOGS


def make_logs_folder(directory: Path) -> Path:
    """The logs folder, as private as the run."""
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    return make_folder(logs_folder(directory))


def this_user() -> str:
    """Give this user's name, from the system if it can say, since $USER may be another's."""
    if sys.platform == "win32":
        return getpass.getuser()
    import pwd

    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:  # as in some containers
        return str(os.getuid())


def access_folder(logs: Path) -> Path:
    """Where the credentials are. Members of a group cannot remove each other's."""
    return logs / (".access-" + re.sub(r"\W", "_", this_user()))


def log_path(logs: Path, job: str) -> Path:
    return logs / f"{job}.log"


def next_job(logs: Path, role: str) -> str:
    """A name that no earlier job of this run has had."""
    found = (re.match(rf"{role}-(\d+)\.", path.name) for path in logs.glob(f"{role}-*"))
    return f"{role}-{1 + max((int(match[1]) for match in found if match), default=0)}"


def read_end(path: Path) -> str:
    """The end of a log, with no control characters; empty if it cannot be read."""
    try:
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
            text = file.read().decode(errors="replace")
    except OSError:
        return ""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f]", "", text)


def quote_log(path: Path, lines: int = 12) -> str:
    last = [line for line in read_end(path).splitlines() if line.strip()][-lines:]
    if not last:
        return f"{path} is empty."
    return "\n".join([f"{path} ends:", *(f"  | {line}" for line in last)])


def has_log(log: Path) -> bool:
    """Whether a job has begun its log."""
    try:
        return exists_fresh(log)
    except OSError:
        return False


def has_ended(log: Path) -> bool:
    """Whether a log says that its job, which may have been started more than once, is over."""
    text = read_end(log) if has_log(log) else ""
    return text.rfind(ENDED) > text.rfind(STARTED)


def host_in(log: Path) -> str:
    """Name the node on which a job last started, if its log says."""
    hosts = re.findall(rf"{STARTED} on (\S+)", read_end(log))
    return hosts[-1] if hosts else ""


def diagnose(log: Path, what_happened: str) -> BrokenLink:
    """Judge from how far its log goes why a job brought no workers."""
    if not has_log(log):
        return BrokenLink("shared file system", f"{what_happened}, and left no {log}.")
    signs: dict[str, Link] = {READY: "network", UNSEEN: "shared file system"}
    link = None
    with suppress(OSError), log.open(errors="replace") as lines:
        found = (link for line in lines for sign, link in signs.items() if sign in line)
        link = next(found, None)
    return BrokenLink(link or "Python environment", f"{what_happened}. {quote_log(log)}")
