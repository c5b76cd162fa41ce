"""When an output may start, when it ends, and when the guard trips."""

import math

from eprig.hal.safety.rulebook import Rulebook
from eprig.hal.safety.setting_rules import ROUNDING
from eprig.hal.safety.state import ArmedBurn, ArmedTrain, Burn, Delivery, Situation

TRIPS: Rulebook[Situation] = Rulebook()  # every output off, and latched; they also refuse arming
REFUSALS: Rulebook[Situation, Burn] = Rulebook()  # a burn is not armed, given those before it
ENDINGS: Rulebook[Situation, Delivery] = Rulebook()  # that output off, and not latched
HOLDS: Rulebook[Situation, Delivery] = Rulebook()  # an armed output waits until none objects
WARNINGS: Rulebook[Situation] = Rulebook()

LONGEST_WATCHDOG_S = 0.5
PEDAL_DEBOUNCE_S = 0.03
RF_SETTLING_S = 0.3  # power needs a moment to appear, and to decay
TRAIN_MARGIN_S = 0.1  # the stimulator ends its own train; our stop must not cut the last pulse
CLOCK_TOLERANCE = 2e-4
SURGE_TOLERANCES = 2  # power this many tolerances above the set point is not waited out

NO_HEATING_REMEDY = "Check the electrode's contact and the probe's place; there may be no lesion."
NAMES = {"rf": "RF generator", "stimulator": "stimulator"}


@TRIPS.rule("Release it when it is safe to.")
def emergency_stop(s: Situation) -> str | None:
    pressed = s.readings.switches and s.readings.switches.emergency_stop
    return "The emergency stop is pressed, or its wire is broken." if pressed else None


@TRIPS.rule("Turn off suspend on this PC, and keep its lid open.")
def pc_suspended(s: Situation) -> str | None:
    return f"The PC slept for {s.slept_s:.1f} s." if s.slept_s > 0.2 else None


@TRIPS.rule("Look for what stalled or overloaded the PC.")
def lease_expired(s: Situation) -> str | None:
    return "The controller stopped responding." if s.active and s.now > s.lease_until else None


@TRIPS.rule("Put that folder back as it was, or end the controller with `kill` and start it again.")
def guard_unreachable(s: Situation) -> str | None:
    if s.active and not s.reachable:
        return "`eprig stop` cannot reach the guard: its socket in EPRIG_HOME is gone or barred."
    return None


@TRIPS.rule("eprig connects to it again by itself.")
def instrument_lost(s: Situation) -> str | None:
    if not s.readings.disconnected:
        return None
    needed = {"pedal"} if s.active else set()  # its port also carries the emergency stop
    needed |= {"rf", "thermometer"} if s.ablation else set()
    needed |= {"stimulator"} if s.pacing else set()
    return " ".join(s.readings.failures[n] for n in sorted(needed & s.readings.disconnected))


@TRIPS.rule("Press the emergency stop, then check the instrument and its cable.")
def stop_unconfirmed(s: Situation) -> str | None:
    return unconfirmed_alarm(s)


@TRIPS.rule("Switch the generator off at its panel, and find what turned it on.")
def rf_while_off(s: Situation) -> str | None:
    rf = s.readings.rf
    if rf is None or s.burning:
        return None
    lingering = rf.power_w > 0 and s.readings.rf_at > s.rf_ended_at + RF_SETTLING_S
    return f"RF is on ({rf.power_w:g} W) while meant to be off." if rf.on or lingering else None


@TRIPS.rule("Stop the generator at its panel, then check the relay and its wires.")
def relay_stuck(s: Situation) -> str | None:
    stuck = s.readings.relay_closed and not s.burning
    return "The relay reads as closed while meant to be open: RF is not barred." if stuck else None


@TRIPS.rule("Check the relay, its supply and its wires; the lesion may be missing.")
def relay_dropped(s: Situation) -> str | None:
    started_at = s.ablation.started_at if s.ablation else None
    if started_at is None or s.readings.rf_at < started_at + RF_SETTLING_S:
        return None
    return (
        "The relay is open while meant to be closed." if s.readings.relay_closed is False else None
    )


