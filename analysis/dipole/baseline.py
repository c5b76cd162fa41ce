"""Each lead's baseline and noise, by the paced method or the tachycardia method."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, sosfiltfilt
from scipy.signal.windows import tukey

from eprig.analysis.dipole.beats import SpatialVelocity, bridged
from eprig.analysis.signals.checks import AnalysisError, Floats
from eprig.analysis.signals.noise import MAD_PER_SD

_SHORTEST_FLAT_S = 0.02
_LOOK_BACK_S = 0.15  # an older flat stretch says nothing of the present baseline
_CUTOFF_HZ_PER_BPM = 0.0044  # as published (Armoundas; Barley 2003)
_NOISE_ABOVE_HZ = 100.0  # as published (Armoundas; Barley 2003)
_HIGHEST_NOISE_EDGE = 0.3  # of the sampling rate
_NOISY_LEAD_PERCENTILE = 90  # a flat stretch is judged by its noisier leads
_AS_QUIET = 1.3  # times the least noise, for a longer part of the stretch to be taken
# Where nothing is flat: the beats used, the span round each start searched, and the span averaged.
_ANCHOR_BEATS = 9
_ANCHOR_BEFORE_S, _ANCHOR_AFTER_S = 0.06, 0.02
_ANCHOR_HALF_S = 0.004


@dataclass(frozen=True, eq=False)
class Baseline:
    """Each lead's baseline and noise, and in `why` where they came from.

    `level_mv` is (leads,) or (samples, leads); noise is judged from `samples` of each lead.
    """

    level_mv: Floats
    noise_mv: Floats
    samples: int
    why: str


def flat_before(velocity: SpatialVelocity, onset_s: float) -> tuple[float, float] | None:
    """The last flat stretch, unless it is too long ago for the baseline to have stayed put."""
    stretches = velocity.flat_stretches(onset_s)
    if stretches and onset_s - stretches[-1][1] <= _LOOK_BACK_S:
        return stretches[-1]
    return None


def paced_baseline(signals: Floats, rate_hz: float, flat_s: tuple[float, float]) -> Baseline:
    """The mean and the scatter of each lead over a flat stretch before the beat."""
    flat = signals[max(0, round(flat_s[0] * rate_hz)) : max(0, round(flat_s[1] * rate_hz))]
    if len(flat) < 4:
        raise AnalysisError(
            "the paced method needs a flat stretch before the beat, and the recording has none; "
            "choose a later beat, or another method"
        )
    if np.isfinite(flat).any(axis=1).sum() > 3:
        flat = flat[~np.isnan(flat).all(axis=1)]
    # A P wave can reach into the stretch on a few leads only, so its start may have to go.
    shortest = max(4, round(_SHORTEST_FLAT_S * rate_hz))
    lengths = sorted({max(min(shortest, len(flat)), len(flat) * n // 4) for n in range(1, 5)})
    noises = [_scatter_mv(flat[-length:]) for length in lengths]
    worst = [float(np.percentile(np.nan_to_num(noise), _NOISY_LEAD_PERCENTILE)) for noise in noises]
    chosen = max(index for index, each in enumerate(worst) if each <= _AS_QUIET * min(worst))
    length = lengths[chosen]
    why = f"from a flat stretch of {1000 * length / rate_hz:.0f} ms before the beat"
    return Baseline(flat[-length:].mean(axis=0), noises[chosen], length, why)


def _scatter_mv(flat: Floats) -> Floats:
    """Each lead's standard deviation about its own straight line."""
    ramp = np.linspace(-1, 1, len(flat))
    scatter = flat - flat.mean(axis=0) - np.outer(ramp, ramp @ flat / (ramp @ ramp))
    return np.asarray(np.sqrt((_own_part(scatter) ** 2).sum(axis=0) / (len(flat) - 2)))


def _own_part(noise: Floats) -> Floats:
    """Remove the noise that all leads share, as from the reference; it does not disturb the fit."""
    present = ~np.isnan(noise).any(axis=0)
    if not present.any():
        return noise
    return np.asarray(noise - np.median(noise[:, present], axis=1, keepdims=True))


