"""How a run stands, from a small file that its driver keeps fresh."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Literal, TypeAlias

from plhpc.errors import InputError
from plhpc.store.directory import LOGS, WORKING, read_manifest
from plhpc.store.files import read_json, write_json
from plhpc.store.lock import Holder, find_holder

State: TypeAlias = Literal["new", "running", "interrupted", "failed", "complete"]

STATUS_FILE = "status.json"


@dataclass(frozen=True)
class Status:
    """The state of a fit or a sweep, and the counts of its current or last stage."""

    state: State = "new"
    stage: str = ""
    done: int = 0
    """Tasks that have ended, including the failed ones."""
    failed: int = 0
    total: int = 0
    remaining: float | None = None
    """A guess at the stage's seconds left."""
    message: str = ""
    """What the workers are doing, or why the run stopped."""
    driver: Holder | None = None
    """The live driver, with its host and pid."""


def write_status(directory: Path, status: Status) -> None:
    write_json(directory / WORKING / STATUS_FILE, vars(replace(status, driver=None)))


def read_status(directory: Path) -> Status:
    """How the run stands. One whose driver died without a word is "interrupted"."""
    working = directory / WORKING
    if read_manifest(directory) is None and not (working.is_dir() or (directory / LOGS).is_dir()):
        raise InputError(f"{directory} is not a plhpc run directory.")
    # The lock comes first, since a driver writes its last status before it lets go.
    driver = find_holder(working)
    stored = read_json(working / STATUS_FILE) or {}
    status = Status(**{f.name: stored[f.name] for f in fields(Status) if f.name in stored})
    if driver is not None:
        current = status if status.state == "running" else Status("running", "starting")
        return replace(current, driver=driver)
    if status.state == "running":
        return replace(status, state="interrupted", remaining=None, message="")
    return status