@TRIPS.rule("Let one end first, or set `limits.pacing.during_rf` if the stimulator can take RF.")
def pacing_during_rf(s: Situation) -> str | None:
    both = s.ablation and s.pacing and not s.limits.pacing.during_rf
    return "This rig does not allow pacing and RF together." if both else None


@TRIPS.rule("Without it RF would stay on if the PC failed. Check the generator.")
def no_backstop(s: Situation) -> str | None:
    if s.ablation is None or s.rf_by_hand:  # which can read nothing back, as its operator is told
        return None
    backstop = s.ablation.backstop
    if 0 < (backstop.watchdog_s or 0) <= LONGEST_WATCHDOG_S:
        return None
    if 0 < (backstop.time_limit_s or 0) <= s.ablation.duration_s + 2:
        return None
    return "The generator's own watchdog or time limit did not read back."


@TRIPS.rule("See the generator's panel.")
def generator_fault(s: Situation) -> str | None:
    fault = s.ablation and s.readings.rf and s.readings.rf.fault
    return f"The RF generator reports a fault: {fault}." if fault else None


@TRIPS.rule("Check the generator and its cable.")
def generator_stale(s: Situation) -> str | None:
    return _stale(s, "rf", "RF generator", s.readings.rf_at, s.limits.rf.generator_stale_s)


@TRIPS.rule("Check the probe, the thermometer and its cable.")
def temperature_stale(s: Situation) -> str | None:
    read_at, limit_s = s.readings.temperature_at, s.limits.rf.temperature_stale_s
    return _stale(s, "thermometer", "thermometer", read_at, limit_s)


@TRIPS.rule("Let the tissue cool, and use less power.")
def over_temperature(s: Situation) -> str | None:
    now_c, limit_c = s.readings.temperature_c, s.limits.rf.max_temperature_c
    if s.ablation and now_c is not None and now_c > limit_c:
        return f"The probe reads {now_c:.1f} °C, over the limit of {limit_c:g} °C."
    return None


@TRIPS.rule("Look for a short, an open lead or a lost return electrode.")
def impedance_window(s: Situation) -> str | None:
    low, high = s.limits.rf.min_impedance_ohm, s.limits.rf.max_impedance_ohm
    if (ohm := _impedance_ohm(s)) is not None and not low <= ohm <= high:
        return f"The impedance is {ohm:.0f} ohm, outside {low:g} to {high:g} ohm."
    return None


@TRIPS.rule("Clean any coagulum off the electrode, and check its contact.")
def impedance_rise(s: Situation) -> str | None:
    ohm, lowest = _impedance_ohm(s), s.ablation and s.ablation.lowest_ohm
    if ohm is not None and lowest and ohm - lowest > s.limits.rf.max_impedance_rise_ohm:
        return f"The impedance rose from {lowest:.0f} to {ohm:.0f} ohm."
    return None


@TRIPS.rule("The tissue may be hotter than the probe shows; use less power.")
def impedance_fall(s: Situation) -> str | None:
    ohm, first = _impedance_ohm(s), s.ablation and s.ablation.first_ohm
    if ohm is not None and first and first - ohm > s.limits.rf.allowed_fall_ohm(first):
        return f"The impedance fell from {first:.0f} to {ohm:.0f} ohm."
    return None


@TRIPS.rule("Have the generator checked before it is used again.")
def over_power(s: Situation) -> str | None:
    rf, limits = s.readings.rf, s.limits.rf
    if s.burning and rf and rf.power_w > limits.max_power_w + limits.power_tolerance_w:
        return f"The generator gives {rf.power_w:g} W, over the limit of {limits.max_power_w:g} W."
    return None


@TRIPS.rule("The generator gave more than was set; have it checked.")
def over_energy(s: Situation) -> str | None:
    limit_j = s.limits.rf.max_energy_j
    if s.burning and s.burning.energy_j > limit_j * ROUNDING:
        return f"The burn has passed the limit of {limit_j:g} J."
    return None


