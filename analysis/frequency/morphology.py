"""How alike the waveforms on the two sides of a lesion are (Abashian 2009)."""

import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import butter, correlate, find_peaks, sosfiltfilt

from eprig.analysis.frequency.dominant import Method
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats
from eprig.analysis.signals.filters import HIGHEST_EDGE, remove_drift
from eprig.analysis.signals.hum import without_hum

# A segment's length in s, and the longest lag in ms, as published.
PRESETS = {"sinus": (1.0, 250.0), "fibrillation": (0.2, 100.0)}

_FEWEST_SAMPLES = 4
_WANDER_HZ = 1.0  # baseline wander lies below this
_MOST_WANDER = 0.05  # of the rest's power
_TREND_S = 0.25  # the stretch at a run's end to which its trend is fitted
_RIVAL_HEIGHT = 0.6  # of the highest peak: a segment's edge may cut one beat of three from a match
_AS_ALIKE = 0.95  # of the best r, for another lag to fit equally well
_UNLIKE_R = 0.4  # under this median r, the delays may be chance


@dataclass(frozen=True)
class MorphologySegment:
    """The best alignment of the two sides in one segment.

    `delay_ms` is positive when B is later. `overlap` is the share of the segment under `r`.
    """

    start_s: float
    delay_ms: float | None = None
    r: float | None = None
    overlap: float | None = None
    inverted: bool | None = None
    reason: str | None = None


@dataclass(frozen=True)
class MorphologyResult:
    """Each segment's alignment, and the medians over those that have one."""

    segments: tuple[MorphologySegment, ...]
    median_delay_ms: float | None
    median_r: float | None
    reason: str | None
    notes: tuple[str, ...] = ()


def compare_morphology(
    a: ArrayLike,
    b: ArrayLike,
    rate_hz: float,
    *,
    method: Method = "robust",
    rhythm: Literal["sinus", "fibrillation"] = "sinus",
    segment_s: float | None = None,
    max_lag_ms: float | None = None,
    lowpass_hz: float = 50.0,
    order: int = 4,
    max_clipped_fraction: float = 0.1,
) -> MorphologyResult:
    """For each whole segment, the lag that best aligns B with A, and the absolute Pearson r there.

    `rhythm` chooses the published `segment_s` and `max_lag_ms`, where they are not given.
    "robust" also removes hum and wander, and takes the shortest of lags that fit equally well.
    """
    checks.require_choice("method", method, "robust", "plain")
    checks.require_choice("rhythm", rhythm, *PRESETS)
    preset_s, preset_lag_ms = PRESETS[rhythm]
    if segment_s is None:
        segment_s = preset_s
    checks.require_positive(rate_hz=rate_hz, segment_s=segment_s, lowpass_hz=lowpass_hz)
    if max_lag_ms is None:
        max_lag_ms = min(preset_lag_ms, 500 * segment_s)  # at most half a segment
    checks.require_not_negative(max_lag_ms=max_lag_ms)
    checks.require_count(1, order=order)
    checks.require_fraction(max_clipped_fraction=max_clipped_fraction)
    size, reach = round(segment_s * rate_hz), round(max_lag_ms * rate_hz / 1000)
    if size - reach < _FEWEST_SAMPLES:
        raise AnalysisError(f"segment_s must exceed max_lag_ms by {_FEWEST_SAMPLES} samples")
    raw = checks.as_series(a, "a"), checks.as_series(b, "b")
    if raw[0].size != raw[1].size:
        raise AnalysisError(f"a has {raw[0].size} samples and b {raw[1].size}; they must match")

    notes = []
    if lowpass_hz > HIGHEST_EDGE * rate_hz:
        lowpass_hz = HIGHEST_EDGE * rate_hz
        notes.append(f"the low-pass was lowered to {lowpass_hz:g} Hz to suit the rate")
    sections = butter(order, lowpass_hz, fs=rate_hz, output="sos")
    robust = method == "robust"
    steady = _without_hum_and_wander(raw, rate_hz) if robust else raw
    first, second = (_smoothed(each, sections, size) for each in steady)
    segments, ambiguous = [], 0
    for start in range(0, first.size - size + 1, size):
        span = slice(start, start + size)
        defects = (checks.defect(each[span], max_clipped_fraction) for each in raw)
        if defect := next(filter(None, defects), None):
            segments.append(MorphologySegment(start / rate_hz, reason=defect))
        else:
            fits = _best_fits(start / rate_hz, first[span], second[span], reach, rate_hz)
            segments.append(
                min(fits, key=lambda fit: abs(fit.delay_ms or 0)) if robust else fits[0]
            )
            ambiguous += len(fits) > 1

    return _summary(segments, ambiguous, max_lag_ms, rate_hz, notes)


