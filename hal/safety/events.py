"""What the guard's events say. Nothing here decides anything."""

from dataclasses import asdict
from typing import Any

from eprig.hal.safety import setting_rules
from eprig.hal.safety.state import Ablation, Burn, Delivery, Finding, Pacing, Situation


def describe_burn(situation: Situation, burn: Burn) -> dict[str, Any]:
    by_hand = {"power_w": None, "asked_power_w": burn.power_w, "hand_operated": True}
    return asdict(burn) | (by_hand if situation.rf_by_hand else {})


def describe_train(pacing: Pacing) -> dict[str, Any]:
    train = pacing.train
    return {
        "pulses": len(train.onsets_ms),
        "current_ma": train.current_ma,
        "width_ms": train.width_ms,
        "biphasic": train.biphasic,
        "fastest_rate_hz": round(setting_rules.fastest_rate_hz(train), 4),
        "duration_s": pacing.duration_s,
    }


def describe_reading(situation: Situation) -> dict[str, Any] | None:
    rf = situation.readings.rf
    if rf is None and not situation.rf_by_hand:
        return None
    return {
        "power_w": rf and rf.power_w,
        "impedance_ohm": rf and rf.impedance_ohm,
        "temperature_c": situation.readings.temperature_c,
    }


def describe_end(
    situation: Situation, name: str, delivery: Delivery, why: Finding, asked_at: float
) -> tuple[str, dict[str, Any]]:
    """The event's kind, and its details."""
    started_at = delivery.started_at
    outcome = {
        "ticket": delivery.ticket,
        "outcome": why.cause,
        "message": why.message,
        "remedy": why.remedy,
        "delivered_s": 0.0 if started_at is None else round(asked_at - started_at, 3),
        "confirmed_off": name not in situation.readings.unconfirmed,
    }
    if isinstance(delivery, Ablation):
        outcome["energy_j"] = round(delivery.energy_j, 1)
        if situation.rf_by_hand:
            outcome = as_only_permitted(outcome)
    return kind_of_end(name, started_at is not None), outcome


def kind_of_end(name: str, was_on: bool) -> str:
    return "disarmed" if not was_on else "rf_ended" if name == "rf" else "train_ended"


def as_only_permitted(ended: dict[str, Any]) -> dict[str, Any]:
    """Of a hand-operated burn only this is known: for how long the relay allowed it."""
    known = {"hand_operated": True, "permitted_s": ended["delivered_s"]}
    return ended | known | {"delivered_s": None, "energy_j": None}
