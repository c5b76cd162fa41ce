"""What may be asked for at all. A dry run applies these same rules with no instrument."""

import math
from itertools import pairwise

from eprig.hal.errors import Refused
from eprig.hal.instruments import Train
from eprig.hal.safety.limits import PacingLimits, RfLimits
from eprig.hal.safety.rulebook import Rulebook
from eprig.hal.safety.state import Burn

BURN: Rulebook[Burn, RfLimits] = Rulebook()
TRAIN: Rulebook[Train, PacingLimits] = Rulebook()

MOST_PULSES_MID_BURN = 1000  # while a train is checked and uploaded, nobody watches the burn
ROUNDING = 1 + 1e-9  # a setting at its limit passes, whatever floating point did to it


def fastest_rate_hz(train: Train) -> float:
    shortest_ms = min((b - a for a, b in pairwise(train.onsets_ms)), default=math.inf)
    return 1000 / shortest_ms if shortest_ms > 0 else math.inf


def hazards_to_confirm(train: Train, limits: PacingLimits) -> list[str]:
    """A sentence for each reason why this train must wait for the operator's yes."""
    hazards = []
    if fastest_rate_hz(train) > limits.confirm_above_hz * ROUNDING:
        hazards.append("This can induce fibrillation.")
    if train.width_ms > limits.confirm_above_ms * ROUNDING:
        hazards.append(f"Pulses of {train.width_ms:g} ms are very wide, and can injure the tissue.")
    return hazards


def _over(what: str, value: float, limit: float, unit: str) -> str | None:
    if value <= limit * ROUNDING:
        return None
    return f"{what} of {value:g} {unit} is over this rig's limit of {limit:g} {unit}."


def _ask_less(key: str) -> str:
    return f"Ask for less; the limit is `limits.{key}` in the rig file."


@BURN.rule()
def malformed_burn(burn: Burn, limits: RfLimits) -> str | None:
    sound = burn.power_w > 0 and burn.duration_s > 0
    return None if sound else "A burn needs a power and a time above 0."


@BURN.rule(_ask_less("rf.max_power_w"))
def power_limit(burn: Burn, limits: RfLimits) -> str | None:
    return _over("A power", burn.power_w, limits.max_power_w, "W")


@BURN.rule(_ask_less("rf.max_duration_s"))
def burn_time_limit(burn: Burn, limits: RfLimits) -> str | None:
    return _over("A burn", burn.duration_s, limits.max_duration_s, "s")


@BURN.rule(_ask_less("rf.max_energy_j"))
def energy_limit(burn: Burn, limits: RfLimits) -> str | None:
    return _over("An energy", burn.power_w * burn.duration_s, limits.max_energy_j, "J")


@TRAIN.rule()
def malformed_train(train: Train, limits: PacingLimits) -> str | None:
    # A negative or NaN time would make the measures below read low.
    onsets_ms = train.onsets_ms
    in_order = onsets_ms and onsets_ms[0] >= 0 and all(a < b for a, b in pairwise(onsets_ms))
    if in_order and train.width_ms > 0:
        return None
    return "A train needs pulses of a width above 0, at rising times from 0 on."


@TRAIN.rule(_ask_less("pacing.max_current_ma"))
def current_limit(train: Train, limits: PacingLimits) -> str | None:
    return _over("A current", abs(train.current_ma), limits.max_current_ma, "mA")


@TRAIN.rule(_ask_less("pacing.max_width_ms"))
def width_limit(train: Train, limits: PacingLimits) -> str | None:
    return _over("A pulse width", train.width_ms, limits.max_width_ms, "ms")


@TRAIN.rule(_ask_less("pacing.max_charge_uc"))
def charge_limit(train: Train, limits: PacingLimits) -> str | None:
    return _over("A charge", abs(train.current_ma) * train.width_ms, limits.max_charge_uc, "µC")


@TRAIN.rule(_ask_less("pacing.max_rate_hz"))
def rate_limit(train: Train, limits: PacingLimits) -> str | None:
    return _over("A pacing rate", fastest_rate_hz(train), limits.max_rate_hz, "Hz")


@TRAIN.rule(_ask_less("pacing.max_duty_percent"))
def duty_limit(train: Train, limits: PacingLimits) -> str | None:
    duty_percent = train.pulse_ms * fastest_rate_hz(train) / 10
    return _over("A duty cycle", duty_percent, limits.max_duty_percent, "%")


@TRAIN.rule(_ask_less("pacing.max_duration_s"))
def train_time_limit(train: Train, limits: PacingLimits) -> str | None:
    duration_s = train.duration_s if train.onsets_ms else 0.0
    return _over("A train", duration_s, limits.max_duration_s, "s")


def require_quick_upload(train: Train, stimulator: object) -> None:
    if getattr(stimulator, "slow_to_arm", False):
        raise Refused(
            "This stimulator takes too long to arm while RF is armed or on.",
            "Start it before the burn.",
        )
    if len(train.onsets_ms) > MOST_PULSES_MID_BURN:
        raise Refused(
            f"A train of over {MOST_PULSES_MID_BURN} pulses cannot be armed beside a burn.",
            "Start it before the burn, or shorten it.",
        )
