"""Runs a batch system's programs, and never waits on one without a limit."""

import math
import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from plhpc.execution.clusters.launcher import LaunchError, NoAnswer

Reply: TypeAlias = subprocess.CompletedProcess[str]

# A driver's own allocation must not leak into the jobs that it submits, nor the user's display
# filters into what we are told of them. PBS_DPREFIX would make qsub ignore every directive.
_NEVER_INHERITED = re.compile(r"SLURM_(?!CONF|CLUSTERS|JWT)|SQUEUE_|SINFO_|SCANCEL_|PBS_DPREFIX")
_GLANCE_SECONDS = 0.2


class Shell:
    """The programs and the clock, which are all that we know of a batch system."""

    def __init__(self) -> None:
        self.deadline = math.inf
        """When every command is cut short. Another thread may bring it forward."""

    def now(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def run(
        self,
        command: Sequence[str],
        *,
        cwd: Path | None = None,
        limit: float = 120,
        hide: Callable[[str], bool] = lambda variable: False,
    ) -> Reply:
        """Run a program for at most `limit` seconds, without the variables that `hide` picks."""
        began = self.now()
        environment = {
            name: value
            for name, value in os.environ.items()
            if not (_NEVER_INHERITED.match(name) or hide(name))
        }
        try:
            child = subprocess.Popen(
                command,
                cwd=cwd,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                errors="replace",
                start_new_session=True,  # out of reach of Ctrl-C
            )
        except OSError as error:
            raise LaunchError(f"{command[0]} could not be run: {error.strerror}.") from None
        with child:
            try:
                while True:
                    try:
                        output, errors = child.communicate(timeout=_GLANCE_SECONDS)
                        return subprocess.CompletedProcess(
                            command, child.returncode, output, errors
                        )
                    except subprocess.TimeoutExpired as waiting:
                        if self.now() >= min(began + limit, self.deadline):
                            raise _no_answer(command[0], self.now() - began, waiting) from None
            finally:
                if child.returncode is None:
                    _kill(child)


def _kill(child: "subprocess.Popen[str]") -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            child.kill()
        else:  # the whole group, since sites wrap these programs in scripts
            os.killpg(child.pid, signal.SIGKILL)


def _no_answer(program: str, seconds: float, waiting: subprocess.TimeoutExpired) -> NoAnswer:
    words = _one_line((waiting.stderr or b"").decode(errors="replace"))
    silence = f"{program} gave no answer in {seconds:.0f} s."
    return NoAnswer(f"{silence} It had said: {words}" if words else silence)


def complaint(reply: Reply) -> str:
    words = (
        _one_line(f"{reply.stderr}\n{reply.stdout}") or f"nothing, with status {reply.returncode}"
    )
    return f"{reply.args[0]} said: {words}"


def _one_line(text: str) -> str:
    lines = dict.fromkeys(line.strip() for line in text.splitlines() if line.strip())
    return "".join(filter(str.isprintable, "; ".join(lines)))[:600]
