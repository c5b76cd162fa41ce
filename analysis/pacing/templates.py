"""The usual shape of a response, and where it recurs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eprig.analysis.pacing import deflections
from eprig.analysis.pacing.deflections import Deflection
from eprig.analysis.pacing.responses import PEAK_OVER_NOISE, SMOOTHING_MS, Response
from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.filters import refine_peak

_TEMPLATE_HALF_MS = 20.0  # a template reaches this far each side of the steepest slope
_RESPONSE_HALF_MS = 100.0  # the same reach for the outline of a whole response
_TEMPLATE_BEATS = 32  # the most beats whose median makes a template; more only take longer
_MATCH_OVER_NOISE = 4  # standard deviations, for the peak of a matched template


@dataclass(frozen=True)
class Match:
    """Where a template recurs in a response, and at what size relative to its own."""

    time_ms: float
    gain: float


class Shape:
    """A stretch of slope to look for."""

    def __init__(self, slope: Floats) -> None:
        self.slope = slope
        self._energy = float(slope @ slope)
        self._peak = float(np.abs(slope).max())

    def match(
        self,
        response: Response,
        near_ms: float,
        reach_ms: tuple[float, float],
        min_correlation: float,
    ) -> Match | None:
        """Where this recurs, no further than `reach_ms` before and after a time."""
        window, size = response.window, self.slope.size
        centre = round(window.slope_position(near_ms))
        first = centre - round(reach_ms[0] / window.step_ms) - 1
        last = centre + round(reach_ms[1] / window.step_ms) + 1
        stretch = _cut(response.slope, first - size // 2, last + size // 2 + 1)
        products = np.correlate(stretch, self.slope)
        best = int(products.argmax())
        product = float(products[best])
        if not 0 < best < products.size - 1 or product <= 0:
            return None
        found, gain = stretch[best : best + size], product / self._energy
        if product < min_correlation * math.sqrt(self._energy * float(found @ found)):
            return None
        if gain * self._peak < _MATCH_OVER_NOISE * response.noise:
            return None
        return Match(window.slope_time_ms(first + refine_peak(products, best)), gain)


@dataclass(frozen=True)
class Template:
    """The median of some beats, centred on the deflection that is to be timed."""

    core: Shape
    outline: Shape
    deflection: Deflection
    offset_ms: float  # of its centre, from the times by which the beats were aligned


def templates(
    times_ms: dict[int, float], responses: dict[int, Response], *, surface: bool
) -> Iterator[Template]:
    """Templates of beats in which one same feature lies at these times, the likeliest first.

    The feature need not be the one to time, so the first is centred on the nearest source in the
    whole response. That may move apart from the feature, so the second stays with it.
    """
    chosen = list(times_ms)[:: math.ceil(len(times_ms) / _TEMPLATE_BEATS)]
    first = responses[chosen[0]]
    step_ms, smoothing_ms = first.window.step_ms, SMOOTHING_MS * first.scale
    half, core = _samples(_RESPONSE_HALF_MS, first), _samples(_TEMPLATE_HALF_MS, first)
    least = PEAK_OVER_NOISE * max(responses[beat].noise for beat in chosen)

    def median(offset_ms: float) -> Floats:
        cuts = [_slope_around(responses[b], times_ms[b] + offset_ms, half) for b in chosen]
        return np.asarray(np.median(cuts, axis=0))

    def source(outline: Floats) -> tuple[float, Deflection]:
        position, deflection = deflections.nearest_source(
            outline, least, step_ms, smoothing_ms, surface=surface
        )
        return (position - half) * step_ms, deflection

    def centred(offset_ms: float, deflection: Deflection) -> Template:
        outline = median(offset_ms)
        # A neighbouring deflection in the template would be matched in place of this one.
        reach = min(core, math.ceil((deflection.reach_ms + deflection.smoothed_ms) / step_ms))
        shape = Shape(outline[half - reach : half + reach + 1])
        return Template(shape, Shape(outline), deflection, offset_ms)

    aligned = median(0)
    if not aligned.any():
        return
    offset_ms, deflection = source(aligned)
    if abs(offset_ms) > (half - core) * step_ms:  # the outline's end may have cut it
        further_ms, deflection = source(median(offset_ms))
        offset_ms += further_ms
    yield centred(offset_ms, deflection)
    near = np.abs(aligned[half - core // 2 : half + core // 2 + 1])
    peak = half - core // 2 + int(near.argmax())
    near_ms = (refine_peak(np.abs(aligned), peak) - half) * step_ms
    if near.any() and abs(near_ms - offset_ms) > deflection.smoothed_ms:
        yield centred(near_ms, deflections.measure(aligned, peak, step_ms, smoothing_ms))


def shape_at(response: Response, time_ms: float) -> Shape:
    """One beat's own shape around a time."""
    return Shape(_slope_around(response, time_ms, _samples(_TEMPLATE_HALF_MS, response)))


def _samples(large_heart_ms: float, response: Response) -> int:
    return max(round(large_heart_ms * response.scale / response.window.step_ms), 2)


def _slope_around(response: Response, centre_ms: float, half: int) -> Floats:
    """The slope around a time, which may lie between samples."""
    centre, share = divmod(response.window.slope_position(centre_ms), 1)
    stretch = _cut(response.slope, int(centre) - half, int(centre) + half + 2)
    return (1 - share) * stretch[:-1] + share * stretch[1:]


def _cut(slope: Floats, start: int, stop: int) -> Floats:
    """A slice, with zeros outside the window."""
    if start >= 0 and stop <= slope.size:
        return slope[start:stop]
    stretch = np.zeros(stop - start)
    inside = slope[max(start, 0) : max(stop, 0)]
    stretch[max(-start, 0) :][: inside.size] = inside
    return stretch
