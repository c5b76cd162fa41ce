"""The target, and a reading for each paced beat, on a thread that runs only while there is one.

The dipole is imported where it is used, so that a rig with no torso never loads it.
"""

from __future__ import annotations

import logging
import math
import threading
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import NDArray

from eprig.analysis import find_stimuli
from eprig.analysis.signals.checks import AnalysisError
from eprig.device.client.replies import (
    BeatSummary,
    DipoleFit,
    DipolesReply,
    GuidanceReading,
    GuidanceReply,
    StoredTarget,
    TargetReply,
    TimedDipole,
)
from eprig.device.controller.acquisition.journal import Journal
from eprig.device.controller.live.measurements import NO_SYNC, Measurements
from eprig.device.files import ReadOptions, open_with
from eprig.device.rig.rig_file import RigFile
from eprig.hal.errors import InputError

if TYPE_CHECKING:
    from eprig.analysis.dipole import Dipole
    from eprig.analysis.dipole.targeting import FittedBeat, Locator, PacedBeatFit, Target

# A file's path, or "" for the live signal, and what the user said of the file.
Record = tuple[str, ReadOptions | None]

MOST_READINGS = 50
MOST_BEATS_BEHIND = 2
POLL_S = 0.01
LONGEST_CYCLE_S = 2.2

log = logging.getLogger("eprig")


