"""Tells a bad node from a bad set-up, by the jobs that have brought no usable worker."""

import math
from dataclasses import dataclass, field

from plhpc.execution.clusters.logs import BrokenLink

_HOSTS_AT_FIRST = 2  # forgives one bad node, yet reports a wrong config quickly
_HOSTS_LATER = 6  # a set-up that has worked deserves more patience
_ROUNDS_A_HOST = 2.5
_LONGEST_PAUSE = 300
_AVOID_SECONDS = 3600
_WAIT_A_JOB, _LONGEST_WAIT = 30, 900  # for another node; a larger run has more to lose


@dataclass
class Failures:
    """The failures since a job last connected.

    A bad node is always free, and so can fail a whole queue of jobs. Hence we count hosts and
    rounds: a job opens a new round only if it was asked for after the last one opened.
    """

    most_jobs: int
    last: BrokenLink | None = None
    jobs: int = 0
    pause_until: float = -math.inf
    _hosts: set[str] = field(default_factory=set)
    _rounds: int = 0
    _first_at: float = 0.0
    _round_opened: float = -math.inf
    _has_worked: bool = False
    _failed_at: dict[str, float] = field(default_factory=dict)

    def note(self, fault: BrokenLink, host: str, asked_for: float, now: float) -> None:
        self._first_at = self._first_at if self.jobs else now
        self.last, self.jobs = fault, self.jobs + 1
        if host:
            self._hosts.add(host)
            self._failed_at[host] = now
        if asked_for > self._round_opened:
            self._rounds, self._round_opened = self._rounds + 1, now
            self.pause_until = now + min(2 ** min(self._rounds - 1, 10), _LONGEST_PAUSE)

    def clear(self) -> None:
        self.last, self.jobs, self._rounds, self._has_worked = None, 0, 0, True
        self._hosts.clear()

    def hosts_to_avoid(self, now: float) -> set[str]:
        return {host for host, then in self._failed_at.items() if now - then < _AVOID_SECONDS}

    def exhausted(self, now: float) -> bool:
        """Whether to ask for no more jobs."""
        if not self._hosts:
            return self._rounds >= self._tries
        waited = now - self._first_at >= min(_WAIT_A_JOB * self.most_jobs, _LONGEST_WAIT)
        return len(self._hosts) >= self._tries or (
            waited and self._rounds >= self._tries * _ROUNDS_A_HOST
        )

    def verdict(self) -> BrokenLink:
        assert self.last is not None
        if len(self._hosts) != 1 or self.jobs == 1:
            return self.last
        doubt = f"No job ran anywhere but on {min(self._hosts)}, so that node may be at fault."
        return BrokenLink(self.last.link, f"{self.last.evidence}\n{doubt}")

    @property
    def conclusive(self) -> bool:
        """Whether so many nodes have failed that jobs still in the queue are not worth keeping."""
        return len(self._hosts) > self._tries

    @property
    def _tries(self) -> int:
        return _HOSTS_LATER if self._has_worked else _HOSTS_AT_FIRST
