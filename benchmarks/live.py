"""What the controller and the guard cost, and how soon they answer, on real processes."""

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from benchmarks.costs import run_eprig
from benchmarks.figures import Figure, number, show, tail_ms
from benchmarks.rigs import ARRAY, FOUR_CHANNELS, PACING, Rig, running_rig

FOUR_AT_10_KHZ = FOUR_CHANNELS.replace("rate_hz = 5000", "rate_hz = 10000")
SETTLE_S = 4.0  # until the first segment and the first beats have been measured
FIRST_BEATS = 4  # a train's first beats have no TED until later ones confirm them
MARGIN_S = 0.002  # a beat's window ends this long before the next stimulus


def cpu(rig: Rig, what: str, seconds: float, most: float) -> Figure:
    before = rig.status()
    percents = rig.cpu_percent(seconds)
    after = rig.status()
    if after["trip"] or after["lost_samples"] > before["lost_samples"]:
        lost = after["lost_samples"] - before["lost_samples"]
        return Figure(what, None, "% of a core", most, note=f"{lost} lost, trip: {after['trip']}")
    note = f"guard {percents[after['pids']['guard']]:.1f}"
    return Figure(what, sum(percents.values()), "% of a core", most, note=note)


def working(rig: Rig, what: str, rhythm: str, seconds: float, most: float) -> Iterator[Figure]:
    """A controller that skips its metrics is cheap, so their share stands beside the cost."""
    rig.keep_beating(rhythm)
    time.sleep(SETTLE_S)
    before = rig.status()
    yield cpu(rig, f"{what}, recording, {rhythm}", seconds, most)
    if not rig.status()["recording"]:
        raise SystemExit("The recording ended early, so its cost would mean nothing.")
    history = rig.link.call("metrics", since=before["sample"], activations=True)
    if rhythm == "paced":
        found = sum(beat["delay_ms"] is not None for beat in history["beats"])
        yield Figure("  beats with a TED", found, least=int(0.9 * seconds * PACING["rate_hz"]) - 2)
    else:
        segments = history["segments"]
        found = [sum(hz is not None for hz in each["df_hz"].values()) for each in segments]
        note = f"a DF on {statistics.median(found or [0]):.0f} channels"
        yield Figure("  segments measured", len(segments), least=seconds // 2 - 2, note=note)
        active = sum(bool(each["samples"]) for each in history["activations"].values())
        yield Figure(
            "  channels with activations", active, least=(len(history["activations"]) + 1) // 2
        )
    yield Figure("  segments shed", rig.status()["shed_segments"] - before["shed_segments"], most=0)


def idle(asked: argparse.Namespace) -> Iterator[Figure]:
    with running_rig(FOUR_CHANNELS) as rig:
        time.sleep(SETTLE_S)
        yield cpu(rig, "Idle, instruments connected", asked.seconds, 1)


def four(asked: argparse.Namespace) -> Iterator[Figure]:
    with running_rig(FOUR_AT_10_KHZ) as rig:
        assert round(rig.link.rig["rate_hz"]) == 10_000
        rig.record()
        yield from working(rig, "4 channels at 10 kHz", "paced", asked.seconds, 4)
        rig.link.call("stop")
        if not rig.status()["jobs"]:
            rig.record()
        time.sleep(SETTLE_S)
        yield from working(rig, "4 channels at 10 kHz", "fibrillating", asked.seconds, 4)


def array(asked: argparse.Namespace) -> Iterator[Figure]:
    with running_rig(ARRAY) as rig:
        rig.record()
        yield from working(rig, "128 + 4 channels at 2 kHz", "fibrillating", asked.seconds, 15)
        yield Figure("  peak memory, controller and guard", rig.peak_mb(), "MB", 250)


def ted(asked: argparse.Namespace) -> Iterator[Figure]:
    with running_rig(FOUR_AT_10_KHZ) as rig:
        rig.record()
        late_s = ted_latencies_s(rig, asked.beats)
    yield tail_ms("End of a beat's window to its TED at a client", late_s, 50)
    yield Figure("  beats whose TED never came", asked.beats - len(late_s), most=0)


def ted_latencies_s(rig: Rig, beats: int) -> list[float]:
    """Counts from the end of each window at the electrodes, so the DAQ's link is included."""
    origin_s, rate_hz = rig.clock_origin_s(), rig.link.rig["rate_hz"]
    rig.keep_beating("paced")
    heard_at: dict[int, float | None] = {}
    revision, since = -1, 0
    deadline = time.monotonic() + (FIRST_BEATS + beats) / PACING["rate_hz"] + 10
    while len(heard_at) <= FIRST_BEATS + beats and time.monotonic() < deadline:
        reply = rig.link.call("metrics", since=since, revision=revision, wait_s=1.0, channels=[])
        now_s, revision = time.monotonic(), reply["revision"]
        for beat in reply["beats"]:
            if heard_at.get(beat["sample"]) is None:
                heard_at[beat["sample"]] = None if beat["delay_ms"] is None else now_s
            since = max(beat["sample"] - round(2 * rate_hz), 0)
    origin_s = min(origin_s, rig.clock_origin_s())
    timed = list(pairwise(sorted(heard_at)))[FIRST_BEATS : FIRST_BEATS + beats]
    ended_at = {onset: origin_s + following / rate_hz - MARGIN_S for onset, following in timed}
    return [at - ended_s for onset, ended_s in ended_at.items() if (at := heard_at[onset])]


def median_time(what: str, runs: list, unit: str, most: float) -> Figure:
    scale = 1000 if unit == "ms" else 1
    times = [scale * run.wall_s for run in runs]
    note = f"median of {len(runs)}, longest {number(max(times))}"
    if unit == "ms":
        note += f", CPU {scale * statistics.median(run.cpu_s for run in runs):.0f}"
    return Figure(what, statistics.median(times), unit, most, note=note)


def commands(asked: argparse.Namespace) -> Iterator[Figure]:
    with running_rig(FOUR_CHANNELS) as rig:
        for word in ("--help", "status", "stop"):
            runs = [run_eprig(word, home=rig.home.folder) for _ in range(asked.runs)]
            yield median_time(f"eprig {word}", runs, "ms", 150)


def start(asked: argparse.Namespace) -> Iterator[Figure]:
    runs = []
    for _ in range(max(asked.runs // 4, 1)):
        with tempfile.TemporaryDirectory(prefix="eprig-bench-") as name:
            home = Path(name, "home")
            runs.append(run_eprig("serve", "--sim", "--detach", "--data", name, home=home))
            run_eprig("shutdown", home=home)
    yield median_time("eprig serve --sim --detach, until ready", runs, "s", 3)


CASES = {case.__name__: case for case in (idle, four, array, ted, commands, start)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seconds", type=float, default=60, help="for each CPU figure")
    parser.add_argument("--beats", type=int, default=300, help="for the TED's latency")
    parser.add_argument("--runs", type=int, default=20, help="of each command")
    asked = parser.parse_args()
    if not (0 < asked.seconds <= 500 and 0 < asked.beats <= 1900 and asked.runs > 0):
        parser.error("give up to 500 seconds, 1 to 1900 beats, and 1 run or more")
    return show(figure for name in asked.cases for figure in CASES[name](asked))


if __name__ == "__main__":
    sys.exit(main())
