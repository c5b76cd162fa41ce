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

from eprig.analysis.maps.artefacts import Mask, blanking_mask, find_artefacts
from eprig.analysis.maps.beats import Span, beat_windows, stimuli_of
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats, Indices
from eprig.analysis.signals.filters import refine_peak
from eprig.analysis.signals.hum import without_hum
from eprig.analysis.signals.noise import SECOND_DIFFERENCE_MAD_PER_SD, second_differences

Lead = Literal["unipolar", "bipolar"]

_NO_DEFLECTION = "no deflection stands out from the noise"
_AT_EDGE = "the deflection is cut off by the range or by a pacing artefact"
_UNCONNECTED = "it is faint and the same as another channel, so probably not connected"
_SAME_SIGNAL = 0.05  # of their SD: two faint channels that differ by less carry one signal
_FEWEST_SAMPLES = 5
_OVER_NOISE = 7.0  # standard deviations of the slope
_CLEAR_OF_NOISE = 15.0  # the same, at which no more smoothing is needed
_SMOOTHING_MS = (0.0, 0.5, 1.0, 2.0, 4.0)  # Gaussian SDs, tried in turn
_BEAT_SHARE = 0.2  # of a channel's usual steepest slope
_USUAL_OVER_MS = 2000.0  # that slope is the median over stretches this long
_FAINT = 0.15  # of the median channel's slope; such a channel may show only far fields
_TAIL_MS = 60.0  # how long an artefact's tail may last after the blanking
_TAIL_START_MS = 2.0  # over which the tail's first slope is taken
_OVER_TAIL = 1.3  # times that slope, for a beat on the tail
_EDGE_NOISE = 3.0  # standard deviations added to the floor beside a gap or blanking
_MARGIN_MS = 50.0  # kept on each side of a beat's deflections
_BASELINE_MS = 200.0  # the running median that is a bipolar lead's baseline
_MOST_CLIPPED_MS = 4.0  # an extreme held for longer is a rail
_ORDERLY = 0.8  # of the channels activate once a beat in an orderly rhythm
_FULL = 0.9  # of the best score, for a beat to stay a candidate
_TAIL_NOISE = 4  # standard deviations by which noise may hide a tail's slope
_FLICKER_SHARE = (0.02, 0.5)  # of the second differences are above 0 where a converter flickers
_RAIL_FROM_BASELINE = 0.2  # of the span
_RAIL_APPROACH = 0.1  # of the span in `_MOST_CLIPPED_MS`: the least speed of arrival at a rail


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
    """One channel, made ready for timing. A `steepness` under `floor` is noise."""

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
    onsets, blanked = _pacing(rows, stimuli, rate_hz, blank_ms)
    traces = [_trace(*each, lead, per_ms) for each in zip(rows, missing, blanked, strict=True)]
    fit = {index: trace for index, trace in enumerate(traces) if index not in unfit}
    deflections = _deflection_times(list(fit.values()), refractory_ms, per_ms)
    margin = round(_MARGIN_MS * per_ms)
    windows = beat_windows(deflections, onsets, size, margin)
    if beat is not None and beat > len(windows):
        raise AnalysisError(f"beat must be at most {len(windows)}, the number found, not {beat}")
    beat_stimuli = stimuli_of(windows, onsets, margin)
    activated_once = [
        sum(np.ptp(np.searchsorted(each, span)) == 1 for each in deflections) for span in windows
    ]
    if beat is None and windows:
        beat = 1 + _choose_beat(windows, beat_stimuli, activated_once, list(fit.values()), size)
    start, stop = windows[beat - 1] if beat else (0, size)
    notes: tuple[str, ...] = ()
    if len(windows) > 1 and np.median(activated_once) < _ORDERLY * len(deflections):
        notes = ("the channels do not beat one for one, so no single beat stands for this rhythm",)
    if onsets.size and not windows:
        notes = ("nothing was found but pacing artefacts",)
    found = _sites(fit, start, stop, lead, rate_hz)
    sites = tuple(found.get(index, Site(reason="it was left out")) for index in range(len(raw)))
    stimulus = beat_stimuli[beat - 1] if beat else None
    stimulus_s = None if stimulus is None else stimulus / rate_hz
    return BeatMap(sites, start / rate_hz, stop / rate_hz, beat, len(windows), stimulus_s, notes)


def _pacing(
    rows: Floats, stimuli: ArrayLike | None, rate_hz: float, blank_ms: float
) -> tuple[Indices, Mask]:
    """The stimuli, as given or else as seen, and the samples that their artefacts have spoilt."""
    given = np.unique(checks.as_series(() if stimuli is None else stimuli, "stimuli"))
    if np.isnan(given).any():
        raise AnalysisError("stimuli must be sample indices")
    onsets = given[given < rows.shape[1]].astype(np.intp)
    if not blank_ms:
        return onsets, np.zeros(rows.shape, bool)
    seen = find_artefacts(rows, rate_hz)
    blanked = np.array([blanking_mask(row, np.r_[onsets, seen], rate_hz, blank_ms) for row in rows])
    if onsets.size:
        return onsets, blanked
    return seen, blanked