class Guiding:
    def __init__(self, rig: RigFile, measure: Measurements, journal: Journal) -> None:
        self._rig, self._measure, self._journal = rig, measure, journal
        self._leads = rig.torso_leads
        self._made: Locator | None = None
        self._fitting = threading.Lock()  # bounds the memory and the cores that clients can take
        self._changed = threading.Condition()
        self._revision = 0
        self._target: StoredTarget | None = None
        self._readings: deque[GuidanceReading] = deque(maxlen=MOST_READINGS)
        self._superseded = threading.Event()

    def dipoles(
        self, start_s: float | None, end_s: float | None, baseline: str, record: Record
    ) -> DipolesReply:
        beat, origin_s = self._fit(start_s, end_s, baseline, record)
        trajectory, index = beat.trajectory, beat.exit.index
        dipoles: list[TimedDipole] = [
            {
                **_describe_dipole(trajectory.at(row)),
                "time_s": round(origin_s + time_s, 6),
                "reason": trajectory.reasons[row],
            }
            for row, time_s in enumerate(trajectory.times_s.tolist())
        ]
        exit_s = round(origin_s + beat.exit.dipole.time_s, 6) if beat.exit.dipole else None
        return {
            **self._describe(beat, origin_s),
            "dipoles": dipoles,
            "exit": {"index": index, "time_s": exit_s, "why": beat.exit.why},
        }

    def set_target(
        self,
        span_s: tuple[float | None, float | None],
        at_s: float | None,
        baseline: str,
        record: Record,
        by: str,
    ) -> TargetReply:
        beat, origin_s = self._fit(*span_s, baseline, record)
        if self._measure.stimuli.sync is None:
            raise InputError(f"Paced beats cannot be found, as {NO_SYNC}.", "Add one to its file.")
        described, index, why = self._describe(beat, origin_s), beat.exit.index, beat.exit.why
        if at_s is not None:
            if not described["start_s"] <= at_s <= described["end_s"]:
                span = f"{described['start_s']:.3f} to {described['end_s']:.3f} s"
                raise InputError(f"{at_s:g} s is not in the beat.", f"Choose from {span}.")
            if (chosen := beat.trajectory.index_at(at_s - origin_s)) != index:
                index, why = chosen, "Chosen by the operator."
        if index is None:
            raise InputError(f"No exit can be suggested. {why}", "Choose a time, or another beat.")
        try:
            target = self._locator.aim(beat, index)
        except AnalysisError as error:
            raise _refusal(error) from error
        at_s = round(origin_s + target.dipole.time_s, 6)
        stored: StoredTarget = {
            **described,
            **_describe_dipole(target.dipole),
            "at_s": at_s,
            "time_s": at_s,
            "why": why,
            "by": by,
            "record": record[0] or None,
            "suggested": index == beat.exit.index,
        }
        with self._changed:
            self._journal.append("target", stored)
            self._replace(stored)
            arguments = (target, self._superseded, self._measure.ring.written)
            threading.Thread(target=self._run, args=arguments, name="guidance", daemon=True).start()
            return {"target": self._target}

    def clear(self, by: str) -> TargetReply:
        with self._changed:
            if self._target:
                self._journal.add("target_cleared", by=by)
                self._replace(None)
        return {"target": None}

    def latest(self, revision: int, wait_s: float, since: int) -> GuidanceReply:
        with self._changed:
            self._changed.wait_for(lambda: self._revision != revision, wait_s)
            readings = [each for each in self._readings if each["sample"] >= since]
            return {"revision": self._revision, "target": self._target, "readings": readings}

    def close(self) -> None:
        with self._changed:
            self._superseded.set()

    @property
    def _locator(self) -> Locator:
        if self._made is None:
            self._made = self._locator_at(self._measure.rate_hz)
        return self._made

    def _locator_at(self, rate_hz: float) -> Locator:
        from eprig.analysis.dipole import targeting

        assert self._rig.torso
        places_mm = np.array([self._rig.channels[index].position_mm for index in self._leads])
        return targeting.Locator(
            places_mm, self._rig.torso.cylinder(), rate_hz, self._rig.torso.mains_hz
        )

    def _replace(self, target: StoredTarget | None) -> None:
        self._superseded.set()
        self._superseded = threading.Event()
        self._target = target
        self._readings.clear()
        self._revision += 1
        self._changed.notify_all()

    def _fit(
        self, start_s: float | None, end_s: float | None, baseline: str, record: Record
    ) -> tuple[FittedBeat, float]:
        """The beat, and the time from which its own times count."""
        if self._rig.torso is None:
            raise InputError("This rig has no [torso].", "Add one to its file: see `eprig torso`.")
        span_s = _span(start_s, end_s)
        with self._fitting:
            try:
                signals_mv, stimuli, origin_s, locator = (
                    self._read_record(span_s, record) if record[0] else self._read_ring(span_s)
                )
                within_s = span_s and (span_s[0] - origin_s, span_s[1] - origin_s)
                return locator.fit_beat(signals_mv, within_s, baseline, stimuli), origin_s
            except AnalysisError as error:
                raise _refusal(error) from error

    def _read_ring(
        self, span_s: tuple[float, float] | None
    ) -> tuple[NDArray[np.float64], list[int], float, Locator]:
        ring, rate_hz = self._measure.ring, self._measure.rate_hz
        start, stop = _context(span_s, ring.oldest, ring.written, rate_hz)
        stimuli = [each - start for each in self._measure.stimuli.between(start, stop)]
        return self._signals_mv(start, stop), stimuli, start / rate_hz, self._locator

    def _read_record(
        self, span_s: tuple[float, float] | None, record: Record
    ) -> tuple[NDArray[np.float64], list[int], float, Locator]:
        recording = open_with(Path(record[0]), record[1] or ReadOptions())
        leads = [recording.channel(self._rig.channels[index].name) for index in self._leads]
        if odd := next((lead for lead in leads if lead.unit != "mV"), None):
            raise InputError(f"{odd.name} is in {odd.unit}, not mV.", "Use this rig's recordings.")
        rate_hz, stimuli = recording.rate_hz, []
        start, stop = _context(span_s, 0, recording.samples, rate_hz)
        if (sync := self._rig.index_of("sync")) is not None:
            name = self._rig.channels[sync].name
            if any(channel.name == name for channel in recording.channels):
                stimuli = find_stimuli(recording.read([name], start, stop)[:, 0], rate_hz).tolist()
        return (
            recording.read(leads, start, stop),
            stimuli,
            start / rate_hz,
            self._locator_at(rate_hz),
        )

    def _signals_mv(self, start: int, stop: int) -> NDArray[np.float64]:
        """A clipped sample counts as missing."""
        ring = self._measure.ring
        counts = ring.counts(start, stop, self._leads).astype(np.float64)
        counts[np.abs(counts) >= ring.full_scale] = np.nan
        return np.asarray(counts / ring.counts_per_unit[self._leads])

    def _describe(self, beat: FittedBeat, origin_s: float) -> BeatSummary:
        from eprig.analysis.dipole import targeting

        prepared, cycle_s = beat.prepared, beat.cycle_s
        names = [self._rig.channels[index].name for index in self._leads]
        times_s = prepared.times_s
        return {
            "beat_s": round(origin_s + beat.beat_s, 6),
            "start_s": round(origin_s + float(times_s[0]), 6),
            "end_s": round(origin_s + float(times_s[-1] + np.diff(times_s).mean()), 6),
            "baseline": prepared.method,
            "averaged": prepared.averaged,
            "cycle_ms": cycle_s and round(1000 * cycle_s, 1),
            "pacing_rate_hz": cycle_s and targeting.pacing_rate_hz(cycle_s),
            "dropped": {names[lead]: reason for lead, reason in sorted(prepared.dropped.items())},
        }

    def _run(self, target: Target, superseded: threading.Event, since: int) -> None:
        from eprig.analysis.dipole import targeting

        ring, rate_hz = self._measure.ring, self._measure.rate_hz
        before, after = (round(each * rate_hz) for each in targeting.PACED_WINDOW_S)
        last, earlier, seen = -math.inf, None, 0
        while not superseded.wait(POLL_S):
            if ring.written == seen:
                continue
            seen = ring.written
            onsets = self._measure.stimuli.between(since, seen - after + 1)
            if len(onsets) > MOST_BEATS_BEHIND:
                # Samples come first, so old beats are dropped. That ends any run of captured ones.
                onsets, last = onsets[-MOST_BEATS_BEHIND:], -math.inf
            for onset in onsets:
                cycle_s = (onset - last) / rate_hz
                try:
                    signals_mv = self._signals_mv(onset - before, onset + after)
                    known_s = cycle_s if cycle_s < LONGEST_CYCLE_S else None
                    earlier = self._locator.read(target, signals_mv, known_s, earlier)
                except Exception:  # it must cost neither the recording nor the next beat
                    log.exception("Guidance failed")
                    earlier = targeting.PacedBeatFit("the fit failed; see the controller's log")
                last, since = onset, onset + 1
                self._publish(onset, earlier, superseded)

    def _publish(self, onset: int, reading: PacedBeatFit, superseded: threading.Event) -> None:
        described = _describe_reading(onset, reading)
        with self._changed:
            if not superseded.is_set():
                self._readings.append(described)
                self._revision += 1
                self._changed.notify_all()
                if not self._journal.crowded:
                    self._journal.append("guidance", described, sample=onset)


