"""The real guard and bench on fake instruments, with the controller's and the operator's parts."""

from itertools import count

from eprig.hal.instruments import Train
from eprig.hal.safety.bench import GuardedInstruments
from eprig.hal.safety.guard import Guard
from eprig.hal.safety.limits import Limits
from eprig.hal.safety.state import Burn
from eprig.hal.safety.status import describe
from eprig.hal.settings import require_table
from tests.hal.safety.fakes import (
    Clock,
    FakeGenerator,
    FakePedal,
    FakeRelay,
    FakeStimulator,
    FakeThermometer,
)

TICK_S = 0.01


def train(rate_hz=2.0, pulses=20, current_ma=2.0, width_ms=2.0, biphasic=False):
    return Train(
        tuple(1000 * n / rate_hz for n in range(pulses)), current_ma, width_ms, biphasic=biphasic
    )


class Rig:
    def __init__(self, without=(), by_hand=False, **limits):
        self.clock = clock = Clock()
        self.rf, self.stimulator = (
            (FakeRelay if by_hand else FakeGenerator)(clock),
            FakeStimulator(clock),
        )
        self.thermometer, self.pedal = FakeThermometer(clock), FakePedal(clock)
        kinds = ("stimulator", "rf", "thermometer", "pedal")
        drivers = {kind: getattr(self, kind) for kind in kinds if kind not in without}
        bench = GuardedInstruments(drivers, clock, lambda: None)
        self.reachable = True
        limits = require_table(Limits, limits)
        self.guard = Guard(limits, bench, clock, lambda: clock.slept_s, lambda: self.reachable)
        self.controller_alive = True
        self.tickets = count(1)
        self.tick()

    @property
    def status(self):
        return describe(self.guard)

    @property
    def anything_on(self):
        return self.rf.on or self.stimulator.on

    def events(self, kind):
        return [event for event in self.guard.events if event["kind"] == kind]

    def tick(self, meanwhile=lambda: None, after_s=TICK_S):
        """One turn of the loop. `meanwhile` runs where the guard process takes its requests."""

        def take_requests():
            meanwhile()
            if self.controller_alive:
                self.guard.renew(self.clock.now)

        self.clock.now += after_s
        self.guard.tick(take_requests)

    def run(self, duration_s):
        for _ in range(round(duration_s / TICK_S)):
            self.tick()

    def arm_rf(self, power_w=20.0, duration_s=30.0):
        self.clock.now += 1e-6
        self.guard.arm_rf(ticket := next(self.tickets), Burn(power_w, duration_s), self.clock.now)
        return ticket

    def arm_pacing(self, pulses=None):
        self.clock.now += 1e-6
        self.guard.arm_pacing(ticket := next(self.tickets), pulses or train(), self.clock.now)
        return ticket

    def press(self):
        self.pedal.down = True
        self.run(0.05)

    def try_burn(self, **settings):
        self.pedal.down = False
        self.guard.fire(ticket := self.arm_rf(**settings), True)
        self.press()
        return ticket

    def try_pacing(self, pulses=None, confirmed=False):
        self.guard.fire(ticket := self.arm_pacing(pulses), confirmed)
        self.tick()
        return ticket

    def burn(self, **settings):
        ticket = self.try_burn(**settings)
        assert self.rf.on
        return ticket

    def pace(self, pulses=None, confirmed=False):
        ticket = self.try_pacing(pulses, confirmed)
        assert self.stimulator.on
        return ticket
