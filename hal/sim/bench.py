"""Instruments, heart and operator, wired together. It is told the time."""

import math

from eprig.hal.messages import Message
from eprig.hal.sim.faults import FALL_OHM, OPEN_OHM, OVERHEAT_C, RISE_OHM, SHORT_OHM
from eprig.hal.sim.heart.electrodes import FEW_LEADS
from eprig.hal.sim.heart.heating import BATH_C, LIFTED_SHARE
from eprig.hal.sim.rack import Rack
from eprig.hal.sim.setup import SimulatorSetup
from eprig.hal.sim.tank import Tank

CHUNK_MS = 10  # waking costs more than the arithmetic, so 5 ms takes 40% more CPU
LONGEST_PIECE_MS = 20  # of the heart between two looks at the ports: 1 to 2 ms of work
REACTION_S = 0.15


class SimulatedRig:
    def __init__(self, setup: SimulatorSetup, rack: Rack, now: float) -> None:
        self.faults: set[str] = set()
        self.tank = Tank(setup, rack, now)
        self.rack = rack
        # Many leads double the work, and the RF generator's replies must not wait for it.
        self._piece_ms = LONGEST_PIECE_MS if len(setup.channels) <= FEW_LEADS else CHUNK_MS
        self._advanced_at = now
        self._presses_at = math.inf

    @property
    def next_due(self) -> float:
        """When `step` next has work, unless input comes first."""
        cables = self.rack.cables
        chunk_due = (self.tank.time_ms + CHUNK_MS) / 1000
        if cables["daq"].host_is_full:
            # Catching up faster than the host reads would overflow the DAQ, through no fault of
            # the host's. In real time, a host that has stalled still makes it overflow.
            chunk_due = max(chunk_due, self._advanced_at + CHUNK_MS / 1000)
        return min(chunk_due, *(cable.next_due for cable in cables.values()))

    def step(self, now: float) -> None:
        """Serve every instrument, and bring the heart a bounded piece closer to `now`."""
        self.serve_instruments(now)
        daq_cable = self.rack.cables["daq"]
        behind_ms = math.floor(now * 1000) - self.tank.time_ms
        if daq_cable.host_is_full:
            behind_ms = min(behind_ms, round((now - self._advanced_at) * 1000))
        if behind_ms >= CHUNK_MS:
            self.tank.advance(min(behind_ms, self._piece_ms))
            self._advanced_at = now
            daq_cable.pump(now)

    def serve_instruments(self, now: float) -> None:
        rack = self.rack
        self._work_switches(now)
        self._place_probes()
        if rack.rf:
            rack.rf.load_ohm = self._load_ohm
            # The permit line is not in this loop: the guard must manage without a relay.
            rack.rf.interlock_closed = "emergency-stop" not in self.faults
        for cable in rack.cables.values():
            cable.pump(now)
        if rack.rf:
            self.tank.heat(rack.rf.delivered_w * self._share_to_heart, now)

    def state(self, now: float) -> Message:
        rf, stimulator, pedal = self.rack.rf, self.rack.stimulator, self.rack.pedal
        return {
            "rf_on": bool(rf and rf.rf_on),
            "stimulating": bool(stimulator and stimulator.playing(now)),
            "rf_on_at": rf and rf.rf_on_at,
            "rf_off_at": rf and rf.rf_off_at,
            "rf_off_by": rf and rf.rf_off_by,
            "stimulation_off_at": stimulator and stimulator.stopped_at,
            "pulses": self.tank.pulses,
            "power_w": rf.delivered_w if rf else 0.0,
            "temperature_c": self._probe_c,
            "impedance_ohm": self._load_ohm,
            "pedal_down": bool(pedal and pedal.pedal_down),
            "emergency_stop": "emergency-stop" in self.faults,
            "lag_s": now - self.tank.time_ms / 1000,
        }

    def _work_switches(self, now: float) -> None:
        if (pedal := self.rack.pedal) is None:
            return
        if pedal.permitted and "pedal-released" not in self.faults:
            self._presses_at = min(self._presses_at, now + REACTION_S)
        else:
            self._presses_at = math.inf
        pedal.pedal_down = now >= self._presses_at or "pedal-stuck" in self.faults
        pedal.emergency_stop = "emergency-stop" in self.faults

    def _place_probes(self) -> None:
        """The first probe listed is on the coil, and any others are in the bath."""
        if (thermometer := self.rack.thermometer) is None:
            return
        first, *others = self.rack.settings["thermometer"].channels
        probes_c = {first: self._probe_c} | dict.fromkeys(others, BATH_C)
        thermometer.temperature_c = probes_c.pop(1, BATH_C)
        thermometer.other_probes_c = probes_c

    @property
    def _probe_c(self) -> float:
        return self.tank.heart.temperature_c + OVERHEAT_C * ("overheat" in self.faults)

    @property
    def _load_ohm(self) -> float:
        if "short-circuit" in self.faults:
            return SHORT_OHM
        if "open-lead" in self.faults:
            return OPEN_OHM
        rise_ohm = RISE_OHM * ("impedance-rise" in self.faults)
        fall_ohm = FALL_OHM * ("impedance-fall" in self.faults)
        return self.tank.heart.impedance_ohm + rise_ohm - fall_ohm

    @property
    def _share_to_heart(self) -> float:
        if self.faults & {"open-lead", "short-circuit"}:
            return 0.0
        return LIFTED_SHARE if "no-contact" in self.faults else 1.0
