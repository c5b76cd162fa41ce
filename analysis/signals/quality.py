"""Whether a channel is fit to be measured."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats
from eprig.analysis.signals.filters import MAINS_HZ
from eprig.analysis.signals.noise import SECOND_DIFFERENCE_MAD_PER_SD, second_differences

Verdict = Literal["good", "gapped", "clipped", "flat", "humming", "noisy"]
Rails = tuple[float, float]

FEWEST_SAMPLES = 16
_HARMONICS = (1, 2, 3)
_LINE_HZ = 1.0  # either side of a harmonic
_BESIDE_HZ = 12.0  # the width, on each side, of the surroundings of a line
_LINE_OVER_BESIDE = 3.0  # in power, for a line to count as hum
_NOISE_LAG_S = 0.002
_RAIL_SAMPLES = 3  # repeats of an extreme, for it to count as a rail
_RAIL_OVER_NEXT = 4  # how much commoner a rail is than the level just inside it


@dataclass(frozen=True)
class Quality:
    """The first fault found, in the order of `Verdict`. A figure that was not reached is None.

    `size_mv` is peak to peak without drift and hum, `hum_mv` peak to peak, `noise_mv` RMS.
    """

    verdict: Verdict
    reason: str | None
    missing_fraction: float
    clipped_fraction: float | None = None
    size_mv: float | None = None
    noise_mv: float | None = None
    hum_mv: float | None = None


def judge_quality(
    signal: ArrayLike,
    rate_hz: float,
    *,
    rails_mv: Rails | None = None,
    max_clipped_fraction: float = 0.02,
    flat_mv: float = 0.01,
    max_hum_fraction: float = 0.25,
    min_size_over_noise: float = 20.0,
) -> Quality:
    """Judge a few seconds that should hold a beat. Without `rails_mv`, rails are looked for."""
    checks.require_positive(
        rate_hz=rate_hz,
        flat_mv=flat_mv,
        max_hum_fraction=max_hum_fraction,
        min_size_over_noise=min_size_over_noise,
    )
    checks.require_fraction(max_clipped_fraction=max_clipped_fraction)
    samples = checks.as_series(signal)
    if samples.size < FEWEST_SAMPLES:
        raise AnalysisError(f"signal must have at least {FEWEST_SAMPLES} samples")
    if rails_mv is not None and not (np.shape(rails_mv) == (2,) and rails_mv[0] < rails_mv[1]):
        raise AnalysisError(f"rails_mv must be two rising values, not {rails_mv!r}")
    if missing := int(np.isnan(samples).sum()):
        reason = f"{missing} of {samples.size} samples are missing"
        return Quality("gapped", reason, missing / samples.size)

    low, high = rails_mv or find_rails(samples)
    clipped = float(np.mean((samples <= low) | (samples >= high)))
    rest, hum_mv, mains_hz = _without_hum(_without_drift(samples), rate_hz)
    size_mv, noise_mv = float(np.ptp(rest)), _noise_mv(rest, rate_hz)
    verdict: Verdict = "good"
    why = None
    if clipped > max_clipped_fraction:
        verdict, why = "clipped", f"{clipped:.0%} of the samples are at the amplifier's limit"
    elif max(size_mv, hum_mv) < flat_mv:
        verdict, why = "flat", f"it moves by less than {flat_mv:g} mV"
    elif hum_mv > max_hum_fraction * size_mv:
        verdict, why = "humming", f"{hum_mv:.2g} mV of {mains_hz:g} Hz hum on {size_mv:.2g} mV"
    elif size_mv < min_size_over_noise * noise_mv:
        verdict, why = "noisy", f"nothing stands out from {noise_mv:.2g} mV of noise"
    return Quality(verdict, why, 0.0, clipped, size_mv, noise_mv, hum_mv)


def find_rails(samples: Floats) -> Rails:
    """The extremes at which the signal piles up; infinite where it does not."""
    present = samples[np.isfinite(samples)]
    if not present.size or not (span := float(np.ptp(present))):
        return -math.inf, math.inf

    def upper(values: Floats) -> float:
        top = float(values.max())
        at_top = values == top
        held = int(np.count_nonzero(at_top[1:] & at_top[:-1]))
        if held < _RAIL_SAMPLES or not checks.is_rail(top, span):
            return math.inf
        inside = values[~at_top]
        if held > _RAIL_OVER_NEXT * np.sum(inside == inside.max()):
            return top
        return math.inf

    return -upper(-present), upper(present)


def _without_drift(samples: Floats) -> Floats:
    times = np.linspace(-1, 1, samples.size)
    slope = float((times * samples).sum() / (times**2).sum())
    return samples - float(samples.mean()) - slope * times


def _without_hum(samples: Floats, rate_hz: float) -> tuple[Floats, float, float]:
    """The signal without its mains lines, and their size in mV and frequency in Hz.

    Only a line that stands above its surroundings is hum.
    """
    spectrum = np.fft.rfft(samples)
    power, step_hz = np.abs(spectrum) ** 2, rate_hz / samples.size

    def around(centre_hz: float, half_hz: float) -> slice:
        first = max(math.ceil((centre_hz - half_hz) / step_hz), 1)
        return slice(first, math.floor((centre_hz + half_hz) / step_hz) + 1)

    def lines(mains_hz: float) -> list[slice]:
        standing_out = []
        for hz in (mains_hz * harmonic for harmonic in _HARMONICS):
            half_hz = max(_LINE_HZ, 2 * step_hz)
            line, wide = around(hz, half_hz), around(hz, half_hz + _BESIDE_HZ)
            # A regular rhythm has lines too, but each has neighbours of its own size.
            beside = np.r_[power[wide.start : line.start], power[line.stop : wide.stop]]
            if beside.size and power[line].max(initial=0) > _LINE_OVER_BESIDE * beside.max():
                standing_out.append(line)
        return standing_out

    found = {hz: lines(hz) for hz in MAINS_HZ}
    energy = {hz: sum(float(power[line].sum()) for line in found[hz]) for hz in MAINS_HZ}
    mains_hz = max(MAINS_HZ, key=energy.__getitem__)
    for line in found[mains_hz]:
        spectrum[line] = 0
    hum_mv = 4 * math.sqrt(energy[mains_hz]) / samples.size
    return np.fft.irfft(spectrum, samples.size), hum_mv, mains_hz


def _noise_mv(samples: Floats, rate_hz: float) -> float:
    """The RMS noise, from the median second difference."""
    lag = min(max(round(_NOISE_LAG_S * rate_hz), 1), samples.size // 4)
    return float(np.median(second_differences(samples, lag))) / SECOND_DIFFERENCE_MAD_PER_SD
