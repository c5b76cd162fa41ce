"""What the console costs: python -m benchmarks.console [--minutes 30] [--frames 50000].

Runs `eprig console` on a pseudo-terminal against a simulated 8-channel rig. Linux only.
"""

import argparse
import asyncio
import os
import pty
import re
import select
import statistics
import subprocess
import sys
import tempfile
import termios
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from textual.app import App, ComposeResult

from eprig.device.client import Connection, require_done
from eprig.device.home import Home
from eprig.device.launch import Options, start_controller
from eprig.device.rig import SIMULATED_RIG
from eprig.tui.console.views import Look, review_views
from eprig.tui.console.views.scope import FRAME_S, Scope

COLUMNS, ROWS = 120, 40
SETTLE_S = 9.0  # imports, and one whole sweep for the gains
FLAT_MB = 5.0
FLAT_RATIO = 1.25
CURSOR_QUERY = re.compile(rb"\x1b\[(\d+;\d+)H\x1b\[6n")
BURST = {"do": "burst", "rate_hz": 20, "current_ma": 9.9, "width_ms": 9.9, "duration_s": 2}


class Terminal:
    """A console, and the terminal's end of its line."""

    def __init__(self, home: Home, *options: str) -> None:
        self._line, theirs = pty.openpty()
        termios.tcsetwinsize(theirs, (ROWS, COLUMNS))
        env = {k: v for k, v in os.environ.items() if k not in ("NO_COLOR", "COLUMNS", "LINES")}
        env |= {"EPRIG_HOME": str(home.folder), "TERM": "xterm-256color", "LC_ALL": "C.UTF-8"}
        self.process = subprocess.Popen(
            [str(Path(sys.executable).with_name("eprig")), "console", *options],
            stdin=theirs,
            stdout=theirs,
            stderr=theirs,
            env=env,
            start_new_session=True,
        )
        os.close(theirs)

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        os.close(self._line)

    def press(self, key: str) -> None:
        os.write(self._line, key.encode())

    def watch(self, seconds: float) -> bytes:
        sent, answered, end = bytearray(), 0, time.monotonic() + seconds
        while (left_s := end - time.monotonic()) > 0:
            if select.select([self._line], [], [], left_s)[0]:
                sent += os.read(self._line, 1 << 16)
                for query in CURSOR_QUERY.finditer(bytes(sent), answered):
                    os.write(self._line, b"\x1b[%sR" % query[1])
                    answered = query.end()
                answered = max(answered, len(sent) - 20)
        return bytes(sent)

    def cost(self, seconds: float, *, traces: bool) -> tuple[float, float]:
        """Percent of a core, and kB/s."""
        before_s, sent = self._cpu_s(), self.watch(seconds)
        if traces and not re.search("[\u2801-\u28ff]", sent.decode(errors="replace")):
            raise SystemExit("The console drew no traces, so its figures would mean nothing.")
        return 100 * (self._cpu_s() - before_s) / seconds, len(sent) / seconds / 1000

    def _cpu_s(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def report(what: str, value: float, unit: str, most: float | None = None) -> bool:
    met = most is None or value <= most
    target = "" if most is None else f"target {most:g}  {'met' if met else 'MISSED'}"
    print(f"{what:<44}{value:8.2f} {unit:<12}{target}", flush=True)
    return met


@contextmanager
def running_rig(folder: Path) -> Iterator[tuple[Home, Connection]]:
    spare = (f'[[channels]]\nname = "E{n}"\ninput = {n}\ngain = 100\n' for n in range(4, 8))
    (folder / "rig.toml").write_text("\n".join([SIMULATED_RIG.read_text(), *spare]))
    home = Home(folder / "home")
    options = Options(rig=str(folder / "rig.toml"), simulated=True, folder=str(folder / "study"))
    process, _ = start_controller(home, options)
    try:
        with Connection(home, "benchmark") as link:
            yield home, link
    finally:
        process.terminate()
        process.wait()


def keep_beating(link: Connection, rhythm: str) -> None:
    status = link.call("status")
    if rhythm == "paced" and not status["jobs"]:
        step = {"do": "pace", "rate_hz": 3.333, "current_ma": 3, "duration_s": 590}
        link.call("start", step=step, yes=True, present=True, tethered=False)
    elif rhythm == "fibrillating" and not status["metrics"]["fibrillating"]:
        job = link.call("start", step=BURST | {"attempts": 3}, yes=True, present=True)
        require_done(link.follow(job, lambda _: None))


def costs(home: Home, link: Connection, rhythm: str, seconds: float) -> Iterator[bool]:
    for name, options, most_kb_s in (("Scope", (), 30), ("Low bandwidth", ("--low-bandwidth",), 5)):
        keep_beating(link, rhythm)
        with closing(Terminal(home, *options)) as terminal:
            terminal.watch(SETTLE_S)
            cpu, kb_s = terminal.cost(seconds, traces=True)
            yield report(f"{name}, {rhythm}", cpu, "% of a core", 10)
            yield report(f"{name}, {rhythm}", kb_s, "kB/s", most_kb_s)
            for key, view in (
                () if options else (("2", "Quality"), ("3", "Lesion"), ("4", "Events"))
            ):
                terminal.press(key)
                terminal.watch(SETTLE_S)
                cpu, _ = terminal.cost(seconds, traces=False)
                yield report(f"Scope hidden behind {view}", cpu, "% of a core", 2)


def memory(home: Home, link: Connection, rhythm: str, minutes: float) -> Iterator[bool]:
    sizes_mb = []
    with closing(Terminal(home)) as terminal:
        for _ in range(max(round(minutes * 6), 2)):
            keep_beating(link, rhythm)
            terminal.cost(10, traces=True)
            sizes_mb.append(memory_mb(terminal.process.pid))
    yield report("Memory at the end", sizes_mb[-1], "MB")
    growth_mb = sizes_mb[-1] - sizes_mb[len(sizes_mb) // 10]
    yield report(f"Growth after the first tenth of {minutes:g} min", growth_mb, "MB", FLAT_MB)


def headless(folder: Path, frames: int) -> Iterator[bool]:
    """Steps a replay of noise by hand, and has Textual render each frame's changes."""
    rows = np.c_[np.arange(60_000) / 1000, np.random.default_rng(0).normal(size=(60_000, 8))]
    header = ",".join(["time_s", *"ABCDEFGH"])
    np.savetxt(folder / "noise.csv", rows, "%.3f", ",", header=header, comments="")
    stored = review_views(folder / "noise.csv", Look())[0]
    assert isinstance(stored, Scope)

    class Stepped(Scope):
        sweeping = True

        def pause_s(self) -> None:
            return None

    scope, times_ms, sizes_mb = Stepped(stored.desk, Look()), [], []

    class Host(App[None]):
        def compose(self) -> ComposeResult:
            yield scope

    async def run() -> None:
        async with Host(ansi_color=True).run_test(size=(COLUMNS, ROWS)) as pilot:
            await pilot.pause(0.5)
            for frame in range(frames):
                began_s = time.process_time()
                scope.desk.at = frame * FRAME_S * 1000 % 55_000
                scope.fetch()
                scope.redraw()
                await asyncio.sleep(0)
                await asyncio.sleep(0)
                pilot.app.screen._on_timer_update()
                times_ms.append(1000 * (time.process_time() - began_s))
                if frame in (frames // 10, frames - 1):
                    sizes_mb.append(memory_mb(os.getpid()))

    asyncio.run(run())
    tenth = frames // 10
    early, late = (
        statistics.median(part) for part in (times_ms[tenth : 2 * tenth], times_ms[-tenth:])
    )
    yield report(f"Frame time at the end of {frames}", late, "ms")
    yield report("Last tenth over second tenth", late / early, "", FLAT_RATIO)
    yield report("Growth after the first tenth", sizes_mb[-1] - sizes_mb[0], "MB", FLAT_MB)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rhythm", choices=("paced", "fibrillating"), default="paced")
    parser.add_argument("--seconds", type=float, default=60, help="for each CPU and byte figure")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--minutes", type=float, help="follow the memory for this long instead")
    instead.add_argument("--frames", type=int, help="draw this many frames headless instead")
    asked = parser.parse_args()
    if asked.seconds <= 0 or (asked.frames is not None and asked.frames < 10):
        parser.error("give a time above 0, and 10 frames or more")
    with tempfile.TemporaryDirectory() as name:
        if asked.frames:
            met = list(headless(Path(name), asked.frames))
        else:
            with running_rig(Path(name)) as (home, link):
                measure = memory if asked.minutes else costs
                met = list(measure(home, link, asked.rhythm, asked.minutes or asked.seconds))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
