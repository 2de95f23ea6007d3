"""Telling a blocked connection from a busy machine."""

import asyncio
import socket
import time
from types import SimpleNamespace
from unittest import mock

import pytest

from plhpc.execution.clusters.network import LOOPBACK, try_contact
from plhpc.execution.clusters.supervision import observer


@pytest.mark.parametrize(("listens", "contact"), [(True, "slow"), (False, "blocked")])
def test_an_open_port_that_says_nothing_is_slow_and_not_blocked(listens, contact):
    with socket.socket() as port:
        port.bind((LOOPBACK, 0))
        if listens:
            port.listen()
        address = f"tcp://{LOOPBACK}:{port.getsockname()[1]}"
        assert asyncio.run(try_contact(address, 0.1, {})) == contact


def probed(monkeypatch, contact):
    """The verdict on a live worker, where `contact` answers a try of so many seconds."""
    monkeypatch.setattr(observer, "_PROBE_SECONDS", 0.001)
    monkeypatch.setattr(observer, "try_contact", mock.AsyncMock(side_effect=contact))
    state = mock.Mock(address="tls://w", last_seen=time.time() + 3600, metrics={})
    state.executing = state.processing = ()
    scheduler = SimpleNamespace(
        workers={state.address: state},
        add_plugin=mock.Mock(),
        connection_args={},
        queued=(),
        unrunnable=(),
    )

    async def verdict():
        watcher = observer.Observer(None, scheduler)
        watcher.add_worker(scheduler, state.address)
        while True:
            [view] = (await watcher._snapshot()).workers
            if view.reached or view.unreachable:
                return view.unreachable
            await asyncio.sleep(0.001)

    return asyncio.run(asyncio.wait_for(verdict(), 60))


def test_a_worker_that_needs_thirty_times_as_long_to_answer_keeps_its_job(monkeypatch):
    assert not probed(monkeypatch, lambda _, seconds, __: "made" if seconds > 0.03 else "slow")


@pytest.mark.parametrize(
    ("contact", "words"), [("blocked", "cannot connect to"), ("slow", "gets no answer from")]
)
def test_a_worker_that_never_answers_is_given_up(monkeypatch, contact, words):
    assert probed(monkeypatch, lambda *_: contact) == f"the driver {words} its worker at tls://w"
