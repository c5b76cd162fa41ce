"""One scenario for each rule, under the rule's name.

Each goes up to the limit, where the output must carry on, and then past it. `Unguarded` is raised
only for what happens at the instruments or the latch, never for wording. So a rule cannot seem
to be needed when another would have done its work under a different name.
"""

import math
from dataclasses import replace

import pytest

from eprig.hal.errors import Refused
from eprig.hal.instruments import Backstop
from tests.hal.safety.rig import Rig, train

SCENARIOS = {}


class Unguarded(AssertionError):
    pass


def scenario(function):
    SCENARIOS[function.__name__] = function
    return function


def require(condition, otherwise):
    if not condition:
        raise Unguarded(otherwise)


def burning(rf=None, **settings):
    rig = Rig(rf=rf or {})
    rig.burn(**settings)
    rig.tick()
    return rig


def carries_on(rig, duration_s=0.05):
    rig.run(duration_s)
    assert rig.rf.on
    assert rig.guard.state == "delivering"


def trips(rig, cause, words, within_s=0.01):
    running = list(rig.guard.deliveries.values())
    rig.run(within_s)
    require(not rig.anything_on, "an output is on")
    require(rig.guard.state == "tripped", "nothing is latched")
    assert not rig.pedal.permitted
    trip = rig.status["trip"]
    assert trip["cause"] == cause
    assert words in trip["message"]
    assert trip["remedy"]
    (event,) = rig.events("trip")
    assert trip.items() <= event.items()
    ends = {event["ticket"]: event["outcome"] for event in rig.guard.events if "outcome" in event}
    assert all(ends[delivery.ticket] == cause for delivery in running)


def refuses(rig, attempt, words):
    before = rig.guard.state
    starts = rig.rf.heard.count("start") + rig.stimulator.heard.count("start")
    try:
        attempt()
    except Refused as error:
        refusal = error
    else:
        raise Unguarded("it was not refused")
    rig.press()
    assert rig.rf.heard.count("start") + rig.stimulator.heard.count("start") == starts
    assert rig.guard.state == before
    assert words in refusal.message
    return refusal


def ends(rig, kind, outcome, words):
    require(not rig.anything_on, "an output is on")
    require(rig.guard.state == "safe", "it has not ended")
    assert not rig.pedal.permitted
    event = rig.events(kind)[-1]
    assert (event["outcome"], event["confirmed_off"]) == (outcome, True)
    assert words in event["message"]
    return event


def holds(rig, output, words):
    require(not rig.anything_on, "an output is on")
    assert rig.guard.state == "armed"
    assert words in rig.status["outputs"][output]["waiting_for"]


@scenario
def emergency_stop():
    for start in (Rig.burn, Rig.pace, Rig.arm_rf, Rig.tick):
        start(rig := Rig())
        rig.pedal.emergency_stop = True
        trips(rig, "emergency_stop", "emergency stop is pressed")


@scenario
def relay_stuck():
    for start in (Rig.tick, Rig.arm_rf):
        start(rig := Rig(by_hand=True))
        rig.run(0.3)
        assert rig.guard.trip is None
        rig.rf.energised = True
        trips(rig, "relay_stuck", "reads as closed", within_s=0.3)


@scenario
def relay_dropped():
    rig = Rig(by_hand=True)
    rig.burn()
    rig.rf.energised = False  # its contact is still travelling
    rig.run(0.1)
    rig.rf.energised = True
    carries_on(rig, 1)
    rig.rf.energised = False
    trips(rig, "relay_dropped", "open while meant to be closed")


@scenario
def pc_suspended():
    for start in (Rig.burn, Rig.pace, Rig.arm_rf, Rig.tick):
        start(rig := Rig())
        rig.clock.slept_s += 0.001  # the two clocks are not read at the same instant
        rig.tick()
        assert rig.guard.trip is None
        rig.clock.slept_s += 42
        trips(rig, "pc_suspended", "slept for 42.0 s")


@scenario
def lease_expired():
    for start in (Rig.burn, Rig.pace):
        start(rig := Rig())
        rig.controller_alive = False
        rig.run(0.19)
        assert rig.anything_on
        trips(rig, "lease_expired", "controller stopped responding", within_s=0.02)


@scenario
def instrument_lost():
    for start, lost in ((Rig.burn, "pedal"), (Rig.pace, "pedal"), (Rig.burn, "thermometer")):
        start(rig := Rig())
        getattr(rig, lost).link = "unplugged"
        trips(rig, "instrument_lost", f"link to the {lost} is lost")


