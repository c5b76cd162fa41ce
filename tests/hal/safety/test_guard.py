"""What the guard promises beyond any single rule."""

import math
import subprocess
import sys

import pytest

from eprig.hal.errors import InstrumentError, Refused, Stopped
from eprig.hal.messages import encode
from eprig.hal.safety.state import Burn, Finding
from tests.hal.safety.rig import Rig, train

each_output = pytest.mark.parametrize(
    ("output", "start"),
    [("rf", Rig.try_burn), ("stimulator", Rig.try_pacing)],
    ids=["rf", "pacing"],
)


def test_a_burn_is_logged_from_arming_to_its_end_with_measured_values():
    rig = Rig()
    rig.rf.gain = 0.9
    rig.burn(power_w=20, duration_s=1)
    rig.run(0.5)
    shown = rig.status
    assert shown["state"] == "delivering"
    assert shown["readings"] == {
        "power_w": 18,
        "impedance_ohm": 120,
        "temperature_c": 37,
        "pedal_down": True,
    }
    assert shown["outputs"]["rf"]["energy_j"] == pytest.approx(9, abs=0.4)
    rig.run(0.6)
    kinds = [event["kind"] for event in rig.guard.events]
    assert kinds == ["armed", "rf_started", *["rf_reading"] * (len(kinds) - 3), "rf_ended"]
    assert [event["power_w"] for event in rig.events("rf_reading")] == [18] * 10
    assert rig.events("rf_ended")[0]["energy_j"] == 18
    assert encode({"status": shown, "events": list(rig.guard.events)})


def test_a_train_that_starts_during_a_burn_takes_nothing_from_its_energy():
    rig = Rig(pacing={"during_rf": True})
    rig.burn(power_w=20, duration_s=1)
    rig.rf.link = "silent"
    rig.run(0.3)
    rig.pace()
    rig.rf.link = "sound"
    rig.run(1)
    assert rig.events("rf_ended")[0]["energy_j"] == 20


def test_only_a_train_that_is_quick_to_upload_is_armed_in_the_middle_of_a_burn():
    rig = Rig(pacing={"during_rf": True})
    rig.burn()
    with pytest.raises(Refused, match="over 1000 pulses"):
        rig.arm_pacing(train(pulses=1001))
    assert "prepare" not in rig.stimulator.heard
    rig.pace(train(pulses=1000))
    assert rig.rf.on
    (rig := Rig(pacing={"during_rf": True})).pace(train(pulses=1001))
    rig.burn()


def test_a_stimulator_that_is_slow_to_arm_is_not_armed_in_the_middle_of_a_burn():
    rig = Rig(pacing={"during_rf": True})
    rig.stimulator.slow_to_arm = True
    rig.burn()
    with pytest.raises(Refused, match="too long to arm"):
        rig.arm_pacing(train())
    assert "prepare" not in rig.stimulator.heard


def test_an_old_reading_is_shown_as_absent():
    rig = Rig()
    rig.rf.link = rig.thermometer.link = "silent"
    rig.run(2)
    assert rig.status["readings"]["temperature_c"] is None
    assert rig.status["readings"]["power_w"] is None
    assert "does not answer" in rig.status["failures"]["thermometer"]


def test_arming_freezes_the_settings():
    rig = Rig(pacing={"during_rf": True})
    burn, pacing = rig.arm_rf(power_w=10, duration_s=5), rig.arm_pacing(train(current_ma=1))
    for state in ("armed", "delivering"):
        with pytest.raises(Refused, match=f"RF generator is {state}"):
            rig.arm_rf(power_w=40)
        with pytest.raises(Refused, match=f"stimulator is {state}"):
            rig.arm_pacing(train(current_ma=9))
        if state == "armed":
            rig.guard.fire(burn, True)
            rig.guard.fire(pacing, False)
            rig.press()
    assert rig.rf.prepared == (10, 5)
    assert rig.stimulator.prepared.current_ma == 1


def test_an_old_ticket_neither_fires_nor_cancels_a_new_arming():
    rig = Rig()
    old = rig.arm_rf()
    rig.guard.cancel(old, Finding("cancelled", "Cancelled."))
    new = rig.arm_rf()
    with pytest.raises(Refused, match="arming is over"):
        rig.guard.fire(old, True)
    rig.guard.fire(new, True)
    rig.press()
    rig.guard.cancel(old, Finding("cancelled", "Cancelled."))
    assert rig.rf.on
    rig.guard.cancel(new, Finding("client_gone", "Its client went."))
    assert not rig.rf.on
    assert rig.events("rf_ended")[0]["outcome"] == "client_gone"


