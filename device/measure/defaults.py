"""The settings that the methods use unless told otherwise, for the record."""

import inspect
from collections.abc import Callable
from dataclasses import asdict

from eprig.analysis.activations.detector import DetectorSettings
from eprig.analysis.frequency.dominant import dominant_frequency
from eprig.analysis.maps.beat_map import map_beat
from eprig.analysis.pacing.delay import stimulus_delay
from eprig.analysis.signals.species import Profile
from eprig.analysis.statistics.before_after import compare_df_variance
from eprig.device.measure.metrics.map import species_settings

_METHODS: dict[str, Callable[..., object]] = {
    "TED": stimulus_delay,
    "DF": dominant_frequency,
    "Before and after": compare_df_variance,
    "Activations": DetectorSettings,
    "Maps": map_beat,
}


def default_settings(profile: Profile) -> dict[str, dict[str, object]]:
    """By method, then by keyword."""
    settings = {
        name: {
            each.name: each.default
            for each in inspect.signature(method).parameters.values()
            if each.default is not each.empty and each.name != "species"
        }
        for name, method in _METHODS.items()
    }
    settings["TED"]["blank_ms"] = profile.blank_ms
    settings["DF"] |= {
        name: getattr(profile, name) for name in ("search_hz", "band_hz", "lowpass_hz")
    }
    settings["DF"]["source"] = "auto"
    settings["Activations"] = asdict(DetectorSettings.preset("electrogram", species=profile))
    settings["Maps"] |= species_settings(profile)
    return {"Species": asdict(profile) | {"species": profile.species or "not stated"}} | settings
