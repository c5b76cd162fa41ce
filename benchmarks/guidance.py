"""Does following the guidance reach the focus, and how soon after a beat does it come?

    python -m benchmarks.guidance [--cases 100] [--first-seed 2000] [--live]

The operator here sees only the readings. The simulator's truth is read once, to score the end.
"""

import argparse
import math
import multiprocessing
import os
import statistics
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, show, tail_ms
from benchmarks.rigs import TORSO, running_rig
from eprig.analysis.dipole import targeting
from eprig.analysis.signals.checks import AnalysisError
from eprig.device.client.connection import ENDED
from eprig.device.rig.rig_file import parse_rig, read_rig_text
from eprig.hal.errors import InputError
from eprig.hal.sim.emulator import TICK_HZ
from eprig.hal.sim.torso import Subject

HIT_MM = 2.0
CLOSE_ENOUGH_MM = 0.5
MOST_BEATS = 300
LONGEST_STEP_MM = 8.0
STEP_SHARE = 0.7
HAND_ERROR = 0.1  # of each move's length, in every axis
NEAR_MM = 3.0
BEATS_WHEN_NEAR = 8
PATIENCE_BEATS = 30  # without a reading, before half the last move is undone


@dataclass(frozen=True)
class Outcome:
    start_mm: float
    end_mm: float
    absolute_mm: float | None
    beats: int
    arrived: bool
    mismatch: float | None


