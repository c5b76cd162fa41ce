"""Lesion metrics: arrays in, frozen results out.

A signal is one-dimensional, and several are (samples, channels), in mV, with NaN for a missing or
invalid sample. A value that cannot be computed is None beside a `reason`. A bad parameter raises
`AnalysisError`.
"""

from eprig.analysis.activations import (
    Activations,
    ActivationStream,
    DetectorSettings,
    detect_activations,
)
from eprig.analysis.bicoherence import BicoherenceResult, cross_bicoherence
from eprig.analysis.cancelling import cancel_ventricular
from eprig.analysis.checks import AnalysisError
from eprig.analysis.comparison import (
    DelayComparison,
    VarianceComparison,
    compare_delays,
    compare_df_variance,
)
from eprig.analysis.coupling import BicoherencePeak, Coupling
from eprig.analysis.delay import Beat, TedResult, stimulus_delay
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
from eprig.analysis.fibrillation import judge_rhythm
from eprig.analysis.filters import envelope, remove_drift
from eprig.analysis.frequency import (
    DfResult,
    DfSegment,
    Spectrum,
    dominant_frequencies,
    dominant_frequency,
    segment_spectrum,
)
from eprig.analysis.lorenz import lorenz_plot
from eprig.analysis.map_velocity import local_velocities
from eprig.analysis.maps import BeatMap, Site, map_beat
from eprig.analysis.morphology import compare_morphology
from eprig.analysis.nse import continuous_nse, static_nse
from eprig.analysis.nse_stream import NseStream
from eprig.analysis.regions import summarise_regions
from eprig.analysis.secondary import secondary_peaks
from eprig.analysis.sides import compare_sides
from eprig.analysis.statistics import (
    Group,
    Significance,
    f_test,
    paired_t,
    pool,
    rank_sum,
    sign_test,
    two_sample_t,
)
from eprig.analysis.stimuli import find_stimuli
from eprig.analysis.variance_analysis import anova

__all__ = [
    "ActivationStream",
    "Activations",
    "AnalysisError",
    "Beat",
    "BeatMap",
    "BicoherencePeak",
    "BicoherenceResult",
    "Coupling",
    "DelayComparison",
    "DetectorSettings",
    "DfResult",
    "DfSegment",
    "DipoleSolver",
    "Group",
    "NseStream",
    "Significance",
    "Site",
    "Spectrum",
    "TedResult",
    "Torso",
    "VarianceComparison",
    "anova",
    "cancel_ventricular",
    "compare_delays",
    "compare_df_variance",
    "compare_morphology",
    "compare_sides",
    "continuous_nse",
    "cross_bicoherence",
    "detect_activations",
    "dominant_frequencies",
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
    "paired_t",
    "pool",
    "prepare_beat",
    "rank_sum",
    "remove_drift",
    "secondary_peaks",
    "segment_spectrum",
    "sign_test",
    "static_nse",
    "stimulus_delay",
    "suggest_exit",
    "summarise_regions",
    "two_sample_t",
]
