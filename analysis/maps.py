"""One beat over many electrodes: activation time, voltage and local conduction velocity."""

import math
import statistics
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import find_peaks

from eprig.analysis import checks
from eprig.analysis.checks import AnalysisError, Floats, Indices
from eprig.analysis.filters import refine_peak
from eprig.analysis.map_artefacts import Mask, find_artefacts, spoilt
from eprig.analysis.map_layout import as_positions

Lead = Literal["unipolar", "bipolar"]

_NO_DEFLECTION = "no deflection stands out from the noise"
_AT_EDGE = "the deflection is cut off by the range or by a pacing artefact"
_FEWEST_SAMPLES = 5
_OVER_NOISE = 7.0  # standard deviations of the slope
_CLEAR_OF_NOISE = 15.0
_SMOOTHING_MS = (0.0, 0.5, 1.0, 2.0, 4.0)
_BEAT_SHARE = 0.2  # of a channel's usual steepest slope
_USUAL_OVER_MS = 2000.0
_FAINT = 0.15  # of the median channel's slope; such a channel may show only far fields
_MARGIN_MS = 50.0
_BASELINE_MS = 200.0
_MOST_CLIPPED_MS = 4.0
_ORDERLY = 0.8
_REPEATING = 1 / 3
_NEIGHBOURS = 8
_NEIGHBOURHOOD = 2.3  # times the distance to the second nearest
_IN_LINE = 0.15  # a neighbourhood's width over its length
_LEAST_EXPLAINED = 0.6


@dataclass(frozen=True)
class Site:
    """One electrode in the mapped beat. `reason` explains any None."""

    activation_s: float | None = None
    voltage_mv: float | None = None
    reason: str | None = None


@dataclass(frozen=True)
class BeatMap:
    """Beat number `beat` of the `beats` found, searched from `start_s` to `end_s`."""

    sites: tuple[Site, ...]
    start_s: float
    end_s: float
    beat: int | None
    beats: int
    stimulus_s: float | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class LocalVelocity:
    """`direction` is a unit vector along the surface, the way the wave travels."""

    speed_m_s: float | None = None
    direction: tuple[float, ...] | None = None
    reason: str | None = None


@dataclass(frozen=True, eq=False)
class _Trace:
    samples: Floats
    missing: Mask
    blanked: Mask
    steepness: Floats  # between each sample and the next
    floor: float
    smoothing: float  # in samples


