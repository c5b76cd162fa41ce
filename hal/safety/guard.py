"""Applies the rules to the instruments. `_energise` is the only place where an output starts."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from typing import Any

from eprig.hal.drivers import OUTPUTS
from eprig.hal.errors import InstrumentError, Refused, Stopped
from eprig.hal.instruments import Backstop, Train
from eprig.hal.safety import events, rules, setting_rules, tracking
from eprig.hal.safety.bench import Bench
from eprig.hal.safety.limits import Limits
from eprig.hal.safety.rulebook import refuse
from eprig.hal.safety.state import (
    TRANSITIONS,
    Ablation,
    Burn,
    Delivery,
    Finding,
    Pacing,
    Situation,
    State,
)

LEASE_S = 0.2
READING_EVENT_S = 0.1
CAME_ON = ("rf_while_off", "relay_stuck")
RESET_REMEDY = "Then run `eprig reset`."


class Guard:
    def __init__(
        self,
        limits: Limits,
        bench: Bench,
        clock: Callable[[], float],
        total_sleep_s: Callable[[], float],
    ) -> None:
        self.bench = bench
        self.situation = Situation(limits, bench.readings, clock(), bench.relay is not None)
        self.trip: Finding | None = None
        self.stopped_at = clock()
        self.events: deque[dict[str, Any]] = deque(maxlen=2000)
        self.holds: dict[str, str] = {}
        self._states = dict.fromkeys(OUTPUTS, State.SAFE)
        self._clock = clock
        self._total_sleep_s = total_sleep_s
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

    def renew(self, sent_at: float) -> None:
        """The lease runs from when it was sent, so one that sat in a queue buys nothing."""
        until = min(sent_at, self._clock()) + LEASE_S
        if until > self.situation.lease_until:  # not one that was overtaken, nor NaN
            self.situation.lease_until = until

    def arm_rf(self, ticket: int, burn: Burn, wanted_at: float) -> None:
        if self.bench.rf is None:
            raise Refused("This rig has no RF generator.")
        refuse(setting_rules.BURN.findings(burn, self.situation.limits.rf))
        ablation = Ablation(
            ticket=ticket,
            duration_s=burn.duration_s,
            armed_at=self._clock(),
            burn=burn,
            backstop=Backstop(watchdog_s=rules.LONGEST_WATCHDOG_S),  # until it is read, below
        )
        self._admit("rf", wanted_at, ("rf", "thermometer", "pedal"), ablation=ablation)
        ablation.backstop = self.bench.rf.prepare(burn.power_w, burn.duration_s)
        self._refuse_if_it_would_trip(ablation=ablation)
        self.situation.ablation = ablation
        self._warned.clear()
        self._arm("rf", ablation, **events.describe_burn(self.situation, burn))

    def arm_pacing(self, ticket: int, train: Train, wanted_at: float) -> None:
        if self.bench.stimulator is None:
            raise Refused("This rig has no stimulator.")
        limits = self.situation.limits.pacing
        if limits.during_rf and self.situation.burning:
            setting_rules.require_quick_upload(train, self.bench.stimulator)
        refuse(setting_rules.TRAIN.findings(train, limits))
        pacing = Pacing(
            ticket=ticket,
            duration_s=train.duration_s,
            armed_at=self._clock(),
            train=train,
            needs_confirmation=setting_rules.can_induce_fibrillation(train, limits),
        )
        self._admit("stimulator", wanted_at, ("stimulator",), pacing=pacing)
        pacing.duration_s = self.bench.stimulator.prepare(train)
        self.situation.pacing = pacing
        self._arm("stimulator", pacing, **events.describe_train(pacing))

    def fire(self, ticket: int, confirmed: bool) -> None:
        """Let an armed output start as soon as nothing holds it."""
        for delivery in self.deliveries.values():
            if delivery.ticket == ticket and not delivery.fired:
                delivery.fired, delivery.confirmed = True, confirmed is True
                if isinstance(delivery, Ablation) and delivery.confirmed:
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
        self._log("stop", by=by)

    def latch(self, finding: Finding) -> None:
        """Every output off until a reset. Only the first cause is kept."""
        self.stopped_at = self._clock()
        self._all_off(finding)
        for name in OUTPUTS:
            self._move(name, "trip")
        if self.trip is None:
            self.trip = finding
            self._log("trip", **asdict(finding))

    def reset(self) -> None:
        for name in OUTPUTS:
            self._next_state(name, "reset")
        self.bench.repair()
        self._poll_and_update()
        refuse(self._trip_if_called_for())
        for name in OUTPUTS:
            self._move(name, "reset")
        self.trip = None

    def tick(self, take_requests: Callable[[], None] = lambda: None) -> None:
        """Read, judge, act."""
        self._poll_and_update(take_requests)
        judged = self.deliveries
        for name, delivery in judged.items():
            endings = rules.ENDINGS.findings(self.situation, delivery)
            if endings and not rules.TRIPS.findings(self.situation):
                self._end(name, endings[0])
        self._trip_if_called_for()
        for warning in rules.WARNINGS.findings(self.situation):
            if warning.cause not in self._warned:
                self._warned.add(warning.cause)
                self._log("warning", **asdict(warning))
        if self.deliveries.keys() == judged.keys():  # else a stop has made the readings old
            self._start_what_may_start()

    def _trip_if_called_for(self) -> list[Finding]:
        findings = rules.TRIPS.findings(self.situation)
        # Once tripped, only RF that comes on again calls for another stop.
        if findings and (not self.trip or any(f.cause in CAME_ON for f in findings)):
            self.latch(findings[0])
        return findings

    def _admit(self, name: str, wanted_at: float, needs: Iterable[str], **new: Any) -> None:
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
        self._refuse_if_it_would_trip(**new)
        self.bench.announce_slow_work()

    def _refuse_if_it_would_trip(self, **new: Any) -> None:
        # The lease and the readings' age are judged from the first tick after arming.
        refuse(rules.TRIPS.findings(replace(self.situation, lease_until=math.inf, **new)))

    def _arm(self, name: str, delivery: Delivery, **settings: Any) -> None:
        self._move(name, "arm")
        self.holds.pop(name, None)
        delivery.armed_at = self._clock()
        self._log("armed", ticket=delivery.ticket, output=name, **settings)

    def _start_what_may_start(self) -> None:
        self.holds.clear()
        for name, delivery in self.deliveries.items():
            if delivery.started_at is not None:
                continue
            if holds := rules.HOLDS.findings(self.situation, delivery):
                self.holds[name] = holds[0].message
            else:
                self._energise(name, delivery)
                return  # another start needs another look at the readings

    def _energise(self, name: str, delivery: Delivery) -> None:
        self._move(name, "energise")
        self.bench.announce_slow_work()
        try:
            self.bench.drivers[name].start()
        except InstrumentError as error:
            self.latch(Finding("start_failed", error.message, error.remedy))
            return
        delivery.started_at = self._clock()
        if isinstance(delivery, Ablation):
            delivery.on_target_at = delivery.tracked_at = delivery.started_at
            delivery.first_c = self.situation.readings.temperature_c
            burn = events.describe_burn(self.situation, delivery.burn)
            self._log("rf_started", ticket=delivery.ticket, **burn)
        elif isinstance(delivery, Pacing):
            self._log("train_started", ticket=delivery.ticket, **events.describe_train(delivery))

    def _all_off(self, why: Finding) -> None:
        """What is running goes first; then the rest, whatever we believe of them."""
        running = self.deliveries
        for name in running:
            self._end(name, why)
        for name in OUTPUTS:
            reachable = name in self.bench.drivers and name not in self.bench.readings.disconnected
            if reachable and name not in running:
                self._switch_off(name)

    def _switch_off(self, name: str) -> None:
        unconfirmed = self.situation.readings.unconfirmed
        known = name in unconfirmed
        self.bench.switch_off(name)
        if name in unconfirmed and not known:  # logged even when an earlier cause holds the trip
            self._log("alarm", output=name, message=self.alarm)

    def _end(self, name: str, why: Finding) -> None:
        delivery, situation, asked_at = self.deliveries[name], self.situation, self._clock()
        if name == "rf":
            self.bench.permit(False)
        self._switch_off(name)
        self._move(name, "end")
        kind, outcome = events.describe_end(situation, name, delivery, why, asked_at)
        if isinstance(delivery, Ablation):
            situation.ablation, situation.rf_ended_at = None, self._clock()
        else:
            situation.pacing, situation.train_ended_at = None, self._clock()
        self._log(kind, **outcome)

    def _poll_and_update(self, take_requests: Callable[[], None] = lambda: None) -> None:
        """What can be slow comes first, so that the lease and the switches are judged fresh."""
        situation = self.situation
        self.bench.poll(situation)
        take_requests()
        self.bench.read_switches()
        situation.now = self._clock()
        sleep_s = self._total_sleep_s()
        situation.slept_s, self._sleep_seen_s = sleep_s - self._sleep_seen_s, sleep_s
        if situation.ablation and situation.ablation.fired:
            tracking.note_pedal(situation, situation.ablation)
        if (burning := situation.burning) and situation.readings.rf_at > burning.tracked_at:
            tracking.follow_burn(situation, burning)
            reading = events.describe_reading(situation)
            if reading and situation.readings.rf_at - self._reported_at >= READING_EVENT_S:
                self._reported_at = situation.readings.rf_at
                self._log("rf_reading", **reading)

    def _next_state(self, name: str, event: str) -> State:
        state = self._states[name]
        if (state, event) not in TRANSITIONS:
            message = f"Cannot {event} while the {rules.NAMES[name]} is {state}."
            raise Refused(message, "Let it end, or use `eprig stop`.")
        return TRANSITIONS[state, event]

    def _move(self, name: str, event: str) -> None:
        self._states[name] = self._next_state(name, event)

    def _log(self, kind: str, **details: Any) -> None:
        self.events.append({"kind": kind, "at": self._clock(), **details})
