"""The settings that depend on the size and speed of the heart.

The manual gives the published figures behind them, and says which are eprig's own.
The rig file and the command line read this module, so it imports no NumPy.
"""

import math
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

from eprig.analysis.signals.errors import AnalysisError

Band = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Profile:
    """One species' settings. The defaults are those used when no species is named."""

    species: str | None = None
    band_hz: Band = (40.0, 250.0)  # the envelope's band-pass
    lowpass_hz: float = 20.0  # the envelope's smoothing
    search_hz: Band = (1.0, 20.0)  # where a DF may lie
    blank_ms: float = 30.0  # after a stimulus, in which no response is sought
    refractory_ms: float = 45.0  # the least time between activations on an electrogram
    ecg_refractory_ms: float = 200.0
    above_hz: float = 5.0  # an irregular electrogram that is faster than this is fibrillating
    ecg_above_hz: float = 2.0
    # The length of a deflection, as a share of that which the methods were designed for: a large
    # heart's electrogram, and a human QRS. Their windows shrink by it, and their bands rise.
    time_scale: float = 1.0
    ecg_time_scale: float = 1.0

    def __post_init__(self) -> None:
        for name in SETTINGS:
            object.__setattr__(self, name, _checked(name, getattr(self, name)))

    def overridden(self, **settings: Any) -> "Profile":
        """A copy with these settings changed. One that is None keeps its value."""
        for name in settings:
            if name not in SETTINGS:
                raise AnalysisError(f"{name} is not one of {', '.join(SETTINGS)}")
        given = {name: value for name, value in settings.items() if value is not None}
        return replace(self, **given)

    def changes(self) -> dict[str, Any]:
        """The settings that differ from the species' own."""
        usual = species_profile(self.species)
        return {n: getattr(self, n) for n in SETTINGS if getattr(self, n) != getattr(usual, n)}

    def unless_given(self, **arguments: Any) -> list[Any]:
        """A method's arguments, with this profile's value for each that the caller left out.

        A signature shows the values of `DEFAULT`, and only those very objects count as left out.
        """
        return [
            getattr(self, name) if value is getattr(DEFAULT, name) else value
            for name, value in arguments.items()
        ]


SETTINGS = tuple(field.name for field in fields(Profile) if field.name != "species")
BANDS = ("band_hz", "search_hz")

_LIMITS = {
    "blank_ms": (0.0, 999.0),
    "refractory_ms": (10.0, 2000.0),
    "ecg_refractory_ms": (10.0, 2000.0),
    "time_scale": (0.1, 3.0),
    "ecg_time_scale": (0.1, 3.0),
}


def _checked(name: str, value: Any) -> float | Band:
    """A setting as floats, or an error that says what it must be."""
    if name in BANDS:
        is_pair = isinstance(value, tuple | list) and len(value) == 2
        if not (is_pair and all(map(_is_number, value)) and 0 < value[0] < value[1]):
            raise AnalysisError(f"{name} must be two rising frequencies above 0, not {value!r}")
        return float(value[0]), float(value[1])
    if name in _LIMITS:
        least, most = _LIMITS[name]
        if not (_is_number(value) and least <= value <= most):
            raise AnalysisError(f"{name} must lie between {least:g} and {most:g}, not {value!r}")
    elif not (_is_number(value) and value > 0):
        raise AnalysisError(f"{name} must be a number above 0, not {value!r}")
    return float(value)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


DEFAULT = Profile()
_PROFILES = (
    Profile(species="human", above_hz=4.0),
    Profile(species="pig", above_hz=4.0, ecg_time_scale=0.8),
    Profile(species="dog", blank_ms=20, ecg_refractory_ms=170, above_hz=4.5, ecg_time_scale=0.6),
    Profile(
        species="rabbit",
        lowpass_hz=30,
        search_hz=(1, 30),
        blank_ms=15,
        refractory_ms=30,
        ecg_refractory_ms=88,
        above_hz=6,
        ecg_above_hz=5,
        time_scale=0.7,
        ecg_time_scale=0.35,
    ),
    Profile(
        species="guinea-pig",
        band_hz=(50, 350),
        lowpass_hz=40,
        search_hz=(1, 40),
        blank_ms=8,
        refractory_ms=22,
        ecg_refractory_ms=80,
        above_hz=7,
        ecg_above_hz=6,
        time_scale=0.5,
        ecg_time_scale=0.3,
    ),
    Profile(
        species="rat",
        band_hz=(60, 400),
        lowpass_hz=45,
        search_hz=(1, 45),
        blank_ms=6,
        refractory_ms=18,
        ecg_refractory_ms=70,
        above_hz=9,
        ecg_above_hz=7,
        time_scale=0.4,
        ecg_time_scale=0.2,
    ),
    Profile(
        species="mouse",
        band_hz=(70, 450),
        lowpass_hz=60,
        search_hz=(1, 60),
        blank_ms=4,
        refractory_ms=13,
        ecg_refractory_ms=50,
        above_hz=14,
        ecg_above_hz=9,
        time_scale=0.3,
        ecg_time_scale=0.14,
    ),
)
SPECIES = tuple(str(each.species) for each in _PROFILES)


def species_profile(species: str | Profile | None = None, **overrides: Any) -> Profile:
    """The settings for a species, with any that are named here changed.

    None gives the defaults. A profile stands for itself, so that a method can take either.
    """
    if isinstance(species, Profile):
        profile = species
    elif species is None:
        profile = DEFAULT
    elif species in SPECIES:
        profile = _PROFILES[SPECIES.index(species)]
    else:
        raise AnalysisError(f"species must be one of {', '.join(SPECIES)}, not {species!r}")
    if all(value is None for value in overrides.values()):
        return profile
    return profile.overridden(**overrides)
