"""What follows each stimulus, as a slope freed of hum, drift and the artefact's tail.

Times in ms here are for a large heart, and shrink by the species' `time_scale`.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.ndimage import correlate1d, median_filter

from eprig.analysis.pacing.windows import SearchWindow
from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.filters import MAINS_HZ
from eprig.analysis.signals.noise import SD_PER_MAD

SMOOTHING_MS = 1.5  # the SD of the Gaussian that smooths the slope
PEAK_OVER_NOISE = 6.0  # standard deviations, for a deflection to stand out

_ENERGY_MS = 6.0  # smooths the slope's magnitude, which merges the phases of one deflection
_TREND_MS = 60.0  # a running median this wide follows a tail, and not a deflection
_TAILS_MS = (8.0, 20.0, 50.0)  # time constants of the amplifier's recovery from the artefact
_HUM_NEEDS_MS = 40.0  # two cycles at 50 Hz, in any species
_HUM_ROUNDS = 4  # of reweighting, which takes the deflections out of the fit
_MAINS_TRIAL_BEATS = 8  # tell 50 Hz from 60
_BATCH_BEATS = 64  # cleaned at once, which bounds the memory
_REMEMBERED_BEATS = 32  # live, each window comes back with each of the next seven beats
_NOISE_FLOOR = 0.005  # of the steepest slope, so that a noiseless signal has a threshold too
_TAIL_FIT_ALLOWANCE = 1.25  # fitting the tails takes a little of a real deflection with it
_TAIL_NOISE = 4  # standard deviations by which a tail may seem to grow or swing back
_TAIL_SWING = 0.2  # of its first slope: how far a tail may really swing back
_TAIL_CEILING_NOISE = 3  # standard deviations by which the tail may exceed the slope


@dataclass(frozen=True, eq=False)
class Response:
    """A window's cleaned slope, and its strongest deflection."""

    window: SearchWindow
    slope: Floats
    energy: Floats
    noise: float
    centre_ms: float
    strength: float  # 0 if nothing stands out from the noise
    scale: float

    def energy_at(self, time_ms: float) -> float:
        """The smoothed size of the slope at a time after the stimulus; 0 outside the window."""
        position = round(self.window.slope_position(time_ms))
        return float(self.energy[position]) if 0 <= position < self.energy.size else 0.0

    def without(self, spans_ms: list[tuple[float, float]], least: float) -> "Response":
        """What is left once these spans are erased. It has strength if steeper than `least`."""
        slope = self.slope.copy()
        for span in spans_ms:
            first, last = (max(round(self.window.slope_position(end)), 0) for end in span)
            slope[first : last + 1] = 0
        sizes = np.abs(slope)
        if not self.strength or sizes.max() <= max(least, PEAK_OVER_NOISE * self.noise):
            return Response(self.window, slope, sizes, self.noise, self.centre_ms, 0.0, self.scale)
        energy = smooth(sizes, _ENERGY_MS * self.scale / self.window.step_ms)
        centre = int(energy.argmax())
        centre_ms, strength = self.window.slope_time_ms(centre), float(energy[centre])
        return replace(self, slope=slope, energy=energy, centre_ms=centre_ms, strength=strength)


