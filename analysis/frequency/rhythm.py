"""Telling fibrillation from an orderly rhythm, and from an orderly response to pacing."""

import statistics
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import butter, periodogram, sosfiltfilt
from scipy.signal.windows import tukey

from eprig.analysis.frequency import irregularity
from eprig.analysis.frequency.dominant import NOISE, TOO_FAST, dominant_frequency
from eprig.analysis.frequency.neighbours import UNCONFIRMED
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats
from eprig.analysis.signals.hum import without_hum
from eprig.analysis.signals.species import DEFAULT, Profile, species_profile

RhythmLead = Literal["electrogram", "ecg"]

SEGMENT_S = 2.0
# `python -m benchmarks.rhythm --choose` picks this and the default `ecg_above_hz`, on other records
# than it scores.
ECG_MAX_KURTOSIS = 5.0
PACED_BEATS = 9  # the latest stimuli on which `follows_pacing` judges

REGULAR = "it is fast, but regular"
_COMPLEXES = "it has sharp complexes, not continuous waves"
_TOO_FAST_FOR_ECG = "its waves are faster than this ECG setting allows; set --species"
BEYOND_SETTINGS = (TOO_FAST, _TOO_FAST_FOR_ECG)
_UNKNOWN = (checks.GAP, checks.FLAT, checks.CLIPPED, NOISE, TOO_FAST, UNCONFIRMED)

# For a human. A quicker heart's are higher in proportion.
_ECG_BAND_HZ = (1.0, 30.0)
_ECG_WAVES_UNDER_HZ = 12.0
_ECG_WAVES_SHARE = 0.7  # of the band's power; white noise has 0.4
_TAPERED_SHARE = 0.1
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
    species: str | Profile | None = None,
    above_hz: float | None = None,
    lead: RhythmLead = "electrogram",
    max_kurtosis: float = ECG_MAX_KURTOSIS,
) -> RhythmVerdict:
    """Judge whether an unpaced signal fibrillates: it must be both fast and irregular.

    On a surface ECG the harmonics of any rhythm reach that high, so its slope must also be free of
    QRS complexes: its kurtosis under `max_kurtosis`. Most segments decide. Noise has no verdict.
    """
    checks.require_choice("lead", lead, "electrogram", "ecg")
    checks.require_positive(rate_hz=rate_hz, max_kurtosis=max_kurtosis)
    if above_hz is not None:
        checks.require_positive(above_hz=above_hz)
    samples = checks.as_series(signal)
    if lead == "ecg":
        profile = species_profile(species, ecg_above_hz=above_hz)
        return _judge_ecg(samples, rate_hz, profile, max_kurtosis)
    return _judge_electrogram(samples, rate_hz, species_profile(species, above_hz=above_hz))


def _judge_electrogram(samples: Floats, rate_hz: float, profile: Profile) -> RhythmVerdict:
    df = dominant_frequency(samples, rate_hz, species=profile, source="auto")
    if not df.segments:
        return RhythmVerdict(None, None, _TOO_SHORT)
    unknown = [each.reason for each in df.segments if each.reason in _UNKNOWN]
    if 2 * len(unknown) > len(df.segments):
        return RhythmVerdict(None, None, statistics.mode(unknown))
    if df.median_hz is None:
        return RhythmVerdict(False, None, df.reason)
    if df.median_hz <= profile.above_hz:
        return RhythmVerdict(False, df.median_hz, None)
    size = round(SEGMENT_S * rate_hz)
    irregular = []
    for index, segment in enumerate(df.segments):
        piece = samples[index * size : (index + 1) * size]
        if segment.df_hz and segment.source == "signal":
            irregular.append(irregularity.of_waves(piece, rate_hz, segment.df_hz))
        elif segment.df_hz:
            irregular.append(irregularity.of_beats(piece, rate_hz, segment.df_hz, profile))
    return _fast_verdict(df.median_hz, irregular)


def _fast_verdict(df_hz: float, irregular: list[bool]) -> RhythmVerdict:
    if 2 * sum(irregular) >= len(irregular):
        return RhythmVerdict(True, df_hz, None)
    return RhythmVerdict(False, df_hz, REGULAR)