@TRIPS.rule("Have the generator checked before it is used again.")
def over_confirmed_power(s: Situation) -> str | None:
    if not s.burning or not (rf := s.readings.rf):
        return None
    confirmed_w = s.burning.burn.power_w
    if rf.power_w > confirmed_w + SURGE_TOLERANCES * s.limits.rf.power_slack_w(confirmed_w):
        return f"The generator gives {rf.power_w:g} W where {confirmed_w:g} W was confirmed."
    return None


@TRIPS.rule("The generator gave more than was set; have it checked.")
def over_confirmed_energy(s: Situation) -> str | None:
    if not (burning := s.burning):
        return None
    confirmed_j = burning.burn.power_w * burning.burn.duration_s
    if burning.energy_j > confirmed_j * (1 + s.limits.rf.power_tolerance_percent / 100) * ROUNDING:
        return f"The burn has given {burning.energy_j:.0f} J where {confirmed_j:g} J was confirmed."
    return None


@TRIPS.rule("The generator gave more than was set; have it checked.")
def over_total_energy(s: Situation) -> str | None:
    limit_j = s.limits.rf.max_total_energy_j
    if s.burning and limit_j is not None and s.total_energy_j > limit_j * ROUNDING:
        return f"This experiment's burns have passed the limit of {limit_j:g} J in all."
    return None


@TRIPS.rule(NO_HEATING_REMEDY)
def heating_absent(s: Situation) -> str | None:
    return _lack_of_heating(s) if s.limits.rf.trip_without_heating else None


@TRIPS.rule("Check the generator's power and interlock loop.")
def rf_dropped(s: Situation) -> str | None:
    rf, started_at = s.readings.rf, s.ablation.started_at if s.ablation else None
    if started_at is None or rf is None or rf.on or s.readings.rf_at < started_at + RF_SETTLING_S:
        return None
    why = "its interlock loop is open" if rf.interlock_open else "its watchdog may have run out"
    return f"The generator switched RF off by itself: {why}."


@TRIPS.rule("Check the generator, its leads and the matching; the lesion may be missing.")
def power_mismatch(s: Situation) -> str | None:
    burning, rf = s.burning, s.readings.rf
    if burning and rf and s.readings.rf_at - burning.on_target_at > s.limits.rf.power_mismatch_s:
        return f"The generator gives {rf.power_w:g} W where {burning.burn.power_w:g} W was set."
    return None


@TRIPS.rule("Check the generator, its leads and the matching; the lesion may be missing.")
def power_never_reached(s: Situation) -> str | None:
    # A short burn is over before `power_mismatch` has lost patience.
    burning, rf = s.burning, s.readings.rf
    if not burning or not rf or burning.started_at is None:
        return None
    over = s.now >= burning.started_at + burning.duration_s
    if over and burning.on_target_at <= burning.started_at < s.readings.rf_at:
        return f"The generator gave {rf.power_w:g} W, and never the {burning.burn.power_w:g} W set."
    return None


@REFUSALS.rule("Ask for less; the limit is `limits.rf.max_total_energy_j` in the rig file.")
def total_energy_limit(s: Situation, burn: Burn) -> str | None:
    limit_j, asked_j = s.limits.rf.max_total_energy_j, burn.power_w * burn.duration_s
    if limit_j is None or s.total_energy_j + asked_j <= limit_j * ROUNDING:
        return None
    return (
        f"This experiment has had {s.total_energy_j:.0f} J, so {asked_j:g} J more would pass "
        f"this rig's limit of {limit_j:g} J in all."
    )


@REFUSALS.rule("Wait; the rest is `limits.rf.min_rest_s` in the rig file.")
def rest_between_burns(s: Situation, burn: Burn) -> str | None:
    rest_s = s.limits.rf.min_rest_s
    if rest_s and (left_s := s.burn_ended_at + rest_s - s.now) > 0:
        return f"The tissue must rest for {rest_s:g} s between burns: {left_s:.1f} s are left."
    return None


@ENDINGS.rule()
def done(s: Situation, delivery: Delivery) -> str | None:
    if delivery.started_at is None:
        return None
    ends_at = delivery.started_at + delivery.duration_s
    if isinstance(delivery, ArmedTrain):
        ends_at += TRAIN_MARGIN_S + delivery.duration_s * CLOCK_TOLERANCE
    return "It ran its full time." if s.now >= ends_at else None


