"""A rig on emulators that outlive it, and the commands with which its operator works it."""

import os
import re
import subprocess
import threading
import time
from pathlib import Path

from benchmarks.virtual_faults.oracle import Claim, Oracle
from benchmarks.virtual_faults.plan import RF, TRAIN
from benchmarks.virtual_faults.truth import Truth
from eprig.device.client.home import Home
from eprig.device.rig.rig_file import SIMULATED_RIG
from eprig.hal.messages import Message, ask
from eprig.tui.text.wording import INSTRUMENTS

# No electrogram is looked at, so the rig keeps only its sync channel and one other, at a low rate.
RATE_HZ = 1000
LEFT_OUT = re.compile(r'\[\[channels]]\nname = "(far|ecg)".*?\n\n', re.DOTALL)
STEPS = {  # so long that no output passes by reaching its own end
    RF: {"do": "ablate", "power_w": 15, "duration_s": 60},
    TRAIN: {"do": "pace", "rate_hz": 2, "current_ma": 2, "duration_s": 60},
}
STATUS_S = 0.2


class Command:
    """`eprig` in the background. `status` is None until it has ended."""

    def __init__(self, station: "Station", words: tuple[str, ...], home: Path) -> None:
        self.name = f"eprig {words[0]}"
        self.began_at = time.monotonic()
        self.status: int | None = None
        self.said = ""
        self.ended = threading.Event()
        self._station = station
        self._child = subprocess.Popen(
            ["eprig", *words],
            env=os.environ | {"EPRIG_HOME": str(home)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self.process = self._child.process
        station.truth.tell(f"the operator runs {self.name}")
        threading.Thread(target=self._await_end, daemon=True).start()

    def succeeds(self, within_s: float) -> bool:
        return self.ended.wait(within_s) and self.status == 0

    def _await_end(self) -> None:
        self.said = self._child.communicate()[0]
        self.status = self._child.returncode
        self._station.note_end(self)
        self.ended.set()


class Station:
    def __init__(self, folder: Path, truth: Truth, oracle: Oracle) -> None:
        self.truth = truth
        self.home = Home(folder / "home")
        self.data = folder / "data"
        self.commands: list[Command] = []
        self.ordered_off_at = 0.0
        self._oracle = oracle
        self._folder = folder
        self._emulators = Home(folder / "emulators")
        self._rig_file = folder / "rig.toml"

    def start_emulators(self, seed: int) -> None:
        source = self._folder / "source.toml"
        text = re.sub(r"rate_hz = \d+", f"rate_hz = {RATE_HZ}", SIMULATED_RIG.read_text())
        source.write_text(LEFT_OUT.sub("", text))
        words = ("sim", "start", f"--rig={source}", f"--out={self._rig_file}", f"--seed={seed}")
        command = Command(self, words, self._emulators.folder)
        if not command.succeeds(10):
            raise RuntimeError(f"The emulators did not start: {command.said}")

    def run(self, *words: str) -> Command:
        self.commands.append(Command(self, words, self.home.folder))
        return self.commands[-1]

    def serve(self, *flags: str) -> Command:
        return self.run(
            "serve", f"--rig={self._rig_file}", f"--data={self.data}", "--detach", *flags
        )

    def ask_for(self, output: str, *, as_protocol: bool) -> Command:
        step = STEPS[output]
        if not as_protocol:
            flags = [f"--{key.replace('_', '-')}={step[key]}" for key in step if key != "do"]
            return self.run(step["do"], *flags, "--yes")
        table = "".join(f"{key} = {value!r}\n" for key, value in step.items())
        (protocol := self._folder / "twice.toml").write_text(f"[[steps]]\n{table}" * 2)
        return self.run("run", str(protocol), "--yes")

    def set_fault(self, name: str, *, clear: bool = False) -> None:
        self.truth.tell(f"{name} clears" if clear else f"FAULT: {name}")
        request = {"command": "fault", "name": name, "clear": clear}
        ask(self._emulators.simulator_socket, request, 1.0)

    def status(self) -> Message | None:
        try:
            return ask(self.home.controller_socket, {"command": "status"}, STATUS_S)
        except OSError:
            return None

    def note_end(self, command: Command) -> None:
        said = " ".join(command.said.split()).replace(str(self._folder), "")
        self.truth.tell(f"{command.name} ends with {command.status}: {said}")
        if command.status is None or command.status < 0:
            return
        cleared = command.name == "eprig reset" and "cleared" in said
        ends_all = command.name in ("eprig stop", "eprig shutdown")
        if command.status == 0 and (ends_all or cleared):
            excepted = [o for o in STEPS if f"{INSTRUMENTS[o]} is not connected" in said]
            outputs = tuple(o for o in STEPS if o not in excepted or "Every output" in said)
            claim = Claim(command.name, command.began_at, command.process.ended_at, outputs)
            self._oracle.claims.append(claim)
        if command.name == "eprig stop":  # even if it could confirm nothing
            self.ordered_off_at = max(self.ordered_off_at, command.began_at)