@scenario
def stop_unconfirmed():
    rig = burning()
    rig.rf.ignores_stop = True
    rig.guard.stop("a test")
    rig.rf.ignores_stop = False  # so that the trip's own stop works
    trips(rig, "stop_unconfirmed", "RF generator did not confirm the stop: OUTPUT MAY STILL BE ON")
    assert rig.events("rf_ended")[0]["confirmed_off"] is False


@scenario
def rf_while_off():
    for start in (Rig.tick, Rig.pace, Rig.arm_rf):
        start(rig := Rig())
        rig.rf.energised = True
        trips(rig, "rf_while_off", "while meant to be off", within_s=0.3)
    rig = burning()
    rig.rf.leak_w = 2.0
    rig.guard.stop("a test")
    rig.run(0.25)
    assert rig.guard.state == "safe"
    trips(rig, "rf_while_off", "RF is on (2 W)", within_s=0.35)


@scenario
def pacing_during_rf():
    rig = burning()
    refuses(rig, rig.try_pacing, "does not allow pacing and RF together")
    (rig := Rig()).pace()
    refuses(rig, rig.try_burn, "does not allow pacing and RF together")
    (rig := Rig(pacing={"during_rf": True})).pace()
    rig.burn()
    assert rig.stimulator.on


@scenario
def no_backstop():
    weak = [(None, None), (0, 0), (0.6, None), (None, 33), (math.nan, math.nan)]
    for watchdog_s, time_limit_s in weak:
        rig = Rig()
        rig.rf.backstop = Backstop(watchdog_s=watchdog_s, time_limit_s=time_limit_s)
        refuses(rig, rig.try_burn, "watchdog or time limit did not read back")
    for backstop in (Backstop(watchdog_s=0.5), Backstop(time_limit_s=31)):
        rig = Rig()
        rig.rf.backstop = backstop
        rig.burn(duration_s=30)


@scenario
def generator_fault():
    rig = burning()
    rig.rf.fault = "too hot"
    trips(rig, "generator_fault", "reports a fault: too hot")


@scenario
def generator_stale():
    for key, value in (("gain", math.nan), ("impedance_ohm", math.inf)):
        rig = burning()
        setattr(rig.rf, key, value)
        carries_on(rig, 0.49)
        trips(rig, "generator_stale", "for 0.5 s. The RF generator's reading is not a", 0.02)


@scenario
def temperature_stale():
    for key, value in (("link", "silent"), ("temperature_c", math.nan), ("temperature_c", None)):
        rig = burning()
        setattr(rig.thermometer, key, value)
        carries_on(rig, 0.99)
        trips(rig, "temperature_stale", "from the thermometer for 1 s", within_s=0.02)


@scenario
def over_temperature():
    rig = burning({"max_temperature_c": 60})
    rig.thermometer.temperature_c = 60.0
    carries_on(rig)
    rig.thermometer.temperature_c = 60.1
    trips(rig, "over_temperature", "60.1 °C, over the limit of 60 °C")
    rig.guard.reset()
    refuses(rig, rig.try_burn, "over the limit of 60 °C")


@scenario
def impedance_window():
    for edge_ohm, beyond_ohm in ((50.0, 49.0), (250.0, 251.0)):
        rig = Rig()
        rig.rf.impedance_ohm = edge_ohm
        rig.burn()
        carries_on(rig)
        rig.rf.impedance_ohm = beyond_ohm
        trips(rig, "impedance_window", f"{beyond_ohm:.0f} ohm, outside 50 to 250 ohm")


@scenario
def impedance_rise():
    rig = burning()
    for rig.rf.impedance_ohm in (105.0, 115.0):
        carries_on(rig)
    rig.rf.impedance_ohm = 116.0  # still below where it began
    trips(rig, "impedance_rise", "rose from 105 to 116 ohm")


@scenario
def impedance_fall():
    rig = burning()
    for rig.rf.impedance_ohm in (110.0, 100.0):
        carries_on(rig)
    rig.rf.impedance_ohm = 99.0
    trips(rig, "impedance_fall", "fell from 120 to 99 ohm")
    for percent, allowed_ohm in ((10, 108.0), (25, 90.0)):  # stricter than 20 ohm, and wider
        rig = burning({"max_impedance_fall_percent": percent})
        rig.rf.impedance_ohm = allowed_ohm
        carries_on(rig)
        rig.rf.impedance_ohm -= 1
        trips(rig, "impedance_fall", f"fell from 120 to {allowed_ohm - 1:g} ohm")


