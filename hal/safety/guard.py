"""Applies the rules to the instruments. `_energise` is the only place where an output starts."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

from eprig.hal.drivers import OUTPUTS
from eprig.hal.errors import EprigError, Refused, Stopped
from eprig.hal.instruments import Backstop, Train
from eprig.hal.safety import events, rules, setting_rules, tracking
from eprig.hal.safety.bench import GuardedInstruments, driver_at_work
from eprig.hal.safety.limits import Limits
from eprig.hal.safety.rulebook import refuse
from eprig.hal.safety.state import (
    TRANSITIONS,
    ArmedBurn,
    ArmedTrain,
    Burn,
    Delivery,
    Finding,
    Situation,
    State,
)
from eprig.hal.safety.wire import GuardEvent, Inheritance

LEASE_S = 0.2
READING_EVENT_S = 0.1
CAME_ON = ("rf_while_off", "relay_stuck")
RESET_REMEDY = "Then run `eprig reset`."


class Guard:
    def __init__(
        self,
        limits: Limits,
        bench: GuardedInstruments,
        clock: Callable[[], float],
        total_sleep_s: Callable[[], float],
        is_reachable: Callable[[], bool] = lambda: True,
    ) -> None:
        self.bench = bench
        self.situation = Situation(limits, bench.readings, clock(), bench.relay is not None)
        self.trip: Finding | None = None
        self.stopped_at = clock()
        self.events: deque[GuardEvent] = deque(maxlen=2000)
        self.holds: dict[str, str] = {}
        self._states = dict.fromkeys(OUTPUTS, State.SAFE)
        self._clock = clock
        self._total_sleep_s = total_sleep_s
        self._is_reachable = is_reachable
        self._sleep_seen_s = total_sleep_s()
        self._warned: set[str] = set()
        self._reported_at = -math.inf

    @property
    def state(self) -> State:
        return max(self._states.values(), key=list(State).index)

    @property
    def deliveries(self) -> dict[str, Delivery]:
        both = ("rf", self.situation.ablation), ("stimulator", self.situation.pacing)
        return {name: delivery for name, delivery in both if delivery}

    @property
    def alarm(self) -> str | None:
        return rules.unconfirmed_alarm(self.situation)

    def take_over(self, inherited: Inheritance) -> None:
        """Connect the instruments, and go on from where an earlier guard left off."""
        situation = self.situation
        situation.earlier_energy_j = inherited["total_energy_j"]
        if inherited["burn_ended_at"] is not None:
            situation.burn_ended_at = inherited["burn_ended_at"]
        # What the last guard may have left on stays an alarm until it is seen to be off.
        situation.readings.unconfirmed.update(inherited["unconfirmed"])
        self.bench.repair()
        if situation.readings.disconnected:  # one reply missed while the PC is busiest is no fault
            self.bench.repair()
        if inherited["trip"]:
            self.trip = Finding(**inherited["trip"])  # first, since it is in the log already
            self.latch(self.trip)

    def renew(self, sent_at: float) -> None:
        """The lease runs from when it was sent, so one that sat in a queue buys nothing."""
        until = min(sent_at, self._clock()) + LEASE_S
        if until > self.situation.lease_until:  # not one that was overtaken, nor NaN
            self.situation.lease_until = until

    def arm_rf(self, ticket: int, burn: Burn, wanted_at: float) -> None:
        if self.bench.rf is None:
            raise Refused("This rig has no RF generator.")
        refuse(setting_rules.BURN.findings(burn, self.situation.limits.rf))
        ablation = ArmedBurn(
            ticket=ticket,
            duration_s=burn.duration_s,
            armed_at=self._clock(),
            burn=burn,
            backstop=Backstop(watchdog_s=rules.LONGEST_WATCHDOG_S),  # until it is read, below
        )
        self._admit("rf", wanted_at, ("rf", "thermometer", "pedal"), ablation)
        refuse(rules.REFUSALS.findings(replace(self.situation, now=self._clock()), burn))
        with driver_at_work("rf"):
            ablation.backstop = self.bench.rf.prepare(burn.power_w, burn.duration_s)
        self._refuse_if_it_would_trip(ablation)
        self.situation.ablation = ablation
        self._warned.clear()
        at, details = self._arm("rf", ablation), events.describe_burn(self.situation, ablation)
        self.events.append({"kind": "armed", "at": at, "ticket": ticket, "output": "rf", **details})

    def arm_pacing(self, ticket: int, train: Train, wanted_at: float) -> None:
        if self.bench.stimulator is None:
            raise Refused("This rig has no stimulator.")
        limits = self.situation.limits.pacing
        if limits.during_rf and self.situation.ablation:
            setting_rules.require_quick_upload(train, self.bench.stimulator)
        refuse(setting_rules.TRAIN.findings(train, limits))
        pacing = ArmedTrain(
            ticket=ticket,
            duration_s=train.duration_s,
            armed_at=self._clock(),
            train=train,
            needs_confirmation=bool(setting_rules.hazards_to_confirm(train, limits)),
        )
        self._admit("stimulator", wanted_at, ("stimulator",), pacing)
        with driver_at_work("stimulator"):
            pacing.duration_s = self.bench.stimulator.prepare(train)
        self.situation.pacing = pacing
        at, details = self._arm("stimulator", pacing), events.describe_train(pacing)
        self.events.append(
            {"kind": "armed", "at": at, "ticket": ticket, "output": "stimulator", **details}
        )

    def fire(self, ticket: int, confirmed: bool) -> None:
        """Let an armed output start as soon as nothing holds it."""
        for delivery in self.deliveries.values():
            if delivery.ticket == ticket and not delivery.fired:
                delivery.fired, delivery.confirmed = True, confirmed is True
                if isinstance(delivery, ArmedBurn) and delivery.confirmed:
                    self.bench.read_switches()
                    tracking.note_pedal(self.situation, delivery)
                    self.bench.permit(True)
                return
        raise Refused("That arming is over.", "Arm again.")

    def cancel(self, ticket: int, why: Finding) -> None:
        for name, delivery in self.deliveries.items():
            if delivery.ticket == ticket:
                self._end(name, why)

    def stop(self, by: str) -> None:
        self.stopped_at = self._clock()
        self._all_off(Finding("stopped", f"Stopped by {by}."))
        readings = self.situation.readings
        self.bench.reconnect(readings.unconfirmed & readings.disconnected)  # its cable may be back
        self.events.append({"kind": "stop", "at": self._clock(), "by": by})

    def latch(self, finding: Finding) -> None:
        """Every output off until a reset. Only the first cause is kept."""
        self.stopped_at = self._clock()
        self._all_off(finding)
        for name in OUTPUTS:
            self._move(name, "trip")
        if self.trip is None:
            self.trip = finding
            self.events.append({"kind": "trip", "at": self._clock(), **finding.as_cause()})

    def reset(self) -> None:
        for name in OUTPUTS:
            self._next_state(name, "reset")
        self.bench.repair()
        self.bench.poll(self.situation)
        self._update()
        refuse(self._trip_if_called_for())
        for name in OUTPUTS:
            self._move(name, "reset")
        self.trip = None

    def tick(self, take_requests: Callable[[], None] = lambda: None) -> None:
        """Read, judge, act."""
        # What can be slow comes first, so that the lease and the switches are judged fresh.
        self.bench.poll(self.situation)
        take_requests()
        if not self._judge() or not (name := self._ready_to_start()):
            return
        # The process may have been held up since it looked, so it looks once more.
        ready = self.deliveries[name]
        take_requests()
        if self._judge() and self._ready_to_start() == name and self.deliveries[name] is ready:
            self._energise(name, ready)

    def _judge(self) -> bool:
        """End and trip what the rules say. Returns False if a stop has made the readings old."""
        self._update()
        judged = self.deliveries
        for name, delivery in judged.items():
            endings = rules.ENDINGS.findings(self.situation, delivery)
            if endings and not rules.TRIPS.findings(self.situation):
                self._end(name, endings[0])
        self._trip_if_called_for()
        for warning in rules.WARNINGS.findings(self.situation):
            if warning.cause not in self._warned:
                self._warned.add(warning.cause)
                self.events.append({"kind": "warning", "at": self._clock(), **warning.as_cause()})
        return self.deliveries.keys() == judged.keys()

    def _trip_if_called_for(self) -> list[Finding]:
        findings = rules.TRIPS.findings(self.situation)
        # Once tripped, only RF that comes on again calls for another stop.
        if findings and (not self.trip or any(f.cause in CAME_ON for f in findings)):
            self.latch(findings[0])
        return findings

    def _admit(self, name: str, wanted_at: float, needs: Iterable[str], new: Delivery) -> None:
        if self.trip:
            remedy = f"{self.trip.remedy} {RESET_REMEDY}".strip()
            raise Refused(f"The guard is tripped. {self.trip.message}", remedy)
        self._next_state(name, "arm")
        if not wanted_at > self.stopped_at:
            raise Stopped("The rig was stopped after this was asked for.")
        for needed in needs:
            if needed not in self.bench.drivers:
                raise Refused(f"This needs a {needed}, and the rig file has none.")
            if failure := self.situation.readings.failures.get(needed):
                raise Refused(failure)
        self._refuse_if_it_would_trip(new)
        self.bench.announce_slow_work()

    def _refuse_if_it_would_trip(self, new: Delivery) -> None:
        # The lease and the readings' age are judged from the first tick after arming.
        armed = replace(self.situation, lease_until=math.inf, reachable=self._is_reachable())
        if isinstance(new, ArmedBurn):
            armed.ablation = new
        elif isinstance(new, ArmedTrain):
            armed.pacing = new
        refuse(rules.TRIPS.findings(armed))

    def _arm(self, name: str, delivery: Delivery) -> float:
        """Returns the time of the arming."""
        self._move(name, "arm")
        self.holds.pop(name, None)
        delivery.armed_at = self._clock()
        return delivery.armed_at

    def _ready_to_start(self) -> str | None:
        """An armed output that nothing holds. Only one: another start needs another look."""
        self.holds.clear()
        for name, delivery in self.deliveries.items():
            if delivery.started_at is not None:
                continue
            if not (holds := rules.HOLDS.findings(self.situation, delivery)):
                return name
            self.holds[name] = holds[0].message
        return None

    def _energise(self, name: str, delivery: Delivery) -> None:
        self._move(name, "energise")
        self.bench.announce_slow_work()
        try:
            with driver_at_work(name):
                self.bench.drivers[name].start()
        except EprigError as error:
            self.latch(Finding("start_failed", error.message, error.remedy))
            return
        at = delivery.started_at = self._clock()
        ticket = delivery.ticket
        if isinstance(delivery, ArmedBurn):
            delivery.on_target_at = delivery.tracked_at = at
            delivery.first_c = self.situation.readings.temperature_c
            burn = events.describe_burn(self.situation, delivery)
            self.events.append({"kind": "rf_started", "at": at, "ticket": ticket, **burn})
        elif isinstance(delivery, ArmedTrain):
            train = events.describe_train(delivery)
            self.events.append({"kind": "train_started", "at": at, "ticket": ticket, **train})

    def _all_off(self, why: Finding) -> None:
        """What is running goes first; then the rest, whatever we believe of them."""
        running = self.deliveries
        for name in running:
            self._end(name, why)
        for name in OUTPUTS:
            reachable = name in self.bench.drivers and name not in self.bench.readings.disconnected
            if reachable and name not in running:
                self._switch_off(name)
        self.bench.permit(False)

    def _switch_off(self, name: str) -> None:
        unconfirmed = self.situation.readings.unconfirmed
        known = name in unconfirmed
        self.bench.switch_off(name)
        if name in unconfirmed and not known:  # logged even when an earlier cause holds the trip
            at = self._clock()
            self.events.append({"kind": "alarm", "at": at, "output": name, "message": self.alarm})

    def _end(self, name: str, why: Finding) -> None:
        delivery, situation = self.deliveries[name], self.situation
        last = events.describe_output(situation, delivery, self._clock())
        self._switch_off(name)
        self._move(name, "end")
        at = self._clock()
        if isinstance(delivery, ArmedBurn):
            self.bench.permit(False)  # only now: RF must not wait for the pedal's driver
            if situation.burning:
                situation.earlier_energy_j, situation.burn_ended_at = situation.total_energy_j, at
            situation.ablation, situation.rf_ended_at = None, at
        else:
            situation.pacing, situation.train_ended_at = None, at
        confirmed = name not in situation.readings.unconfirmed
        self.events.append(events.describe_end(name, last, why, confirmed_off=confirmed, at=at))

    def _update(self) -> None:
        """Bring the situation up to now: the switches, the clocks and the burn's figures."""
        situation = self.situation
        situation.reachable = not situation.active or self._is_reachable()
        self.bench.read_switches()
        situation.now = self._clock()
        sleep_s = self._total_sleep_s()
        situation.slept_s, self._sleep_seen_s = sleep_s - self._sleep_seen_s, sleep_s
        if situation.ablation and situation.ablation.fired:
            tracking.note_pedal(situation, situation.ablation)
        if (burning := situation.burning) and situation.readings.rf_at > burning.tracked_at:
            tracking.follow_burn(situation, burning)
            reading = events.describe_reading(situation, situation.now)
            if reading and situation.readings.rf_at - self._reported_at >= READING_EVENT_S:
                self._reported_at = situation.readings.rf_at
                self.events.append(reading)

    def _next_state(self, name: str, event: str) -> State:
        state = self._states[name]
        if (state, event) not in TRANSITIONS:
            message = f"Cannot {event} while the {rules.NAMES[name]} is {state}."
            raise Refused(message, "Let it end, or use `eprig stop`.")
        return TRANSITIONS[state, event]

    def _move(self, name: str, event: str) -> None:
        self._states[name] = self._next_state(name, event)
