"""The settings that the methods use unless told otherwise, for the record."""

import inspect
from collections.abc import Callable

from eprig.analysis.activations.detector import DetectorSettings
from eprig.analysis.frequency.dominant import dominant_frequency
from eprig.analysis.maps.beat_map import map_beat
from eprig.analysis.pacing.delay import stimulus_delay
from eprig.analysis.statistics.before_after import compare_df_variance

_METHODS: dict[str, Callable[..., object]] = {
    "TED": stimulus_delay,
    "DF": dominant_frequency,
    "Before and after": compare_df_variance,
    "Activations": DetectorSettings,
    "Maps": map_beat,
}


def default_settings() -> dict[str, dict[str, object]]:
    """By method, then by keyword."""
    return {
        name: {
            each.name: each.default
            for each in inspect.signature(method).parameters.values()
            if each.default is not each.empty
        }
        for name, method in _METHODS.items()
    }
