"""A controller, its guard and the simulator as real processes, for one test."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from eprig.device.client.connection import Connection, require_done
from eprig.device.client.home import Home
from eprig.device.client.launch import Options, is_running, start_controller
from eprig.device.rig.rig_file import SIMULATED_RIG
from eprig.device.store.experiment import open_experiment
from eprig.hal.messages import ask
from tests.support.waiting import wait_until

EPRIG = str(Path(sys.executable).with_name("eprig"))


class RunningRig:
    """`extra` is added to the bundled rig file, whose last table is [operation]."""

    def __init__(self, folder, *, extra="", text=None, seed=0, lesion="complete"):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.home = Home(folder / "home")
        self.experiment = folder / "experiment"
        self.rig_file = folder / "rig.toml"
        self.rig_file.write_text((text or SIMULATED_RIG.read_text()) + extra)
        self.env = os.environ | {"EPRIG_HOME": str(self.home.folder)}
        options = Options(
            rig=str(self.rig_file),
            simulated=True,
            seed=seed,
            lesion=lesion,
            folder=str(self.experiment),
        )
        self._children, self._links = [], []
        self.process, _ = start_controller(self.home, options)
        self._pids = set()
        self.link = self.connect("observer")
        self.pids = self.status()["pids"]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def connect(self, name="test"):
        self._links.append(Connection(self.home, name))
        return self._links[-1]

    def status(self):
        status = self.link.call("status")
        self._pids |= set(status["pids"].values())
        return status

    def sim(self, command="state", **arguments):
        return ask(self.home.simulator_socket, {"command": command, **arguments}, 10)

    def events(self, *kinds):
        """As the running controller remembers them."""
        events = self.link.call("events")["events"]
        return [event for event in events if not kinds or event["kind"] in kinds]

    def stored(self):
        return open_experiment(self.experiment)

    def perform(self, link=None, **step):
        link = link or self.link
        job = link.call("start", step=step, yes=True, present=True)
        return require_done(link.follow(job, lambda _: None))["results"][0]

    def spawn(self, *words, stdin=subprocess.DEVNULL):
        child = subprocess.Popen(
            [EPRIG, *map(str, words)],
            env=self.env,
            cwd=self.folder,
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self._children.append(child)
        return child

    def eprig(self, *words, typed=""):
        child = self.spawn(*words, stdin=subprocess.PIPE)
        return finished(child, typed)

    def json(self, *words):
        done = self.eprig(*words, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def start_burn(self, seconds=30, watts=20):
        """Returns the attached `eprig ablate` once RF is on at the emulator."""
        child = self.spawn("ablate", "--power-w", watts, "--duration-s", seconds, "--yes")
        wait_until(lambda: self.sim()["rf_on"] or child.poll() is not None)
        assert child.poll() is None, child.stderr.read()
        return child

    def close(self):
        for child in self._children:
            with child:
                child.kill()
        self.process.send_signal(signal.SIGCONT)
        with suppress(Exception):
            self.status()  # learns of a replaced guard
        for link in self._links:
            link.close()
        for pid in filter(is_running, self._pids):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGCONT)
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(40)
        for pid in filter(is_running, self._pids):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.process.wait()
        wait_until(lambda: not any(map(is_running, self._pids)))


def finished(child, typed=None):
    stdout, stderr = child.communicate(typed, timeout=200)
    assert "Traceback" not in stderr, stderr
    return subprocess.CompletedProcess(child.args, child.returncode, stdout, stderr)
