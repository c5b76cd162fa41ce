"""Made signals whose answers are known."""

import numpy as np


def times(duration_s, rate_hz):
    return np.arange(round(duration_s * rate_hz)) / rate_hz


def beats(at_s, duration_s, rate_hz, sizes=1.0, width_ms=3.0):
    """Biphasic deflections, 2 mV from peak to peak, each steepest at its given time."""
    t = times(duration_s, rate_hz)
    signal = np.zeros(t.size)
    for centre, size in zip(at_s, np.broadcast_to(sizes, len(at_s)), strict=True):
        near = slice(*np.searchsorted(t, centre + np.array([-6, 6]) * width_ms / 1000))
        x = (t[near] - centre) * 1000 / width_ms
        signal[near] -= size * x * np.exp(0.5 - x**2 / 2)
    return signal


def irregular(rate_hz, duration_s, spread, seed):
    """Beat times whose intervals have this coefficient of variation."""
    count = round(2 * duration_s * rate_hz)
    return np.cumsum(np.random.default_rng(seed).gamma(spread**-2, spread**2 / rate_hz, count))


def interference(duration_s, rate_hz, noise_mv=0.03, hum_mv=0.1, mains_hz=50, seed=0):
    """Noise, drift, and hum with a third harmonic."""
    random = np.random.default_rng(seed)
    t = times(duration_s, rate_hz)
    phase = 2 * np.pi * mains_hz * t + random.uniform(0, 2 * np.pi)
    hum = hum_mv * (np.sin(phase) + 0.15 * np.sin(3 * phase))
    return random.normal(0, noise_mv, t.size) + hum + 0.5 * np.sin(2 * np.pi * 0.23 * t + 1)


def artefacts(stimuli, size, rate_hz, tail_mv=4.0, tail_ms=8.0, overshoot=0.0):
    """A 2 ms pulse at each stimulus, and the amplifier's recovery from it."""
    signal = np.zeros(size)
    for onset in stimuli:
        t_ms = np.arange(min(size - onset, round(rate_hz))) * 1000 / rate_hz
        tail = np.exp(-t_ms / tail_ms) - overshoot * np.exp(-t_ms / (4 * tail_ms))
        signal[onset : onset + t_ms.size] += np.where(t_ms < 2, 8.0, -tail_mv * tail)
    return signal


def paced(delays_ms, rate_hz=5000, cycle_s=0.3, sizes=1.0, width_ms=3.0, tail=(), **noise):
    """A signal and its stimuli; a NaN delay is a dropped beat."""
    delays_ms = np.asarray(delays_ms, dtype=float)
    stimuli = np.round((0.1 + cycle_s * np.arange(delays_ms.size)) * rate_hz).astype(int)
    duration_s = 0.1 + cycle_s * delays_ms.size
    answered = ~np.isnan(delays_ms)
    at_s = (stimuli / rate_hz + delays_ms / 1000)[answered]
    sizes = np.broadcast_to(sizes, delays_ms.size)[answered]
    signal = beats(at_s, duration_s, rate_hz, sizes, width_ms)
    signal += interference(duration_s, rate_hz, **noise)
    return signal + artefacts(stimuli, signal.size, rate_hz, *tail), stimuli