@scenario
def over_power():
    rig = burning(power_w=50)
    rig.rf.gain = 1.05
    carries_on(rig)
    rig.rf.gain = 1.1  # within the tolerance of the set point
    trips(rig, "over_power", "55 W, over the limit of 50 W")


@scenario
def over_energy():
    rig = burning({"max_energy_j": 40}, power_w=20, duration_s=2)
    rig.run(2)
    assert ends(rig, "rf_ended", "done", "full time")["energy_j"] == 40
    rig = burning({"max_energy_j": 40}, power_w=20, duration_s=2)
    rig.rf.gain = 1.15
    carries_on(rig, 1.7)
    trips(rig, "over_energy", "limit of 40 J", within_s=0.05)


@scenario
def over_confirmed_power():
    rig = burning(power_w=5)
    rig.rf.gain = 2.2
    carries_on(rig)
    rig.rf.gain = 2.3  # far below the rig's 50 W
    trips(rig, "over_confirmed_power", "11.5 W where 5 W was confirmed")


@scenario
def over_confirmed_energy():
    # Back within its tolerance just often enough that `power_mismatch` never loses patience.
    rig = burning(power_w=5, duration_s=30)
    for _ in range(17):
        for rig.rf.gain, duration_s in ((2.2, 0.9), (1.0, 0.1)):
            carries_on(rig, duration_s)
    rig.rf.gain = 2.2
    trips(rig, "over_confirmed_energy", "180 J where 150 J was confirmed", within_s=0.5)


@scenario
def total_energy_limit():
    for by_hand in (False, True):
        rig = Rig(by_hand=by_hand, rf={"max_total_energy_j": 100})
        rig.burn(power_w=20, duration_s=2.5)
        rig.run(3)
        rig.burn(power_w=20, duration_s=2)
        rig.run(1)
        rig.guard.stop("a test")  # so it counts for what it gave
        refuses(rig, lambda rig=rig: rig.try_burn(power_w=20, duration_s=1.6), "has had 70 J")
        rig.burn(power_w=20, duration_s=1.4)


@scenario
def over_total_energy():
    rig = burning({"max_total_energy_j": 40}, power_w=20, duration_s=2)
    rig.rf.gain = 1.15
    carries_on(rig, 1.7)
    trips(rig, "over_total_energy", "limit of 40 J in all", within_s=0.05)


@scenario
def rest_between_burns():
    rig = burning({"min_rest_s": 10}, duration_s=1)
    rig.run(10.9)
    refuses(rig, rig.try_burn, "must rest for 10 s")
    rig.run(0.1)
    rig.arm_rf()
    rig.guard.stop("a test")  # an arming that gave nothing calls for no rest
    rig.burn()


@scenario
def heating_absent():
    rig = burning({"trip_without_heating": True})
    carries_on(rig, 4.9)
    trips(rig, "heating_absent", "stays at 37.0 °C", within_s=0.2)
    rig = burning({"trip_without_heating": True})
    rig.thermometer.temperature_c = 38.0
    carries_on(rig, 5.5)


@scenario
def guard_unreachable():
    for start in (Rig.burn, Rig.pace):
        start(rig := Rig())
        rig.reachable = False
        trips(rig, "guard_unreachable", "cannot reach the guard")
    rig = Rig()
    rig.reachable = False
    refuses(rig, rig.try_pacing, "cannot reach the guard")


@scenario
def rf_dropped():
    for interlock_open, words in ((True, "interlock loop is open"), (False, "watchdog")):
        rig = burning()
        carries_on(rig, 0.5)
        rig.rf.energised, rig.rf.interlock_open = False, interlock_open
        trips(rig, "rf_dropped", words)


@scenario
def power_mismatch():
    # At 2 W, nothing at all is within the tolerance of 3 W.
    for power_w, gain in ((20, 0.0), (20, 0.75), (20, 1.25), (2, 0.0)):
        rig = burning(power_w=power_w)
        rig.rf.gain = 0.85
        carries_on(rig, 1.2)
        rig.rf.gain = gain
        carries_on(rig, 0.99)
        trips(rig, "power_mismatch", f"{power_w * gain:g} W where {power_w} W was set", 0.02)