def map_beat(
    signals: ArrayLike,
    rate_hz: float,
    *,
    lead: Lead = "unipolar",
    stimuli: ArrayLike | None = None,
    unfit: Collection[int] = (),
    beat: int | None = None,
    blank_ms: float = 10.0,
    refractory_ms: float = 50.0,
) -> BeatMap:
    """Maps one beat of (samples, channels): the steepest downslope, or the largest deflection.

    Of several beats it takes number `beat`, or else the first that activates the most channels
    exactly once. `stimuli` are sample indices; artefacts are also looked for in the signals, unless
    `blank_ms` is 0. Columns listed as `unfit` serve for that alone.
    """
    checks.require_choice("lead", lead, "unipolar", "bipolar")
    checks.require_positive(rate_hz=rate_hz, refractory_ms=refractory_ms)
    checks.require_not_negative(blank_ms=blank_ms)
    if beat is not None:
        checks.require_count(1, beat=beat)
    raw = _as_rows(signals)
    size, per_ms = raw.shape[1], rate_hz / 1000
    if size < _FEWEST_SAMPLES:
        return BeatMap(
            (Site(reason="the range is too short"),) * len(raw), 0, size / rate_hz, None, 0
        )
    missing = ~np.isfinite(raw)
    rows = np.array([_bridged(row, gaps) for row, gaps in zip(raw, missing, strict=True)])
    paced = np.unique(checks.as_series(() if stimuli is None else stimuli, "stimuli"))
    if np.isnan(paced).any():
        raise AnalysisError("stimuli must be sample indices")
    onsets, blanked = paced[paced < size].astype(np.intp), np.zeros(raw.shape, bool)
    if blank_ms:
        shared, own = find_artefacts(rows, rate_hz)
        for index, row in enumerate(rows):
            blanked[index] = spoilt(row, np.r_[onsets, shared, own[index]], rate_hz, blank_ms)
        onsets = onsets if onsets.size else shared
    traces = [_trace(*each, lead, per_ms) for each in zip(rows, missing, blanked, strict=True)]
    events = _events([t for i, t in enumerate(traces) if i not in unfit], refractory_ms, per_ms)
    windows = _windows(events, onsets, size, round(_MARGIN_MS * per_ms))
    if beat is not None and beat > len(windows):
        raise AnalysisError(f"beat must be at most {len(windows)}, the number found, not {beat}")
    once = [sum(np.ptp(np.searchsorted(each, span)) == 1 for each in events) for span in windows]
    if beat is None and windows:
        whole = [start > 0 and stop < size for start, stop in windows]
        beat = 1 + max(range(len(windows)), key=lambda index: (once[index], whole[index]))
    start, stop = windows[beat - 1] if beat and len(windows) > 1 else (0, size)
    notes: tuple[str, ...] = ()
    if beat and len(windows) > 1 and np.median(once) < _ORDERLY * sum(e.size > 0 for e in events):
        notes = ("the channels do not beat one for one, so no single beat stands for this rhythm",)
    sites = tuple(
        Site(reason="it was left out")
        if index in unfit
        else _site(trace, start, stop, lead, rate_hz)
        for index, trace in enumerate(traces)
    )
    times_s = [site.activation_s for site in sites if site.activation_s is not None]
    earlier = onsets[onsets <= np.median(times_s) * rate_hz] if times_s else onsets[:0]
    own_stimulus = earlier.size and beat and (beat == 1 or earlier[-1] > windows[beat - 2][0])
    stimulus_s = float(earlier[-1] / rate_hz) if own_stimulus else None
    return BeatMap(sites, start / rate_hz, stop / rate_hz, beat, len(windows), stimulus_s, notes)


def local_velocities(
    positions_mm: ArrayLike,
    activations_s: ArrayLike,
    *,
    regions: Sequence[str | None] | None = None,
    resolution_s: float = 0.0005,
) -> tuple[LocalVelocity, ...]:
    """From a plane fitted to the times at each electrode and its neighbours in the same region.

    NaN or None is an electrode without a time. Times within `resolution_s` are simultaneous.
    """
    checks.require_positive(resolution_s=resolution_s)
    positions, times_s = (
        as_positions(positions_mm),
        checks.as_series(activations_s, "activations_s"),
    )
    names = [None] * times_s.size if regions is None else list(regions)
    if not len(positions) == times_s.size == len(names):
        raise AnalysisError("each electrode needs one position, one time and one region")
    found = []
    for position, time_s, name in zip(positions, times_s, names, strict=True):
        distances_mm = np.linalg.norm(positions - position, axis=1)
        distances_mm[[each != name for each in names]] = np.inf
        near = np.argsort(distances_mm, kind="stable")[: _NEIGHBOURS + 1]
        near = near[np.isfinite(distances_mm[near])]
        near = near[distances_mm[near] <= _NEIGHBOURHOOD * distances_mm[near[:3]].max()]
        near = near[~np.isnan(times_s[near])]
        if math.isnan(time_s):
            found.append(LocalVelocity(reason="it has no activation time"))
        else:
            found.append(_fit_plane(positions[near], times_s[near], resolution_s))
    return tuple(found)


