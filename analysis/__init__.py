"""Lesion metrics: arrays in, frozen results out.

A signal is one-dimensional, and several are (samples, channels), in mV, with NaN for a missing or
invalid sample. A value that cannot be computed is None beside a `reason`. A bad parameter raises
`AnalysisError`.
"""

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