def _summary(
    segments: list[MorphologySegment],
    ambiguous: int,
    max_lag_ms: float,
    rate_hz: float,
    notes: list[str],
) -> MorphologyResult:
    """The medians, with notes on any doubt. `ambiguous` segments had more than one good lag."""
    delays_ms = [each.delay_ms for each in segments if each.delay_ms is not None]
    if not delays_ms:
        reasons = Counter(each.reason for each in segments).most_common(1)
        reason = reasons[0][0] if reasons else "the signal is shorter than one segment"
        return MorphologyResult(tuple(segments), None, None, reason, tuple(notes))
    reach = round(max_lag_ms * rate_hz / 1000)
    at_edge = sum(round(abs(ms) * rate_hz / 1000) == reach for ms in delays_ms)
    if reach and at_edge:
        notes.append(f"{at_edge} of the delays lie at the {max_lag_ms:g} ms limit of the search")
    median_r = statistics.median(each.r for each in segments if each.r is not None)
    if median_r < _UNLIKE_R:
        notes.append(f"the channels are unlike (r {median_r:.2f}), so the delays may be chance")
    elif 2 * ambiguous >= len(delays_ms):
        notes.append("lags a whole cycle apart fit equally well, so the delay may be out by cycles")
    return MorphologyResult(
        tuple(segments), statistics.median(delays_ms), median_r, None, tuple(notes)
    )


def _without_hum_and_wander(pair: Sequence[Floats], rate_hz: float) -> list[Floats]:
    """Remove what reaches both channels at once, and so would align them at a lag of 0."""
    quiet = [without_hum(each, rate_hz) for each in pair]
    fast = [_high_passed(each, rate_hz) for each in quiet]
    # The filter bends a smooth wave near its ends, so it is used only where it is needed.
    edge = min(round(rate_hz / _WANDER_HZ), pair[0].size // 4)
    for whole, kept in zip(quiet, fast, strict=True):
        wander = (remove_drift(whole) - kept)[edge : whole.size - edge]
        if np.nansum(wander**2) > _MOST_WANDER * np.nansum(kept[edge : whole.size - edge] ** 2):
            return fast
    return quiet


def _high_passed(samples: Floats, rate_hz: float) -> Floats:
    steady = samples.copy()
    sections = butter(3, min(_WANDER_HZ, rate_hz / 10), "highpass", fs=rate_hz, output="sos")
    for start, stop in checks.true_runs(~np.isnan(steady)):
        run = steady[start:stop]
        if run.size >= _FEWEST_SAMPLES:
            before, after = _lead_in(run, rate_hz), _lead_in(run[::-1], rate_hz)[::-1]
            filtered = sosfiltfilt(sections, np.r_[before, run, after], padlen=0)
            run[:] = filtered[before.size : before.size + run.size]
    return steady


def _lead_in(run: Floats, rate_hz: float) -> Floats:
    """Padding for the filter: the run's start mirrored about its trend.

    The first sample would not do as the mirror, since a beat may lie on it.
    """
    near = run[: max(round(_TREND_S * rate_hz), _FEWEST_SAMPLES)]
    level = np.polyfit(np.arange(near.size), near, 1)[1]
    return np.asarray(2 * level - run[round(2 * rate_hz / _WANDER_HZ) : 0 : -1])


def _smoothed(samples: Floats, sections: Floats, shortest: int) -> Floats:
    """Remove drift, and low-pass each run of at least `shortest` samples."""
    level = remove_drift(samples)
    for start, stop in checks.true_runs(~np.isnan(level)):
        if stop - start >= shortest:
            padding = min(3 * (2 * len(sections) + 1), stop - start - 1)
            level[start:stop] = sosfiltfilt(sections, level[start:stop], padlen=padding)
    return level


def _best_fits(
    start_s: float, a: Floats, b: Floats, reach: int, rate_hz: float
) -> list[MorphologySegment]:
    """The fit at the highest cross-correlation, then those of its sign that are as good."""
    size = a.size
    products = correlate(b - b.mean(), a - a.mean(), method="fft")[size - 1 - reach : size + reach]
    highest = int(np.abs(products).argmax())
    best = _aligned(start_s, a, b, highest - reach, rate_hz)
    if best.r is None or not products[highest]:
        return [best]
    peaks = find_peaks(products / products[highest], _RIVAL_HEIGHT, prominence=_RIVAL_HEIGHT)[0]
    rivals = (
        _aligned(start_s, a, b, at - reach, rate_hz) for at in peaks.tolist() if at != highest
    )
    return [best, *(each for each in rivals if (each.r or 0) > _AS_ALIKE * best.r)]


def _aligned(start_s: float, a: Floats, b: Floats, lag: int, rate_hz: float) -> MorphologySegment:
    """Shift B by `lag` samples, and correlate the two where they overlap."""
    size = a.size
    a, b = (a[: size - lag], b[lag:]) if lag >= 0 else (a[-lag:], b[:lag])
    if not (a.std() and b.std()):
        return MorphologySegment(start_s, reason=checks.FLAT)
    r = float(np.corrcoef(a, b)[0, 1])
    return MorphologySegment(start_s, 1000 * lag / rate_hz, abs(r), a.size / size, r < 0)