def _fit_plane(positions_mm: Floats, times_s: Floats, resolution_s: float) -> LocalVelocity:
    if times_s.size < 4:
        return LocalVelocity(reason="fewer than three neighbours have a time")
    offsets_mm, lags_s = positions_mm - positions_mm.mean(axis=0), times_s - times_s.mean()
    _, sizes, axes = np.linalg.svd(offsets_mm)
    if sizes[1] <= _IN_LINE * sizes[0]:
        return LocalVelocity(reason="its neighbours lie in a line")
    if np.ptp(times_s) <= resolution_s:
        return LocalVelocity(reason="its neighbours activate together")
    along_mm = offsets_mm @ axes[:2].T
    slowness = np.linalg.lstsq(along_mm, lags_s, rcond=None)[0]
    if np.var(along_mm @ slowness) < _LEAST_EXPLAINED * np.var(lags_s):
        return LocalVelocity(reason="no single wavefront fits its neighbours")
    direction = slowness @ axes[:2] / np.linalg.norm(slowness)
    return LocalVelocity(0.001 / float(np.linalg.norm(slowness)), tuple(direction.tolist()))


def _as_rows(signals: ArrayLike) -> Floats:
    try:
        columns = np.asarray(signals, dtype=np.float64)
    except (TypeError, ValueError):
        raise AnalysisError("signals must be an array of numbers") from None
    if columns.ndim != 2 or not columns.shape[1]:
        raise AnalysisError(f"signals must be (samples, channels), not of shape {columns.shape}")
    return columns.T


def _bridged(samples: Floats, absent: Mask) -> Floats:
    if absent.all():
        return np.zeros(samples.size)
    if not absent.any():
        return samples
    return np.interp(np.arange(samples.size), np.flatnonzero(~absent), samples[~absent])


def _smoothed(values: Floats, sigma: float) -> Floats:
    return np.asarray(gaussian_filter1d(values, sigma)) if sigma else values


def _trace(samples: Floats, missing: Mask, blanked: Mask, lead: Lead, per_ms: float) -> _Trace:
    """Smooths no more than the noise demands, since smoothing moves a lopsided deflection."""
    unusable = missing | blanked
    slopes = np.where(unusable[1:] | unusable[:-1], 0, np.diff(samples))
    # Second differences, which a beat that fills the range hardly moves.
    bends = np.abs(np.diff(samples, 2))
    noise_mv = float(np.median(bends)) / (0.6745 * math.sqrt(6))
    for smoothing_ms in _SMOOTHING_MS[int(per_ms > 2) :]:
        sigma = smoothing_ms * per_ms
        smooth = _smoothed(slopes, sigma)
        steepness = -smooth if lead == "unipolar" else np.abs(smooth)
        pulse = np.pad([1.0, -1.0], math.ceil(4 * sigma) + 1)
        noise = noise_mv * float(np.linalg.norm(_smoothed(pulse, sigma)))
        if steepness.max() > _CLEAR_OF_NOISE * noise:
            break
    # Filtered noise and hum have small second differences, but slopes all the time.
    usual = float(np.quantile(np.abs(smooth), 0.25)) / 0.32 if samples.size > 200 * per_ms else 0
    floor = max(_OVER_NOISE * noise, 0.75 * _OVER_NOISE * usual, 1e-9)
    return _Trace(samples, missing, blanked, steepness, floor, sigma)


def _events(traces: list[_Trace], refractory_ms: float, per_ms: float) -> list[Indices]:
    """The deflections of each channel that is clear enough to say where the beats are."""
    clear = []
    for trace in traces:
        parts = max(int(trace.steepness.size / (_USUAL_OVER_MS * per_ms)), 1)
        peaks = [float(part.max()) for part in np.array_split(trace.steepness, parts)]
        if above := [peak for peak in peaks if peak > trace.floor]:
            clear.append((trace, statistics.median(above)))
    faint = _FAINT * statistics.median([usual for _, usual in clear] or [0])
    apart = max(refractory_ms * per_ms, 1)
    return [
        find_peaks(trace.steepness, max(_BEAT_SHARE * usual, trace.floor), distance=apart)[0]
        for trace, usual in clear
        if usual >= faint
    ]