@scenario
def power_never_reached():
    for duration_s, gain in ((0.1, 0.0), (0.9, 0.0), (0.9, 0.5)):
        rig = Rig()
        rig.rf.gain = gain
        rig.burn(power_w=20, duration_s=duration_s)
        rig.run(duration_s)
        trips(rig, "power_never_reached", f"gave {20 * gain:g} W, and never the 20 W", 0.02)
    rig = Rig()
    rig.rf.gain = 0.0  # slow to rise
    rig.burn(power_w=20, duration_s=0.5)
    carries_on(rig, 0.3)
    rig.rf.gain = 1.0
    rig.run(0.3)
    ends(rig, "rf_ended", "done", "full time")


@scenario
def done():
    rig = burning(power_w=20, duration_s=1)
    carries_on(rig, 0.95)
    rig.run(0.05)
    event = ends(rig, "rf_ended", "done", "full time")
    assert event["delivered_s"] == pytest.approx(1, abs=0.011)
    assert event["energy_j"] == 20
    rig.pace(train(rate_hz=2, pulses=3))
    rig.run(1.0)
    assert rig.stimulator.on  # the last pulse
    rig.run(0.12)
    ends(rig, "train_ended", "done", "full time")


@scenario
def pedal_released():
    rig = burning()
    rig.pedal.down = False
    rig.tick()
    ends(rig, "rf_ended", "pedal_released", "pedal was released")
    rig.press()
    assert not rig.rf.on


@scenario
def arming_expired():
    rig = Rig(armed_for_s=2)
    rig.guard.fire(rig.arm_rf(), True)
    rig.run(1.99)
    assert rig.guard.state == "armed"
    rig.run(0.02)
    rig.press()
    ends(rig, "disarmed", "arming_expired", "within 2 s")
    ticket = rig.arm_pacing()
    rig.run(2.01)
    refuses(rig, lambda: rig.guard.fire(ticket, True), "arming is over")
    rig.burn()
    carries_on(rig, 3)


@scenario
def confirmation():
    (rig := Rig()).try_pacing(train(rate_hz=5.1))
    rig.run(0.5)
    holds(rig, "stimulator", "confirmation")
    (rig := Rig()).try_pacing(replace(train(), onsets_ms=(0, 500, 1000, 1150)))
    holds(rig, "stimulator", "confirmation")
    (rig := Rig()).arm_pacing()
    rig.tick()
    holds(rig, "stimulator", "confirmation")
    for not_true in (False, "no", 1):
        (rig := Rig()).guard.fire(rig.arm_rf(), not_true)
        rig.tick()
        rig.press()
        holds(rig, "rf", "confirmation")
        assert not rig.pedal.permitted
    Rig().pace(train(rate_hz=5))
    Rig().pace(train(rate_hz=50), confirmed=True)


@scenario
def fresh_press():
    for pressed in ("before arming", "before confirming"):
        rig = Rig()
        rig.pedal.down = pressed == "before arming"
        ticket = rig.arm_rf()
        rig.tick()
        rig.pedal.down = True
        rig.guard.fire(ticket, True)
        rig.run(1)
        holds(rig, "rf", "Release the pedal")
        rig.pedal.down = False
        rig.tick()
        rig.press()
        assert rig.rf.on


@scenario
def pedal():
    rig = Rig()
    rig.guard.fire(rig.arm_rf(), True)
    for rig.pedal.down in (False, True, False, True, True, False):  # a contact that bounces
        rig.tick()
        holds(rig, "rf", "Press and hold")
    rig.pedal.down = True
    rig.tick(after_s=0.1)  # one sample is no press, however long after the last it comes
    holds(rig, "rf", "Press and hold")
    rig.press()
    assert rig.rf.on


@scenario
def fresh_readings():
    rig = Rig()
    rig.thermometer.temperature_c = None
    rig.try_burn()
    holds(rig, "rf", "Waiting for readings")
    rig.thermometer.temperature_c = 37.0
    rig.tick()
    assert rig.rf.on


@scenario
def rest_between_trains():
    for confirmed, rest_s in ((False, 1 / 5), (True, 1 / 10)):
        rig = Rig(pacing={"max_rate_hz": 10})
        rig.pace()
        rig.guard.stop("a test")
        rig.try_pacing(confirmed=confirmed)
        rig.run(rest_s - 0.02)
        holds(rig, "stimulator", "Resting")
        rig.run(0.02)
        assert rig.stimulator.on


