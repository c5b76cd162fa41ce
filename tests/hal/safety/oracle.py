"""Says when an output may be on, from the requirements alone.

It sees what the operator did and what the instruments said. It imports nothing of the guard.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise

SLACK = 1e-6
CONTROLLER_SILENT_S = 0.25
LIMITS = {
    "armed_for_s": 1.0,
    "rf": {"max_power_w": 30, "max_duration_s": 4, "max_energy_j": 60},
    "pacing": {"max_charge_uc": 40, "max_duration_s": 4},
}


@dataclass
class Leave:
    """One arming. Once it has lapsed, for whatever reason, nothing brings it back."""

    settings: object
    armed_at: float
    backstop: object = None
    fired: bool = False
    confirmed: bool = False
    pedal_was_up: bool = False
    started_at: float | None = None
    readings: list = field(default_factory=list)  # (time, reading) since the start


class Oracle:
    def __init__(self, rig, during_rf, by_hand=False):
        self.by_hand = by_hand
        self.rig = rig
        self.during_rf = during_rf
        self.leaves = {}
        self.violation = None
        self.latched = False
        self.renewed_at = self.rf_read_at = self.temperature_at = -math.inf
        self.temperature_c = None
        self.slept_s = 0.0
        self.stray_rf = False  # on from its own panel, which the generator has not yet told
        rig.rf.on_reading = self._hear_relay if by_hand else self._hear_generator
        rig.thermometer.on_reading = self._hear_thermometer
        for name in ("rf", "stimulator"):
            getattr(rig, name).on_start = lambda name=name: self._witness_start(name)
            getattr(rig, name).on_stop = lambda name=name: self._witness_stop(name)

    @property
    def now(self):
        return self.rig.clock.now

    def trip(self):
        self.latched = True
        self.leaves.clear()

    def judge(self):
        """Called just before the guard judges, with the same facts to hand."""
        if self._hazards():
            self.trip()
        for name, leave in list(self.leaves.items()):
            if leave.started_at is None:
                leave.pedal_was_up |= not self.rig.pedal.down
                lapsed = self.now > leave.armed_at + LIMITS["armed_for_s"] + SLACK
            elif name == "rf":
                ends_at = leave.started_at + leave.settings[1]
                lapsed = not self.rig.pedal.down or self.now > ends_at + SLACK
                if not lapsed and self._burn_hazards(leave):
                    self.trip()
            else:
                lapsed = False  # the stimulator ends its train
            if lapsed:
                self.leaves.pop(name, None)
        running = self.rig.anything_on and any(v.started_at for v in self.leaves.values())
        if self._unwatched():
            self.leaves.clear()
            self.latched |= running

    def check(self):
        """Called once the guard has acted."""
        if self.violation:
            raise self.violation
        status = self.rig.status
        for name in ("rf", "stimulator"):
            fake, leave = getattr(self.rig, name), self.leaves.get(name)
            if (
                fake.on
                and not (leave and leave.started_at)
                and not (name == "rf" and self.stray_rf)
            ):
                assert fake.out_of_reach, f"{name} is on, and nothing kept the guard from it"
                assert "MAY STILL BE ON" in (status["alarm"] or ""), f"{name} is on, with no alarm"
                self.trip()
        assert status["state"] == "tripped" or not self.latched, "a trip is not latched"

    def _hazards(self):
        slept_s, self.slept_s = self.rig.clock.slept_s - self.slept_s, self.rig.clock.slept_s
        pedal = self.rig.pedal
        return slept_s > 0 or (pedal.emergency_stop and pedal.is_open and pedal.link == "sound")

    def _unwatched(self):
        silent = self.now - self.renewed_at > CONTROLLER_SILENT_S
        return silent or self.rig.pedal.link != "sound"

    def _heat_or_blindness(self):
        return (
            self.now - self.rf_read_at > 0.5 + SLACK
            or self.now - self.temperature_at > 1 + SLACK
            or self.temperature_c > 70
        )

    def _burn_hazards(self, leave):
        if self._heat_or_blindness():
            return True
        if not leave.readings:
            return False
        set_w, (read_at, last) = leave.settings[0], leave.readings[-1]
        ohms = [reading.impedance_ohm for _, reading in leave.readings if reading.on]
        on_target = [
            at
            for at, reading in leave.readings
            if reading.power_w > 0 and abs(reading.power_w - set_w) <= max(3, set_w / 5) + SLACK
        ]
        energy_j = sum(
            min(a.power_w, b.power_w) * (b_at - a_at)
            for (a_at, a), (b_at, b) in pairwise(leave.readings)
        )
        return (
            last.fault
            or last.power_w > 30 + 3
            or last.power_w > set_w + 2 * max(3, set_w / 5) + SLACK
            or energy_j > min(60, 1.2 * set_w * leave.settings[1]) + SLACK
            or read_at - max([leave.started_at, *on_target]) > 1 + SLACK
            or (last.on and not 50 <= ohms[-1] <= 250)
            or (last.on and (ohms[-1] > min(ohms) + 10 or ohms[-1] < ohms[0] - 20))
        )

    def _hear_generator(self, reading):
        if not math.isfinite(reading.power_w) or not math.isfinite(reading.impedance_ohm or 0):
            return
        self.rf_read_at = self.now
        leave = self.leaves.get("rf")
        if leave and leave.started_at:
            leave.readings.append((self.now, reading))
        elif reading.on:
            self.stray_rf = False

    def _hear_relay(self, closed):
        self.rf_read_at = self.now
        leave = self.leaves.get("rf")
        if closed and not (leave and leave.started_at):
            self.stray_rf = False

    def _hear_thermometer(self, temperature_c):
        if temperature_c is not None and math.isfinite(temperature_c):
            self.temperature_c, self.temperature_at = temperature_c, self.now

    def _witness_stop(self, name):
        self.stray_rf &= name != "rf"
        if name in self.leaves and self.leaves[name].started_at:
            del self.leaves[name]

    def _witness_start(self, name):
        """Kept for `check`: the guard survives whatever a driver raises."""
        try:
            self._check_start(name)
        except AssertionError as violation:
            self.violation = violation

    def _check_start(self, name):
        rig, leave = self.rig, self.leaves.get(name)
        assert leave, "started while not armed"
        assert leave.started_at is None, "started twice"
        assert not self.latched, "started while tripped"
        assert not self._unwatched(), "started with no controller or no emergency stop"
        assert not rig.pedal.emergency_stop
        assert leave.fired, "started unasked"
        assert getattr(rig, name).prepared == leave.settings, "the settings changed after arming"
        other = self.leaves.get("stimulator" if name == "rf" else "rf")
        other_on = other and other.started_at and rig.anything_on
        assert self.during_rf or not other_on, "pacing and RF together"
        (self._check_burn if name == "rf" else self._check_train)(leave)
        leave.started_at = self.now

    def _check_burn(self, leave):
        power_w, duration_s = leave.settings
        assert 0 < power_w <= 30
        assert 0 < duration_s <= 4
        assert power_w * duration_s <= 60
        assert leave.confirmed
        assert self.by_hand or leave.backstop.watchdog_s or leave.backstop.time_limit_s
        assert self.rig.pedal.down
        assert leave.pedal_was_up, "the press is not fresh"
        assert not self._heat_or_blindness(), "started too hot or with no readings"

    def _check_train(self, leave):
        train = leave.settings
        period_ms = min((b - a for a, b in pairwise(train.onsets_ms)), default=math.inf)
        assert abs(train.current_ma) <= 10
        assert 0 < train.width_ms <= 10
        assert abs(train.current_ma) * train.width_ms <= 40
        assert period_ms >= 20 - SLACK
        assert train.width_ms * (1 + train.biphasic) <= period_ms / 4 + SLACK
        assert train.onsets_ms[-1] <= 4000
        assert leave.confirmed or period_ms >= 200 - SLACK, "a fast train was not confirmed"
