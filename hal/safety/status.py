"""What the guard tells the controller about itself."""

import math

from eprig.hal.safety.events import describe_output
from eprig.hal.safety.guard import Guard
from eprig.hal.safety.state import Situation
from eprig.hal.safety.wire import GuardStatus, LatestReadings

CURRENT_FOR_S = 1.5  # an older reading is absent, not repeated


def describe(guard: Guard) -> GuardStatus:
    situation = guard.situation
    outputs = {}
    for name, delivery in guard.deliveries.items():
        outputs[name] = describe_output(situation, delivery, situation.now)
        outputs[name]["waiting_for"] = guard.holds.get(name)
    burned = math.isfinite(situation.burn_ended_at)
    return {
        "state": guard.state,
        "trip": guard.trip.as_cause() if guard.trip else None,
        "alarm": guard.alarm,
        "stopped_at": guard.stopped_at,
        "outputs": outputs,
        "readings": _describe_readings(situation),
        "failures": {name: situation.readings.failures.get(name) for name in guard.bench.drivers},
        "total_energy_j": situation.total_energy_j,
        "burn_ended_at": situation.burn_ended_at if burned else None,
    }


def _describe_readings(situation: Situation) -> LatestReadings:
    readings = situation.readings
    rf_is_current = situation.now - readings.rf_at < CURRENT_FOR_S
    temperature_is_current = situation.now - readings.temperature_at < CURRENT_FOR_S
    rf = readings.rf if rf_is_current else None
    described: LatestReadings = {
        "power_w": rf.power_w if rf else None,
        "impedance_ohm": rf.impedance_ohm if rf else None,
        "temperature_c": readings.temperature_c if temperature_is_current else None,
        "pedal_down": readings.switches.pedal_down if readings.switches else None,
    }
    if situation.rf_by_hand:
        described["relay_closed"] = readings.relay_closed if rf_is_current else None
    return described
