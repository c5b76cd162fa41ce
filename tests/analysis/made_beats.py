"""Pressures, action potentials and unipolar electrograms whose measures are known."""

import numpy as np

# Cycle, length of systole and action potential duration, in s.
HEARTS = {
    "mouse": (0.1, 0.07, 0.04),
    "rat": (0.2, 0.12, 0.06),
    "rabbit": (0.35, 0.22, 0.17),
    "pig": (0.8, 0.4, 0.3),
}


def clock(onsets_s, rate_hz):
    return np.arange(round((2 * onsets_s[-1] - onsets_s[-2]) * rate_hz)) / rate_hz


def onsets(cycle_s, count=24):
    return cycle_s * (0.5 + np.arange(count))


def bump(times_s, start_s, length_s):
    """A raised cosine of height 1, whose steepest slope is pi / length_s."""
    return np.sin(np.pi * np.clip((times_s - start_s) / length_s, 0, 1)) ** 2


def pressure(onsets_s, systole_s, rate_hz, developed=90.0, diastolic=8.0):
    times_s = clock(onsets_s, rate_hz)
    heights = np.broadcast_to(developed, len(onsets_s))
    beats = (h * bump(times_s, at, systole_s) for at, h in zip(onsets_s, heights, strict=True))
    return diastolic + sum(beats)


def potentials(onsets_s, apd90_s, rate_hz, *, plateau=True):
    """Of height 1, with the steepest upstroke at each onset."""
    times_s = clock(onsets_s, rate_hz)
    signal = np.zeros(times_s.size)
    for at, apd_s in zip(onsets_s, np.broadcast_to(apd90_s, len(onsets_s)), strict=True):
        since = times_s - at
        late = np.clip((since - 0.002) / (apd_s - 0.002), 0, 5)
        signal += (1 + np.tanh(since / 0.0007)) / 2 * 0.1 ** (late ** (6 if plateau else 1.2))
    return signal


def unipolar(onsets_s, ari_s, rate_hz, t_wave=0.2):
    """An RS, and a T wave of either sign whose steepest rise is `ari_s` after the RS's fall."""
    times_s = clock(onsets_s, rate_hz)
    signal = np.zeros(times_s.size)
    for at, own_s in zip(onsets_s, np.broadcast_to(ari_s, len(onsets_s)), strict=True):
        qrs, width_s = (times_s - at) / max(own_s / 50, 0.0015), own_s / 9
        peak_s = at + own_s + np.sign(t_wave) * width_s
        signal += -2 * qrs * np.exp(-(qrs**2) / 2)
        signal += t_wave * np.exp(-(((times_s - peak_s) / width_s) ** 2) / 2)
    return signal


def noisy(signal, size, seed=0):
    return signal + np.random.default_rng(seed).normal(0, size, signal.size)


def with_artefacts(signal, stimuli_s, rate_hz, size):
    """A biphasic pulse of 2 ms at each stimulus."""
    signal, phase = signal.copy(), max(round(0.001 * rate_hz), 1)
    for at in np.round(np.asarray(stimuli_s) * rate_hz).astype(int):
        signal[at : at + phase] += size
        signal[at + phase : at + 2 * phase] -= size
    return signal


def values(found, name):
    """One field of each beat, with NaN for None."""
    return np.array([getattr(beat, name) for beat in found.beats], float)
