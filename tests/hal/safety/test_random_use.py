"""Random commands, readings, delays and faults, with the oracle watching the instruments."""

import math
from collections import Counter
from contextlib import suppress

import pytest
from hypothesis import Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from eprig.hal.errors import EprigError
from eprig.hal.instruments import Backstop
from eprig.hal.safety import rules
from eprig.hal.safety.state import Finding
from tests.hal.safety.oracle import LIMITS, Leave, Oracle
from tests.hal.safety.rig import Rig, train

GOOD_BURNS = [(15, 4), (30, 2), (20, 0.3), (2, 3)]
BAD_BURNS = [(31, 1), (10, 4.5), (25, 3), (-5, 1), (math.nan, 1)]
GOOD_TRAINS = [train(2, 8), train(5, 15), train(50, 100), train(2, 1)]
BAD_TRAINS = [
    train(2, 4, current_ma=-11),
    train(2, 4, width_ms=11),
    train(2, 4, current_ma=9, width_ms=5),
    train(60, 50),
    train(50, 50, width_ms=3, biphasic=True),
    train(2, 10),
    train(2, 4, width_ms=-2),
]
# For each thing that can go wrong: its sound value, then the others.
UPSETS = {
    ("rig", "controller_alive"): [True, False],
    ("pedal", "emergency_stop"): [False, True],
    ("pedal", "link"): ["sound", "unplugged"],
    ("thermometer", "link"): ["sound", "silent", "unplugged"],
    ("thermometer", "temperature_c"): [37.0, 69.0, 71.0, math.nan, None],
    ("rf", "link"): ["sound", "silent", "unplugged"],
    ("rf", "impedance_ohm"): [120.0, 0.0, 99.0, 105.0, 131.0, 300.0, math.nan],
    ("rf", "gain"): [1.0, 0.0, 0.5, 1.09, 1.15, 1.9, math.nan],
    ("rf", "fault"): [None, "too hot"],
    **{
        (output, key): values
        for output in ("rf", "stimulator")
        for key, values in {
            "ignores_stop": [False, True],
            "loses_start_reply": [False, True],
            "prepare_takes_s": [0.0, 0.3],
            "stop_takes_s": [0.0, 0.3],
        }.items()
    },
    ("stimulator", "link"): ["sound", "silent", "unplugged"],
}
upsets = st.sampled_from(
    [(*where, bad) for where, (_, *others) in UPSETS.items() for bad in others]
)
burns = st.sampled_from(GOOD_BURNS * 4 + BAD_BURNS)
trains = st.sampled_from(GOOD_TRAINS * 4 + BAD_TRAINS)
mostly = st.sampled_from([True, True, True, True, False])
waits = st.sampled_from([0.05, 0.3, 0.6, 1.2, 2.0, 4.0])
reached = Counter()


