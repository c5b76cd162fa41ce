"""What the console costs, on a pseudo-terminal against a simulated 8-channel rig."""

import argparse
import asyncio
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
from textual.app import App, ComposeResult

from benchmarks.costs import memory_mb
from benchmarks.figures import Figure, ends, growth, show
from benchmarks.rigs import FOUR_CHANNELS, Rig, running_rig
from benchmarks.terminal import COLUMNS, ROWS, Terminal
from eprig.tui.console.views import Look, review_views
from eprig.tui.console.views.scope.playback import FRAME_S
from eprig.tui.console.views.scope.view import Scope

SPARE = (f'[[channels]]\nname = "E{n}"\ninput = {n}\ngain = 100\n' for n in range(4, 8))
EIGHT_CHANNELS = "\n".join([FOUR_CHANNELS, *SPARE])
HIDING_VIEWS = {"2": "Quality", "3": "Lesion", "4": "Events"}
SETTLE_S = 9.0  # imports, and one whole sweep for the gains
FLAT_RATIO = 1.25


def costs(rig: Rig, rhythm: str, seconds: float) -> Iterator[Figure]:
    for name, options, most_kb_s in (("Scope", (), 30), ("Low bandwidth", ("--low-bandwidth",), 5)):
        rig.keep_beating(rhythm)
        with closing(Terminal(rig.home, *options)) as terminal:
            terminal.watch(SETTLE_S)
            cpu, kb_s = terminal.cost(seconds, traces=True)
            yield Figure(f"{name}, {rhythm}", cpu, "% of a core", 10)
            yield Figure("  sent to the terminal", kb_s, "kB/s", most_kb_s)
            for key, view in () if options else HIDING_VIEWS.items():
                terminal.press(key)
                terminal.watch(SETTLE_S)
                cpu, _ = terminal.cost(seconds, traces=False)
                yield Figure(f"Scope hidden behind {view}", cpu, "% of a core", 2)


def headless(folder: Path, frames: int) -> Iterator[Figure]:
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

    scope, times_ms, sizes_mb = Stepped(stored.shared, Look()), [], []

    class Host(App[None]):
        def compose(self) -> ComposeResult:
            yield scope

    async def run() -> None:
        async with Host(ansi_color=True).run_test(size=(COLUMNS, ROWS)) as pilot:
            await pilot.pause(0.5)
            for frame in range(frames):
                began_s = time.process_time()
                scope.shared.at = frame * FRAME_S * 1000 % 55_000
                scope.fetch()
                scope.redraw()
                await asyncio.sleep(0)
                await asyncio.sleep(0)
                pilot.app.screen._on_timer_update()
                times_ms.append(1000 * (time.process_time() - began_s))
                if frame % max(frames // 100, 1) == 0:
                    sizes_mb.append(memory_mb(os.getpid()))

    asyncio.run(run())
    early, late = ends(times_ms)
    yield Figure(f"Frame time at the end of {frames}", late, "ms")
    yield Figure("  over that of the second tenth", late / early, "", FLAT_RATIO)
    yield growth("memory", sizes_mb)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rhythm", choices=("paced", "fibrillating"), default="paced")
    parser.add_argument("--seconds", type=float, default=60, help="for each CPU and byte figure")
    parser.add_argument("--frames", type=int, help="draw this many frames headless instead")
    asked = parser.parse_args()
    if asked.seconds <= 0 or (asked.frames is not None and asked.frames < 10):
        parser.error("give a time above 0, and 10 frames or more")
    if asked.frames:
        with tempfile.TemporaryDirectory() as name:
            return show(headless(Path(name), asked.frames))
    with running_rig(EIGHT_CHANNELS) as rig:
        return show(costs(rig, asked.rhythm, asked.seconds))


if __name__ == "__main__":
    sys.exit(main())