def tachycardia_baseline(
    signals: Floats, rate_hz: float, velocity: SpatialVelocity, onset_s: float
) -> Baseline:
    """A low-passed baseline, levelled where the heart is quietest, and the noise above 100 Hz."""
    peaks_s = np.array([beat.peak_s for beat in velocity.beats])
    if peaks_s.size < 3:
        raise AnalysisError(
            f"the tachycardia method needs three beats or more, and {peaks_s.size} were found; "
            "give a longer recording, or choose another method"
        )
    stretches = velocity.flat_stretches(onset_s)
    earlier = peaks_s[peaks_s < (stretches[-1][1] if stretches else onset_s)]
    rate_bpm = 60 / float(np.median(np.diff(earlier if earlier.size >= 2 else peaks_s)))
    cutoff_hz = _CUTOFF_HZ_PER_BPM * rate_bpm
    present = ~np.isnan(signals).all(axis=0)
    whole = np.zeros_like(signals)
    whole[:, present] = bridged(signals)
    level = _slow_part(whole, rate_hz, cutoff_hz)
    fast = whole - level
    if stretches:
        anchor = np.arange(*(round(each * rate_hz) for each in stretches[-1]))
        where = "the last flat stretch"
    else:
        nearest = sorted(velocity.beats, key=lambda beat: abs(beat.start_s - onset_s))[
            :_ANCHOR_BEATS
        ]
        quiet_s = [
            velocity.quietest_s(each.start_s - _ANCHOR_BEFORE_S, each.start_s + _ANCHOR_AFTER_S)
            for each in nearest
        ]
        around_s = np.arange(-_ANCHOR_HALF_S, _ANCHOR_HALF_S, 1 / rate_hz)
        times_s = np.add.outer(quiet_s, around_s).ravel()
        anchor = np.round(times_s * rate_hz).astype(int)
        where = "the quietest moments between beats, as nothing is flat"
    level += fast[np.clip(anchor, 0, len(fast) - 1)].mean(axis=0)
    near = whole[max(0, round((onset_s - 1) * rate_hz)) : round((onset_s + 1) * rate_hz)]
    why = f"below {cutoff_hz:.2f} Hz, for {rate_bpm:.0f} beats a minute, levelled on {where}"
    return Baseline(level, _fast_noise_mv(near, rate_hz), len(near), why)


def _slow_part(signals: Floats, rate_hz: float, cutoff_hz: float) -> Floats:
    """Low-pass each lead. The edges taper to a line, so that a beat cut short does not ring."""
    ramp = np.linspace(-1, 1, len(signals))
    line = signals.mean(axis=0) + np.outer(ramp, ramp @ signals / (ramp @ ramp))
    taper = tukey(len(signals), min(1.0, rate_hz / cutoff_hz / 2 / len(signals)))
    sections = butter(4, cutoff_hz, fs=rate_hz, output="sos")
    rest = (signals - line) * taper[:, None]
    padding = min(len(signals) - 1, round(rate_hz / cutoff_hz))
    return np.asarray(line + sosfiltfilt(sections, rest, axis=0, padtype="even", padlen=padding))


def _fast_noise_mv(signals: Floats, rate_hz: float) -> Floats:
    """What lies above 100 Hz, scaled to the whole band as if white. Spikes do not count."""
    edge_hz = min(_NOISE_ABOVE_HZ, _HIGHEST_NOISE_EDGE * rate_hz)
    sections = butter(4, edge_hz, "highpass", fs=rate_hz, output="sos")
    fast = _own_part(sosfiltfilt(sections, signals, axis=0, padlen=min(15, len(signals) - 1)))
    sd_mv = np.median(np.abs(fast), axis=0) / MAD_PER_SD
    return np.asarray(sd_mv / np.sqrt(1 - 2 * edge_hz / rate_hz))
