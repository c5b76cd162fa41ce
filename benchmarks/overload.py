"""Finds the channel count at which this machine first falls behind, and what it then gives up.

The source is the made DAQ at 2 kHz, which loses samples if it is read a second late. Each
thousand channels take 150 MB of memory.
"""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks import made_daq
from benchmarks.figures import Figure, show
from benchmarks.rigs import running_rig
from benchmarks.stored import lost_samples, samples_in_gaps
from eprig.device.controller.live.metrics import SHEDDING

RATE_HZ = 2000
SETTLE_S = 3.0
LOOK_S = 5.0  # the status keeps a warning for longer than this
HALVINGS = 2  # of the span between the last count that kept up and the first that did not


@dataclass(frozen=True)
class Trial:
    channels: int
    cpu_percent: float
    shed_segments: int
    lost_samples: int
    lost_at_start: int
    lost_on_disk: int
    in_status: bool
    in_log: bool

    @property
    def behind(self) -> bool:
        return bool(self.shed_segments or self.lost_samples or self.lost_on_disk)

    def figure(self) -> Figure:
        note = f"{self.shed_segments} segments shed, {self.lost_samples} samples lost"
        if self.lost_at_start:
            note += f"; {self.lost_at_start} at start-up, before the recording"
        return Figure(f"{self.channels} channels", self.cpu_percent, "% of a core", note=note)


def attempt(channels: int, seconds: float) -> Trial:
    with running_rig(made_daq.rig_text(channels, RATE_HZ), simulated=False) as rig:
        time.sleep(SETTLE_S)
        lost_at_start, job = rig.status()["lost_samples"], rig.record()
        time.sleep(SETTLE_S)
        before = rig.status()
        looks, percent, warnings = math.ceil(seconds / LOOK_S), 0.0, []
        for _ in range(looks):
            percent += sum(rig.cpu_percent(seconds / looks).values()) / looks
            warnings += rig.status()["warnings"]
        after, events = rig.status(), rig.link.call("events")["events"]
        (take,) = after["recordings"]
        header = Path(take["path"])
        rig.link.call("abort", job=job["id"])
        on_disk = lost_samples(header, take["synced_samples"]) + samples_in_gaps(header)
    return Trial(
        channels,
        percent,
        after["shed_segments"] - before["shed_segments"],
        after["lost_samples"] - lost_at_start,
        lost_at_start,
        on_disk,
        any(SHEDDING.message in warning for warning in warnings),
        any(event.get("cause") == SHEDDING.cause for event in events),
    )


def measure(channels: int, most: int, seconds: float) -> Iterator[Figure | str]:
    yield f"Recording at {RATE_HZ} Hz, with live DF and activations, {seconds:g} s a count."
    kept_up = 0
    while not (first := attempt(channels, seconds)).behind:
        yield first.figure()
        kept_up, channels = channels, min(2 * channels, most)
        if kept_up >= most:
            yield Figure("Channels at which it falls behind", None, lacking="a higher --most")
            return
    yield first.figure()
    for _ in range(HALVINGS if kept_up else 0):
        trial = attempt((kept_up + first.channels) // 2, seconds)
        yield trial.figure()
        kept_up, first = (kept_up, trial) if trial.behind else (trial.channels, first)
    note = f"{kept_up} kept up" if kept_up else "the first tried"
    yield Figure("Channels at which it first falls behind", first.channels, note=note)
    yield Figure("  segments of live metrics shed", first.shed_segments, least=1)
    yield Figure("  samples lost", first.lost_samples, most=0)
    yield Figure("  samples absent from the record", first.lost_on_disk, most=0)
    yield Figure(
        "  warnings of it, in status and in the log", first.in_status + first.in_log, least=2
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=512, help="the first count; it doubles")
    parser.add_argument("--most", type=int, default=8192, help="the last count")
    parser.add_argument("--seconds", type=float, default=20, help="for each count")
    asked = parser.parse_args()
    if not (0 < asked.channels <= asked.most and 2 <= asked.seconds <= 1000):
        parser.error("give 1 to --most channels, and 2 to 1000 seconds")
    with made_daq.plugged_in():
        return show(measure(asked.channels, asked.most, asked.seconds))


if __name__ == "__main__":
    sys.exit(main())
