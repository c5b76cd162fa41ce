"""Records the array with a console attached and bicoherence running, and follows the memory.

Half an hour takes 1 GB in the temporary folder.
"""

import argparse
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from benchmarks.costs import EPRIG, cpu_s, memory_mb
from benchmarks.figures import Figure, growth, show
from benchmarks.rigs import ARRAY, Rig, running_rig
from benchmarks.stored import lost_samples, samples_in_gaps
from benchmarks.terminal import Terminal
from eprig.device.client.connection import ENDED

LOOK_S = 5.0
LOOKS_A_LINE = 12
JOB_S = 12  # of signal: 128 channels need 10.2 s
PROCESSES = ("controller", "guard", "console")


class Jobs:
    """Keeps one `eprig analyze bicoherence` at work on the end of the growing record."""

    def __init__(self) -> None:
        self.statuses: list[int] = []
        self._child: subprocess.Popen[bytes] | None = None

    def keep_going(self, header: Path, stored_s: int) -> None:
        if self._child and self._child.poll() is not None:
            self.statuses.append(self._child.returncode)
            self._child = None
        if not self._child and stored_s >= JOB_S:
            span = ["--start-s", str(stored_s - JOB_S), "--end-s", str(stored_s)]
            words = [EPRIG, "analyze", "bicoherence", header, *span, "--json"]
            self._child = subprocess.Popen(
                words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )

    def close(self) -> None:
        if self._child:
            self._child.kill()
            self._child.wait()


def soak(rig: Rig, terminal: Terminal, jobs: Jobs, seconds: int) -> Iterator[Figure | str]:
    terminal.watch(LOOK_S)
    rig.keep_beating("fibrillating")
    first, rate_hz = rig.status(), rig.link.rig["rate_hz"]
    job, header = rig.begin({"do": "record", "duration_s": seconds, "label": "soak"}), None
    pids = first["pids"] | {"console": terminal.process.pid}
    sizes_mb: dict[str, list[float]] = {name: [] for name in PROCESSES}
    loads, began_s, used_s = [], time.monotonic(), cpu_s(rig.pids())
    yield f"Minute, load, samples lost, and MB of the {', '.join(PROCESSES)}"
    while (job := rig.link.poll(job, 0))["state"] not in ENDED:
        terminal.watch(LOOK_S)
        now = rig.status()
        for take in now["recordings"]:
            if take["label"] == "soak":
                header = Path(take["path"])
                jobs.keep_going(header, int(take["synced_samples"] / rate_hz))
        loads.append(os.getloadavg()[0])
        for name in PROCESSES:
            sizes_mb[name].append(memory_mb(pids[name]))
        if len(loads) % LOOKS_A_LINE == 1:
            cells = "".join(f"{sizes[-1]:8.1f}" for sizes in sizes_mb.values())
            minute = (time.monotonic() - began_s) / 60
            yield f"{minute:5.1f}{loads[-1]:6.1f}{now['lost_samples']:8}{cells}"
    percent = 100 * (cpu_s(rig.pids()) - used_s) / (time.monotonic() - began_s)
    terminal.cost(LOOK_S, traces=True)
    yield f"Load: median {statistics.median(loads):.1f}, highest {max(loads):.1f}."
    if job["failure"] or not header:
        yield f"The recording failed: {job['failure']}"
    yield from losses(rig, header, first["lost_samples"], round(seconds * rate_hz))
    yield Figure("Bicoherence jobs finished", jobs.statuses.count(0), least=1)
    yield Figure("  failed", sum(map(bool, jobs.statuses)), most=0)
    yield Figure("CPU, controller and guard", percent, "% of a core")
    yield Figure("Peak memory, controller and guard", rig.peak_mb(), "MB", 250)
    yield from (growth(name, sizes) for name, sizes in sizes_mb.items())


def losses(rig: Rig, header: Path | None, lost_before: int, samples: int) -> Iterator[Figure]:
    status = rig.status()
    yield Figure("Samples lost, by the controller", status["lost_samples"] - lost_before, most=0)
    yield Figure(
        "  absent from the record, or bad CRC",
        header and lost_samples(header, samples),
        most=0,
        note=f"of {samples}",
    )
    yield Figure("  stored as gaps", header and samples_in_gaps(header), most=0)
    yield Figure("Trips", int(bool(status["trip"])), most=0, note=status["trip"] or "")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    seconds = round(60 * parser.parse_args().minutes)
    if seconds < 30:
        parser.error("give half a minute or more")
    with (
        running_rig(ARRAY) as rig,
        closing(Terminal(rig.home)) as terminal,
        closing(Jobs()) as jobs,
    ):
        return show(soak(rig, terminal, jobs, seconds))


if __name__ == "__main__":
    sys.exit(main())
