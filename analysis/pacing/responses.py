"""What follows each stimulus, as a slope freed of hum, drift and the artefact's tail."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import correlate1d, median_filter

from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.filters import MAINS_HZ
from eprig.analysis.signals.noise import SD_PER_MAD

_SMOOTHING_MS = 1.5  # the SD of the Gaussian that smooths the slope
_ENERGY_MS = 6.0  # the same for its magnitude, which merges the phases of one deflection
_TREND_MS = 60.0  # a running median this wide follows a tail, and not a deflection
_TAILS_MS = (8.0, 20.0, 50.0)  # time constants of the amplifier's recovery from the artefact
_HUM_NEEDS_MS = 40.0  # two cycles at 50 Hz
_HUM_ROUNDS = 4  # of reweighting, which takes the deflections out of the fit
_PEAK_OVER_NOISE = 6.0  # standard deviations, for a deflection to stand out
_NOISE_FLOOR = 0.005  # of the steepest slope, so that a noiseless signal has a threshold too
_TAIL_FIT_ALLOWANCE = 1.25  # fitting the tails takes a little of a real deflection with it
_TAIL_NOISE = 4  # standard deviations by which a tail may seem to grow or swing back
_TAIL_SWING = 0.2  # of its first slope: how far a tail may really swing back
_TAIL_CEILING_NOISE = 3  # standard deviations by which the tail may exceed the slope


@dataclass(frozen=True, eq=False)
class SearchWindow:
    """The search window of one beat, decimated."""

    samples: Floats
    start_ms: float
    step_ms: float

    def slope_time_ms(self, position: float) -> float:
        """The time of a slope sample, which lies halfway between two signal samples."""
        return self.start_ms + (position + 0.5) * self.step_ms

    def slope_position(self, time_ms: float) -> float:
        """The inverse of `slope_time_ms`."""
        return (time_ms - self.start_ms) / self.step_ms - 0.5


@dataclass(frozen=True, eq=False)
class Response:
    """A window's cleaned slope, and its strongest deflection."""

    window: SearchWindow
    slope: Floats
    energy: Floats
    noise: float
    centre_ms: float
    strength: float  # 0 if nothing stands out from the noise

    def energy_at(self, time_ms: float) -> float:
        """The smoothed size of the slope at a time after the stimulus; 0 outside the window."""
        position = round(self.window.slope_position(time_ms))
        return float(self.energy[position]) if 0 <= position < self.energy.size else 0.0


def clean(windows: dict[int, SearchWindow]) -> dict[int, Response]:
    """Each beat's response, without hum, drift or the artefact's tail.

    Windows are filtered one at a time, so no artefact can be smeared into them.
    """
    slopes = {
        beat: _slope_of(window.samples.tobytes(), window.start_ms, window.step_ms)
        for beat, window in windows.items()
    }
    mains_hz = min(MAINS_HZ, key=lambda hz: sum(each.hums[hz][1] for each in slopes.values()))
    return {beat: slope.without_hum(mains_hz) for beat, slope in slopes.items()}


class _WindowSlope:
    """The costly work on one window, which does not depend on the other beats."""

    def __init__(self, window: SearchWindow) -> None:
        self._window = window
        self._slope = smooth(np.diff(window.samples), _SMOOTHING_MS / window.step_ms)
        self._responses: dict[float, Response] = {}
        self.hums = {hz: _fit_hum(self._slope, window.step_ms, hz) for hz in MAINS_HZ}

    def without_hum(self, mains_hz: float) -> Response:
        if mains_hz not in self._responses:
            slope = self._slope - self.hums[mains_hz][0]
            self._responses[mains_hz] = _describe(self._window, slope)
        return self._responses[mains_hz]


@lru_cache(maxsize=32)  # live, each window comes back with each of the next seven beats
def _slope_of(samples: bytes, start_ms: float, step_ms: float) -> _WindowSlope:
    return _WindowSlope(SearchWindow(np.frombuffer(samples), start_ms, step_ms))


def smooth(values: Floats, sigma: float) -> Floats:
    """Gaussian smoothing along the first axis, with `sigma` in samples."""
    return correlate1d(values, _gaussian(sigma), axis=0, mode="mirror")


