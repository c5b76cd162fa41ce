"""The activation detector's settings, with presets for electrograms and the surface ECG."""

from dataclasses import dataclass, replace
from typing import Literal

from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError
from eprig.analysis.signals.species import Profile, species_profile

Preset = Literal["electrogram", "ecg"]


@dataclass(frozen=True, kw_only=True)
class DetectorSettings:
    """The parameters of the detector.

    The defaults suit electrograms at up to 15 Hz. `preset` gives those for a surface ECG,
    and for each species.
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
    def preset(cls, name: Preset, *, species: str | Profile | None = None) -> "DetectorSettings":
        """A briefer deflection takes a higher band and shorter windows, in proportion."""
        checks.require_choice("preset", name, "electrogram", "ecg")
        profile = species_profile(species)
        if name == "electrogram":
            usual, scale, refractory_ms = cls(), profile.time_scale, profile.refractory_ms
        else:
            usual, scale, refractory_ms = (
                _HUMAN_ECG,
                profile.ecg_time_scale,
                profile.ecg_refractory_ms,
            )
        return replace(
            usual,
            band_hz=(usual.band_hz[0] / scale, usual.band_hz[1] / scale),
            integration_ms=usual.integration_ms * scale,
            refractory_ms=refractory_ms,
            t_wave_ms=usual.t_wave_ms * scale,
            split_ms=usual.split_ms * scale,
        )


# Pan and Tompkins's
_HUMAN_ECG = DetectorSettings(
    band_hz=(5.0, 15.0),
    integration_ms=150.0,
    refractory_ms=200.0,
    t_wave_ms=360.0,
    split_ms=0.0,
    over_background=1.5,
)