def _choose_beat(
    windows: list[Span],
    beat_stimuli: list[int | None],
    activated_once: list[int],
    traces: list[_Trace],
    size: int,
) -> int:
    """The index of the beat to map.

    In turn it prefers paced beats, those in which most channels activate once, those that most
    channels show, and whole ones. The first that is left wins.
    """
    left = np.arange(len(windows))
    seen = [sum(t.steepness[start:stop].max() > t.floor for t in traces) for start, stop in windows]
    paced = [stimulus is not None for stimulus in beat_stimuli]
    whole = [start > 0 and stop < size for start, stop in windows]
    for scores in map(np.array, (paced, activated_once, seen, whole)):
        left = left[scores[left] >= _FULL * scores[left].max()]
    return int(left[0])


def _sites(
    traces: dict[int, _Trace], start: int, stop: int, lead: Lead, rate_hz: float
) -> dict[int, Site]:
    """Measure each channel in one beat, and mark the faint and the unconnected ones."""
    sites = {index: _site(trace, start, stop, lead, rate_hz) for index, trace in traces.items()}
    timed = [index for index, site in sites.items() if site.activation_s is not None]
    slopes = {index: traces[index].steepness[start:stop].max() for index in timed}
    least = _FAINT * statistics.median(slopes.values() or [0])
    faint = {index: traces[index].samples for index in timed if slopes[index] < least}
    for index, samples in faint.items():
        # An input with nothing on it shows the reference, and so does every other such input.
        twins = sum(
            np.std(samples - other) < _SAME_SIGNAL * np.std(samples) for other in faint.values()
        )
        if twins > 1:
            sites[index] = Site(reason=_UNCONNECTED)
        else:
            sites[index] = replace(sites[index], faint=True)
    return sites


def _bridged(samples: Floats, absent: Mask) -> Floats:
    """The samples, with a straight line across those that are absent."""
    if absent.all():
        return np.zeros(samples.size)
    if not absent.any():
        return samples
    return np.interp(np.arange(samples.size), np.flatnonzero(~absent), samples[~absent])


def _smoothed(values: Floats, sigma: float) -> Floats:
    return np.asarray(gaussian_filter1d(values, sigma)) if sigma else values


def _trace(recorded: Floats, missing: Mask, blanked: Mask, lead: Lead, per_ms: float) -> _Trace:
    """Find a channel's steepness and noise floor.

    It smooths no more than the noise demands, since smoothing moves a lopsided deflection.
    """
    samples = without_hum(recorded, 1000 * per_ms)
    unusable = missing | blanked
    slopes = np.where(unusable[1:] | unusable[:-1], 0, np.diff(samples))
    noise_mv = _noise_mv(samples, 1)
    if samples.size > _BASELINE_MS * per_ms:  # filtered noise shows only at a longer lag
        noise_mv = max(noise_mv, _noise_mv(samples, max(round(per_ms), 1)))
    # Above 2 kHz a single step is too short to judge a slope by.
    choices_ms = _SMOOTHING_MS[1:] if per_ms > 2 else _SMOOTHING_MS
    for smoothing_ms in choices_ms:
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
            tail += _TAIL_NOISE * noise_mv / start.size  # which noise may have hidden
            rise = int(np.append(after > floor + _OVER_TAIL * tail, True).argmax())
            after[: rise if rise == after.size else max(rise - 1, 0)] = 0
    return _Trace(recorded, samples, missing, blanked, steepness, floor, sigma)


def _noise_mv(samples: Floats, lag: int) -> float:
    """The RMS noise, from second differences, which a beat that fills the range hardly moves."""
    bends = second_differences(samples, lag)
    typical = float(np.median(bends))
    # Where a converter's step is larger than the noise, most bends are 0.
    if _FLICKER_SHARE[0] < np.mean(bends > 0) <= _FLICKER_SHARE[1]:
        typical = max(typical, float(bends[bends > 0].min()))
    return typical / SECOND_DIFFERENCE_MAD_PER_SD


def _deflection_times(traces: list[_Trace], refractory_ms: float, per_ms: float) -> list[Indices]:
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
    """One channel's activation time and voltage in a beat, or why it has none."""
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
        score, offset = np.where(blanked, 0, _deviation(trace, start, stop, rate_hz)), 0.0
    peak = int(score.argmax())
    if not 0 < peak < score.size - 1 or blanked[peak - 1 : peak + 3].any():
        return Site(reason=_AT_EDGE)
    return Site((start + offset + refine_peak(score, peak)) / rate_hz, voltage_mv)


def _is_clipped(samples: Floats, blanked: Mask, longest: float) -> bool:
    """Whether the signal is held at an extreme far from its baseline, and arrives at speed."""
    clear = samples[~blanked]
    span, baseline = float(np.ptp(clear)), float(np.median(clear))
    for rail in (clear.min(), clear.max()):
        for start, stop in checks.true_runs((samples == rail) & ~blanked):
            approach = abs(samples[max(start - 2, 0)] - rail)
            held = stop - start > max(longest, 2)
            far = abs(rail - baseline) > _RAIL_FROM_BASELINE * span
            if held and far and approach > _RAIL_APPROACH * span / longest:
                return True
    return False


def _deviation(trace: _Trace, start: int, stop: int, rate_hz: float) -> Floats:
    """How far a bipolar lead lies from its running baseline."""
    width = round(_BASELINE_MS * rate_hz / 1000) | 1
    first = max(start - width, 0)
    around = slice(first, stop + width)
    samples = _bridged(trace.samples[around], trace.blanked[around])
    baseline = median_filter(samples, width) if samples.size > width else np.median(samples)
    return np.abs(_smoothed(samples - baseline, trace.smoothing))[start - first : stop - first]
