"""The limits that a rig file may set. The defaults are starting points for a lab to approve."""

from dataclasses import dataclass, field

from eprig.hal.errors import InputError
from eprig.hal.settings import positive, within


@dataclass(frozen=True, kw_only=True)
class RfLimits:
    max_power_w: float = positive(50.0)
    max_duration_s: float = positive(90.0, high=600)
    max_energy_j: float = positive(3000.0)
    max_temperature_c: float = positive(70.0, high=80)  # char and steam begin above 80 °C
    min_impedance_ohm: float = positive(50.0)
    max_impedance_ohm: float = positive(250.0)
    max_impedance_rise_ohm: float = positive(10.0)
    max_impedance_fall_ohm: float = positive(20.0)
    power_tolerance_percent: float = positive(20.0, high=50)
    power_tolerance_w: float = positive(3.0, high=10)
    power_mismatch_s: float = positive(1.0, high=5)
    generator_stale_s: float = within(0.2, 2, 0.5)
    temperature_stale_s: float = within(0.2, 3, 1.0)
    min_heating_c: float = within(0, 20, 1.0)
    heating_within_s: float = positive(5.0)

    def __post_init__(self) -> None:
        if self.min_impedance_ohm >= self.max_impedance_ohm:
            raise InputError("`min_impedance_ohm` must be below `max_impedance_ohm`.")

    def power_slack_w(self, power_w: float) -> float:
        return max(self.power_tolerance_w, power_w * self.power_tolerance_percent / 100)


@dataclass(frozen=True, kw_only=True)
class PacingLimits:
    max_current_ma: float = positive(10.0)
    max_width_ms: float = positive(10.0)
    max_charge_uc: float = positive(100.0)
    max_rate_hz: float = positive(50.0, high=200)
    max_duty_percent: float = positive(25.0, high=50)
    max_duration_s: float = positive(600.0, high=3600)
    confirm_above_hz: float = within(0.5, 20, 5.0)  # faster trains can induce fibrillation
    during_rf: bool = False


@dataclass(frozen=True, kw_only=True)
class Limits:
    rf: RfLimits = field(default_factory=RfLimits)
    pacing: PacingLimits = field(default_factory=PacingLimits)
    armed_for_s: float = positive(30.0, high=300)
