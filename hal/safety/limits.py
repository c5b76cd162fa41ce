"""The limits that a rig file may set. The defaults are starting points for a lab to approve."""

from dataclasses import dataclass, field

from eprig.hal.errors import InputError
from eprig.hal.settings import positive, within


@dataclass(frozen=True, kw_only=True)
class RfLimits:
    max_power_w: float = positive(50.0)
    max_duration_s: float = positive(90.0, high=600)
    max_energy_j: float = positive(3000.0)
    max_total_energy_j: float | None = positive(None)
    min_rest_s: float = within(0, 3600, 0.0)
    max_temperature_c: float = positive(70.0, high=80)  # char and steam begin above 80 °C
    min_impedance_ohm: float = positive(50.0)
    max_impedance_ohm: float = positive(250.0)
    max_impedance_rise_ohm: float = positive(10.0)
    max_impedance_fall_ohm: float = positive(20.0)
    max_impedance_fall_percent: float | None = positive(None, high=50)
    power_tolerance_percent: float = positive(20.0, high=50)
    power_tolerance_w: float = positive(3.0, high=10)
    power_mismatch_s: float = positive(1.0, high=5)
    generator_stale_s: float = within(0.2, 2, 0.5)
    temperature_stale_s: float = within(0.2, 3, 1.0)
    min_heating_c: float = within(0, 20, 1.0)
    heating_within_s: float = positive(5.0)
    trip_without_heating: bool = False

    def __post_init__(self) -> None:
        if self.min_impedance_ohm >= self.max_impedance_ohm:
            raise InputError("`min_impedance_ohm` must be below `max_impedance_ohm`.")

    def power_slack_w(self, power_w: float) -> float:
        return max(self.power_tolerance_w, power_w * self.power_tolerance_percent / 100)

    def allowed_fall_ohm(self, first_ohm: float) -> float:
        """How far the impedance may fall in a burn. A limit in per cent replaces that in ohms."""
        if self.max_impedance_fall_percent is None:
            return self.max_impedance_fall_ohm
        return first_ohm * self.max_impedance_fall_percent / 100


@dataclass(frozen=True, kw_only=True)
class PacingLimits:
    max_current_ma: float = positive(10.0)
    max_width_ms: float = positive(10.0)
    max_charge_uc: float = positive(100.0)
    max_rate_hz: float = positive(50.0, high=200)
    max_duty_percent: float = positive(25.0, high=50)
    max_duration_s: float = positive(600.0, high=3600)
    confirm_above_hz: float = within(0.5, 20, 5.0)  # faster trains can induce fibrillation
    confirm_above_ms: float = positive(10.0, high=50)  # wider pulses injure by electrolysis
    during_rf: bool = False


@dataclass(frozen=True, kw_only=True)
class Limits:
    rf: RfLimits = field(default_factory=RfLimits)
    pacing: PacingLimits = field(default_factory=PacingLimits)
    armed_for_s: float = positive(30.0, high=300)


# Several times what a bench has use for. A limit above one of these is more likely a slip of the
# unit than a choice, but it is not refused: rig files that once opened must go on opening.
HIGHEST_PLAUSIBLE = {
    ("rf", "max_power_w"): (150, "W"),
    ("rf", "max_energy_j"): (20_000, "J"),
    ("rf", "max_impedance_ohm"): (1000, "ohm"),
    ("rf", "max_impedance_rise_ohm"): (100, "ohm"),
    ("rf", "max_impedance_fall_ohm"): (100, "ohm"),
    ("pacing", "max_current_ma"): (100, "mA"),
    ("pacing", "max_width_ms"): (50, "ms"),
    ("pacing", "max_charge_uc"): (1000, "µC"),
}


def implausible_limits(limits: Limits) -> list[str]:
    """A warning for each limit that is too high to protect anything."""
    return [
        f"`limits.{table}.{key}` is {value:,g} {unit}, which protects nothing: no bench needs "
        f"more than {highest:,} {unit}. Check the number and its unit in the rig file."
        for (table, key), (highest, unit) in HIGHEST_PLAUSIBLE.items()
        if (value := getattr(getattr(limits, table), key)) > highest
    ]
