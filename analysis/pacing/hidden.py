"""A response that the search window cannot show: one inside the blanking, or under a rail.

What the window does show is then a T wave or a far field, whose time would be a wrong delay.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from eprig.analysis.pacing import deflections
from eprig.analysis.pacing.components import is_dwarfed, is_sharp, kind_alone
from eprig.analysis.pacing.deflections import Deflection
from eprig.analysis.pacing.responses import running_median, smooth
from eprig.analysis.pacing.templates import Template
from eprig.analysis.pacing.windows import FEWEST_SAMPLES, PacedSignal, SearchWindow, saturated_start
from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.filters import refine_peak

EDGE_MS = 8.0  # in a large heart: a delay this near a window's end may really lie beyond it

_MEDIAN_BEATS = 16  # more only take longer
_SINGLE_BEATS = 5  # the same
PULSE_MS = 2.0  # the longest usual stimulus
_TREND_MS = 30.0  # in a large heart: a running median this wide follows the artefact's tail
_OVER_QUIET = 6.0  # times the median slope, which hum and noise set
_OVER_T_WAVE = 2.0  # a response is at least this many times the size of its T wave
_WIDEST_QRS_MS = 30.0  # of a stroke in a human QRS
_HUMP_SHARE = 0.65  # of a hump's steeper side, for its other side; a biphasic wave has 0.45
_RETURN_SHARE = 0.12  # of its slope: a deflection turns back, and the edge of a pulse does not


@dataclass(frozen=True)
class EarlyDeflection:
    time_ms: float
    deflection: Deflection
    is_step: bool  # as brief as the sampling can show

    def hides(self, shown: Template, scale: float, *, surface: bool) -> bool:
        """Whether this may be the response, and the later one only its T wave or far field."""
        own, later = self.deflection, shown.deflection
        if later.steepness > own.steepness or not is_dwarfed(later, own):
            return False
        # What may be part of the artefact casts no doubt on a good response.
        is_larger = own.size_mv > _OVER_T_WAVE * later.size_mv
        if not surface and later.is_blunter_than(own) and _is_hump(shown):
            return is_larger
        if surface or self.is_step:
            return is_larger and not is_sharp(later, scale)
        if self.time_ms - own.reach_ms < PULSE_MS:
            return is_larger and kind_alone(later, scale) != "local"
        return True


@dataclass(frozen=True)
class BeatOpening:
    """What the median beat shows between the stimulus and the start of the search."""

    early: EarlyDeflection | None = None
    rail_until_ms: float | None = None


def is_t_wave(template: Template, ecg_scale: float) -> bool:
    """Whether this is a single hump, slower than any QRS of the species."""
    return _is_hump(template) and template.deflection.width_ms > _WIDEST_QRS_MS * ecg_scale


def _is_hump(template: Template) -> bool:
    slope = template.outline.slope
    lesser, greater = sorted((float(slope.max()), -float(slope.min())))
    return lesser > _HUMP_SHARE * greater


def clear_of_edge(paced: PacedSignal, early: EarlyDeflection | None) -> PacedSignal:
    """Open the windows sooner, if they would cut into a response that is steepest inside them."""
    if early is None or early.time_ms * paced.per_ms < paced.blank:
        return paced
    begins_ms = max(early.time_ms - 2 * early.deflection.reach_ms, PULSE_MS)
    return replace(paced, blank=min(paced.blank, math.ceil(begins_ms * paced.per_ms) + 1))


def opening(paced: PacedSignal, scale: float) -> BeatOpening:
    length = min(paced.cycle - paced.margin, paced.longest)
    whole = [onset for onset in paced.onsets if onset + length <= paced.samples.size]
    chosen = whole[:: math.ceil(len(whole) / _MEDIAN_BEATS) or 1]
    rows = [paced.samples[onset : onset + length] for onset in chosen]
    rows = [row - row[-1] for row in rows if row.size and not np.isnan(row).any()]
    pulse = math.ceil(PULSE_MS * paced.per_ms) + 1
    if not rows or length - pulse < FEWEST_SAMPLES * paced.factor:
        return BeatOpening()
    beat = np.sort(rows, axis=0)[len(rows) // 2, pulse:]
    on_rail = saturated_start(beat, paced.factor)
    if beat.size - on_rail < FEWEST_SAMPLES * paced.factor:
        return BeatOpening(None, length / paced.per_ms)
    windows = [paced.decimated(row[pulse + on_rail :], pulse + on_rail) for row in rows]
    last = windows[0].slope_position(paced.blank / paced.per_ms + EDGE_MS * scale)
    early = _early_deflection(windows, last, scale)
    return BeatOpening(early, windows[0].start_ms if on_rail else None)


def _early_deflection(
    windows: list[SearchWindow], last: float, scale: float
) -> EarlyDeflection | None:
    """That of the median beat or, if it moves too much to show there, that of most beats."""
    window, slopes = windows[0], np.diff([each.samples for each in windows])

    def find(slope: Floats) -> EarlyDeflection | None:
        if not (found := _steepest_before(last, slope, window.step_ms, scale)):
            return None
        position, deflection = found
        is_step = deflection.width_ms < window.step_ms
        return EarlyDeflection(window.slope_time_ms(position), deflection, is_step)

    # The median of slopes, since that of levels would splice together different beats.
    median = np.median(slopes, axis=0)
    steady = find(median)
    tried = slopes[len(slopes) // 3 :][:_SINGLE_BEATS]
    # Unless single beats differ plainly from the median there, they have nothing to add.
    spread = np.abs(tried - median)
    before = spread[:, : max(math.ceil(last), 1)].max(axis=1)
    if np.median(before) < _OVER_QUIET * np.median(spread):
        return steady
    singles = sorted(filter(None, map(find, tried)), key=lambda each: each.deflection.steepness)
    if 2 * len(singles) <= len(tried):
        return steady
    usual = singles[len(singles) // 2]
    if steady and 2 * steady.deflection.steepness > usual.deflection.steepness:
        return steady
    return usual


def _steepest_before(
    last: float, raw: Floats, step_ms: float, scale: float
) -> tuple[float, Deflection] | None:
    """The steepest deflection up to a position, on the tail of the artefact."""
    width = min(round(_TREND_MS * scale / step_ms), raw.size - 1) | 1
    smoothed = smooth(raw, 0.6)
    slope = smoothed - running_median(smoothed[None], width, mirror=False)[0]
    sizes = np.abs(slope)
    for peak in deflections.peaks_of(sizes, _OVER_QUIET * float(np.median(np.abs(smoothed)))):
        if peak > last:
            continue
        deflection = deflections.measure(slope, peak, step_ms, 0.6 * step_ms)
        reach = round(deflection.reach_ms / step_ms)
        around = slope[max(peak - reach, 0) : peak + reach + 1] / slope[peak]
        # The side lobe of a later deflection is none of its own.
        if np.abs(around).max() <= 1 and around.min() < -_RETURN_SHARE:
            return refine_peak(sizes, peak), deflection
    return None
