"""What the guard's events say. Nothing here decides anything."""

from eprig.hal.safety import setting_rules
from eprig.hal.safety.state import ArmedBurn, ArmedTrain, Delivery, Finding, Situation
from eprig.hal.safety.wire import (
    BurnDetails,
    BurnReading,
    EndKind,
    OutputEnded,
    OutputStatus,
    TrainDetails,
)


def describe_burn(situation: Situation, ablation: ArmedBurn) -> BurnDetails:
    burn = ablation.burn
    if not situation.rf_by_hand:
        return {"power_w": burn.power_w, "duration_s": burn.duration_s}
    return {
        "power_w": None,
        "duration_s": burn.duration_s,
        "asked_power_w": burn.power_w,
        "hand_operated": True,
    }


def describe_train(pacing: ArmedTrain) -> TrainDetails:
    train = pacing.train
    return {
        "pulses": len(train.onsets_ms),
        "current_ma": train.current_ma,
        "width_ms": train.width_ms,
        "biphasic": train.biphasic,
        "fastest_rate_hz": round(setting_rules.fastest_rate_hz(train), 4),
        "duration_s": pacing.duration_s,
    }


def describe_reading(situation: Situation, at: float) -> BurnReading | None:
    rf = situation.readings.rf
    if rf is None and not situation.rf_by_hand:
        return None
    return {
        "kind": "rf_reading",
        "at": at,
        "power_w": rf.power_w if rf else None,
        "impedance_ohm": rf.impedance_ohm if rf else None,
        "temperature_c": situation.readings.temperature_c,
    }


def describe_output(situation: Situation, delivery: Delivery, now: float) -> OutputStatus:
    started_at = delivery.started_at
    output: OutputStatus = {
        "ticket": delivery.ticket,
        "on": started_at is not None,
        "waiting_for": None,
        "duration_s": delivery.duration_s,
        "elapsed_s": 0.0 if started_at is None else max(now - started_at, 0.0),
    }
    if isinstance(delivery, ArmedBurn) and situation.rf_by_hand:
        output.update({"power_w": None, "energy_j": None, "hand_operated": True})
    elif isinstance(delivery, ArmedBurn):
        output.update({"power_w": delivery.burn.power_w, "energy_j": round(delivery.energy_j, 1)})
    return output


def describe_end(
    name: str, last: OutputStatus, why: Finding, *, confirmed_off: bool, at: float
) -> OutputEnded:
    """The end of an output, from its last status."""
    lasted_s = round(last["elapsed_s"], 3)
    ended: OutputEnded = {
        "kind": _kind_of_end(name, last["on"]),
        "at": at,
        "ticket": last["ticket"],
        "outcome": why.cause,
        "message": why.message,
        "remedy": why.remedy,
        "delivered_s": lasted_s,
        "confirmed_off": confirmed_off,
    }
    if name == "rf":
        ended["energy_j"] = last.get("energy_j")
    if last.get("hand_operated"):
        ended.update({"delivered_s": None, "hand_operated": True, "permitted_s": lasted_s})
    return ended


def _kind_of_end(name: str, was_on: bool) -> EndKind:
    if not was_on:
        return "disarmed"
    return "rf_ended" if name == "rf" else "train_ended"