class RandomUse(RuleBasedStateMachine):
    by_hand = False

    @initialize(during_rf=st.booleans())
    def set_up(self, during_rf):
        limits = LIMITS | {"pacing": LIMITS["pacing"] | {"during_rf": during_rf}}
        self.rig = Rig(by_hand=self.by_hand, **limits)
        self.guard = self.rig.guard
        self.oracle = Oracle(self.rig, during_rf, self.by_hand)
        self.tickets = {"rf": 0, "stimulator": 0}
        self.turn()

    def turn(self, action=lambda: None, after_s=0.02):
        waiting = [action]  # the guard looks for requests again before a start

        def meanwhile():
            with suppress(EprigError):
                if waiting:
                    waiting.pop()()
            if self.rig.controller_alive:
                self.oracle.renewed_at = self.rig.clock.now
            self.oracle.judge()

        self.rig.tick(meanwhile, after_s)
        self.oracle.check()

    def teardown(self):
        for event in self.guard.events if hasattr(self, "guard") else ():
            reached[event["kind"]] += 1
            if event["kind"] in ("rf_ended", "train_ended"):
                reached[event["kind"], event["outcome"]] += 1

    def change(self, part, key, value):
        setattr(self.rig if part == "rig" else getattr(self.rig, part), key, value)

    @rule(burn=burns, watchdog=mostly)
    def arm_rf(self, burn, watchdog):
        def action():
            self.rig.rf.backstop = Backstop(watchdog_s=0.4 if watchdog else None)
            self.tickets["rf"] = self.rig.arm_rf(*burn)
            self.oracle.leaves["rf"] = Leave(burn, self.rig.clock.now, self.rig.rf.backstop)

        self.turn(action)

    @rule(pulses=trains)
    def arm_pacing(self, pulses):
        def action():
            self.tickets["stimulator"] = self.rig.arm_pacing(pulses)
            self.oracle.leaves["stimulator"] = Leave(pulses, self.rig.clock.now)

        self.turn(action)

    @rule(output=st.sampled_from(["rf", "stimulator"]), confirmed=mostly)
    def fire(self, output, confirmed):
        def action():
            self.guard.fire(self.tickets[output], confirmed)
            if leave := self.oracle.leaves.get(output):
                leave.fired, leave.confirmed = True, confirmed

        self.turn(action)

    @rule(down=st.booleans())
    def move_pedal(self, down):
        self.turn(lambda: self.change("pedal", "down", down))

    @rule(duration_s=waits)
    def wait(self, duration_s):
        for _ in range(math.ceil(duration_s / 0.11)):
            self.turn(after_s=min(duration_s, 0.11))

    @rule(upset=upsets, then_s=waits)
    def upset(self, upset, then_s):
        self.turn(lambda: self.change(*upset))
        self.wait(then_s if self.guard.deliveries else 0.05)

    @rule(what=st.sampled_from(["stop", "cancel", "trip", "suspend", "freeze", "panel", "drop"]))
    def interrupt(self, what):
        self.turn(getattr(self, f"_{what}"))

    def _stop(self):
        self.oracle.leaves.clear()
        self.guard.stop("a test")

    def _cancel(self):
        self.oracle.leaves.pop("rf", None)
        self.guard.cancel(self.tickets["rf"], Finding("client_gone", "Its client went."))

    def _trip(self):
        self.oracle.trip()
        self.guard.latch(Finding("battery_empty", "The battery is empty."))

    def _suspend(self):
        self.rig.clock.slept_s += 5

    def _freeze(self):
        self.rig.clock.now += 0.7

    def _panel(self):
        self.oracle.stray_rf |= not self.rig.rf.on
        self.rig.rf.energised = True

    def _drop(self):
        self.rig.rf.energised = False

    @rule()
    def reset(self):
        def action():
            self.guard.reset()
            self.oracle.latched = False

        self.turn(action)

    @rule()
    def put_right(self):
        for where, (sound, *_) in UPSETS.items():
            self.change(*where, sound)
        self.wait(0.3)
        self.reset()

    # Left to single steps, a run would seldom get as far as an output.

    @rule(
        burn=burns,
        watchdog=mostly,
        fresh=mostly,
        confirmed=mostly,
        prompt=mostly,
        upset=upsets,
        then_s=waits,
    )
    def ablate(self, burn, watchdog, fresh, confirmed, prompt, upset, then_s):
        self.make_ready()
        self.move_pedal(not fresh)
        self.arm_rf(burn, watchdog)
        self.fire("rf", confirmed)
        self.wait(0.05 if prompt else 1.2)
        self.move_pedal(True)
        self.wait(0.2)
        self.upset(upset, then_s)

    @rule(pulses=trains, confirmed=mostly, upset=st.none() | upsets, then_s=waits)
    def pace(self, pulses, confirmed, upset, then_s):
        self.make_ready()
        self.arm_pacing(pulses)
        self.fire("stimulator", confirmed)
        if upset:
            self.upset(upset, then_s)

    def make_ready(self):
        if self.guard.trip:
            self.put_right()


class RandomUseByHand(RandomUse):
    by_hand = True


def explore(examples, seeded_with=1, machine=RandomUse, **options):
    options = settings(max_examples=examples, stateful_step_count=40, **options)
    run_state_machine_as_test(seed(seeded_with)(machine), settings=options)


def test_no_output_is_ever_on_without_every_condition_met():
    reached.clear()
    explore(400)
    assert reached["rf_started"] >= 100
    assert reached["train_started"] >= 100
    assert len([key for key in reached if key[0] == "rf_ended"]) >= 10  # ways for a burn to end


def test_no_relay_is_ever_closed_without_every_condition_met():
    reached.clear()
    explore(120, machine=RandomUseByHand)
    assert reached["rf_started"] >= 30
    assert len([key for key in reached if key[0] == "rf_ended"]) >= 6


@pytest.mark.parametrize(
    ("book", "name"),
    [(rules.HOLDS, "fresh_press"), (rules.TRIPS, "over_temperature")],
    ids=["a start", "a stop"],
)
def test_the_oracle_notices_a_missing_rule(book, name, monkeypatch):
    monkeypatch.setattr(book, "rules", {n: rule for n, rule in book.rules.items() if n != name})
    with pytest.raises(AssertionError, match=r"not fresh|rf is on|too hot or|not latched"):
        explore(1000, phases=[Phase.generate], report_multiple_bugs=False)
