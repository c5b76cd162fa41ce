"""Telling fibrillation from an orderly rhythm, and from an orderly response to pacing."""

import statistics
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import butter, periodogram, sosfiltfilt

from eprig.analysis.frequency.dominant import dominant_frequency
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats

RhythmLead = Literal["electrogram", "ecg"]

ABOVE_HZ = 5.0  # an electrogram with a higher DF is fibrillating
SEGMENT_S = 2.0
# `python -m benchmarks.rhythm --choose` picks these two, on other records than it scores.
ECG_ABOVE_HZ = 2.0
ECG_MAX_KURTOSIS = 5.0
PACED_BEATS = 9  # the latest stimuli on which `follows_pacing` judges

_ECG_BAND_HZ = (1.0, 30.0)
_ECG_WAVES_UNDER_HZ = 12.0
_ECG_WAVES_SHARE = 0.7  # of the band's power; white noise has 0.4
_MOST_CLIPPED = 0.1
_TOO_SHORT = "the signal is shorter than one segment"
_BLANK_MS = 15.0  # after each stimulus, for its artefact
_LEAST_CORRELATION = 0.5  # between beats, for them to repeat
_LONGEST_PATTERN = 3  # as in 3:1 block
_COMPARED_AT_HZ = 250  # coarse, so that a delay which creeps still matches
_FEWEST_BLOCKS = 5  # in a beat, at that rate


@dataclass(frozen=True)
class RhythmVerdict:
    """Whether a signal fibrillates; None if it cannot be judged. `reason` explains any None."""

    fibrillating: bool | None
    df_hz: float | None
    reason: str | None


def judge_rhythm(
    signal: ArrayLike,
    rate_hz: float,
    *,
    above_hz: float | None = None,
    lead: RhythmLead = "electrogram",
    max_kurtosis: float = ECG_MAX_KURTOSIS,
) -> RhythmVerdict:
    """Judge whether an unpaced signal fibrillates, by its median DF. A fast flutter counts too.

    On a surface ECG the harmonics of any rhythm reach that high, so its slope must also be free of
    QRS complexes: its kurtosis under `max_kurtosis`. There, most segments decide.
    """
    checks.require_choice("lead", lead, "electrogram", "ecg")
    if above_hz is None:
        above_hz = ECG_ABOVE_HZ if lead == "ecg" else ABOVE_HZ
    checks.require_positive(rate_hz=rate_hz, above_hz=above_hz, max_kurtosis=max_kurtosis)
    if lead == "ecg":
        return _judge_ecg(checks.as_series(signal), rate_hz, above_hz, max_kurtosis)
    df = dominant_frequency(signal, rate_hz)
    if df.median_hz is not None:
        return RhythmVerdict(df.median_hz > above_hz, df.median_hz, None)
    if not df.segments or df.reason in (checks.GAP, checks.FLAT, checks.CLIPPED):
        return RhythmVerdict(None, None, df.reason)
    return RhythmVerdict(False, None, df.reason)


def ecg_features(segment: Floats, rate_hz: float) -> tuple[float, float] | None:
    """The highest spectral peak and the slope's kurtosis; None unless slow waves dominate."""
    waves = sosfiltfilt(_ecg_band(rate_hz), segment, padlen=segment.size // 2)
    frequencies_hz, power = periodogram(waves, rate_hz, "hann", 8 * waves.size)
    slow = (frequencies_hz > _ECG_BAND_HZ[0]) & (frequencies_hz < _ECG_WAVES_UNDER_HZ)
    slope = np.diff(waves)
    kurtosis = float(np.mean(slope**4) / np.mean(slope**2) ** 2)
    if power[frequencies_hz < _ECG_WAVES_UNDER_HZ].sum() < _ECG_WAVES_SHARE * power.sum():
        return None
    return float(frequencies_hz[slow][power[slow].argmax()]), kurtosis


@lru_cache(maxsize=8)
def _ecg_band(rate_hz: float) -> Floats:
    return np.asarray(butter(2, _ECG_BAND_HZ, "bandpass", fs=rate_hz, output="sos"))


def _judge_ecg(
    samples: Floats, rate_hz: float, above_hz: float, max_kurtosis: float
) -> RhythmVerdict:
    if rate_hz <= 2 * _ECG_BAND_HZ[1]:
        raise AnalysisError(f"an ECG needs a rate over {2 * _ECG_BAND_HZ[1]:g} Hz")
    size = round(SEGMENT_S * rate_hz)
    segments = samples[: samples.size // size * size].reshape(-1, size)
    defects = [checks.defect(segment, _MOST_CLIPPED) for segment in segments]
    if all(defects):
        reasons = Counter(defects).most_common(1)
        return RhythmVerdict(None, None, reasons[0][0] if reasons else _TOO_SHORT)
    usable = [segment for segment, defect in zip(segments, defects, strict=True) if not defect]
    features = filter(None, (ecg_features(segment, rate_hz) for segment in usable))
    peaks_hz = [peak_hz for peak_hz, kurtosis in features if kurtosis < max_kurtosis]
    if 2 * len(peaks_hz) <= len(usable):
        # The highest peak of such a signal is seldom its rate, so none is given.
        return RhythmVerdict(False, None, "it has sharp complexes or noise, not continuous waves")
    df_hz = statistics.median(peaks_hz)
    return RhythmVerdict(df_hz > above_hz, df_hz, None)


def follows_pacing(signal: ArrayLike, stimuli: ArrayLike, rate_hz: float) -> bool | None:
    """Whether the last beats repeat, singly or in twos or threes. None if that cannot be told."""
    samples, onsets = checks.as_series(signal), np.asarray(stimuli)[-PACED_BEATS:]
    if onsets.size < PACED_BEATS:
        return None
    block = max(round(rate_hz / _COMPARED_AT_HZ), 1)
    blank = round(_BLANK_MS * rate_hz / 1000)
    blocks = (int(np.diff(onsets).min()) - blank) // block - 1
    if blocks < _FEWEST_BLOCKS:
        return None
    beats = samples[onsets[:-1, None] + blank + np.arange(blocks * block)]
    beats = beats.reshape(-1, blocks, block).mean(axis=2)
    beats -= beats.mean(axis=1, keepdims=True)
    energy = float((beats**2).sum(axis=1).mean())
    if not energy > 0:  # NaN too
        return None
    lags = range(1, _LONGEST_PATTERN + 1)
    covariance = max(float((beats[lag:] * beats[:-lag]).sum(axis=1).mean()) for lag in lags)
    return covariance > _LEAST_CORRELATION * energy