def _span(start_s: float | None, end_s: float | None) -> tuple[float, float] | None:
    from eprig.analysis.dipole import targeting

    if start_s is None and end_s is None:
        return None
    if start_s is None or end_s is None or not 0.02 <= end_s - start_s <= targeting.LONGEST_BEAT_S:
        raise InputError(
            f"A beat needs a start and an end, 0.02 to {targeting.LONGEST_BEAT_S:g} s apart.",
            "Give both, or neither for the latest beat.",
        )
    return start_s, end_s


def _context(
    span_s: tuple[float, float] | None, oldest: int, newest: int, rate_hz: float
) -> tuple[int, int]:
    from eprig.analysis.dipole import targeting

    first, last = (round(each * rate_hz) for each in span_s) if span_s else (newest, newest)
    if first < oldest or last > newest:
        raise InputError(
            f"Only {oldest / rate_hz:.3f} to {newest / rate_hz:.3f} s can be read.",
            "Choose a beat in that time, or from a recording that holds it.",
        )
    start = max(first - round(targeting.BEFORE_S * rate_hz), oldest)
    # On a grid, so that a beat asked for again by its times has its dipoles at the same instants.
    start += -start % max(int(rate_hz // targeting.FITTED_HZ), 1)
    return start, max(min(last + round(targeting.AFTER_S * rate_hz), newest), start)


def _describe_reading(onset: int, reading: PacedBeatFit) -> GuidanceReading:
    from eprig.analysis.dipole import targeting

    tip, way = reading.tip, reading.way
    if tip is None or way is None:
        absent = dict.fromkeys(GuidanceReading.__annotations__)
        return cast(GuidanceReading, absent | {"sample": onset, "reason": reading.reason})
    return {
        "sample": onset,
        "position_mm": _rounded(tip.position_mm),
        "moment_ma_mm": _rounded(tip.moment_ma_mm, 4),
        "offset_mm": _rounded(way.offset_mm),
        "distance_mm": round(way.distance_mm, 2),
        "direction": targeting.in_words(way.offset_mm),
        "angle_deg": way.angle_deg and round(way.angle_deg, 1),
        "uncertainty_mm": round(way.uncertainty_mm, 2),
        "rnmse": round(tip.rnmse, 3),
        "mismatch": reading.mismatch and round(reading.mismatch, 3),
        "apart_mm": reading.apart_mm and round(reading.apart_mm, 2),
        "warning": targeting.warning(way.distance_mm, reading.mismatch or 0),
        "reason": reading.reason,
    }


def _describe_dipole(found: Dipole | None) -> DipoleFit:
    if found is None:
        return cast(DipoleFit, dict.fromkeys(DipoleFit.__annotations__))
    return {
        "position_mm": _rounded(found.position_mm),
        "moment_ma_mm": _rounded(found.moment_ma_mm, 4),
        "size_ma_mm": round(found.size_ma_mm, 4),
        "chi2": found.chi2,
        "rnmse": round(found.rnmse, 4),
        "step_mm": found.step_mm,
        "uncertainty_mm": round(found.uncertainty_mm, 2),
    }


def _rounded(vector: tuple[float, ...], digits: int = 2) -> list[float]:
    return [round(each, digits) for each in vector]


def _refusal(error: AnalysisError) -> InputError:
    cause, _, remedy = str(error).partition("; ")
    return InputError(*(f"{part[0].upper()}{part[1:]}." for part in (cause, remedy) if part))
