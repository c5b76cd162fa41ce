"""A controller to measure, and the few things that the benchmarks have it do."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks.costs import children, cpu_s, memory_mb
from eprig.device.client.connection import Connection, require_done
from eprig.device.client.home import Home
from eprig.device.client.launch import Options, private_controller
from eprig.device.rig.rig_file import SIMULATED_RIG
from eprig.hal.messages import Message

FOUR_CHANNELS = SIMULATED_RIG.read_text()
ARRAY = SIMULATED_RIG.with_name("array.toml").read_text()
TORSO = SIMULATED_RIG.with_name("torso.toml").read_text()
CLOCK_S = 1.0
PACING = {"do": "pace", "rate_hz": 3.333, "current_ma": 3, "duration_s": 590}
BURST = {"do": "burst", "rate_hz": 20, "current_ma": 9.9, "width_ms": 9.9, "duration_s": 2}


@dataclass(frozen=True)
class Rig:
    home: Home
    link: Connection
    experiment: Path

    def status(self) -> Message:
        return self.link.call("status")

    def pids(self) -> list[int]:
        """The controller and all that it started, but the simulator."""
        named = self.status()["pids"]
        started = {named["controller"], named["guard"], *children(named["controller"])}
        return sorted(started - {named["simulator"], None})

    def peak_mb(self) -> float:
        return sum(memory_mb(pid, peak=True) for pid in self.pids())

    def cpu_percent(self, seconds: float) -> dict[int, float]:
        """Of a core, for each process, while nothing asks anything of them."""
        before_s = {pid: cpu_s([pid]) for pid in self.pids()}
        began_s = time.monotonic()
        time.sleep(seconds)
        taken_s = time.monotonic() - began_s
        return {pid: 100 * (cpu_s([pid]) - was_s) / taken_s for pid, was_s in before_s.items()}

    def clock_origin_s(self) -> float:
        """When sample 0 was taken. Samples come late but never early, so the least guess wins."""
        guesses_s, end_s = [], time.monotonic() + CLOCK_S
        while time.monotonic() < end_s:
            guesses_s.append(-self.status()["time_s"] + time.monotonic())
        return min(guesses_s)

    def begin(self, step: Message) -> Message:
        return self.link.call("start", step=step, yes=True, present=True, tethered=False)

    def finish(self, job: Message) -> Message:
        return require_done(self.link.follow(job, lambda _: None))

    def record(self, duration_s: float = 3000) -> Message:
        return self.begin({"do": "record", "duration_s": duration_s})

    def keep_beating(self, rhythm: str) -> None:
        status = self.status()
        if any(job["has_outputs"] for job in status["jobs"]):
            return
        if rhythm == "paced":
            self.begin(PACING)
        elif not status["metrics"]["fibrillating"]:
            self.finish(self.begin(BURST | {"attempts": 3}))


@contextmanager
def running_rig(text: str, *, simulated: bool = True) -> Iterator[Rig]:
    with tempfile.TemporaryDirectory(prefix="eprig-bench-") as name:
        rig_file = Path(name, "rig.toml")
        rig_file.write_text(text)
        options = Options(rig=str(rig_file), simulated=simulated, folder=f"{name}/experiment")
        with private_controller(options) as (home, folder), Connection(home, "benchmark") as link:
            yield Rig(home, link, folder)
