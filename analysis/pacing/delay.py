"""Translesion stimulus-excitation delay (TED)."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.pacing import capture, hidden, judging
from eprig.analysis.pacing.components import Component
from eprig.analysis.pacing.judging import JUDGED, NO_RESPONSE, Judgement
from eprig.analysis.pacing.patterns import conduction_pattern
from eprig.analysis.pacing.windows import FEWEST_SAMPLES, PacedSignal, SearchWindow
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError
from eprig.analysis.signals.species import DEFAULT, Profile, species_profile

_TOO_FEW = f"judging capture needs at least {capture.FEWEST_BEATS} beats"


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
        return self.captured or self.reason in JUDGED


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
    components: tuple[Component, ...] = ()  # every locked deflection, in order of delay
    pattern: str | None = None  # of conduction, such as "1:1" or "Wenckebach 4:3"
    blank_ms: float | None = None

    @property
    def response(self) -> Component | None:
        """The component that gives most beats their delay."""
        timed = [component for component in self.components if component.timed]
        return max(timed, key=lambda component: component.beats, default=None)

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
    blank_ms: float = DEFAULT.blank_ms,
    margin_ms: float = 2.0,
    max_delay_ms: float = 1000.0,
    decimate_to_hz: float = 1000.0,
    jitter_ms: float = 8.0,
    min_correlation: float = 0.7,
    max_clipped_fraction: float = 0.2,
    species: str | Profile | None = None,
    surface: bool = False,
    earlier: Component | None = None,
) -> TedResult:
    """The time from each stimulus (a sample index) to the steepest slope of its local response.

    The search runs from `blank_ms` after a stimulus to `margin_ms` before the next. "robust" gives
    a delay only for a response locked to the stimulus in time and shape. "plain" is the published
    method (Himel 2007, Abashian 2009), and always gives one.

    `earlier` is the `response` of the same electrode before ablation: a deflection that is much
    blunter or fainter than that is a far field. A `surface` lead is all far field, and is timed.
    """
    profile = species_profile(species)
    (blank_ms,) = profile.unless_given(blank_ms=blank_ms)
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
        return TedResult((), None, None, "no stimuli were found", blank_ms=blank_ms)

    is_plain, per_ms = method == "plain", rate_hz / 1000
    scale = 1.0 if is_plain else profile.time_scale
    paced = PacedSignal(
        samples,
        onsets,
        per_ms,
        blank=math.ceil(blank_ms * per_ms),
        margin=math.ceil(margin_ms * per_ms),
        longest=round(max_delay_ms * per_ms),
        factor=max(round(scale * rate_hz / decimate_to_hz), 1),
        max_clipped_fraction=max_clipped_fraction,
    )
    opening = hidden.BeatOpening() if is_plain else hidden.opening(paced, scale)
    paced = hidden.clear_of_edge(paced, opening.early)
    windows: dict[int, SearchWindow] = {}
    reasons: dict[int, str] = {}
    for beat, stop in enumerate(paced.stops(through_pauses=is_plain)):
        window = paced.window(onsets[beat], stop, skip_rail=not is_plain)
        if isinstance(window, str):
            reasons[beat] = window
        else:
            windows[beat] = window

    criteria = capture.CaptureCriteria(
        jitter_ms, min_correlation, paced.cycle / per_ms, paced.premature, surface
    )
    if is_plain:
        points = {beat: (beat, _steepest_ms(window)) for beat, window in windows.items()}
        found = Judgement(points, {}, notes=("the plain method does not check capture",))
    elif len(windows) < capture.FEWEST_BEATS:
        found = Judgement({}, dict.fromkeys(windows, _TOO_FEW))
    else:
        found = judging.judge(paced, windows, opening, criteria, profile, earlier)
        # Beside beats that can be measured, a flat window is one with no response.
        reasons = {b: NO_RESPONSE if why == checks.FLAT else why for b, why in reasons.items()}
    beats = _beats(paced, windows, found.points, reasons | found.reasons)
    result = _summary(beats, found, blank_ms, scale)
    return result if is_plain else _with_capture(result, criteria)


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


def _steepest_ms(window: SearchWindow) -> float:
    return window.slope_time_ms(int(np.abs(np.diff(window.samples)).argmax()))


def _beats(
    paced: PacedSignal,
    windows: dict[int, SearchWindow],
    points: dict[int, tuple[int, float]],
    reasons: dict[int, str],
) -> tuple[PacedBeat, ...]:
    """Each beat's delay, the sign of its slope and its likeness to the next two; or its reason."""
    shown = {beat: windows[seen_in] for beat, (seen_in, _) in points.items()}
    beats = []
    for beat, onset in enumerate(paced.onsets):
        stimulus_s = onset / (1000 * paced.per_ms)
        if beat not in points:
            beats.append(PacedBeat(stimulus_s, None, False, reasons[beat]))
            continue
        window, (seen_in, time_ms) = shown[beat], points[beat]
        beats.append(
            PacedBeat(
                stimulus_s,
                time_ms + (paced.onsets[seen_in] - onset) / paced.per_ms,
                captured=True,
                slope_sign=_slope_sign(window, time_ms),
                r2_next=_r_squared(window, shown.get(beat + 1)),
                r2_next_but_one=_r_squared(window, shown.get(beat + 2)),
            )
        )
    return tuple(beats)


def _slope_sign(window: SearchWindow, time_ms: float) -> int:
    at = round(window.slope_position(time_ms))
    near = window.samples[min(max(at - 1, 0), window.samples.size - 2) : max(at + 3, 2)].tolist()
    return 1 if max((b - a for a, b in pairwise(near)), key=abs) > 0 else -1


def _r_squared(first: SearchWindow, second: SearchWindow | None) -> float | None:
    """The squared correlation of two windows, over the times that both cover."""
    if second is None:
        return None
    shift = round((second.start_ms - first.start_ms) / first.step_ms)
    a, b = first.samples[max(shift, 0) :], second.samples[max(-shift, 0) :]
    if (size := min(a.size, b.size)) < FEWEST_SAMPLES:
        return None
    a, b = a[:size] - a[:size].sum() / size, b[:size] - b[:size].sum() / size
    energy = float((a @ a) * (b @ b))
    return min(float(a @ b) ** 2 / energy, 1.0) if energy else None


def _summary(
    beats: tuple[PacedBeat, ...], found: Judgement, blank_ms: float, scale: float
) -> TedResult:
    result = TedResult(beats, None, None, None, found.notes, found.components, blank_ms=blank_ms)
    if not result.delays_ms:
        return replace(result, reason=Counter(beat.reason for beat in beats).most_common(1)[0][0])
    median_ms, notes = statistics.median(result.delays_ms), found.notes
    if median_ms < blank_ms + hidden.EDGE_MS * scale:
        notes += (
            f"the delay is at the edge of the {blank_ms:g} ms blanking and may be shorter; "
            "try less blanking",
        )
    return replace(result, median_ms=median_ms, notes=notes)


def _with_capture(result: TedResult, criteria: capture.CaptureCriteria) -> TedResult:
    judged_ms = [beat.delay_ms for beat in result.beats if beat.judged]
    if not judged_ms:
        return result
    steady = (beat for at, beat in enumerate(result.beats) if at not in criteria.premature)
    steady_ms = [beat.delay_ms for beat in steady if beat.judged]
    return replace(
        result,
        captured_fraction=len(result.delays_ms) / len(judged_ms),
        pattern=conduction_pattern(steady_ms, criteria.tolerance_ms),
    )