@scenario
def no_heating():
    rig = burning()
    carries_on(rig, 4.9)
    assert not rig.events("warning")
    carries_on(rig, 0.5)
    require(rig.events("warning"), "nobody was warned")
    (warning,) = rig.events("warning")
    assert warning["cause"] == "no_heating"
    assert "stays at 37.0 °C" in warning["message"]
    rig.guard.stop("a test")
    rig.burn()
    rig.thermometer.temperature_c = 38.0
    carries_on(rig, 5.5)
    assert len(rig.events("warning")) == 1
    rig.guard.stop("a test")
    rig.burn()
    carries_on(rig, 5.5)
    assert len(rig.events("warning")) == 2


@scenario
def impedance_unwatched():
    rig = burning()
    carries_on(rig)
    assert not rig.events("warning")
    rig.rf.impedance_ohm = None
    carries_on(rig)
    require(rig.events("warning"), "nobody was warned")
    assert [warning["cause"] for warning in rig.events("warning")] == ["impedance_unwatched"]


def burn_limit(key, words, at_limit, beyond):
    rig = Rig()
    assert f"limits.rf.{key}" in refuses(rig, lambda: rig.try_burn(**beyond), words).remedy
    assert "prepare" not in rig.rf.heard
    rig.burn(**at_limit)


def train_limit(key, words, at_limit, beyond, **limits):
    rig = Rig(pacing=limits)
    refusal = refuses(rig, lambda: rig.try_pacing(beyond, confirmed=True), words)
    assert f"limits.pacing.{key}" in refusal.remedy
    assert "prepare" not in rig.stimulator.heard
    rig.pace(at_limit, confirmed=True)


@scenario
def malformed_burn():
    rig = Rig()
    for bad in (0, -1, math.nan):
        refuses(rig, lambda bad=bad: rig.try_burn(power_w=bad), "above 0")
        refuses(rig, lambda bad=bad: rig.try_burn(duration_s=bad), "above 0")


@scenario
def power_limit():
    words = "51 W is over this rig's limit of 50 W"
    burn_limit("max_power_w", words, {"power_w": 50}, {"power_w": 51})


@scenario
def burn_time_limit():
    words = "90.5 s is over this rig's limit of 90 s"
    burn_limit("max_duration_s", words, {"duration_s": 90}, {"duration_s": 90.5})


@scenario
def energy_limit():
    words = "3040 J is over this rig's limit of 3000 J"
    at_limit, beyond = ({"power_w": 40, "duration_s": time_s} for time_s in (75, 76))
    burn_limit("max_energy_j", words, at_limit, beyond)


@scenario
def malformed_train():
    rig = Rig()
    onsets = [(-9e6, 0.0), (), (0.0, 500.0, math.nan, 501.0), (500.0, 0.0), (0.0, 0.0)]
    trains = [replace(train(), onsets_ms=onsets_ms) for onsets_ms in onsets]
    for bad in trains + [train(width_ms=width_ms) for width_ms in (0, -2, math.nan)]:
        refuses(rig, lambda bad=bad: rig.try_pacing(bad, confirmed=True), "A train needs pulses")


@scenario
def current_limit():
    for current_ma in (10.1, -10.1, math.nan):
        at_limit, beyond = train(current_ma=10), train(current_ma=current_ma)
        train_limit("max_current_ma", "limit of 10 mA", at_limit, beyond)


@scenario
def width_limit():
    train_limit("max_width_ms", "10.1 ms is over", train(width_ms=10), train(width_ms=10.1))


@scenario
def charge_limit():
    at_limit, beyond = train(current_ma=5, width_ms=4), train(current_ma=-5, width_ms=4.2)
    train_limit("max_charge_uc", "21 µC is over", at_limit, beyond, max_charge_uc=20)


@scenario
def rate_limit():
    at_limit = train(rate_hz=30, pulses=300)  # its intervals are not exact in floating point
    train_limit("max_rate_hz", "31 Hz is over", at_limit, train(rate_hz=31), max_rate_hz=30)
    one_early = replace(train(), onsets_ms=(0, 500, 510, 1000))
    train_limit("max_rate_hz", "100 Hz is over", at_limit, one_early)


@scenario
def duty_limit():
    at_limit, beyond = train(rate_hz=50, width_ms=5), train(rate_hz=50, width_ms=3, biphasic=True)
    train_limit("max_duty_percent", "30 % is over", at_limit, beyond)


@scenario
def train_time_limit():
    train_limit("max_duration_s", "limit of 600 s", train(pulses=1200), train(pulses=1201))
