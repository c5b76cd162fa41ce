"""A controller inside the test's process, so that its parts can be broken. The rest is real."""

import errno
import os
import queue
import threading
from concurrent.futures import Future

from eprig.device.client.home import Home
from eprig.device.client.launch import Options
from eprig.device.controller.process import control
from eprig.device.rig.rig_file import SIMULATED_RIG
from eprig.hal.priority import ask_for_priority
from tests.support.rig import RunningRig
from tests.support.waiting import wait_until

BURN = {"do": "ablate", "power_w": 10, "duration_s": 80}
PACE = {"do": "pace", "rate_hz": 3.333, "current_ma": 2, "duration_s": 80}
RATE_HZ = 5000


class InsideRig(RunningRig):
    def __init__(self, folder, extra=""):
        self.folder, self.home = folder, Home(folder / "home")
        self.experiment, self.rig_file = folder / "experiment", folder / "rig.toml"
        self.rig_file.write_text(SIMULATED_RIG.read_text() + extra)
        self.env = os.environ | {"EPRIG_HOME": str(self.home.folder)}
        self.failure = None
        self._children, self._links, self._pids = [], [], set()
        self._shutdown_requests, ready = queue.SimpleQueue(), Future()
        self.thread = threading.Thread(target=self._run, args=(ready,), daemon=True)
        self.thread.start()
        self.controller = ready.result(60)
        self._niceness = os.nice(0)
        ask_for_priority()  # as `serve` does, or other tests' rigs would starve this one's lease
        self.link = self.connect("observer")

    def _run(self, ready):
        options = Options(rig=str(self.rig_file), simulated=True, folder=str(self.experiment))
        try:
            control(
                self.home,
                options,
                self._shutdown_requests,
                lambda running, _: ready.set_result(running),
            )
        except Exception as error:  # noqa: BLE001 (the test is told)
            self.failure = error
            if not ready.done():
                ready.set_exception(error)

    def close(self):
        for child in self._children:
            with child:
                child.kill()
        for link in self._links:
            link.close()
        self._shutdown_requests.put("the test")
        self.thread.join(60)
        ask_for_priority(self._niceness)
        assert not self.thread.is_alive()


class Attended:
    """A step whose client stays, on a thread of its own."""

    def __init__(self, rig, step, name="operator"):
        self.link = rig.connect(name)
        self.job = self.link.call("start", step=step, yes=True, present=True)
        self._end = Future()
        threading.Thread(target=self._follow, daemon=True).start()

    def _follow(self):
        try:
            self._end.set_result(self.link.follow(self.job, lambda _: None))
        except Exception as error:  # noqa: BLE001 (raised again by `end`)
            self._end.set_exception(error)

    @property
    def over(self):
        return self._end.done()

    def end(self):
        return self._end.result(60)

    def failure(self):
        return self.end()["failure"]["message"]


def switch_on(rig, step, name="operator"):
    wait_until(lambda: not rig.status()["failures"]["daq"])  # a busy PC can overrun it at the start
    attended = Attended(rig, step, name)
    key = "rf_on" if step["do"] == "ablate" else "stimulating"
    wait_until(lambda: attended.over or (rig.sim()[key] and rig.status()["state"] == "delivering"))
    assert not attended.over, attended.failure()
    return attended


def refusal(rig, step):
    failure = Attended(rig, step).end()["failure"]
    assert failure["kind"] == "refused", failure
    return failure["message"]


def start_recording(rig, duration_s=200):
    job = rig.link.call("start", step={"do": "record", "duration_s": duration_s})
    path = wait_until(lambda: rig.link.call("follow", job=job["id"])["recordings"])[0]
    wait_until(lambda: path in [each["path"] for each in rig.status()["recordings"]])
    return path


def synced(rig, path):
    return next(r["synced_samples"] for r in rig.status()["recordings"] if r["path"] == path)


def let_pass(rig, seconds):
    until = rig.status()["sample"] + seconds * RATE_HZ
    while (left := until - rig.status()["sample"]) > 0:
        threading.Event().wait(min(left / RATE_HZ, 0.5))


def still_recording(rig, path):
    before = synced(rig, path)
    return wait_until(lambda: synced(rig, path) > before, "more samples on disk")


class Disk:
    """Stands in for `os` where the experiment is written."""

    def __init__(self):
        self.full = False
        self.moving = threading.Event()
        self.moving.set()
        self.held_up = set()

    def __getattr__(self, name):
        return getattr(os, name)

    def wait(self):
        if not self.moving.is_set():
            self.held_up.add(threading.current_thread().name)
            self.moving.wait()

    def write(self, descriptor, content):
        self.wait()
        if self.full:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return os.write(descriptor, content)

    def fsync(self, descriptor):
        self.wait()
        os.fsync(descriptor)
