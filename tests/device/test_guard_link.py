"""The link to a real guard process that has no instruments."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from eprig.device.client import stopping
from eprig.device.client.home import Home
from eprig.device.client.launch import is_running
from eprig.device.controller.outputs import guard_link
from eprig.device.controller.outputs.guard_link import GuardLink
from eprig.hal.errors import EprigError, Refused
from eprig.hal.safety import last_resort
from tests.support.waiting import wait_until


@pytest.fixture
def home(tmp_path):
    home = Home(tmp_path)
    home.outputs.write_text("{}")
    return home


@pytest.fixture
def events():
    return []


@pytest.fixture
def link(home, events):
    link = GuardLink({"instruments": {}, "limits": {}, "socket": str(home.guard_socket)})
    link.await_ready()
    link.supervise(events.append, lambda: None)
    yield link
    os.kill(link.pid, signal.SIGCONT)
    link.close()


def freeze(pid):
    os.kill(pid, signal.SIGSTOP)
    wait_until(lambda: ") T " in Path(f"/proc/{pid}/stat").read_text())


def test_a_call_made_while_the_guard_is_replaced_fails_with_it_and_reaches_no_other(
    link, monkeypatch
):
    replacing = threading.Event()

    def switch_off_slowly(_):
        replacing.set()
        wait_until(lambda: link._calls, timeout_s=5)
        return {}

    monkeypatch.setattr(guard_link, "switch_off_directly", switch_off_slowly)
    os.kill(link.pid, signal.SIGKILL)
    assert replacing.wait(20)
    with pytest.raises(Refused, match="died or froze"):
        link.reset()
    assert link.call({"command": "stop", "by": "a test"})["status"]["trip"]["cause"] == "guard_lost"


def test_a_frozen_guard_is_replaced_although_a_long_request_blocks_its_socket(link, monkeypatch):
    link._peer.socket.settimeout(None)  # or the send would give up in the end
    freeze(frozen := link.pid)
    with ThreadPoolExecutor(1) as pool:
        call = pool.submit(link.stop, "x" * 2_000_000)
        try:
            wait_until(lambda: link._calls)
            monkeypatch.setattr(guard_link, "IDLE_SILENCE_S", 0.5)
            wait_until(lambda: link.pid != frozen)
        finally:
            monkeypatch.undo()
            if link.pid == frozen:
                os.kill(frozen, signal.SIGKILL)
        with pytest.raises(Refused, match="died or froze"):
            call.result()


@pytest.mark.parametrize("seen_to_be_suspended", [True, False])
def test_a_stop_kills_a_guard_that_does_not_answer(link, home, monkeypatch, seen_to_be_suspended):
    monkeypatch.setattr(stopping, "GUARD_S", 1000)
    assert stopping.stop_everything(home, "the first")["through"] == "guard"
    freeze(frozen := link.pid)
    if not seen_to_be_suspended:  # as when it hangs in a driver
        monkeypatch.setattr(stopping, "_is_suspended", lambda _: False)
        monkeypatch.setattr(stopping, "GUARD_S", 0.05)
        monkeypatch.setattr(stopping, "SLOW_GUARD_S", 0.1)
    assert stopping.stop_everything(home, "the second")["stopped"]
    wait_until(lambda: not is_running(frozen), timeout_s=5)  # the link itself would wait for 10 s
    wait_until(lambda: link.pid != frozen)
    assert link.status["trip"]["cause"] == "guard_lost"


def test_a_stop_at_the_ports_is_repeated_before_it_raises_the_alarm(home, monkeypatch):
    spoiled = {"rf": "It does not answer."}
    results = [spoiled, {}, *[spoiled] * stopping.ATTEMPTS]
    monkeypatch.setattr(last_resort, "switch_off_in_turn", lambda _: results.pop(0))
    assert stopping.stop_everything(home, "a test")["through"] == "ports"
    with pytest.raises(EprigError, match=r"MAY STILL BE ON\. It does not answer"):
        stopping.stop_everything(home, "a test")
    assert not results
