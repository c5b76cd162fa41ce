"""The guard's states, and all that its rules may look at. Times are monotonic seconds."""

import math
from dataclasses import dataclass, field
from enum import StrEnum

from eprig.hal.instruments import Backstop, RfReading, Switches, Train
from eprig.hal.safety.limits import Limits
from eprig.hal.safety.wire import Cause
from eprig.hal.settings import positive


class State(StrEnum):
    SAFE = "safe"
    ARMED = "armed"
    DELIVERING = "delivering"
    TRIPPED = "tripped"


# Each output moves through this table and no other way; a move that is not here is refused.
TRANSITIONS = {
    (State.SAFE, "arm"): State.ARMED,
    (State.SAFE, "trip"): State.TRIPPED,
    (State.SAFE, "reset"): State.SAFE,
    (State.ARMED, "energise"): State.DELIVERING,
    (State.ARMED, "end"): State.SAFE,
    (State.DELIVERING, "end"): State.SAFE,
    (State.TRIPPED, "trip"): State.TRIPPED,
    (State.TRIPPED, "reset"): State.SAFE,
}


@dataclass(frozen=True)
class Finding:
    """Why something was refused, ended or tripped."""

    cause: str
    message: str
    remedy: str = ""

    def as_cause(self) -> Cause:
        return {"cause": self.cause, "message": self.message, "remedy": self.remedy}


@dataclass(frozen=True)
class Burn:
    power_w: float = positive()
    duration_s: float = positive()


@dataclass(kw_only=True)
class Delivery:
    """One arming of one output, from its frozen settings to its end."""

    ticket: int
    duration_s: float
    armed_at: float
    fired: bool = False
    confirmed: bool = False
    started_at: float | None = None


@dataclass(kw_only=True)
class ArmedTrain(Delivery):
    train: Train
    needs_confirmation: bool


@dataclass(kw_only=True)
class ArmedBurn(Delivery):
    burn: Burn
    backstop: Backstop
    pedal_was_up: bool = False
    energy_j: float = 0.0
    first_ohm: float | None = None
    lowest_ohm: float | None = None
    first_c: float | None = None
    on_target_at: float = -math.inf
    tracked_at: float = -math.inf  # the newest reading that is counted in these


@dataclass
class Readings:
    rf: RfReading | None = None
    relay_closed: bool | None = None  # all that a hand-operated generator gives; `rf` stays None
    rf_at: float = -math.inf
    temperature_c: float | None = None
    temperature_at: float = -math.inf
    switches: Switches | None = None
    pedal_down_at: float = math.inf  # when the present press was first seen
    failures: dict[str, str] = field(default_factory=dict)  # the last exchange went wrong
    disconnected: set[str] = field(default_factory=set)
    unconfirmed: set[str] = field(default_factory=set)  # outputs that may still be on


@dataclass
class Situation:
    limits: Limits
    readings: Readings
    now: float
    rf_by_hand: bool = False  # declared by the driver, never inferred from a missing reading
    lease_until: float = -math.inf
    slept_s: float = 0.0  # since the last look
    ablation: ArmedBurn | None = None
    pacing: ArmedTrain | None = None
    reachable: bool = True  # whether `eprig stop` can reach the guard
    rf_ended_at: float = -math.inf
    burn_ended_at: float = -math.inf  # unlike the above, not moved by an arming that lapsed
    earlier_energy_j: float = 0.0  # of this experiment's burns that have ended
    train_ended_at: float = -math.inf

    @property
    def active(self) -> bool:
        return self.ablation is not None or self.pacing is not None

    @property
    def burning(self) -> ArmedBurn | None:
        ablation = self.ablation
        return ablation if ablation and ablation.started_at is not None else None

    @property
    def total_energy_j(self) -> float:
        """With the running burn. A hand-operated one counts as the power that was asked for."""
        burning = self.burning
        if burning is None or burning.started_at is None:
            return self.earlier_energy_j
        if self.rf_by_hand:
            permitted_s = min(max(self.now - burning.started_at, 0.0), burning.duration_s)
            return self.earlier_energy_j + burning.burn.power_w * permitted_s
        return self.earlier_energy_j + burning.energy_j
