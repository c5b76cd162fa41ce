"""Translesion stimulus-excitation delay (TED)."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.pacing import capture, responses
from eprig.analysis.pacing.responses import SearchWindow
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats

_NO_RESPONSE = "no response follows the stimulus"
_NOT_LOCKED = "the activity is not locked to the stimulus"
_NO_ROOM = "the next stimulus leaves no time to search"
_CUT_SHORT = "the recording ends too soon after the stimulus"
_TOO_FEW = f"judging capture needs at least {capture.FEWEST_BEATS} beats"

_FEWEST_SAMPLES = 8  # in a search window, after decimation
_EDGE_MS = 8.0  # a delay this near a window's end may really lie beyond it
_PREMATURE_SHARE = 0.95  # of the usual cycle: a stimulus that comes sooner is premature
_PAUSE_SHARE = 1.5  # of the usual cycle: a longer gap is a pause


@dataclass(frozen=True)
class PacedBeat:
    """One stimulus and its evoked response. A beat not captured has a reason and no delay."""

    stimulus_s: float
    delay_ms: float | None
    captured: bool
    reason: str | None = None
    slope_sign: int | None = None  # of the response at the delay: 1 rising, -1 falling
    r2_next: float | None = None
    r2_next_but_one: float | None = None  # above `r2_next` in alternans

    @property
    def judged(self) -> bool:
        """Whether the signal could have shown a response, had there been one."""
        return self.captured or self.reason in (_NO_RESPONSE, _NOT_LOCKED)


@dataclass(frozen=True)
class TedResult:
    """The delay of each beat, and their median.

    `captured_fraction` counts only beats that could be judged; the "plain" method judges none.
    """

    beats: tuple[PacedBeat, ...]
    median_ms: float | None
    captured_fraction: float | None
    reason: str | None
    notes: tuple[str, ...] = ()

    @property
    def delays_ms(self) -> tuple[float, ...]:
        return tuple(beat.delay_ms for beat in self.beats if beat.delay_ms is not None)

    def velocity_m_per_s(self, path_mm: float) -> float | None:
        """The mean speed along a stated path, at the median delay."""
        checks.require_positive(path_mm=path_mm)
        return path_mm / self.median_ms if self.median_ms else None


def stimulus_delay(
    signal: ArrayLike,
    stimuli: ArrayLike,
    rate_hz: float,
    *,
    method: Literal["robust", "plain"] = "robust",
    blank_ms: float = 30.0,
    margin_ms: float = 2.0,
    max_delay_ms: float = 1000.0,
    decimate_to_hz: float = 1000.0,
    jitter_ms: float = 8.0,
    min_correlation: float = 0.7,
    max_clipped_fraction: float = 0.2,
) -> TedResult:
    """The time from each stimulus (a sample index) to the steepest slope of its response.

    The search runs from `blank_ms` after a stimulus to `margin_ms` before the next. "robust" gives
    a delay only for a response locked to the stimulus in time and shape. "plain" is the published
    method (Himel 2007, Abashian 2009), and always gives one.
    """
    checks.require_choice("method", method, "robust", "plain")
    checks.require_positive(
        rate_hz=rate_hz,
        max_delay_ms=max_delay_ms,
        decimate_to_hz=decimate_to_hz,
        jitter_ms=jitter_ms,
    )
    checks.require_not_negative(blank_ms=blank_ms, margin_ms=margin_ms)
    checks.require_fraction(
        min_correlation=min_correlation, max_clipped_fraction=max_clipped_fraction
    )
    if max_delay_ms <= blank_ms:
        raise AnalysisError(f"blank_ms must be under max_delay_ms, {max_delay_ms:g}")
    samples = checks.as_series(signal)
    onsets = _onsets(stimuli, samples.size)
    if not onsets:
        return TedResult((), None, None, "no stimuli were found")

    per_ms = rate_hz / 1000
    cycles = np.diff(onsets).tolist()
    cycle = statistics.median_low(cycles) if cycles else math.ceil(max_delay_ms * per_ms)
    lengths = [*cycles, cycle]
    if method == "robust":
        # What comes in a pause, or after an unseen stimulus, is no response to this one.
        lengths = [length if length < _PAUSE_SHARE * cycle else cycle for length in lengths]
    blank, margin = math.ceil(blank_ms * per_ms), math.ceil(margin_ms * per_ms)
    factor = max(round(rate_hz / decimate_to_hz), 1)
    stops = [
        onset + min(length - margin, round(max_delay_ms * per_ms))
        for onset, length in zip(onsets, lengths, strict=True)
    ]
    unfinished = {beat for beat, stop in enumerate(stops) if stop > samples.size}
    windows: dict[int, SearchWindow] = {}
    reasons: dict[int, str] = {}
    for beat, (onset, stop) in enumerate(zip(onsets, stops, strict=True)):
        stretch = samples[onset + blank : max(stop, 0)]
        skipped = _saturated_start(stretch) if method == "robust" else 0
        if stretch.size - skipped < _FEWEST_SAMPLES * factor:
            reasons[beat] = _why_too_short(saturated=skipped > 0, unfinished=beat in unfinished)
        elif defect := checks.defect(stretch[skipped:], max_clipped_fraction):
            reasons[beat] = defect
        else:
            windows[beat] = _decimated(stretch[skipped:], blank + skipped, factor, per_ms)

    fraction = None
    if method == "plain":
        delays_ms = {beat: _steepest_ms(window) for beat, window in windows.items()}
    elif len(windows) < capture.FEWEST_BEATS:
        delays_ms = {}
        reasons |= dict.fromkeys(windows, _TOO_FEW)
    else:
        premature = (b for b, gap in enumerate(cycles, 1) if gap < _PREMATURE_SHARE * cycle)
        criteria = capture.CaptureCriteria(
            jitter_ms, min_correlation, cycle / per_ms, frozenset(premature)
        )
        delays_ms, misses = _judge(windows, unfinished, criteria)
        # Beside beats that can be measured, a flat window is one with no response.
        reasons = {b: _NO_RESPONSE if why == checks.FLAT else why for b, why in reasons.items()}
        reasons |= misses
        fraction = _captured_fraction(len(delays_ms), reasons)
    beats = tuple(
        PacedBeat(onset / rate_hz, delays_ms.get(beat), beat in delays_ms, reasons.get(beat))
        for beat, onset in enumerate(onsets)
    )
    beats = _with_shapes(beats, {beat: windows[beat] for beat in delays_ms})
    return _summary(beats, fraction, method, blank_ms)


def _onsets(stimuli: ArrayLike, size: int) -> list[int]:
    """The stimuli as checked sample indices."""
    values = checks.as_series(stimuli, "stimuli")
    if (values != np.round(values)).any():
        raise AnalysisError("stimuli must be sample indices; multiply times by the rate and round")
    if (np.diff(values) <= 0).any():
        raise AnalysisError("stimuli must be in rising order, with none repeated")
    if values.size and not 0 <= values[0] <= values[-1] < size:
        raise AnalysisError(f"stimuli must lie within the signal's {size} samples")
    return [int(value) for value in values]


def _why_too_short(*, saturated: bool, unfinished: bool) -> str:
    if saturated:
        return checks.CLIPPED
    if unfinished:
        return _CUT_SHORT
    return _NO_ROOM


def _saturated_start(stretch: Floats) -> int:
    """How long the amplifier stays at its rail. Leaving it would pass for a response."""
    if stretch.size < 2 or stretch[0] != stretch[1]:
        return 0
    low, high = float(stretch.min()), float(stretch.max())
    if stretch[0] not in (low, high) or not checks.is_rail(stretch[0], high - low):
        return 0
    return int((stretch != stretch[0]).argmax())


def _decimated(stretch: Floats, start: int, factor: int, per_ms: float) -> SearchWindow:
    """Decimate by block means, which unlike a longer filter cannot reach the artefacts."""
    blocks = stretch[: stretch.size // factor * factor].reshape(-1, factor)
    return SearchWindow(blocks.mean(axis=1), (start + (factor - 1) / 2) / per_ms, factor / per_ms)


def _steepest_ms(window: SearchWindow) -> float:
    return window.slope_time_ms(int(np.abs(np.diff(window.samples)).argmax()))


def _judge(
    windows: dict[int, SearchWindow], unfinished: set[int], criteria: capture.CaptureCriteria
) -> tuple[dict[int, float], dict[int, str]]:
    """The delays of captured beats, and the reasons for the others."""
    cleaned = responses.clean(windows)
    active = capture.active_beats(cleaned)
    delays_ms = capture.locked_delays(cleaned, active, criteria)
    reasons = dict.fromkeys(windows, _NO_RESPONSE) | dict.fromkeys(active, _NOT_LOCKED)
    for beat in unfinished & windows.keys():
        end_ms = windows[beat].slope_time_ms(windows[beat].samples.size)
        if delays_ms.get(beat, math.inf) > end_ms - _EDGE_MS:
            delays_ms.pop(beat, None)
            reasons[beat] = _CUT_SHORT
    return delays_ms, {beat: why for beat, why in reasons.items() if beat not in delays_ms}


def _with_shapes(
    beats: tuple[PacedBeat, ...], captured: dict[int, SearchWindow]
) -> tuple[PacedBeat, ...]:
    """Add to each captured beat the sign of its slope and its likeness to the next two."""
    described = list(beats)
    for index, window in captured.items():
        slope = np.diff(window.samples)
        at = round(window.slope_position(beats[index].delay_ms or 0.0))
        near = slope[min(max(at - 1, 0), slope.size - 1) : max(at + 2, 1)]
        described[index] = replace(
            beats[index],
            slope_sign=1 if near[np.abs(near).argmax()] > 0 else -1,
            r2_next=_r_squared(window, captured.get(index + 1)),
            r2_next_but_one=_r_squared(window, captured.get(index + 2)),
        )
    return tuple(described)


def _r_squared(first: SearchWindow, second: SearchWindow | None) -> float | None:
    """The squared correlation of two windows, over the times that both cover."""
    if second is None:
        return None
    shift = round((second.start_ms - first.start_ms) / first.step_ms)
    a, b = first.samples[max(shift, 0) :], second.samples[max(-shift, 0) :]
    if (size := min(a.size, b.size)) < _FEWEST_SAMPLES:
        return None
    a, b = a[:size] - a[:size].mean(), b[:size] - b[:size].mean()
    energy = float((a @ a) * (b @ b))
    return min(float(a @ b) ** 2 / energy, 1.0) if energy else None


def _captured_fraction(captured: int, reasons: dict[int, str]) -> float | None:
    missed = sum(why in (_NO_RESPONSE, _NOT_LOCKED) for why in reasons.values())
    return captured / (captured + missed) if captured + missed else None


def _summary(
    beats: tuple[PacedBeat, ...], fraction: float | None, method: str, blank_ms: float
) -> TedResult:
    delays_ms = [beat.delay_ms for beat in beats if beat.delay_ms is not None]
    if not delays_ms:
        commonest = Counter(beat.reason for beat in beats).most_common(1)[0][0]
        return TedResult(beats, None, fraction, commonest)
    median_ms = statistics.median(delays_ms)
    notes = []
    if method == "plain":
        notes.append("the plain method does not check capture")
    if median_ms < blank_ms + _EDGE_MS:
        notes.append(
            f"the delay is at the edge of the {blank_ms:g} ms blanking and may be shorter; "
            "try less blanking"
        )
    return TedResult(beats, median_ms, fraction, None, tuple(notes))
