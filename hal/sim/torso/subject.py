"""Rhythm, catheter and body-surface leads on one clock. It takes the place of a `Preparation`."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eprig.hal.errors import InputError
from eprig.hal.messages import Message
from eprig.hal.sim.emulator import TICK_HZ
from eprig.hal.sim.heart import electrodes, heating
from eprig.hal.sim.heart.preparation import ROUNDING_TICKS
from eprig.hal.sim.torso.conductor import Conductor
from eprig.hal.sim.torso.muscle import BLOOD_DEPTH, DEEPEST, Muscle
from eprig.hal.sim.torso.rhythm import BeatSchedule

Array = NDArray[np.float64]

TICKS_PER_MS = TICK_HZ // 1000
FOCUS_DEPTH = (0.55, 0.8)
START_SHARE = (0.12, 0.28)  # of the torso's radius: the catheter's first distance from the focus
LONGEST_MOVE_MM = 50.0
RHEOBASE_MA = 0.4
CHRONAXIE_MS = 0.8
POLES_MM = 2.0  # between the catheter's two electrodes
TIP_C_PER_W = 1.1
TIP_LAG_S = 3.0
TIP_RADIUS_MM = 1.3  # beyond it, the rise in temperature falls as 1/r
LOOSE_NOISE_MV = 0.3


class Subject:
    def __init__(
        self, seed: int, radius_mm: float, height_mm: float, electrodes_mm: ArrayLike
    ) -> None:
        heart_rng, body_rng, rhythm_rng, self._rng = np.random.default_rng(seed).spawn(4)
        places_mm = np.array(electrodes_mm, np.float64)
        self._muscle = Muscle(heart_rng, radius_mm)
        self._conductor = Conductor(body_rng, radius_mm, height_mm, places_mm, self._muscle)
        self._focus_mm, self._tip_mm = self._place(heart_rng, radius_mm)
        self._rhythm = BeatSchedule(rhythm_rng, self._muscle, self._conductor, self._focus_mm)
        self._cold_ohm = heart_rng.uniform(104, 126)
        self._rise_c = self._focus_dose = self._rf_power_w = 0.0
        self._time_ms = 0
        self._pulse_ticks = 0
        self._pulse_fired = False
        self._stimulus_ma: Array = np.zeros(0)

        count = len(places_mm)
        self._pick_up = electrodes.PickUp(body_rng, count, units_per_s=1000)
        self._noise_mv = electrodes.NOISE_MV * body_rng.uniform(0.7, 1.6, count)
        # One electrode has come off, and one is loose.
        self._dead, self._loose = body_rng.choice(count, 2, replace=False).tolist()
        self._noise_mv[self._loose] = LOOSE_NOISE_MV

    @property
    def temperature_c(self) -> float:
        return heating.BATH_C + heating.PROBE_SHARE * self._rise_c

    @property
    def impedance_ohm(self) -> float:
        fall = heating.IMPEDANCE_FALL_PER_C * (self.temperature_c - heating.BATH_C)
        return float(self._cold_ohm * (1 - fall))

    def truth(self) -> Message:
        """For scoring. Nothing that measures may read it."""
        return {
            "focus_mm": self._focus_mm.tolist(),
            "tip_mm": self._tip_mm.tolist(),
            "distance_mm": math.dist(self._focus_mm, self._tip_mm),
            "tachycardia": self._rhythm.tachycardia,
            "cycle_ms": self._rhythm.cycle_ms,
            "focus_ablated": self._focus_dose >= 1,
            "captures": self._rhythm.captures,
            "bad_leads": [self._dead, self._loose],
        }

    def move_catheter(self, by_mm: ArrayLike) -> None:
        step_mm = np.array(by_mm, np.float64)
        if step_mm.shape != (3,) or not np.linalg.norm(step_mm) <= LONGEST_MOVE_MM:
            raise InputError(f"A move is x, y and z in mm, at most {LONGEST_MOVE_MM:g} mm long.")
        if self._muscle.depth(self._tip_mm + step_mm) > DEEPEST:
            raise InputError("The heart's wall is in the way.", "Move less far, or another way.")
        self._tip_mm = self._tip_mm + step_mm
        self._rise_c *= math.exp(-float(np.linalg.norm(step_mm)) / TIP_RADIUS_MM)  # cooler muscle

    def set_tachycardia(self, on: bool) -> bool:
        """Returns whether it runs. An ablated focus cannot be started."""
        self._rhythm.set_tachycardia(on and self._focus_dose < 1, self._time_ms)
        return self._rhythm.tachycardia

    def defibrillate(self) -> None:
        self.set_tachycardia(False)

    def advance(self, stimulus_ma: ArrayLike, rf_power_w: float) -> None:
        """Live through whole milliseconds, given the tip's current at each tick of TICK_HZ."""
        self._stimulus_ma = np.array(stimulus_ma, np.float64)
        span_ms = len(self._stimulus_ma) // TICKS_PER_MS
        self._pace()
        self._time_ms += span_ms
        self._rhythm.advance(self._time_ms)
        self._heat(rf_power_w, span_ms / 1000)

    def sample(self, offsets_s: ArrayLike) -> Array:
        """Millivolts as (times, leads), at offsets from the start of the span last advanced."""
        ticks, span = np.asarray(offsets_s, np.float64) * TICK_HZ, len(self._stimulus_ma)
        times_ms = self._time_ms + (ticks - span) / TICKS_PER_MS
        total_mv = self._rhythm.potentials_mv(times_ms, len(self._noise_mv))
        if self._stimulus_ma.any():
            poles = self._tip_mm - self._muscle.centre_mm
            poles *= POLES_MM / max(float(np.linalg.norm(poles)), 1e-9)
            per_ma = self._conductor.potentials_mv(self._tip_mm[None, None], poles[None, None])
            rows = np.minimum((ticks + ROUNDING_TICKS).astype(np.intp), span - 1)
            total_mv += self._stimulus_ma[rows, None] * per_ma
        total_mv[:, self._dead] = 0
        total_mv += self._pick_up.potentials_mv(times_ms)
        rf_mv2 = electrodes.RF_NOISE_MV_PER_ROOT_W**2 * self._rf_power_w
        return total_mv + self._rng.normal(0, np.sqrt(self._noise_mv**2 + rf_mv2), total_mv.shape)

    def _place(self, rng: np.random.Generator, radius_mm: float) -> tuple[Array, Array]:
        def heading() -> Array:
            vector = rng.normal(size=3)
            return vector / np.linalg.norm(vector)

        focus_mm = self._muscle.from_unit(heading() * rng.uniform(*FOCUS_DEPTH))
        while True:
            tip_mm = focus_mm + heading() * radius_mm * rng.uniform(*START_SHARE)
            if FOCUS_DEPTH[0] <= self._muscle.depth(tip_mm) <= FOCUS_DEPTH[1]:
                return focus_mm, tip_mm

    def _pace(self) -> None:
        """A pulse excites once it has lasted long enough for its strength (Lapicque)."""
        last = -1
        for tick in np.flatnonzero(self._stimulus_ma).tolist():
            if tick != last + 1:
                self._pulse_ticks, self._pulse_fired = 0, False
            last = tick
            self._pulse_ticks += 1
            needed_ma = RHEOBASE_MA * (1 + CHRONAXIE_MS * TICKS_PER_MS / self._pulse_ticks)
            if not self._pulse_fired and abs(self._stimulus_ma[tick]) >= needed_ma:
                self._pulse_fired = True
                if self._muscle.depth(self._tip_mm) >= BLOOD_DEPTH:
                    self._rhythm.stimulate(self._time_ms + tick / TICKS_PER_MS, self._tip_mm)
        if last != len(self._stimulus_ma) - 1:
            self._pulse_ticks, self._pulse_fired = 0, False

    def _heat(self, power_w: float, span_s: float) -> None:
        self._rf_power_w = power_w
        touching = self._muscle.depth(self._tip_mm) >= BLOOD_DEPTH
        settled_c = TIP_C_PER_W * power_w * (1 if touching else heating.LIFTED_SHARE)
        self._rise_c += (settled_c - self._rise_c) * -math.expm1(-span_s / TIP_LAG_S)
        reach = TIP_RADIUS_MM / max(math.dist(self._focus_mm, self._tip_mm), TIP_RADIUS_MM)
        focus_c = min(heating.BATH_C + self._rise_c * reach, 100)
        if focus_c > heating.HARMLESS_C:
            self._focus_dose += span_s / heating.LETHAL_S * 2 ** (focus_c - heating.LETHAL_C)
        if self._focus_dose >= 1:
            self.set_tachycardia(False)
