"""What the guard tells the controller about itself."""

from dataclasses import asdict

from eprig.hal.messages import Message
from eprig.hal.safety.guard import Guard
from eprig.hal.safety.state import Ablation, Delivery

CURRENT_FOR_S = 1.5  # an older reading is absent, not repeated


def describe(guard: Guard) -> Message:
    situation, readings = guard.situation, guard.situation.readings
    rf = readings.rf if situation.now - readings.rf_at < CURRENT_FOR_S else None
    temperature_is_current = situation.now - readings.temperature_at < CURRENT_FOR_S
    described: Message = {
        "state": guard.state,
        "trip": guard.trip and asdict(guard.trip),
        "alarm": guard.alarm,
        "stopped_at": guard.stopped_at,
        "outputs": {
            name: _describe_delivery(delivery, guard.holds.get(name), situation.now)
            for name, delivery in guard.deliveries.items()
        },
        "readings": {
            "power_w": rf and rf.power_w,
            "impedance_ohm": rf and rf.impedance_ohm,
            "temperature_c": readings.temperature_c if temperature_is_current else None,
            "pedal_down": readings.switches and readings.switches.pedal_down,
        },
        "failures": {name: readings.failures.get(name) for name in guard.bench.drivers},
    }
    if situation.rf_by_hand:
        is_current = situation.now - readings.rf_at < CURRENT_FOR_S
        described["readings"]["relay_closed"] = readings.relay_closed if is_current else None
        if burn := described["outputs"].get("rf"):
            burn |= {"power_w": None, "energy_j": None, "hand_operated": True}
    return described


def _describe_delivery(delivery: Delivery, hold: str | None, now: float) -> Message:
    started_at = delivery.started_at
    described = {
        "ticket": delivery.ticket,
        "on": started_at is not None,
        "waiting_for": hold,
        "duration_s": delivery.duration_s,
        "elapsed_s": 0.0 if started_at is None else max(now - started_at, 0.0),
    }
    if isinstance(delivery, Ablation):
        described |= {"power_w": delivery.burn.power_w, "energy_j": round(delivery.energy_j, 1)}
    return described
