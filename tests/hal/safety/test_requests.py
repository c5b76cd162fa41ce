"""The guard's side of its link to the controller, run in this process on fake instruments."""

import itertools
import signal
import socket
from contextlib import ExitStack, closing
from dataclasses import asdict
from types import SimpleNamespace

import pytest

from eprig.hal.messages import Peer, dial
from eprig.hal.safety import process
from eprig.hal.safety.last_resort import switch_off_directly
from eprig.hal.safety.wire import NOTHING_INHERITED
from tests.hal.safety.fakes import Clock, FakeGenerator, FakeStimulator
from tests.hal.safety.rig import train

LOST = {"cause": "guard_lost", "message": "The guard was replaced.", "remedy": ""}


class Link:
    def __init__(self, path, stack, monkeypatch):
        self.path, self.stack = path, stack
        self.stimulator, self.rf = FakeStimulator(Clock()), FakeGenerator(Clock())
        drivers = {"stimulator": self.stimulator, "rf": self.rf}
        monkeypatch.setattr(process, "build_drivers", lambda _: drivers)
        monkeypatch.setattr(process, "LAST_ATTEMPTS_S", 0)
        microseconds = itertools.count()
        self.clock = lambda: next(microseconds) / 1e6
        monkeypatch.setattr(process, "time", SimpleNamespace(monotonic=self.clock))
        self.handlers = {}
        monkeypatch.setattr(signal, "signal", self.handlers.__setitem__)
        self.ours, self.theirs = (Peer(stack.enter_context(end)) for end in socket.socketpair())
        self.theirs.socket.setblocking(False)

    def run(self, *requests, hang_up=True, **setup):
        """Queue the requests, and run the guard to its end."""
        setup = {"instruments": {}, "limits": {}, "socket": str(self.path)} | setup
        guard = process.GuardProcess(self.theirs, setup)
        for number, request in enumerate(requests, 1):
            self.ours.send({"id": number, "wanted_at": self.clock(), **request})
        if hang_up:
            self.hang_up()
        guard.run()

    def hang_up(self):
        self.ours.socket.shutdown(socket.SHUT_WR)

    def replies(self):
        self.ours.socket.setblocking(False)
        received = []
        while True:
            try:
                received += self.ours.receive()
            except BlockingIOError:
                return {reply["id"]: reply for reply in received if "id" in reply}

    def while_preparing(self, action):
        prepare = self.stimulator.prepare
        self.stimulator.prepare = lambda pulses: (action(), prepare(pulses))[1]


@pytest.fixture
def link(tmp_path, monkeypatch):
    with ExitStack() as stack:
        yield Link(tmp_path / "guard.sock", stack, monkeypatch)


PACE = (
    {"command": "arm", "ticket": 7, "train": asdict(train())},
    {"command": "fire", "ticket": 7, "confirmed": False},
    {"command": "renew", "sent_at": 1e15},
)


def test_a_train_ends_with_the_controllers_link(link):
    link.stimulator.on_start = link.hang_up
    link.run(*PACE, hang_up=False)
    assert link.stimulator.heard.count("start") == 1
    assert not link.stimulator.on
    replies = link.replies()
    assert set(replies[0]["identities"]) == {"rf", "stimulator"}
    assert replies[1]["events"][0]["kind"] == replies[1]["status"]["state"] == "armed"
    assert not link.path.exists()


def test_the_controller_hears_of_a_start_without_asking(link):
    heard = []

    def listen_and_hang_up():
        if link.stimulator.on and not heard:
            heard.extend(link.ours.receive())
            link.hang_up()

    link.stimulator.check_link = listen_and_hang_up
    link.run(*PACE, hang_up=False)
    assert heard[-1]["status"]["outputs"]["stimulator"]["on"]
    assert heard[-1]["events"][-1]["kind"] == "train_started"


def test_nothing_starts_after_sigterm(link):
    link.while_preparing(lambda: link.handlers[signal.SIGTERM]())
    link.run(*PACE, hang_up=False)
    assert "prepare" in link.stimulator.heard
    assert "start" not in link.stimulator.heard


def test_a_stop_that_comes_during_arming_is_taken_before_the_start(link):
    def stop():
        link.stack.enter_context(closing(dial(link.path, 20))).send({"command": "stop", "by": "x"})
        link.stimulator.on_stop = link.hang_up

    link.while_preparing(stop)
    link.run(*PACE, hang_up=False)
    assert "prepare" in link.stimulator.heard
    assert "start" not in link.stimulator.heard


def test_the_guards_own_socket_cannot_arm(link):
    callers = []

    def ask_to_fire():
        callers.append(link.stack.enter_context(closing(dial(link.path, 20))))
        callers[0].send(PACE[1])

    link.while_preparing(ask_to_fire)
    link.run(PACE[0])
    assert "takes only `stop`" in callers[0].receive()[0]["error"]["message"]


def test_bad_requests_get_an_error_and_the_guard_carries_on(link):
    burn = {"power_w": -1, "duration_s": 1}
    link.run({"command": "arm", "ticket": 1, "burn": burn}, {"command": "dance"}, PACE[1], PACE[0])
    replies = link.replies()
    assert [replies[n]["error"]["kind"] for n in (1, 2, 3)] == ["input", "input", "refused"]
    assert replies[4]["status"]["state"] == "armed"


def test_a_new_guard_keeps_the_trip_and_the_alarm_of_the_last(link):
    link.rf.link = "unplugged"
    inherited = NOTHING_INHERITED | {"trip": LOST, "unconfirmed": ["rf", "stimulator"]}
    with pytest.raises(SystemExit, match="MAY STILL BE ON"):
        link.run({"command": "reset"}, inherited=inherited)
    replies = link.replies()
    assert replies[0]["status"]["trip"] == LOST
    assert replies[0]["status"]["alarm"].startswith("The RF generator did not confirm")
    assert replies[1]["error"]["kind"] == "refused"


def test_the_last_resort_names_each_output_that_it_cannot_reach(tmp_path):
    nowhere = {"port": str(tmp_path / "absent")}
    failures = switch_off_directly(
        {
            "rf": {"driver": "ae-paramount-mf", **nowhere},
            "stimulator": {"driver": "pulse-pal-2", "isolator_ma_per_v": 1, **nowhere},
            "pedal": {"driver": "modem-lines", **nowhere},
        }
    )
    assert set(failures) == {"rf", "stimulator"}
    assert all("Cannot open" in reason for reason in failures.values())
