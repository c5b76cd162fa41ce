"""Emulators from `eprig sim start`, and the controllers that come and go beside them."""

import json
import os
import signal
import subprocess
from contextlib import suppress

from eprig.device.client.connection import Connection
from eprig.device.client.home import Home
from eprig.device.client.launch import is_running
from eprig.device.rig.rig_file import SIMULATED_RIG
from eprig.device.store.experiment import open_experiment
from eprig.hal.messages import ask
from tests.support.rig import EPRIG, finished
from tests.support.waiting import wait_until


class StandingRig:
    """Everything is done by commands, as an operator would. The emulators have their own home."""

    def __init__(self, folder, rf_limits=""):
        self.folder, self.rig_file = folder, folder / "emulated.toml"
        self.home, self.sim_home = Home(folder / "home"), Home(folder / "emulators")
        self.data = folder / "experiments"
        self._links, self._pids, self._children = [], set(), []
        text = SIMULATED_RIG.read_text().replace("[limits.rf]\n", f"[limits.rf]\n{rf_limits}\n")
        (folder / "rig.toml").write_text(text)
        words = ("sim", "start", "--out", self.rig_file, "--rig", "rig.toml")
        self._pids.add(self.json(*words, home=self.sim_home)["pid"])

    def spawn(self, *words, home=None):
        self._children.append(
            subprocess.Popen(
                [EPRIG, *map(str, words)],
                env=os.environ | {"EPRIG_HOME": str((home or self.home).folder)},
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
            )
        )
        return self._children[-1]

    def eprig(self, *words, home=None):
        return finished(self.spawn(*words, home=home))

    def json(self, *words, home=None):
        done = self.eprig(*words, "--json", home=home)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def serve(self, *words):
        """Returns its warnings, as one text."""
        ready = self.json(
            "serve", "--detach", "--data", self.data, *words or ("--rig", self.rig_file)
        )
        self._pids.add(ready["pid"])
        self.experiment = ready["experiment"]
        self.link = self.connect("observer")
        self.pids = self.status()["pids"]
        return " ".join(ready["warnings"])

    def connect(self, name="test"):
        self._links.append(Connection(self.home, name))
        return self._links[-1]

    def status(self):
        status = self.link.call("status")
        self._pids |= set(filter(None, status["pids"].values()))
        return status

    def sim(self, command="state", **arguments):
        return ask(self.sim_home.simulator_socket, {"command": command, **arguments}, 10)

    def is_on(self):
        state = self.sim()
        return state["rf_on"] or state["stimulating"]

    def signal(self, number, *processes):
        for process in processes:
            os.kill(self.pids[process], number)

    def kill(self, *processes):
        self.signal(signal.SIGSTOP, *processes)  # so that neither sees the other go
        self.signal(signal.SIGKILL, *processes)
        self.await_end()

    def await_end(self):
        wait_until(lambda: not any(is_running(self.pids[n]) for n in ("controller", "guard")))

    def events(self, *kinds):
        """As they are on disk."""
        return [e for e in open_experiment(self.experiment).events if e["kind"] in kinds]

    def close(self):
        with suppress(Exception):
            self.status()  # learns of a replaced guard
        for link in self._links:
            link.close()
        for child in self._children:
            with child:
                child.kill()
        for number in (signal.SIGSTOP, signal.SIGKILL):
            for pid in filter(is_running, self._pids):
                with suppress(ProcessLookupError):
                    os.kill(pid, number)
        wait_until(lambda: not any(map(is_running, self._pids)))
