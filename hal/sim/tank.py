"""The heart with its pacing, recording and RF leads, trailing the instruments in time."""

import math
from collections import deque
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from eprig.hal.errors import InputError
from eprig.hal.sim.emulator import TICK_HZ
from eprig.hal.sim.emulators.stimulator import StimulatorEmulator
from eprig.hal.sim.heart import LEADS, Preparation
from eprig.hal.sim.heart.electrodes import BENCH_LEADS, Lead
from eprig.hal.sim.heart.preparation import ROUNDING_TICKS
from eprig.hal.sim.heart.ventricles import REFERENCE
from eprig.hal.sim.rack import Rack
from eprig.hal.sim.setup import SimulatorSetup, WiredChannel
from eprig.hal.sim.torso import Subject

TICKS_PER_MS = TICK_HZ // 1000
PULSE_GAP_TICKS = 10  # a shorter silence lies between the phases of one pulse
# For channels with the role `other` and no position, on alternate sides of the coil.
SPARE_SITES_MM = [(x, y) for x in (10.0, -10.0, 20.0, -20.0) for y in (14.0, -14.0)]
GOLDEN_ANGLE_RAD = math.pi * (3 - math.sqrt(5))


class Tank:
    """Its clock is the instruments' own, in whole milliseconds."""

    def __init__(self, setup: SimulatorSetup, rack: Rack, now: float) -> None:
        self.heart: Preparation | Subject
        if torso := setup.torso:
            places_mm, self._volts_per_mv = _skin_amplifiers(setup.channels, rack.daq.inputs)
            self.heart = Subject(setup.seed, torso.radius_mm, torso.height_mm, places_mm)
        else:
            leads, self._volts_per_mv = _amplifiers(setup.channels, rack.daq.inputs)
            self.heart = Preparation(setup.seed, setup.lesion, leads, ventricles=REFERENCE in leads)
        self.pulses = 0
        self.time_ms = math.floor(now * 1000)
        self._rack = rack
        self._sync_inputs = [
            rack.daq.inputs.index(c.input) for c in setup.channels if c.role == "sync"
        ]
        self._powers_w = deque([(self.time_ms, 0.0)])  # from when, for as long as the heart lags
        self._last_live_tick = -math.inf

    def heat(self, power_w: float, now: float) -> None:
        if power_w != self._powers_w[-1][1]:
            self._powers_w.append((math.ceil(now * 1000), power_w))

    def advance(self, most_ms: int) -> None:
        """Live through `most_ms`, or until the RF power next changes."""
        powers_w = self._powers_w
        while len(powers_w) > 1 and powers_w[1][0] <= self.time_ms:
            powers_w.popleft()
        span_ms = min(most_ms, powers_w[1][0] - self.time_ms) if len(powers_w) > 1 else most_ms
        start_s = self.time_ms / 1000
        stimulus_ma, sync_v = self._stimulus(start_s, span_ms * TICKS_PER_MS)
        self._count_pulses(stimulus_ma)
        self.heart.advance(stimulus_ma, powers_w[0][1])
        self.time_ms += span_ms
        self._rack.daq.feed(start_s, self.time_ms / 1000, partial(self._volts, sync_v))

    def _stimulus(
        self, start_s: float, ticks: int
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        if self._rack.stimulator is None:
            return np.zeros(ticks), np.zeros(ticks)
        stimulator: StimulatorEmulator = self._rack.stimulator
        return stimulator.stimulus(self._rack.settings.get("stimulator"), start_s, ticks)

    def _count_pulses(self, stimulus_ma: NDArray[np.float64]) -> None:
        if stimulus_ma.any():
            live = np.flatnonzero(stimulus_ma) + self.time_ms * TICKS_PER_MS
            silences = np.diff(live, prepend=self._last_live_tick)
            self.pulses += int(np.count_nonzero(silences > PULSE_GAP_TICKS))
            self._last_live_tick = float(live[-1])

    def _volts(
        self, sync_v: NDArray[np.float64], offsets_s: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        volts = self.heart.sample(offsets_s) @ self._volts_per_mv
        if sync_v.any():
            # Rounded as the heart rounds, so that marker and artefact begin on the same sample.
            ticks = np.minimum((offsets_s * TICK_HZ + ROUNDING_TICKS).astype(int), len(sync_v) - 1)
            volts[:, self._sync_inputs] = sync_v[ticks, None]
        return volts


def _amplifiers(
    channels: Sequence[WiredChannel], inputs: list[int]
) -> tuple[list[Lead], NDArray[np.float64]]:
    """The leads, and the gain from each to each of the DAQ's inputs."""
    leads = list(BENCH_LEADS)
    volts_per_mv = np.zeros((len(leads) + len(channels), len(inputs)))
    for channel in channels:
        column = inputs.index(channel.input)
        if channel.role in LEADS:
            volts_per_mv[LEADS.index(channel.role), column] = channel.gain / 1000
        elif channel.role != "sync":
            volts_per_mv[len(leads), column] = channel.gain / 1000
            leads.append(_further_lead(channel))
    return leads, volts_per_mv[: len(leads)]


def _skin_amplifiers(
    channels: Sequence[WiredChannel], inputs: list[int]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The electrodes' places, and the gain from each to each of the DAQ's inputs."""
    placed = [channel for channel in channels if channel.position_mm and channel.role != "sync"]
    if len(placed) < 2:
        raise InputError("A simulated torso needs channels with a `position_mm`.")
    volts_per_mv = np.zeros((len(placed), len(inputs)))
    for row, channel in enumerate(placed):
        volts_per_mv[row, inputs.index(channel.input)] = channel.gain / 1000
    return np.array([channel.position_mm for channel in placed]), volts_per_mv


def _further_lead(channel: WiredChannel) -> Lead:
    if channel.role == "ventricular":
        return REFERENCE
    if channel.position_mm:
        return Lead.unipolar(channel.name, channel.position_mm)
    if channel.input < len(SPARE_SITES_MM):
        return Lead.local(channel.name, SPARE_SITES_MM[channel.input])
    # A sunflower's spiral gives any number of electrodes a place each.
    radius_mm, angle_rad = 2.3 * (channel.input % 128) ** 0.5, GOLDEN_ANGLE_RAD * channel.input
    return Lead.local(
        channel.name, (radius_mm * math.cos(angle_rad), radius_mm * math.sin(angle_rad))
    )