def test_the_permit_line_is_up_only_from_confirmation_to_the_end():
    rig = Rig()
    ticket = rig.arm_rf(duration_s=0.2)
    rig.tick()
    assert not rig.pedal.permitted
    rig.guard.fire(ticket, True)
    assert rig.pedal.permitted
    rig.press()
    rig.run(0.25)
    assert not rig.pedal.permitted


@pytest.mark.parametrize("missing", ["rf", "thermometer", "pedal"])
def test_rf_is_refused_without_each_instrument_it_needs(missing):
    with pytest.raises(Refused, match=r"has no"):
        Rig(without=[missing]).arm_rf()
    rig = Rig()
    getattr(rig, missing).link = "silent"
    rig.run(0.3)
    with pytest.raises(Refused, match="does not answer"):
        rig.arm_rf()


def test_pacing_needs_only_a_stimulator():
    rig = Rig(without=["rf", "thermometer", "pedal"])
    rig.pace()
    rig.guard.stop("a test")
    assert not rig.stimulator.on
    with pytest.raises(Refused, match="no stimulator"):
        Rig(without=["stimulator"]).arm_pacing()


def test_nothing_is_sent_to_the_stimulator_during_a_train():
    rig = Rig()
    rig.pace()
    rig.stimulator.heard.clear()
    rig.run(5)
    assert set(rig.stimulator.heard) == {"check_link"}


@each_output
def test_a_failed_preparation_arms_nothing(output, start):
    rig = Rig()
    getattr(rig, output).link = "silent"
    with pytest.raises(InstrumentError):
        start(rig)
    assert rig.guard.state == "safe"


@each_output
def test_a_start_whose_reply_is_lost_is_undone_and_never_repeated(output, start):
    rig = Rig()
    fake = getattr(rig, output)
    fake.loses_start_reply = True
    start(rig)
    assert not fake.on
    assert rig.events("trip")[0]["cause"] == "start_failed"
    fake.loses_start_reply = False
    rig.guard.reset()
    rig.run(2)
    assert fake.heard.count("start") == 1


def test_a_trip_keeps_its_first_cause_until_a_reset():
    rig = Rig()
    rig.burn()
    rig.thermometer.temperature_c = 75.0
    rig.tick()
    rig.thermometer.temperature_c, rig.pedal.emergency_stop = 37.0, True
    rig.guard.latch(Finding("battery_empty", "The battery is empty."))
    rig.guard.stop("a test")
    rig.run(1)
    with pytest.raises(Refused, match="emergency stop"):
        rig.guard.reset()
    rig.pedal.emergency_stop = False
    rig.run(1)
    for arm in (rig.arm_rf, rig.arm_pacing):
        with pytest.raises(Refused, match=r"tripped\. The probe reads 75.*eprig reset"):
            arm()
    assert [event["cause"] for event in rig.events("trip")] == ["over_temperature"]
    assert rig.status["trip"]["cause"] == "over_temperature"
    rig.guard.reset()
    rig.run(1)
    assert (rig.status["state"], rig.status["trip"]) == ("safe", None)
    assert rig.pedal.down
    assert rig.rf.heard.count("start") == 1
    rig.burn()


def test_a_reset_does_not_disturb_a_burn():
    rig = Rig()
    rig.burn()
    with pytest.raises(Refused, match="delivering"):
        rig.guard.reset()
    assert rig.rf.on


def test_a_reset_that_finds_rf_on_is_refused():
    rig = Rig()
    rig.guard.latch(Finding("test", "A test."))
    rig.rf.energised = True
    rig.clock.now += 1
    with pytest.raises(Refused, match="meant to be off"):
        rig.guard.reset()
    assert not rig.rf.on


def test_rf_that_comes_on_while_tripped_is_stopped_again():
    rig = Rig()
    rig.guard.latch(Finding("test", "A test."))
    rig.rf.energised = True
    rig.run(0.3)
    assert not rig.rf.on
    assert rig.guard.trip.cause == "test"


@each_output
def test_a_pulled_cable_raises_the_alarm_and_comes_back_off_and_tripped(output, start):
    start(rig := Rig())
    fake = getattr(rig, output)
    fake.link = "unplugged"
    rig.run(1.5)
    assert fake.on
    assert rig.guard.trip.cause == "instrument_lost"
    assert "OUTPUT MAY STILL BE ON" in rig.status["alarm"]
    assert [event["output"] for event in rig.events("alarm")] == [output]
    with pytest.raises(Refused, match="MAY STILL BE ON"):
        rig.guard.reset()
    fake.link = "sound"
    rig.run(1.1)
    assert not fake.on
    assert (rig.status["state"], rig.status["alarm"]) == ("tripped", None)
    rig.guard.reset()
    rig.run(1)
    assert fake.heard.count("start") == 1