def clean(windows: dict[int, SearchWindow], scale: float) -> dict[int, Response]:
    """Each beat's response, without hum, drift or the artefact's tail.

    No filter reaches beyond its own window, so no artefact can be smeared into it. Windows of one
    length are the rows of one array.
    """
    if len(windows) > _REMEMBERED_BEATS:
        work = {beat: _WindowWork(window) for beat, window in windows.items()}
    else:
        work = {
            beat: _remembered(window.samples.tobytes(), window.start_ms, window.step_ms, scale)
            for beat, window in windows.items()
        }
    every = list(work.values())
    trial = every[:: -(-len(every) // _MAINS_TRIAL_BEATS)]
    for hz in MAINS_HZ:
        _remove_hum(trial, hz, scale)
    mains_hz = min(MAINS_HZ, key=lambda hz: sum(each.without_hum[hz][1] for each in trial))
    _remove_hum(every, mains_hz, scale)
    for batch in _batches([each for each in every if mains_hz not in each.responses]):
        slopes = np.array([each.without_hum[mains_hz][0] for each in batch])
        described = _describe([each.window for each in batch], slopes, scale)
        for each, response in zip(batch, described, strict=True):
            each.responses[mains_hz] = response
    return {beat: each.responses[mains_hz] for beat, each in work.items()}


class _WindowWork:
    """The costly work on one window, by mains frequency. It does not depend on the other beats."""

    def __init__(self, window: SearchWindow) -> None:
        self.window = window
        self.without_hum: dict[float, tuple[Floats, float]] = {}  # the slope, and the fit's misfit
        self.responses: dict[float, Response] = {}


@lru_cache(maxsize=_REMEMBERED_BEATS)
def _remembered(samples: bytes, start_ms: float, step_ms: float, _scale: float) -> _WindowWork:
    return _WindowWork(SearchWindow(np.frombuffer(samples), start_ms, step_ms))


def _batches(work: list[_WindowWork]) -> Iterator[list[_WindowWork]]:
    by_size = defaultdict(list)
    for each in work:
        by_size[each.window.samples.size].append(each)
    for alike in by_size.values():
        for first in range(0, len(alike), _BATCH_BEATS):
            yield alike[first : first + _BATCH_BEATS]


def _remove_hum(work: list[_WindowWork], mains_hz: float, scale: float) -> None:
    for batch in _batches([each for each in work if mains_hz not in each.without_hum]):
        step_ms = batch[0].window.step_ms
        rows = np.array([each.window.samples for each in batch])
        slopes = smooth(np.diff(rows), SMOOTHING_MS * scale / step_ms)
        hum, misfits = _fit_hum(slopes, step_ms, mains_hz, scale)
        for each, slope, misfit in zip(batch, slopes - hum, misfits.tolist(), strict=True):
            each.without_hum[mains_hz] = slope, misfit


def smooth(values: Floats, sigma: float) -> Floats:
    """Gaussian smoothing along the last axis, with `sigma` in samples."""
    return correlate1d(values, _gaussian(sigma), mode="mirror")


def running_median(rows: Floats, width: int, *, mirror: bool) -> Floats:
    """Along each row. They are joined end to end, as SciPy is far quicker in one dimension."""
    half, size = width // 2, rows.shape[1]
    at = np.arange(-half, size + half)
    at = size - 1 - np.abs(size - 1 - np.abs(at)) if mirror else at.clip(0, size - 1)
    joined = median_filter(rows[:, at].ravel(), width)
    return np.asarray(joined.reshape(len(rows), -1)[:, half : half + size])


def _describe(windows: list[SearchWindow], raw: Floats, scale: float) -> list[Response]:
    """Remove the artefact's tail from each slope, and find its noise and strongest deflection."""
    size, step_ms = raw.shape[1], windows[0].step_ms / scale
    width = min(round(_TREND_MS / step_ms), size - 1) | 1
    # A tail that overshoots is not monotonic, but a few exponentials still explain it.
    tails = _tail_basis(size, step_ms)
    unexplained = raw - raw @ tails @ tails.T
    ripple = unexplained - running_median(unexplained, width, mirror=True)
    floor = _NOISE_FLOOR * np.abs(raw).max(axis=1, keepdims=True)
    noise = np.maximum(SD_PER_MAD * _upper_median(np.abs(ripple)), floor)
    slopes = raw - _tails(raw, width, noise)
    energy = smooth(np.abs(slopes - _upper_median(slopes)), _ENERGY_MS / step_ms)
    centres = energy.argmax(axis=1)
    near = np.abs(np.arange(size) - centres[:, None]) <= round(2 * _ENERGY_MS / step_ms)
    peaks = np.minimum(
        np.abs(slopes * near).max(axis=1),
        _TAIL_FIT_ALLOWANCE * np.abs(unexplained * near).max(axis=1),
    )
    strengths = np.where(peaks > PEAK_OVER_NOISE * noise[:, 0], energy.max(axis=1), 0.0)
    return [
        Response(
            window,
            slopes[row],
            energy[row],
            float(noise[row, 0]),
            window.slope_time_ms(int(centres[row])),
            float(strengths[row]),
            scale,
        )
        for row, window in enumerate(windows)
    ]


def _tails(slopes: Floats, width: int, noise: Floats) -> Floats:
    """The part of each slope that only decays from the window's start."""
    signs = np.sign(slopes[:, :1])
    upright = signs * slopes
    # A running median follows a decay exactly, and ignores a brief deflection on it.
    trend = running_median(upright, width, mirror=False)
    opening, first = upright[:, : width // 5 + 1], trend[:, :1]
    grows = np.hstack([trend, opening]) > first + _TAIL_NOISE * noise
    swings_back = opening < -_TAIL_SWING * first - _TAIL_NOISE * noise
    # A tail does neither: such a window opens on the response itself.
    is_tail = ~np.hstack([grows, swings_back]).any(axis=1, keepdims=True)
    ceiling = np.minimum(trend, upright + _TAIL_CEILING_NOISE * noise)
    return np.asarray(is_tail * signs * np.minimum.accumulate(np.maximum(ceiling, 0), axis=1))


def _fit_hum(
    slopes: Floats, step_ms: float, mains_hz: float, scale: float
) -> tuple[Floats, Floats]:
    """The hum in each window, fitted away from its deflections, and the misfit that remains.

    Averaging beats cannot remove hum: at 3.333 Hz both 50 and 60 Hz are locked to the pacing.
    """
    if slopes.shape[1] * step_ms < _HUM_NEEDS_MS:
        return np.zeros(slopes.shape), np.zeros(len(slopes))
    basis, hum_columns = _hum_basis(slopes.shape[1], step_ms, mains_hz, scale)
    ridge = 1e-6 * np.eye(basis.shape[1])
    weights = np.ones((1, slopes.shape[1]))
    for _ in range(_HUM_ROUNDS):
        normal = (basis.T * weights[:, None]) @ basis + ridge
        amounts = np.linalg.solve(normal, ((weights * slopes) @ basis)[..., None])[..., 0]
        misfit = smooth(np.abs(slopes - amounts @ basis.T), 2 * SMOOTHING_MS * scale / step_ms)
        typical = _upper_median(misfit) + 1e-12
        weights = 1 / (1 + np.square(np.square(misfit / (2 * typical))))
    return amounts[:, :hum_columns] @ basis[:, :hum_columns].T, typical[:, 0]


def _upper_median(rows: Floats) -> Floats:
    """Of each row, as a column."""
    middle = rows.shape[1] // 2
    return np.partition(rows, middle, axis=1)[:, middle : middle + 1]


@lru_cache(maxsize=16)
def _gaussian(sigma: float) -> Floats:
    reach = int(3 * sigma) + 1
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.asarray(kernel / kernel.sum())


@lru_cache(maxsize=64)
def _tail_basis(size: int, step_ms: float) -> Floats:
    """Orthonormal columns that span drift and decaying tails."""
    times_ms = np.arange(size) * step_ms
    shapes = [np.ones(size), times_ms, *(np.exp(-times_ms / tau_ms) for tau_ms in _TAILS_MS)]
    smoothed = smooth(np.array(shapes), SMOOTHING_MS / step_ms)
    return np.asarray(np.linalg.qr(smoothed.T)[0], dtype=np.float64)


@lru_cache(maxsize=64)
def _hum_basis(size: int, step_ms: float, mains_hz: float, scale: float) -> tuple[Floats, int]:
    """Hum columns, then the tails, so that a tail is not taken for hum."""
    phase = 2 * np.pi * mains_hz * np.arange(size) * step_ms / 1000
    is_long = size * step_ms > 3 * _HUM_NEEDS_MS
    multiples = (1, 2, 3, 5) if is_long else (1, 3)
    waves = [wave(multiple * phase) for multiple in multiples for wave in (np.sin, np.cos)]
    if is_long:
        # The mains is never exactly on its frequency.
        waves += [wave * np.linspace(-1, 1, size) for wave in waves[:2]]
    hum = smooth(np.array(waves), SMOOTHING_MS * scale / step_ms).T
    return np.hstack([hum, _tail_basis(size, step_ms / scale)]), len(waves)
