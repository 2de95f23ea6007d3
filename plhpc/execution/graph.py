"""Building a Dask graph whose tasks can be counted, and outlast a passing I/O error."""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from dask.task_spec import List, Task, TaskRef

from plhpc.pulse import listening
from plhpc.store.files import explaining_disk_errors, patiently

if TYPE_CHECKING:
    from dask.delayed import Delayed

Node: TypeAlias = TaskRef
"""Stands for a task's result among the arguments of another."""
PULSE = "plhpc-pulse"
"""The topic under which workers tell of their long tasks."""


@dataclass(frozen=True)
class Tally:
    """What a counted task returns if some of its items failed, or were done by an earlier run."""

    reused: int = 0
    failed: int = 0

    @classmethod
    def of(cls, reused: int, failed: int) -> "Tally | None":
        """None when there is nothing to tell, which spares the driver a trip to the worker."""
        return cls(reused, failed) if reused or failed else None


class Graph:
    """Tasks by key. Each must be safe to repeat, since a worker may die with its result."""

    def __init__(self, directory: Path | None = None) -> None:
        self.tasks: dict[str, Task] = {}
        self.counted: dict[str, tuple[str, int]] = {}
        """By key, the stage that a task belongs to and the number of its items."""
        self._directory, self._token = directory, os.urandom(8).hex()

    def add(
        self,
        name: str,
        index: tuple[int, ...],
        function: Callable[..., Any],
        *arguments: Any,
        after: Sequence[Node] = (),
        counts: tuple[str, int] | None = None,
        anywhere: bool = False,
    ) -> Node:
        """Add a call, which waits for the nodes among its arguments and for those in `after`.

        Dask's dashboard groups tasks by `name`. Dask runs a task where its inputs are, which would
        crowd many tasks with one small input onto one worker, unless they may run `anywhere`.
        """
        key = "-".join([name, *map(str, index), f"0{self._token}"])
        given = (List(*each) if _holds_nodes(each) else each for each in arguments)
        self.tasks[key] = Task(
            key, _call, List(*after), self._directory, function, *given, _data_producer=anywhere
        )
        if counts is not None:
            self.counted[key] = counts
        return TaskRef(key)

    def delayed(self, output: Node) -> "Delayed":
        from dask.delayed import Delayed

        return Delayed(output.key, self.tasks)


def _holds_nodes(argument: object) -> bool:
    return isinstance(argument, list) and any(isinstance(each, TaskRef) for each in argument)


def _call(
    _after: object, directory: Path | None, function: Callable[..., Any], *arguments: Any
) -> Any:
    with explaining_disk_errors(directory or Path("the run")), _telling_the_driver():
        return patiently(function, *arguments)


def _telling_the_driver() -> AbstractContextManager[None]:
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError, AttributeError):  # this thread is not a worker's
            return listening(partial(distributed.get_worker().log_event, PULSE))
    return nullcontext()
