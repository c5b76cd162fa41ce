"""A preparation with no excitable tissue, for runs that need instruments and heat but no beats."""

import numpy as np

from eprig.hal.sim import tank
from eprig.hal.sim.emulator import TICK_HZ
from eprig.hal.sim.heart.electrodes import NOISE_MV
from eprig.hal.sim.heart.heating import HEAT_STEP_MS, Heating
from tests.support.virtual.patching import replaces


class SilentHeart:
    """Heats as the `Preparation` of the same seed does. Its leads carry only noise."""

    def __init__(self, seed, lesion, leads):
        _, heating_rng, self._rng, _ = np.random.default_rng(seed).spawn(4)
        self._heating = Heating(heating_rng, lesion)
        self._leads = len(leads)
        self._pending_ms = 0
        self._pending_j = 0.0
        self._read_probes()

    def advance(self, stimulus_ma, rf_power_w):
        left_ms = len(stimulus_ma) * 1000 // TICK_HZ
        while left_ms:
            span_ms = min(left_ms, HEAT_STEP_MS - self._pending_ms)
            left_ms -= span_ms
            self._pending_ms += span_ms
            self._pending_j += rf_power_w * span_ms / 1000
            if self._pending_ms == HEAT_STEP_MS:
                self._heating.step(self._pending_j)
                self._pending_ms, self._pending_j = 0, 0.0
                self._read_probes()

    def sample(self, offsets_s):
        return self._rng.normal(0, NOISE_MV, (len(offsets_s), self._leads))

    def defibrillate(self):
        pass

    def _read_probes(self):
        self.temperature_c = self._heating.temperature_c
        self.impedance_ohm = self._heating.impedance_ohm


@replaces(tank, "Preparation")
def heart(pc, seed, lesion, leads, **options):
    if pc.tissue:
        return heart.real(seed, lesion, leads, **options)
    return SilentHeart(seed, lesion, leads)
