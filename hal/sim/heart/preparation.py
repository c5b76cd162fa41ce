"""Tissue, coil and electrodes on one clock."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eprig.hal.sim.emulator import TICK_HZ
from eprig.hal.sim.heart.electrodes import BENCH_LEADS, Electrodes, Lead
from eprig.hal.sim.heart.heating import HEAT_STEP_MS, Heating, Lesion
from eprig.hal.sim.heart.sheet import CELLS
from eprig.hal.sim.heart.tissue import STEPS_PER_MS, Tissue
from eprig.hal.sim.heart.ventricles import Ventricles

_TICKS_PER_MS = TICK_HZ // 1000
_TICKS_PER_STEP = _TICKS_PER_MS // STEPS_PER_MS
_STEPS_PER_HEAT_STEP = HEAT_STEP_MS * STEPS_PER_MS
_STEP_HZ = 1000 * STEPS_PER_MS
_SENSED_STEPS = 40  # at once, so that the fields of many leads are read once for them all
ROUNDING_TICKS = 1e-3  # callers get their offsets by subtracting large times


class Preparation:
    """One preparation in its bath. `lesion` says how the RF coil sits on it, and nothing more."""

    def __init__(
        self,
        seed: int,
        lesion: Lesion,
        leads: Sequence[Lead] = BENCH_LEADS,
        *,
        ventricles: bool = False,
    ) -> None:
        # Separate streams: a seed gives the same tissue whatever the leads, however it is sampled.
        tissue_rng, heating_rng, electrode_rng, ventricle_rng = np.random.default_rng(seed).spawn(4)
        self._tissue = Tissue(tissue_rng)
        self._heating = Heating(heating_rng, lesion)
        self._electrodes = Electrodes(electrode_rng, leads)
        self._ventricles = Ventricles(ventricle_rng, leads) if ventricles else None
        self._currents = np.zeros((_SENSED_STEPS, CELLS), np.float32)
        self._steps = 0
        self._pending_energy_j = 0.0

        # The span last advanced. Row 0 of the potentials is the end of the span before it.
        self._stimulus_ma: NDArray[np.float64] = np.zeros(0)
        self._rf_power_w = 0.0
        self._potentials_mv = np.zeros((1, len(leads)), np.float32)

    @property
    def time_s(self) -> float:
        return self._steps / _STEP_HZ

    @property
    def temperature_c(self) -> float:
        """At the probe on the coil."""
        return self._heating.temperature_c

    @property
    def impedance_ohm(self) -> float:
        return self._heating.impedance_ohm

    def advance(self, stimulus_ma: ArrayLike, rf_power_w: float) -> None:
        """Live through whole milliseconds, given the pacing current at each tick of TICK_HZ."""
        ticks_ma = np.array(stimulus_ma, np.float64)
        if ticks_ma.ndim != 1 or ticks_ma.size % _TICKS_PER_MS:
            raise ValueError(
                f"The stimulus has shape {ticks_ma.shape}: "
                f"give one row of whole milliseconds, {_TICKS_PER_MS} ticks each."
            )
        # A cathode excites the tissue under it and an anode that beside it, so size is what counts.
        steps_ma = (np.abs(ticks_ma).reshape(-1, _TICKS_PER_STEP).sum(1) / _TICKS_PER_STEP).tolist()
        if not math.isfinite(sum(steps_ma)):
            raise ValueError("The stimulus holds NaN or infinity: give finite currents.")
        if not 0 <= rf_power_w < math.inf:
            raise ValueError(f"RF power is {rf_power_w} W: give a finite power of 0 or more.")

        potentials_mv = np.empty((len(steps_ma) + 1, self._potentials_mv.shape[1]), np.float32)
        potentials_mv[0] = self._potentials_mv[-1]
        start_s = self.time_s
        for first in range(0, len(steps_ma), _SENSED_STEPS):
            some = slice(first, first + _SENSED_STEPS)
            self._electrodes.sense(self._step(steps_ma[some], rf_power_w), potentials_mv[1:][some])
        if self._ventricles:
            self._ventricles.advance(start_s, self.time_s)
        self._stimulus_ma, self._rf_power_w = ticks_ma, rf_power_w
        self._potentials_mv = potentials_mv

    def sample(self, offsets_s: ArrayLike) -> NDArray[np.float64]:
        """Millivolts as (times, leads), at offsets from the start of the span last advanced."""
        ticks = np.asarray(offsets_s, np.float64) * TICK_HZ
        if not ticks.size:
            return np.zeros((0, self._potentials_mv.shape[1]))
        span = self._stimulus_ma.size
        if not (span and ticks.min() >= -ROUNDING_TICKS and ticks.max() <= span + ROUNDING_TICKS):
            raise ValueError(
                f"Only the {span / TICK_HZ:g} s last advanced can be sampled: "
                "give offsets from its start."
            )
        tick = np.minimum((ticks + ROUNDING_TICKS).astype(np.intp), span - 1)
        step = tick // _TICKS_PER_STEP
        before_mv, after_mv = self._potentials_mv[step], self._potentials_mv[step + 1]
        heart_mv = before_mv + (ticks / _TICKS_PER_STEP - step)[:, None] * (after_mv - before_mv)
        times_s = self.time_s + (ticks - span) / TICK_HZ
        total_mv = self._electrodes.interference_mv(
            times_s, self._stimulus_ma[tick], self._rf_power_w
        )
        total_mv += heart_mv
        if self._ventricles:
            total_mv += self._ventricles.potentials_mv(times_s)
        return total_mv

    def defibrillate(self) -> None:
        """The operator's shock. It ends any re-entry, and the pacemaker then takes over."""
        self._tissue.shock()

    def _step(self, steps_ma: list[float], rf_power_w: float) -> NDArray[np.float32]:
        """The membrane currents at each step, valid until the next call."""
        for index, step_ma in enumerate(steps_ma):
            self._currents[index] = self._tissue.step(step_ma)
            self._pending_energy_j += rf_power_w / _STEP_HZ
            self._steps += 1
            if self._steps % _STEPS_PER_HEAT_STEP == 0:
                self._heat()
        return self._currents[: len(steps_ma)]

    def _heat(self) -> None:
        if self._heating.step(self._pending_energy_j):
            self._tissue.kill(self._heating.dead)
        self._pending_energy_j = 0.0
