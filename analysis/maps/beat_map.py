"""One beat over many electrodes: activation time and voltage."""

import math
import statistics
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter
from scipy.signal import find_peaks

from eprig.analysis.maps.artefacts import Mask, find_artefacts, spoilt
from eprig.analysis.maps.beats import Span, beat_windows, stimuli_of
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats, Indices
from eprig.analysis.signals.filters import refine_peak
from eprig.analysis.signals.hum import without_hum

Lead = Literal["unipolar", "bipolar"]

_NO_DEFLECTION = "no deflection stands out from the noise"
_AT_EDGE = "the deflection is cut off by the range or by a pacing artefact"
_UNCONNECTED = "it is faint and the same as another channel, so probably not connected"
_TWIN = 0.05
_FEWEST_SAMPLES = 5
_OVER_NOISE = 7.0  # standard deviations of the slope
_CLEAR_OF_NOISE = 15.0
_SMOOTHING_MS = (0.0, 0.5, 1.0, 2.0, 4.0)
_BEAT_SHARE = 0.2  # of a channel's usual steepest slope
_USUAL_OVER_MS = 2000.0
_FAINT = 0.15  # of the median channel's slope; such a channel may show only far fields
_TAIL_MS = 60.0
_TAIL_START_MS = 2.0
_OVER_TAIL = 1.3
_EDGE_NOISE = 3.0
_MARGIN_MS = 50.0
_BASELINE_MS = 200.0
_MOST_CLIPPED_MS = 4.0
_ORDERLY = 0.8
_FULL = 0.9


@dataclass(frozen=True)
class Site:
    """One electrode in the beat. `reason` explains any None. A `faint` one may show a far field."""

    activation_s: float | None = None
    voltage_mv: float | None = None
    reason: str | None = None
    faint: bool = False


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


