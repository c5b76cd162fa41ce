"""Who starts each beat (the focus, the catheter or the sinus node), and what the skin sees."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eprig.hal.sim.torso.conductor import Conductor, directions
from eprig.hal.sim.torso.muscle import Muscle

Array = NDArray[np.float64]

LAYER_MA_PER_MM = 0.01  # the front's moment for each mm²: 100 mV across 0.1 S/m
FOCUS_CYCLE_MS = (370.0, 450.0)
CYCLE_JITTER_MS = 2.0
SINUS_CYCLE_MS = 850.0
CONDUCTED_SPEEDUP = 2.0  # of a wave that has the conduction system's help
OWN_PACE_MS = 40.0  # after this, any wave has reached the conduction system
REFRACTORY_MS = 220.0
RECOVERY_MS = 190.0
RECOVERY_SPREAD_MS = 28.0
FRONT_STEP_MS = 2.0
_RAYS = directions(72)


@dataclass
class Beat:
    at_ms: float
    origin_mm: Array
    own_pace_ms: float
    wave_mv: Array  # (milliseconds, leads)

    def age_ms(self, travel_ms: Array) -> Array:
        """When the wave is where muscle alone would take it in `travel_ms`."""
        helped_ms = np.maximum(travel_ms - self.own_pace_ms, 0)
        return np.asarray(travel_ms - helped_ms * (1 - 1 / CONDUCTED_SPEEDUP))


class BeatSchedule:
    def __init__(
        self, rng: np.random.Generator, muscle: Muscle, conductor: Conductor, focus_mm: Array
    ) -> None:
        self.cycle_ms = rng.uniform(*FOCUS_CYCLE_MS)
        self.captures = 0
        self._rng, self._muscle, self._conductor = rng, muscle, conductor
        self._focus_mm = focus_mm
        self._septum_mm = muscle.from_unit(np.array([-0.5, 0.0, 0.2]))
        self._focus_due_ms = rng.uniform(0, self.cycle_ms)
        self._sinus_due_ms = SINUS_CYCLE_MS
        self._beats: list[Beat] = []
        self._waves: dict[bytes, Array] = {}

    @property
    def tachycardia(self) -> bool:
        return self._focus_due_ms < math.inf

    def set_tachycardia(self, on: bool, now_ms: float) -> None:
        if on != self.tachycardia:
            self._focus_due_ms = now_ms if on else math.inf

    def advance(self, until_ms: float) -> None:
        while (due_ms := min(self._focus_due_ms, self._sinus_due_ms)) <= until_ms:
            if due_ms == self._focus_due_ms:
                self._excite(due_ms, self._focus_mm)
                self._focus_due_ms = due_ms + self._next_cycle_ms()
            else:
                self._excite(due_ms, self._septum_mm, own_pace_ms=0.0)
                self._sinus_due_ms = due_ms + SINUS_CYCLE_MS

    def stimulate(self, at_ms: float, tip_mm: Array) -> None:
        self.advance(at_ms)
        self.captures += self._excite(at_ms, tip_mm)

    def potentials_mv(self, times_ms: Array, leads: int) -> Array:
        total_mv = np.zeros((len(times_ms), leads))
        for beat in self._beats:
            ages_ms = np.clip(times_ms - beat.at_ms, 0, len(beat.wave_mv) - 1.001)
            rows = ages_ms.astype(np.intp)
            before, after = beat.wave_mv[rows], beat.wave_mv[rows + 1]
            total_mv += before + (ages_ms - rows)[:, None] * (after - before)
        return total_mv

    def _next_cycle_ms(self) -> float:
        return float(self.cycle_ms + self._rng.normal(0, CYCLE_JITTER_MS))

    def _arrival_ms(self, beat: Beat, places_mm: Array) -> Array:
        return beat.at_ms + beat.age_ms(self._muscle.travel_ms(beat.origin_mm, places_mm))

    def _excite(self, at_ms: float, origin_mm: Array, own_pace_ms: float = OWN_PACE_MS) -> bool:
        self._beats = [b for b in self._beats if at_ms - b.at_ms < len(b.wave_mv) + 1000]
        since_ms = [at_ms - float(self._arrival_ms(beat, origin_mm)) for beat in self._beats]
        if any(0 <= each < REFRACTORY_MS for each in since_ms):
            return False
        beat = Beat(at_ms, origin_mm.copy(), own_pace_ms, np.zeros(0))
        # Waves that have not come this far yet will meet the new one: a fusion beat.
        fused = [b for b, each in zip(self._beats, since_ms, strict=True) if each < 0]
        self._beats.append(beat)
        if fused:
            for each in (group := [*fused, beat]):
                each.wave_mv = self._wave_mv(each, [other for other in group if other is not each])
        else:
            if (key := origin_mm.tobytes()) not in self._waves:
                self._waves = dict(list(self._waves.items())[-3:]) | {key: self._wave_mv(beat, [])}
            beat.wave_mv = self._waves[key]
        self._sinus_due_ms = at_ms + SINUS_CYCLE_MS
        # The wave resets the focus, unless that fires first. So faster pacing entrains it.
        reached_ms = float(self._arrival_ms(beat, self._focus_mm))
        if not fused and reached_ms < self._focus_due_ms < math.inf:
            self._focus_due_ms = reached_ms + self._next_cycle_ms()
        return True

    def _wave_mv(self, beat: Beat, rivals: list[Beat]) -> Array:
        steps_ms = np.arange(0, self._muscle.crossing_ms, FRONT_STEP_MS)
        places_mm, areas_mm2 = self._muscle.front(beat.origin_mm, _RAYS, steps_ms)
        ages_ms = beat.age_ms(steps_ms)
        for rival in rivals:
            areas_mm2[self._arrival_ms(rival, places_mm) < beat.at_ms + ages_ms[:, None]] = 0
        front_mv = self._conductor.potentials_mv(places_mm, LAYER_MA_PER_MM * areas_mm2)
        # Each patch recovers later and more slowly, which undoes its deflection: the T wave.
        times_ms = np.arange(ages_ms[-1] + RECOVERY_MS + 4 * RECOVERY_SPREAD_MS)
        lags_ms, step_ms = times_ms[:, None] - ages_ms, np.gradient(ages_ms)
        rows = np.interp(times_ms, ages_ms, np.arange(len(ages_ms)))
        upstroke = np.maximum(1 - np.abs(rows[:, None] - np.arange(len(ages_ms))), 0)
        recovery = np.exp(-0.5 * ((lags_ms - RECOVERY_MS) / RECOVERY_SPREAD_MS) ** 2)
        recovery *= step_ms / (RECOVERY_SPREAD_MS * math.sqrt(2 * math.pi))
        wave_mv: Array = (upstroke - recovery) @ front_mv
        wave_mv[[0, -2, -1]] = 0
        return wave_mv
