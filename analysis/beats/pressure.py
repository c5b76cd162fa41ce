"""Each contraction's pressures and their greatest rates of change."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import butter, sosfiltfilt

from eprig.analysis.beats.mains import without_mains_line
from eprig.analysis.beats.timing import cycles_ms, is_steady, known
from eprig.analysis.beats.waves import (
    Run,
    Wave,
    find_waves,
    has_flat_top,
    noise_of,
    runs_of,
    smoothed,
    without_spikes,
)
from eprig.analysis.signals.checks import CLIPPED, GAP, Floats, as_series, require_positive
from eprig.analysis.signals.filters import HIGHEST_EDGE, refine_peak

NO_BEATS = "no contraction of 2 mmHg or more stands out"
RIPPLES = "the waves are small and irregular, as in fibrillation or noise"
NOT_A_CONTRACTION = "the wave is too long or too high for a contraction, as in a flush"
TOO_SLOWLY_SAMPLED = "the upstroke has too few samples for dP/dt"

_WORK_HZ = 1000.0
_FINDING_SIGMA_S = 0.004
_LEAST_MMHG = 2.0
_LEAST_OVER_NOISE = 4.0  # of the noise before smoothing
_RIPPLE_MMHG = 10.0  # smaller waves are contractions only if they are steady
_LONGEST_WIDTH_S = 0.8
_MOST_MMHG = 350.0
# The low-pass's edge, times the time that the upstroke spends from 20 to 80% of its height.
_EDGE_BY_RISE = 1.2
_EDGES_HZ = 10 * 2 ** (np.arange(12) / 2)  # to choose from, so that few filters need be run
_FEWEST_RISE_SAMPLES = 2.5  # with fewer, a central difference reads over 5% low
_FOOT_SHARE = 0.1  # of the steepest rise: where the upstroke begins, and relaxation ends
_RAIL_NOISE_MMHG = 0.02  # a signal with this much noise is never exactly flat by itself
_RAIL_NOISE_STEPS = 0.7  # of the converter, whose rounding alone gives up to 0.55
_FEWEST_NOISE_SAMPLES = 20
_FOURTH_DIFFERENCE_MAD_PER_SD = 5.6  # they leave almost nothing of a smooth beat


@dataclass(frozen=True)
class PressureBeat:
    """`time_s` is the steepest rise. `reason` says why values are absent."""

    time_s: float
    cycle_ms: float | None = None  # since the beat before
    systolic_mmhg: float | None = None
    end_diastolic_mmhg: float | None = None
    minimum_mmhg: float | None = None  # after this beat
    developed_mmhg: float | None = None
    max_rise_mmhg_per_s: float | None = None
    max_fall_mmhg_per_s: float | None = None  # negative
    end_diastole_s: float | None = None
    peak_s: float | None = None
    max_fall_s: float | None = None
    reason: str | None = None


@dataclass(frozen=True)
class PressureBeats:
    """`minor_waves_s` are waves not taken for beats. `reason` says why there is no beat."""

    beats: tuple[PressureBeat, ...]
    minor_waves_s: tuple[float, ...]
    reason: str | None


def pressure_beats(pressure_mmhg: ArrayLike, rate_hz: float) -> PressureBeats:
    """Every whole contraction in a span, timed from its first sample. NaN marks a gap."""
    require_positive(rate_hz=rate_hz)
    signal = as_series(pressure_mmhg, "pressure_mmhg")
    beats: list[PressureBeat] = []
    minor_s: list[float] = []
    for run in runs_of(signal, rate_hz, _WORK_HZ):
        clean = without_spikes(without_mains_line(run.samples, run.rate_hz), run.rate_hz)
        smooth = smoothed(clean, _FINDING_SIGMA_S * run.rate_hz)
        least = max(_LEAST_MMHG, _LEAST_OVER_NOISE * noise_of(run))
        waves, minor = find_waves(smooth, run.rate_hz, least)
        beats += _with_cycles(_measured(run, clean, waves))
        minor_s += map(run.time_s, minor)
    reason = GAP if np.isnan(signal).all() else NO_BEATS
    return PressureBeats(tuple(beats), tuple(minor_s), None if beats else reason)


def _measured(run: Run, clean: Floats, waves: list[Wave]) -> list[PressureBeat]:
    """Each wave is smoothed as far as its own upstroke allows, so one method suits any heart."""
    rises = np.array([_rise_samples(clean, wave) for wave in waves])
    choices = np.searchsorted(_EDGES_HZ[:-1], _EDGE_BY_RISE * run.rate_hz / rises)
    found = []
    for choice in np.unique(choices):
        pressure = clean
        if _EDGES_HZ[choice] < HIGHEST_EDGE * run.rate_hz:
            lowpass = butter(4, _EDGES_HZ[choice], fs=run.rate_hz, output="sos")
            pressure = sosfiltfilt(lowpass, clean)
        slope = np.gradient(pressure) * run.rate_hz
        for index in np.flatnonzero(choices == choice):
            beat = _beat(run, pressure, slope, waves[index])
            if beat and not beat.reason and rises[index] < _FEWEST_RISE_SAMPLES:
                beat = replace(
                    beat,
                    max_rise_mmhg_per_s=None,
                    max_fall_mmhg_per_s=None,
                    reason=TOO_SLOWLY_SAMPLED,
                )
            found += [beat] if beat else []
    return sorted(found, key=lambda each: each.time_s)


def _rise_samples(clean: Floats, wave: Wave) -> float:
    """The time from 20 to 80% of the height, at the slope of the upstroke's middle."""
    rising = clean[wave.start : wave.peak + 1]
    height = max(float(rising[-1] - rising[0]), _LEAST_MMHG)
    shares = np.maximum.accumulate(rising - rising[0]) / height
    early, late = np.interp([0.3, 0.7], shares, np.arange(shares.size))
    return max(1.5 * float(late - early), 1.0)