@dataclass(frozen=True, eq=False)
class _Trace:
    recorded: Floats
    samples: Floats  # without hum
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

    Of several beats it takes number `beat`, or else the first whole one in which nearly all
    channels activate once, paced if any is. `stimuli` are sample indices; artefacts are also looked
    for in the signals, unless `blank_ms` is 0. Columns listed as `unfit` serve for that alone.
    """
    checks.require_choice("lead", lead, "unipolar", "bipolar")
    checks.require_positive(rate_hz=rate_hz, refractory_ms=refractory_ms)
    checks.require_not_negative(blank_ms=blank_ms)
    if beat is not None:
        checks.require_count(1, beat=beat)
    raw = checks.as_columns(signals, "signals").T
    if not len(raw):
        raise AnalysisError("signals must hold at least one channel")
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
        seen = find_artefacts(rows, rate_hz)
        blanked = np.array([spoilt(row, np.r_[onsets, seen], rate_hz, blank_ms) for row in rows])
        onsets = onsets if onsets.size else seen
    traces = [_trace(*each, lead, per_ms) for each in zip(rows, missing, blanked, strict=True)]
    fit = {index: trace for index, trace in enumerate(traces) if index not in unfit}
    events = _events(list(fit.values()), refractory_ms, per_ms)
    margin = round(_MARGIN_MS * per_ms)
    windows = beat_windows(events, onsets, size, margin)
    if beat is not None and beat > len(windows):
        raise AnalysisError(f"beat must be at most {len(windows)}, the number found, not {beat}")
    causes = stimuli_of(windows, onsets, margin)
    once = [sum(np.ptp(np.searchsorted(each, span)) == 1 for each in events) for span in windows]
    if beat is None and windows:
        beat = 1 + _best(windows, causes, once, list(fit.values()), size)
    start, stop = windows[beat - 1] if beat else (0, size)
    notes: tuple[str, ...] = ()
    if len(windows) > 1 and np.median(once) < _ORDERLY * len(events):
        notes = ("the channels do not beat one for one, so no single beat stands for this rhythm",)
    if onsets.size and not windows:
        notes = ("nothing was found but pacing artefacts",)
    found = _sites(fit, start, stop, lead, rate_hz)
    sites = tuple(found.get(index, Site(reason="it was left out")) for index in range(len(raw)))
    cause = causes[beat - 1] if beat else None
    stimulus_s = None if cause is None else cause / rate_hz
    return BeatMap(sites, start / rate_hz, stop / rate_hz, beat, len(windows), stimulus_s, notes)


def _best(
    windows: list[Span], causes: list[int | None], once: list[int], traces: list[_Trace], size: int
) -> int:
    """Each test narrows the choice unless none passes it, and the first that is left wins."""
    left = np.arange(len(windows))
    seen = [sum(t.steepness[start:stop].max() > t.floor for t in traces) for start, stop in windows]
    paced = [cause is not None for cause in causes]
    whole = [start > 0 and stop < size for start, stop in windows]
    for scores in map(np.array, (paced, once, seen, whole)):
        left = left[scores[left] >= _FULL * scores[left].max()]
    return int(left[0])


def _sites(
    traces: dict[int, _Trace], start: int, stop: int, lead: Lead, rate_hz: float
) -> dict[int, Site]:
    sites = {index: _site(trace, start, stop, lead, rate_hz) for index, trace in traces.items()}
    timed = [index for index, site in sites.items() if site.activation_s is not None]
    slopes = {index: traces[index].steepness[start:stop].max() for index in timed}
    least = _FAINT * statistics.median(slopes.values() or [0])
    faint = {index: traces[index].samples for index in timed if slopes[index] < least}
    for index, samples in faint.items():
        # An input with nothing on it shows the reference, and so does every other such input.
        twins = sum(np.std(samples - other) < _TWIN * np.std(samples) for other in faint.values())
        sites[index] = Site(reason=_UNCONNECTED) if twins > 1 else replace(sites[index], faint=True)
    return sites


def _bridged(samples: Floats, absent: Mask) -> Floats:
    if absent.all():
        return np.zeros(samples.size)
    if not absent.any():
        return samples
    return np.interp(np.arange(samples.size), np.flatnonzero(~absent), samples[~absent])


def _smoothed(values: Floats, sigma: float) -> Floats:
    return np.asarray(gaussian_filter1d(values, sigma)) if sigma else values


def _trace(recorded: Floats, missing: Mask, blanked: Mask, lead: Lead, per_ms: float) -> _Trace:
    """Smooths no more than the noise demands, since smoothing moves a lopsided deflection."""
    samples = without_hum(recorded, 1000 * per_ms)
    unusable = missing | blanked
    slopes = np.where(unusable[1:] | unusable[:-1], 0, np.diff(samples))
    noise_mv = _noise_mv(samples, 1)
    if samples.size > _BASELINE_MS * per_ms:  # filtered noise shows only at a longer lag
        noise_mv = max(noise_mv, _noise_mv(samples, max(round(per_ms), 1)))
    for smoothing_ms in _SMOOTHING_MS[int(per_ms > 2) :]:
        sigma = smoothing_ms * per_ms
        smooth = _smoothed(slopes, sigma)
        steepness = -smooth if lead == "unipolar" else np.abs(smooth)
        pulse = np.pad([1.0, -1.0], math.ceil(4 * sigma) + 1)
        noise = noise_mv * float(np.linalg.norm(_smoothed(pulse, sigma)))
        if steepness.max() > _CLEAR_OF_NOISE * noise:
            break
    floor = max(_OVER_NOISE * noise, 1e-9)
    if sigma > 1:
        # Beside a break, one sample's noise has no neighbour to cancel it.
        breaks = np.r_[True, unusable[1:-2], True]
        beside = maximum_filter1d(breaks, 2 * math.ceil(3 * sigma) + 1)
        steepness[beside & (steepness < floor + _EDGE_NOISE * noise_mv / sigma)] = 0
    steepness[blanked[:-1] | blanked[1:]] = 0
    for _, stop in checks.true_runs(blanked):
        # What is left of the artefact's tail only gets less steep, so a beat must outdo its start.
        after = steepness[stop : stop + round(_TAIL_MS * per_ms)]
        if (start := slopes[stop : stop + max(round(_TAIL_START_MS * per_ms), 1)]).size:
            tail = max(-start.mean(), 0) if lead == "unipolar" else abs(start.mean())
            tail += 4 * noise_mv / start.size  # which noise may have hidden
            rise = int(np.append(after > floor + _OVER_TAIL * tail, True).argmax())
            after[: rise if rise == after.size else max(rise - 1, 0)] = 0
    return _Trace(recorded, samples, missing, blanked, steepness, floor, sigma)


def _noise_mv(samples: Floats, lag: int) -> float:
    """From second differences, which a beat that fills the range hardly moves."""
    bends = np.abs(samples[2 * lag :] - 2 * samples[lag:-lag] + samples[: -2 * lag])
    # Where a converter's step is larger than the noise, most bends are 0.
    flicker = float(bends[bends > 0].min()) if 0.02 < np.mean(bends > 0) <= 0.5 else 0.0
    return max(float(np.median(bends)), flicker) / (0.6745 * math.sqrt(6))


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


def _site(trace: _Trace, start: int, stop: int, lead: Lead, rate_hz: float) -> Site:
    samples, blanked = trace.samples[start:stop], trace.blanked[start:stop]
    if trace.missing[start:stop].any():
        return Site(reason=checks.GAP)
    if (clear := samples[~blanked]).size < _FEWEST_SAMPLES:
        return Site(reason="too little of the beat is clear of pacing artefacts")
    voltage_mv = float(np.ptp(clear))
    recorded = trace.recorded[start:stop]
    if checks.defect(recorded[~blanked], 1.0):
        return Site(reason=checks.FLAT)
    steepness = trace.steepness[start : stop - 1]
    if steepness.max() <= trace.floor:
        if blanked.any():  # the swing may be the artefact's tail
            return Site(reason="no deflection stands out, unless the pacing artefact hides it")
        return Site(None, voltage_mv, _NO_DEFLECTION)
    if _is_clipped(recorded, blanked, _MOST_CLIPPED_MS * rate_hz / 1000):
        return Site(reason=checks.CLIPPED)
    if lead == "unipolar":
        score, offset = steepness, 0.5
    else:
        score, offset = np.where(blanked, 0, _deflection(trace, start, stop, rate_hz)), 0.0
    peak = int(score.argmax())
    if not 0 < peak < score.size - 1 or blanked[peak - 1 : peak + 3].any():
        return Site(reason=_AT_EDGE)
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
