"""The activation detector's settings, with presets for electrograms and the surface ECG."""

from dataclasses import dataclass
from typing import Literal

from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError

Preset = Literal["electrogram", "ecg"]


@dataclass(frozen=True, kw_only=True)
class DetectorSettings:
    """The parameters of the detector.

    The defaults suit electrograms at up to 15 Hz. `preset` gives those for a surface ECG.
    """

    band_hz: tuple[float, float] = (10.0, 80.0)
    integration_ms: float = 20.0
    refractory_ms: float = 45.0
    t_wave_ms: float = 120.0  # this soon, a deflection under half the last is part of that beat
    split_ms: float = 120.0  # this soon, one that leaves a steady rhythm unmoved is as well
    threshold: float = 0.25  # of the way from the noise peaks up to the beats
    search_back: float = 1.66  # intervals with no beat, after which half the threshold will do
    over_background: float = 3.0  # the least that a beat stands above the quiet between beats
    learning_s: float = 2.0

    def __post_init__(self) -> None:
        checks.require_band("band_hz", self.band_hz)
        checks.require_fraction(threshold=self.threshold)
        checks.require_not_negative(
            split_ms=self.split_ms, t_wave_ms=self.t_wave_ms, over_background=self.over_background
        )
        for name, least, most in (
            ("integration_ms", 2, 500),
            ("refractory_ms", 10, 2000),
            ("search_back", 1, 10),
            ("learning_s", 0.5, 30),
        ):
            checks.require_positive(**{name: (value := getattr(self, name))})
            if not least <= value <= most:
                raise AnalysisError(f"{name} must lie between {least} and {most}, not {value:g}")

    @classmethod
    def preset(cls, name: Preset) -> "DetectorSettings":
        checks.require_choice("preset", name, "electrogram", "ecg")
        if name == "electrogram":
            return cls()
        return cls(
            band_hz=(5.0, 15.0),
            integration_ms=150.0,
            refractory_ms=200.0,
            t_wave_ms=360.0,
            split_ms=0.0,
            over_background=1.5,
        )