def _windows(
    events: list[Indices], stimuli: Indices, size: int, margin: int
) -> list[tuple[int, int]]:
    """A stretch for each beat. Beats part at stimuli, or else at each cycle's longest silence."""
    if not any(each.size for each in events):
        return []
    times = np.concatenate(events)
    order = np.argsort(times, kind="stable")
    times, owners = times[order], np.repeat(range(len(events)), [e.size for e in events])[order]
    intervals = np.concatenate([np.diff(each) for each in events])
    cycle = float(np.median(intervals)) if intervals.size else math.inf
    edges = sorted({0, times.size, *np.searchsorted(times, stimuli).tolist()})
    undecided = list(pairwise(edges))
    while undecided:
        first, stop = undecided.pop()
        counts, silences = np.bincount(owners[first:stop]), np.diff(times[first:stop])
        repeating = np.count_nonzero(counts > 1) / np.count_nonzero(counts)
        # A few channels with a second deflection close by do not make a second beat.
        parted = silences.max(initial=0) > max(cycle / 2, 2 * margin)
        if repeating > _REPEATING or (parted and (repeating or silences.sum() > 0.9 * cycle)):
            edges.append(cut := first + 1 + int(silences.argmax()))
            undecided += [(first, cut), (cut, stop)]
    edges.sort()
    windows = []
    for first, stop in pairwise(edges):
        earliest = (times[first - 1] + times[first]) // 2 + 1 if first else 0
        latest = (times[stop - 1] + times[stop]) // 2 + 1 if stop < times.size else size
        windows.append(
            (int(max(times[first] - margin, earliest)), int(min(times[stop - 1] + margin, latest)))
        )
    return windows


def _site(trace: _Trace, start: int, stop: int, lead: Lead, rate_hz: float) -> Site:
    samples, blanked = trace.samples[start:stop], trace.blanked[start:stop]
    if trace.missing[start:stop].any():
        return Site(reason=checks.GAP)
    if (clear := samples[~blanked]).size < _FEWEST_SAMPLES:
        return Site(reason="too little of the beat is clear of pacing artefacts")
    voltage_mv = float(np.ptp(clear))
    if checks.defect(clear, 1.0):
        return Site(reason=checks.FLAT)
    steepness = trace.steepness[start : stop - 1]
    if steepness.max() <= trace.floor:
        return Site(None, voltage_mv, _NO_DEFLECTION)
    if _is_clipped(samples, blanked, _MOST_CLIPPED_MS * rate_hz / 1000):
        return Site(reason=checks.CLIPPED)
    if lead == "unipolar":
        score, offset = steepness, 0.5
    else:
        score, offset = np.where(blanked, 0, _deflection(trace, start, stop, rate_hz)), 0.0
    peak = int(score.argmax())
    if not 0 < peak < score.size - 1 or blanked[peak - 1 : peak + 3].any():
        return Site(None, voltage_mv, _AT_EDGE)
    return Site((start + offset + refine_peak(score, peak)) / rate_hz, voltage_mv)


def _is_clipped(samples: Floats, blanked: Mask, longest: float) -> bool:
    """Held at an extreme far from the baseline, and arriving there at speed."""
    clear = samples[~blanked]
    span, baseline = float(np.ptp(clear)), float(np.median(clear))
    for rail in (clear.min(), clear.max()):
        for start, stop in checks.true_runs((samples == rail) & ~blanked):
            approach = abs(samples[max(start - 2, 0)] - rail)
            held = stop - start > max(longest, 2)
            if held and abs(rail - baseline) > 0.2 * span and approach > 0.1 * span / longest:
                return True
    return False


def _deflection(trace: _Trace, start: int, stop: int, rate_hz: float) -> Floats:
    width = round(_BASELINE_MS * rate_hz / 1000) | 1
    first = max(start - width, 0)
    around = slice(first, stop + width)
    samples = _bridged(trace.samples[around], trace.blanked[around])
    baseline = median_filter(samples, width) if samples.size > width else np.median(samples)
    return np.abs(_smoothed(samples - baseline, trace.smoothing))[start - first : stop - first]
