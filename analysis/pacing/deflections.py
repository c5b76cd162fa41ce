"""How steep and how brief a deflection is, which tells local tissue from a far field."""

import math
from dataclasses import dataclass

import numpy as np

from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.filters import refine_peak

_WIDTH_PER_SD = 1.25  # of a biphasic deflection, smoothed by a Gaussian
_REACH_WIDTHS = 2.6  # from a deflection's steepest point to its end
_BLUNTER = 1.7  # times as wide as another: the source is further off
_PLAINLY_BLUNTER = 1.4  # the same, after smoothing
_OUTER_PHASE_SHARE = 0.7  # of the steepest slope; that of a biphasic wave has 0.45
_SKIRT_SHARE = 0.2  # of a deflection's size, for its outermost phases
_LEAST_SHARP_SHARE = 0.15  # of a blunt deflection's steepness, for a sharp one to count beside it


@dataclass(frozen=True)
class Deflection:
    """The steep stroke of a deflection, as it was before smoothing."""

    steepness: float  # mV/ms
    width_ms: float  # for which the slope is over half of that
    smoothed_ms: float  # the same width, as it is seen

    @property
    def reach_ms(self) -> float:
        """From its steepest point to either end."""
        return _REACH_WIDTHS * self.smoothed_ms

    @property
    def size_mv(self) -> float:
        """Roughly, from peak to peak."""
        return self.steepness * self.width_ms

    def is_blunter_than(self, other: "Deflection") -> bool:
        # Near the smoothing's own width, a small difference in what is seen makes a large one.
        is_plain = self.smoothed_ms > _PLAINLY_BLUNTER * other.smoothed_ms
        return is_plain and self.width_ms > _BLUNTER * other.width_ms

    def is_skirt_of(self, other: "Deflection", distance_ms: float) -> bool:
        """Whether this is only an outer phase of the other, or its cut end."""
        if self.size_mv > other.size_mv and self.is_blunter_than(other):
            return False
        if distance_ms < other.reach_ms + self.smoothed_ms:
            return True
        return distance_ms < 2 * other.reach_ms and self.size_mv < _SKIRT_SHARE * other.size_mv

    def is_far_field_beside(self, other: "Deflection") -> bool:
        """Whether the other is sharper, and more than a ripple."""
        return self.is_blunter_than(other) and other.steepness > _LEAST_SHARP_SHARE * self.steepness


def peaks_of(sizes: Floats, least: float) -> list[int]:
    """The local maxima above `least`, highest first."""
    inner = sizes[1:-1]
    found = np.flatnonzero((inner > least) & (inner > sizes[:-2]) & (inner >= sizes[2:])) + 1
    return [int(peak) for peak in found[np.argsort(-sizes[found])]]


def measure(slope: Floats, peak: int, step_ms: float, smoothing_ms: float) -> Deflection:
    """The deflection whose smoothed slope, in mV a sample, peaks at this index."""
    relative = slope / slope[peak]
    smoothed_ms = step_ms * (_to_half(relative[peak:]) + _to_half(relative[peak::-1]))
    blur_ms = _WIDTH_PER_SD * math.hypot(smoothing_ms, step_ms / 2)
    # A deflection much briefer than the smoothing cannot be told from any other such.
    width_ms = math.sqrt(max(smoothed_ms**2 - blur_ms**2, (blur_ms / 2) ** 2))
    flattening = 1 + (blur_ms / width_ms) ** 2
    steepness = abs(float(slope[peak])) / step_ms * flattening
    return Deflection(steepness, width_ms, smoothed_ms)


def nearest_source(
    slope: Floats, least: float, step_ms: float, smoothing_ms: float, *, surface: bool
) -> tuple[float, Deflection]:
    """The position of the steepest deflection, or of a sharper one beside which it is far field."""
    sizes = np.abs(slope)
    steepest = int(sizes.argmax())
    chosen, deflection = steepest, measure(slope, steepest, step_ms, smoothing_ms)
    for peak in (
        [] if surface else peaks_of(sizes, max(least, _LEAST_SHARP_SHARE * sizes[steepest]))
    ):
        other = measure(slope, peak, step_ms, smoothing_ms)
        # Cut short by the blanking or by a neighbour, the blunt wave's own outer phase looks sharp.
        is_within = abs(peak - steepest) * step_ms < deflection.reach_ms
        if is_within and other.steepness < _OUTER_PHASE_SHARE * deflection.steepness:
            continue
        if deflection.is_far_field_beside(other):
            chosen, deflection = peak, other
            break
    return refine_peak(sizes, chosen), deflection


def _to_half(falling: Floats) -> float:
    """How many samples a curve takes to fall from 1 to a half."""
    below = int((falling < 0.5).argmax())
    if not below:
        return float(falling.size)
    return below - float((0.5 - falling[below]) / (falling[below - 1] - falling[below]))
