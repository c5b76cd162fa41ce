"""Runs steps straight on a simulated heart, many times faster than real time."""

import numpy as np

from eprig.device.controller.acquisition.ring import Ring
from eprig.device.controller.live.measurements import Measurements
from eprig.device.protocol.step import Paced
from eprig.device.rig.rig_file import SIMULATED_RIG, parse_rig
from eprig.hal.sim.emulator import TICK_HZ
from eprig.hal.sim.heart import Preparation

RIG = parse_rig(SIMULATED_RIG.read_text(), "rig")
RATE_HZ = 2000
PIECE_MS = 100
COUNTS_PER_UNIT = (327.68, 327.68, 327.68, 3276.8)


def waveform_ma(train, duration_ms):
    ticks_ma = np.zeros(duration_ms * TICK_HZ // 1000)
    for onset_ms in train.onsets_ms:
        first = round(onset_ms * TICK_HZ / 1000)
        ticks_ma[first : first + round(train.width_ms * TICK_HZ / 1000)] = train.current_ma
    return ticks_ma


class HeartStage:
    def __init__(self, seed, lesion="none"):
        self.heart = Preparation(seed, lesion)
        self.ring = Ring(RATE_HZ * 120, COUNTS_PER_UNIT, 16)
        self.measure = Measurements(self.ring, RATE_HZ, RIG)
        self.dead_leads = False
        self.trains, self.told = [], []
        self.watch(0.5)

    def pace(self, train, until=None):
        self.trains.append(train)
        self.watch(0.1)
        start, cut_short = self.ring.written - 20, False
        pieces = int(train.duration_s * 1000 // PIECE_MS) + 1
        for piece_ma in np.split(waveform_ma(train, pieces * PIECE_MS), pieces):
            self._live(piece_ma)
            if cut_short := bool(until and until(start)):
                break
        span = (start, self.watch(0.4)[1])
        return Paced(span, self.measure.stimuli.between(*span), cut_short)

    def watch(self, duration_s):
        start = self.ring.written
        self._live(np.zeros(round(duration_s * 1000) * TICK_HZ // 1000))
        return start, self.ring.written

    def wait(self, timeout_s):
        self.watch(timeout_s)

    def tell(self, progress):
        self.told.append(progress)

    def _live(self, ticks_ma):
        self.heart.advance(ticks_ma, 0.0)
        sync_v = 5.0 * (ticks_ma[:: TICK_HZ // RATE_HZ] != 0)
        leads_mv = self.heart.sample(np.arange(sync_v.size) / RATE_HZ) * (not self.dead_leads)
        counts = np.column_stack([leads_mv, sync_v]) * COUNTS_PER_UNIT
        self.ring.append(counts.clip(-32767, 32767).round().astype(np.int16))