class Case:
    """The bundled rig's subject, without the instruments or real time."""

    def __init__(self, seed: int) -> None:
        rig = parse_rig(read_rig_text(Path("torso")), "torso")
        assert rig.torso
        torso, self._rate_hz = rig.torso.cylinder(), rig.rate_hz
        places_mm = np.array([rig.channels[index].position_mm for index in rig.torso_leads])
        self.subject = Subject(seed, torso.radius_mm, torso.height_mm, places_mm)
        self.locator = targeting.Locator(places_mm, torso, rig.rate_hz)
        self._earlier: targeting.PacedBeatFit | None = None

    def listen(self, duration_s: float) -> np.ndarray:
        pieces = []
        for _ in range(round(duration_s * 4)):
            self.subject.advance(np.zeros(TICK_HZ // 4), 0)
            pieces.append(self.subject.sample(np.arange(0, 0.25, 1 / self._rate_hz)))
        return np.vstack(pieces)

    def pace(self, target: targeting.Target, cycle_s: float, current_ma: float = 2.0):
        before_s, after_s = targeting.PACED_WINDOW_S
        ticks_ma = np.zeros(round(cycle_s * 1000) * TICK_HZ // 1000)
        ticks_ma[round(before_s * TICK_HZ) :][: TICK_HZ // 500] = current_ma
        self.subject.advance(ticks_ma, 0)
        signals_mv = self.subject.sample(np.arange(0, before_s + after_s, 1 / self._rate_hz))
        self._earlier = self.locator.read(target, signals_mv, cycle_s, self._earlier)
        return self._earlier


def follow(seed: int) -> Outcome:
    """Accept the suggested exit, pace into the running tachycardia, and move as told."""
    case, hand = Case(seed), np.random.default_rng(seed)
    start_mm, target, beats, arrived = case.subject.truth()["distance_mm"], None, 0, False
    try:
        beat = case.locator.fit_beat(case.listen(targeting.BEFORE_S))
        if beat.exit.index is not None and beat.cycle_s:
            target = case.locator.aim(beat, beat.exit.index)
    except AnalysisError:
        pass
    offsets: list[tuple[float, float, float]] = []
    wanted, mismatch, unread, step_mm = 2, None, 0, np.zeros(3)
    while target and target.beat.cycle_s and beats < MOST_BEATS and not arrived:
        beats += 1
        reading = case.pace(target, 1 / targeting.pacing_rate_hz(target.beat.cycle_s))
        way, mismatch = reading.way, reading.mismatch or mismatch
        offsets = [*offsets, way.offset_mm] if way else offsets
        unread = 0 if way else unread + 1
        if unread == PATIENCE_BEATS:
            back_mm = -step_mm / 2
            _move(case.subject, back_mm + hand.normal(0, HAND_ERROR * math.hypot(*back_mm), 3))
            offsets, unread, step_mm = [], 0, step_mm / 2
        if len(offsets) > wanted:  # the first beat after a move follows one from the old place
            offset_mm, offsets = np.mean(offsets[1:], axis=0), []
            distance_mm = float(np.linalg.norm(offset_mm))
            arrived = distance_mm < CLOSE_ENOUGH_MM and wanted == BEATS_WHEN_NEAR
            arrived = arrived and not targeting.warning(distance_mm, reading.mismatch or 0)
            wanted = BEATS_WHEN_NEAR if distance_mm < NEAR_MM else 2
            step_mm = offset_mm * min(STEP_SHARE, LONGEST_STEP_MM / distance_mm)
            _move(case.subject, step_mm + hand.normal(0, HAND_ERROR * math.hypot(*step_mm), 3))
    truth = case.subject.truth()
    absolute_mm = target and math.dist(target.dipole.position_mm, truth["focus_mm"])
    return Outcome(start_mm, truth["distance_mm"], absolute_mm, beats, arrived, mismatch)


def _move(subject: Subject, step_mm: np.ndarray) -> None:
    """A hand that meets the wall goes less far."""
    for share in (1, 0.5, 0.25):
        try:
            subject.move_catheter(share * step_mm)
        except InputError:
            continue
        return


def live_latencies_s(duration_s: float = 30.0) -> list[float]:
    """From the end of each beat's window at the electrodes until a client holds its reading."""
    with running_rig(TORSO) as rig:
        link, rate_hz, origin_s = rig.link, rig.link.rig["rate_hz"], rig.clock_origin_s()
        while rig.status()["time_s"] < targeting.BEFORE_S:
            origin_s = min(origin_s, rig.clock_origin_s())
        target = link.call("target")["target"]
        step = {"do": "pace", "rate_hz": target["pacing_rate_hz"], "current_ma": 2}
        job = link.call("start", step=step | {"duration_s": duration_s}, yes=True, present=True)
        news, since, latencies_s = {"revision": -1}, 0, []
        while (job := link.poll(job, 0))["state"] not in ENDED:
            news = link.call("guidance", revision=news["revision"], since=since, wait_s=0.2)
            for reading in news["readings"]:
                since = reading["sample"] + 1
                ended_s = origin_s + since / rate_hz + targeting.PACED_WINDOW_S[1]
                if reading["reason"] is None:
                    latencies_s.append(time.monotonic() - ended_s)
        return latencies_s


def _spread(what: str, values: list[float], unit: str = "") -> Figure:
    note = f"p95 {np.percentile(values, 95):.2f}, worst {max(values):.2f}" if values else ""
    return Figure(
        f"  {what}, median", statistics.median(values) if values else None, unit, note=note
    )


def accuracy(seeds: range) -> Iterator[Figure | str]:
    # The workers fill the cores, so their linear algebra must not try to as well.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with multiprocessing.get_context("spawn").Pool() as pool:
        ends = pool.map(follow, seeds, chunksize=1)
    for seed, outcome in zip(seeds, ends, strict=True):
        if outcome.end_mm > HIT_MM:
            yield f"Seed {seed} ended too far off: {outcome}"
    hits = [each for each in ends if each.end_mm <= HIT_MM]
    what = f"Guided to within {HIT_MM:g} mm of the focus"
    yield Figure(what, 100 * len(hits) / len(ends), "%", least=95, note=f"n = {len(ends)}")
    yield _spread("tip to focus at the start", [each.start_mm for each in ends], "mm")
    yield _spread("tip to focus at the end", [each.end_mm for each in ends], "mm")
    yield _spread("target to focus", [each.absolute_mm for each in ends if each.absolute_mm], "mm")
    yield _spread("last mismatch of the hits", [each.mismatch for each in hits if each.mismatch])
    yield _spread("paced beats", [each.beats for each in ends])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--live", action="store_true", help="measure the latency instead")
    asked = parser.parse_args()
    if asked.cases < 1:
        parser.error("give 1 case or more")
    if asked.live:
        return show([tail_ms("End of a beat to its guidance at a client", live_latencies_s(), 100)])
    return show(accuracy(range(asked.first_seed, asked.first_seed + asked.cases)))


if __name__ == "__main__":
    raise SystemExit(main())
