"""Lesion metrics: arrays in, frozen results out.

A signal is one-dimensional, and several are (samples, channels), in mV, with NaN for a missing or
invalid sample. A value that cannot be computed is None beside a `reason`. A bad parameter raises
`AnalysisError`.

A method is imported when its name is first used, so nobody waits for methods they do not use.

Published parameters are arguments, with the paper's values as defaults. A module's constants are
eprig's own choices unless they name a source; `tests/analysis` and `benchmarks` are their check.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eprig.analysis.activations.cancelling import cancel_ventricular
    from eprig.analysis.activations.detector import (
        Activations,
        ActivationStream,
        DetectorSettings,
        detect_activations,
    )
    from eprig.analysis.activations.lorenz import lorenz_plot
    from eprig.analysis.bicoherence.pairs import BicoherenceResult, cross_bicoherence
    from eprig.analysis.dipole import (
        DipoleSolver,
        Torso,
        find_beats,
        find_deflection,
        guide,
        lead_layout,
        prepare_beat,
        suggest_exit,
    )
    from eprig.analysis.frequency.dominant import (
        DfResult,
        Spectrum,
        dominant_frequency,
        segment_spectrum,
    )
    from eprig.analysis.frequency.morphology import compare_morphology
    from eprig.analysis.frequency.nse.estimator import continuous_nse, static_nse
    from eprig.analysis.frequency.nse.stream import NseStream
    from eprig.analysis.frequency.rhythm import judge_rhythm
    from eprig.analysis.frequency.secondary import secondary_peaks
    from eprig.analysis.frequency.sides import compare_sides
    from eprig.analysis.maps.beat_map import BeatMap, map_beat
    from eprig.analysis.maps.velocity import local_velocities
    from eprig.analysis.pacing.delay import TedResult, stimulus_delay
    from eprig.analysis.pacing.stimuli import find_stimuli
    from eprig.analysis.signals.checks import AnalysisError
    from eprig.analysis.signals.filters import envelope, remove_drift
    from eprig.analysis.statistics.before_after import (
        DelayComparison,
        VarianceComparison,
        compare_delays,
        compare_df_variance,
    )
    from eprig.analysis.statistics.classical import (
        Group,
        Significance,
        f_test,
        pool,
    )

__all__ = [
    "ActivationStream",
    "Activations",
    "AnalysisError",
    "BeatMap",
    "BicoherenceResult",
    "DelayComparison",
    "DetectorSettings",
    "DfResult",
    "DipoleSolver",
    "Group",
    "NseStream",
    "Significance",
    "Spectrum",
    "TedResult",
    "Torso",
    "VarianceComparison",
    "cancel_ventricular",
    "compare_delays",
    "compare_df_variance",
    "compare_morphology",
    "compare_sides",
    "continuous_nse",
    "cross_bicoherence",
    "detect_activations",
    "dominant_frequency",
    "envelope",
    "f_test",
    "find_beats",
    "find_deflection",
    "find_stimuli",
    "guide",
    "judge_rhythm",
    "lead_layout",
    "local_velocities",
    "lorenz_plot",
    "map_beat",
    "pool",
    "prepare_beat",
    "remove_drift",
    "secondary_peaks",
    "segment_spectrum",
    "static_nse",
    "stimulus_delay",
    "suggest_exit",
]

_NAMES_BY_MODULE = {
    "activations.cancelling": ("cancel_ventricular",),
    "activations.detector": (
        "Activations",
        "ActivationStream",
        "DetectorSettings",
        "detect_activations",
    ),
    "activations.lorenz": ("lorenz_plot",),
    "bicoherence.pairs": ("BicoherenceResult", "cross_bicoherence"),
    "dipole": (
        "DipoleSolver",
        "Torso",
        "find_beats",
        "find_deflection",
        "guide",
        "lead_layout",
        "prepare_beat",
        "suggest_exit",
    ),
    "frequency.dominant": ("DfResult", "Spectrum", "dominant_frequency", "segment_spectrum"),
    "frequency.morphology": ("compare_morphology",),
    "frequency.nse.estimator": ("continuous_nse", "static_nse"),
    "frequency.nse.stream": ("NseStream",),
    "frequency.rhythm": ("judge_rhythm",),
    "frequency.secondary": ("secondary_peaks",),
    "frequency.sides": ("compare_sides",),
    "maps.beat_map": ("BeatMap", "map_beat"),
    "maps.velocity": ("local_velocities",),
    "pacing.delay": ("TedResult", "stimulus_delay"),
    "pacing.stimuli": ("find_stimuli",),
    "signals.checks": ("AnalysisError",),
    "signals.filters": ("envelope", "remove_drift"),
    "statistics.before_after": (
        "DelayComparison",
        "VarianceComparison",
        "compare_delays",
        "compare_df_variance",
    ),
    "statistics.classical": ("Group", "Significance", "f_test", "pool"),
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