def ecg_features(
    segment: Floats, rate_hz: float, profile: Profile = DEFAULT
) -> tuple[float | None, float]:
    """The highest spectral peak, which is None unless slow waves dominate; the slope's kurtosis."""
    under_hz = min(_ECG_WAVES_UNDER_HZ / profile.ecg_time_scale, profile.search_hz[1])
    low_hz, high_hz = (edge * under_hz / _ECG_WAVES_UNDER_HZ for edge in _ECG_BAND_HZ)
    if rate_hz <= 2 * high_hz:
        raise AnalysisError(f"an ECG needs a rate over {2 * high_hz:g} Hz")
    if high_hz > _ECG_BAND_HZ[1]:
        segment = without_hum(segment, rate_hz)
    waves = sosfiltfilt(_ecg_band(rate_hz, low_hz, high_hz), segment, padlen=segment.size // 2)
    frequencies_hz, power = periodogram(waves, rate_hz, "hann", 8 * waves.size)
    slow = (frequencies_hz > low_hz) & (frequencies_hz < under_hz)
    slope = np.diff(waves)
    kurtosis = float(np.mean(slope**4) / np.mean(slope**2) ** 2)
    if power[frequencies_hz < under_hz].sum() < _ECG_WAVES_SHARE * power.sum():
        return None, kurtosis
    return float(frequencies_hz[slow][power[slow].argmax()]), kurtosis


@lru_cache(maxsize=8)
def _ecg_band(rate_hz: float, low_hz: float, high_hz: float) -> Floats:
    return np.asarray(butter(2, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos"))


def _judge_ecg(
    samples: Floats, rate_hz: float, profile: Profile, max_kurtosis: float
) -> RhythmVerdict:
    size = max(round(SEGMENT_S * rate_hz), 1)
    segments = samples[: samples.size // size * size].reshape(-1, size)
    verdicts = [_judge_ecg_segment(each, rate_hz, profile, max_kurtosis) for each in segments]
    if not verdicts:
        return RhythmVerdict(None, None, _TOO_SHORT)
    judged = [each for each in verdicts if each.fibrillating is not None]
    if not judged:
        return Counter(verdicts).most_common(1)[0][0]
    fibrillating = 2 * sum(bool(each.fibrillating) for each in judged) > len(judged)
    deciding = [each for each in judged if each.fibrillating is fibrillating]
    rates_hz = [each.df_hz for each in deciding if each.df_hz]
    if 2 * len(rates_hz) <= len(deciding):
        return RhythmVerdict(False, None, _COMPLEXES)
    reason = statistics.mode(each.reason for each in deciding if each.df_hz)
    return RhythmVerdict(fibrillating, statistics.median(rates_hz), reason)


def _judge_ecg_segment(
    segment: Floats, rate_hz: float, profile: Profile, max_kurtosis: float
) -> RhythmVerdict:
    if defect := checks.defect(segment, _MOST_CLIPPED):
        return RhythmVerdict(None, None, defect)
    peak_hz, kurtosis = ecg_features(segment, rate_hz, profile)
    if kurtosis >= max_kurtosis:
        if _is_noise(segment, rate_hz, profile, max_kurtosis):
            return RhythmVerdict(None, None, NOISE)
        # The highest peak of such a signal is seldom its rate, so none is given.
        return RhythmVerdict(False, None, _COMPLEXES)
    (own,) = dominant_frequency(segment, rate_hz, species=profile, source="auto").segments
    if own.reason == TOO_FAST:
        return RhythmVerdict(None, None, TOO_FAST)
    # A small heart's complexes are too brief for that band, but the envelope shows them.
    beats_hz = own.df_hz if own.source == "envelope" else None
    if beats_hz and not irregularity.of_beats(segment, rate_hz, beats_hz, profile):
        return RhythmVerdict(False, None, _COMPLEXES)
    if peak_hz is None:
        return RhythmVerdict(None, None, _TOO_FAST_FOR_ECG if own.source == "signal" else NOISE)
    if peak_hz > profile.ecg_above_hz:
        return _fast_verdict(peak_hz, [irregularity.of_waves(segment, rate_hz, peak_hz)])
    if own.reason == NOISE:
        return RhythmVerdict(None, None, NOISE)
    return RhythmVerdict(False, peak_hz, None)


def _is_noise(segment: Floats, rate_hz: float, profile: Profile, max_kurtosis: float) -> bool:
    """Whether the only complexes are the filter's transients at the ends, as hum leaves."""
    tapered = (segment - segment.mean()) * tukey(segment.size, _TAPERED_SHARE)
    if ecg_features(tapered, rate_hz, profile)[1] >= max_kurtosis:
        return False
    return dominant_frequency(segment, rate_hz, species=profile, source="auto").reason == NOISE


def follows_pacing(
    signal: ArrayLike, stimuli: ArrayLike, rate_hz: float, profile: Profile = DEFAULT
) -> bool | None:
    """Whether the last beats repeat, singly or in twos or threes. None if that cannot be told."""
    samples, onsets = checks.as_series(signal), np.asarray(stimuli)[-PACED_BEATS:]
    if onsets.size < PACED_BEATS:
        return None
    block = max(round(profile.time_scale * rate_hz / _COMPARED_AT_HZ), 1)
    blank = round(profile.time_scale * _BLANK_MS * rate_hz / 1000)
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