def test_after_an_unconfirmed_stop_the_generators_watchdog_is_left_to_run_out():
    rig = Rig()
    rig.burn()
    rig.rf.ignores_stop = True
    rig.pedal.down = False
    rig.tick()
    rig.rf.heard.clear()
    rig.run(0.9)
    assert rig.rf.heard == []
    rig.run(0.2)
    assert rig.rf.heard == ["stop"]


def test_one_output_that_will_not_stop_does_not_keep_the_other_on():
    rig = Rig(pacing={"during_rf": True})
    rig.pace()
    rig.burn()
    rig.rf.link = "silent"
    rig.guard.stop("a test")
    assert not rig.stimulator.on
    assert not rig.pedal.permitted


def test_rf_is_stopped_first():
    rig = Rig(pacing={"during_rf": True})
    rig.pace()
    rig.burn()
    order = []
    rig.rf.on_stop = lambda: order.append("rf")
    rig.stimulator.on_stop = lambda: order.append("stimulator")
    rig.guard.stop("a test")
    assert order == ["rf", "stimulator"]


@pytest.mark.parametrize(
    "enter", [Rig.tick, Rig.arm_rf, Rig.burn, lambda rig: rig.guard.latch(Finding("test", "."))]
)
def test_a_stop_reaches_both_outputs_in_every_state(enter):
    enter(rig := Rig())
    rig.rf.heard.clear()
    rig.stimulator.heard.clear()
    rig.guard.stop("the console")
    assert rig.rf.heard == rig.stimulator.heard == ["stop"]
    assert rig.events("stop")[0]["by"] == "the console"
    rig.press()
    assert not rig.anything_on


@pytest.mark.parametrize("wanted_ago_s", [0.1, math.nan])
def test_a_request_that_a_stop_overtook_is_dropped(wanted_ago_s):
    rig = Rig()
    rig.run(1)
    rig.guard.stop("a test")
    with pytest.raises(Stopped):
        rig.guard.arm_rf(1, Burn(10, 1), rig.clock.now - wanted_ago_s)
    with pytest.raises(Stopped):
        rig.guard.arm_pacing(2, train(), rig.clock.now - wanted_ago_s)


@pytest.mark.parametrize("sent_in_s", [-0.25, 3600, math.inf, math.nan])
def test_no_renewal_buys_more_than_one_lease_or_shortens_one(sent_in_s):
    rig = Rig()
    rig.burn()
    rig.controller_alive = False
    rig.guard.renew(rig.clock.now + sent_in_s)
    rig.run(0.19)
    assert rig.rf.on
    rig.run(0.02)
    assert not rig.rf.on


def test_renewals_that_sat_in_a_queue_keep_nothing_on():
    rig = Rig()
    rig.burn()
    rig.controller_alive = False
    for _ in range(21):
        rig.tick(lambda: rig.guard.renew(rig.clock.now - 0.3))
    assert rig.guard.trip.cause == "lease_expired"


def test_nothing_starts_without_a_lease_and_idling_needs_none():
    rig = Rig()
    rig.controller_alive = False
    rig.run(1)
    assert rig.guard.state == "safe"
    rig.try_pacing()
    assert "start" not in rig.stimulator.heard
    assert rig.guard.trip.cause == "lease_expired"


def test_a_pedal_released_during_a_slow_request_starts_nothing():
    rig = Rig()
    rig.guard.fire(rig.arm_rf(), True)
    rig.pedal.down = True
    rig.tick()

    def slow_request():
        rig.clock.now += 0.1
        rig.pedal.down = False

    rig.tick(slow_request)
    assert "start" not in rig.rf.heard


def test_a_pedal_released_during_a_slow_stop_starts_nothing():
    rig = Rig(pacing={"during_rf": True})
    rig.pace(train(pulses=1))
    rig.guard.fire(rig.arm_rf(), True)
    rig.pedal.down = True
    rig.tick()
    rig.stimulator.on_stop = lambda: setattr(rig.pedal, "down", False)
    rig.tick(after_s=0.15)
    assert rig.events("train_ended")
    assert "start" not in rig.rf.heard


def test_the_guard_loads_nothing_heavy_with_its_drivers():
    program = """
import sys, eprig.hal.safety.__main__
from eprig.hal.drivers import DRIVERS, driver_class
[driver_class(kind, name) for kind in DRIVERS if kind != "daq" for name in DRIVERS[kind]]
print(*{"numpy", "scipy", "rich", "textual", "eprig.hal.sim"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""