@ENDINGS.rule("Hold the pedal down for the whole burn.")
def pedal_released(s: Situation, delivery: Delivery) -> str | None:
    released = s.readings.switches and not s.readings.switches.pedal_down
    return "The pedal was released." if delivery is s.burning and released else None


@ENDINGS.rule("Arm again, confirm, and for RF then press the pedal.")
def arming_expired(s: Situation, delivery: Delivery) -> str | None:
    if delivery.started_at is None and s.now > delivery.armed_at + s.limits.armed_for_s:
        return f"Nothing started within {s.limits.armed_for_s:g} s of arming."
    return None


@HOLDS.rule()
def confirmation(s: Situation, delivery: Delivery) -> str | None:
    needed = not isinstance(delivery, ArmedTrain) or delivery.needs_confirmation
    given = delivery.fired and (delivery.confirmed or not needed)
    return None if given else "Waiting for confirmation."


@HOLDS.rule()
def fresh_press(s: Situation, delivery: Delivery) -> str | None:
    if isinstance(delivery, ArmedBurn) and not delivery.pedal_was_up:
        return "Release the pedal, then press it again."
    return None


@HOLDS.rule()
def pedal(s: Situation, delivery: Delivery) -> str | None:
    down = s.now - s.readings.pedal_down_at >= PEDAL_DEBOUNCE_S
    return "Press and hold the pedal." if isinstance(delivery, ArmedBurn) and not down else None


@HOLDS.rule()
def fresh_readings(s: Situation, delivery: Delivery) -> str | None:
    oldest_at = min(s.readings.rf_at, s.readings.temperature_at)
    if isinstance(delivery, ArmedBurn) and oldest_at <= delivery.armed_at:
        return "Waiting for readings."
    return None


@HOLDS.rule()
def rest_between_trains(s: Situation, delivery: Delivery) -> str | None:
    # Otherwise short trains, back to back, would add up to a rate that one train may not have.
    limits = s.limits.pacing
    rate_hz = min(limits.max_rate_hz, math.inf if delivery.confirmed else limits.confirm_above_hz)
    if isinstance(delivery, ArmedTrain) and s.now - s.train_ended_at < 1 / rate_hz:
        return "Resting between trains."
    return None


@WARNINGS.rule(NO_HEATING_REMEDY)
def no_heating(s: Situation) -> str | None:
    return _lack_of_heating(s)


@WARNINGS.rule("Only time, temperature and power can end it; watch the electrode.")
def impedance_unwatched(s: Situation) -> str | None:
    rf = s.readings.rf
    if s.burning and rf and rf.on and rf.impedance_ohm is None:
        return "The generator reports no impedance, so no impedance limit guards this burn."
    return None


def unconfirmed_alarm(s: Situation) -> str | None:
    names = " and the ".join(NAMES[name] for name in sorted(s.readings.unconfirmed))
    return f"The {names} did not confirm the stop: OUTPUT MAY STILL BE ON." if names else None


def _stale(s: Situation, name: str, shown: str, read_at: float, limit_s: float) -> str | None:
    if s.ablation is None or s.now - max(read_at, s.ablation.armed_at) <= limit_s:
        return None
    detail = s.readings.failures.get(name, "")
    return f"No valid reading came from the {shown} for {limit_s:g} s. {detail}".strip()


def _lack_of_heating(s: Situation) -> str | None:
    burning, now_c, limits = s.burning, s.readings.temperature_c, s.limits.rf
    if not burning or burning.started_at is None or burning.first_c is None or now_c is None:
        return None
    if s.now - burning.started_at < limits.heating_within_s:
        return None
    if now_c - burning.first_c >= limits.min_heating_c:
        return None
    rf_is = "permitted" if s.rf_by_hand else "flowing"
    return f"RF is {rf_is} but the probe stays at {now_c:.1f} °C."


def _impedance_ohm(s: Situation) -> float | None:
    return s.readings.rf.impedance_ohm if s.burning and s.readings.rf else None
