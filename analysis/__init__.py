"""Lesion metrics: arrays in, frozen results out.

Signals are one-dimensional, in mV, with NaN for a missing or invalid sample. A value that cannot
be computed is None beside a `reason`. A bad parameter raises `AnalysisError`.
"""

from eprig.analysis.checks import AnalysisError
from eprig.analysis.comparison import (
    DelayComparison,
    VarianceComparison,
    compare_delays,
    compare_df_variance,
)
from eprig.analysis.delay import Beat, TedResult, stimulus_delay
from eprig.analysis.filters import envelope, remove_drift
from eprig.analysis.frequency import (
    DfResult,
    DfSegment,
    Spectrum,
    dominant_frequency,
    segment_spectrum,
)
from eprig.analysis.statistics import Group, Significance, f_test, paired_t, pool
from eprig.analysis.stimuli import find_stimuli

__all__ = [
    "AnalysisError",
    "Beat",
    "DelayComparison",
    "DfResult",
    "DfSegment",
    "Group",
    "Significance",
    "Spectrum",
    "TedResult",
    "VarianceComparison",
    "compare_delays",
    "compare_df_variance",
    "dominant_frequency",
    "envelope",
    "f_test",
    "find_stimuli",
    "paired_t",
    "pool",
    "remove_drift",
    "segment_spectrum",
    "stimulus_delay",
]