def _beat(run: Run, pressure: Floats, slope: Floats, wave: Wave) -> PressureBeat | None:
    """None for a beat that a gap or the signal's end cuts short."""
    peak = wave.start + int(pressure[wave.start : wave.stop].argmax())
    rise = wave.start + int(slope[wave.start : peak + 1].argmax())
    fall = peak + int(slope[peak : wave.stop + 1].argmin())
    earliest = max(wave.start - run.count(2 * _FINDING_SIGMA_S), 1)
    resting = np.flatnonzero(slope[earliest:rise] <= _FOOT_SHARE * slope[rise])
    relaxed = slope[fall : wave.stop + 1].max() >= 2 * _FOOT_SHARE * slope[fall]
    is_last = wave.stop >= pressure.size - wave.width
    has_fallen = pressure[peak] - pressure[wave.stop] > (pressure[peak] - pressure[wave.start]) / 2
    if not resting.size or (is_last and not (relaxed and has_fallen)):
        return None
    foot = earliest + int(resting[-1])
    time_s = run.time_s(refine_peak(slope, rise))
    developed = float(pressure[peak] - pressure[foot])
    if wave.width > _LONGEST_WIDTH_S * run.rate_hz or developed > _MOST_MMHG:
        return PressureBeat(time_s, reason=NOT_A_CONTRACTION)
    if _is_clipped(run, wave, foot):
        return PressureBeat(time_s, reason=CLIPPED)
    return PressureBeat(
        time_s,
        systolic_mmhg=float(pressure[peak]),
        end_diastolic_mmhg=float(pressure[foot]),
        minimum_mmhg=float(pressure[peak : wave.stop + 1].min()),
        developed_mmhg=developed,
        max_rise_mmhg_per_s=float(slope[rise]),
        max_fall_mmhg_per_s=float(slope[fall]),
        end_diastole_s=run.time_s(foot),
        peak_s=run.time_s(peak),
        max_fall_s=run.time_s(fall),
    )


def _is_clipped(run: Run, wave: Wave, foot: int) -> bool:
    width = wave.width * run.factor
    if has_flat_top(run.stored_between(foot, wave.stop), width):
        return True
    diastole = run.stored_between(max(foot - round(wave.width), 0), wave.peak)
    if not has_flat_top(-diastole, width):
        return False
    # A flat diastole is a rail only if the systole shows noise that it would have had too.
    systole = run.stored_between(foot, wave.peak + round(wave.width / 2))
    if systole.size < _FEWEST_NOISE_SAMPLES:
        return False
    noise = np.median(np.abs(np.diff(systole, 4))) / _FOURTH_DIFFERENCE_MAD_PER_SD
    step = np.diff(np.unique(systole)).min()
    return bool(noise > max(_RAIL_NOISE_MMHG, _RAIL_NOISE_STEPS * step))


def _with_cycles(beats: list[PressureBeat]) -> list[PressureBeat]:
    """Add each beat's cycle, and take the values from waves that are no heartbeat."""
    cycles = cycles_ms([each.time_s for each in beats])
    found: list[PressureBeat] = []
    after_beat = False
    for beat, cycle_ms, steady in zip(beats, cycles, is_steady(cycles), strict=True):
        is_small = beat.developed_mmhg is not None and beat.developed_mmhg < _RIPPLE_MMHG
        if is_small and not steady:
            found.append(PressureBeat(beat.time_s, reason=RIPPLES))
        elif after_beat and beat.reason != NOT_A_CONTRACTION:
            found.append(replace(beat, cycle_ms=known(cycle_ms)))
        else:
            found.append(beat)
        after_beat = found[-1].reason not in (RIPPLES, NOT_A_CONTRACTION)
    return found