def _describe(window: SearchWindow, raw_slope: Floats) -> Response:
    """Remove the artefact's tail from a slope, and find its noise and strongest deflection."""
    width = min(round(_TREND_MS / window.step_ms), raw_slope.size - 1) | 1
    # A tail that overshoots is not monotonic, but a few exponentials still explain it.
    tails = _tail_basis(raw_slope.size, window.step_ms)
    unexplained = raw_slope - tails @ (raw_slope @ tails)
    ripple = unexplained - median_filter(unexplained, width, mode="mirror")
    noise = max(_robust_sd(ripple), _NOISE_FLOOR * float(np.abs(raw_slope).max()))
    slope = raw_slope - _tail(raw_slope, width, noise)
    energy = smooth(np.abs(slope - _upper_median(slope)), _ENERGY_MS / window.step_ms)
    centre = int(energy.argmax())
    reach = round(2 * _ENERGY_MS / window.step_ms)
    near = slice(max(centre - reach, 0), centre + reach + 1)
    peak, unexplained_peak = np.abs(slope[near]).max(), np.abs(unexplained[near]).max()
    stands_out = min(peak, _TAIL_FIT_ALLOWANCE * unexplained_peak) > _PEAK_OVER_NOISE * noise
    strength = float(energy[centre]) if stands_out else 0.0
    return Response(window, slope, energy, noise, window.slope_time_ms(centre), strength)


def _tail(slope: Floats, width: int, noise: float) -> Floats:
    """The part of the slope that only decays from the window's start."""
    sign = np.sign(slope[0])
    # A running median follows a decay exactly, and ignores a brief deflection on it.
    trend = median_filter(sign * slope, width, mode="nearest")
    opening = sign * slope[: width // 5 + 1]
    grows = max(trend.max(), opening.max()) > trend[0] + _TAIL_NOISE * noise
    if grows or opening.min() < -_TAIL_SWING * trend[0] - _TAIL_NOISE * noise:
        return np.zeros(slope.size)  # a tail neither grows nor swings back: this is the response
    ceiling = np.minimum(trend, sign * slope + _TAIL_CEILING_NOISE * noise)
    return np.asarray(sign * np.minimum.accumulate(np.maximum(ceiling, 0)))


def _fit_hum(slope: Floats, step_ms: float, mains_hz: float) -> tuple[Floats, float]:
    """The hum in a window, fitted away from its deflections, and the misfit that remains.

    Averaging beats cannot remove hum: at 3.333 Hz both 50 and 60 Hz are locked to the pacing.
    """
    if slope.size * step_ms < _HUM_NEEDS_MS:
        return np.zeros(slope.size), 0.0
    basis, hum_columns = _hum_basis(slope.size, step_ms, mains_hz)
    ridge = 1e-6 * np.eye(basis.shape[1])
    weights = np.ones(slope.size)
    for _ in range(_HUM_ROUNDS):
        weighted = basis.T * weights
        amounts = np.linalg.solve(weighted @ basis + ridge, weighted @ slope)
        misfit = smooth(np.abs(slope - basis @ amounts), 2 * _SMOOTHING_MS / step_ms)
        typical = _upper_median(misfit) + 1e-12
        weights = 1 / (1 + (misfit / (2 * typical)) ** 4)
    return basis[:, :hum_columns] @ amounts[:hum_columns], typical


def _upper_median(values: Floats) -> float:
    return float(np.partition(values, values.size // 2)[values.size // 2])


def _robust_sd(values: Floats) -> float:
    """The standard deviation of Gaussian noise with this median magnitude."""
    return SD_PER_MAD * _upper_median(np.abs(values))


@lru_cache(maxsize=16)
def _gaussian(sigma: float) -> Floats:
    reach = int(3 * sigma) + 1
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.asarray(kernel / kernel.sum())


@lru_cache(maxsize=64)
def _tail_basis(size: int, step_ms: float) -> Floats:
    """Orthonormal columns that span drift and decaying tails."""
    times_ms = np.arange(size) * step_ms
    columns = [np.ones(size), times_ms, *(np.exp(-times_ms / tau_ms) for tau_ms in _TAILS_MS)]
    smoothed = smooth(np.column_stack(columns), _SMOOTHING_MS / step_ms)
    return np.asarray(np.linalg.qr(smoothed)[0], dtype=np.float64)


@lru_cache(maxsize=64)
def _hum_basis(size: int, step_ms: float, mains_hz: float) -> tuple[Floats, int]:
    """Hum columns, then the tails, so that a tail is not taken for hum."""
    phase = 2 * np.pi * mains_hz * np.arange(size) * step_ms / 1000
    is_long = size * step_ms > 3 * _HUM_NEEDS_MS
    multiples = (1, 2, 3, 5) if is_long else (1, 3)
    waves = [wave(multiple * phase) for multiple in multiples for wave in (np.sin, np.cos)]
    if is_long:
        # The mains is never exactly on its frequency.
        waves += [wave * np.linspace(-1, 1, size) for wave in waves[:2]]
    hum = smooth(np.column_stack(waves), _SMOOTHING_MS / step_ms)
    return np.hstack([hum, _tail_basis(size, step_ms)]), len(waves)
