"""Seeded electrograms of four species, made from beat times, deflections and interference."""

from dataclasses import dataclass

import numpy as np

DURATION_S = 20.0


@dataclass(frozen=True)
class Heart:
    """The ranges from which a signal is drawn. They do not come from the species' profiles."""

    sinus_hz: tuple[float, float]
    fibrillation_hz: tuple[float, float]
    width_ms: tuple[float, float]  # from a deflection's steepest point to either peak


HEARTS = {
    "pig": Heart((1.3, 2.8), (5, 12), (2.0, 5.0)),
    "rabbit": Heart((2, 4.5), (8, 20), (1.5, 4.0)),
    "rat": Heart((3.3, 7), (13, 32), (1.0, 2.5)),
    "mouse": Heart((5, 12), (18, 48), (0.7, 1.8)),
}
REGULAR = ("sinus", "unipolar sinus", "tachycardia", "alternans", "double potentials")
FIBRILLATING = (
    "fibrillation",
    "fractionated",
    "noise and hum",
    "far field",
    "rate steps",
    "surface waves",
)
KINDS = (*REGULAR, *FIBRILLATING, "noise alone")


@dataclass(frozen=True)
class Made:
    signal: np.ndarray
    rate_hz: float
    beats_s: np.ndarray
    ventricular: np.ndarray | None = None  # a reference lead, where there is a far field

    def true_hz(self, start_s, length_s=2.0):
        """The mean rate of the beats in a segment; None if there are none."""
        inside = self.beats_s[(self.beats_s >= start_s) & (self.beats_s < start_s + length_s)]
        return (inside.size - 1) / np.ptp(inside) if inside.size > 1 else None


def make(species, kind, seed):
    random = np.random.default_rng([seed, list(HEARTS).index(species), KINDS.index(kind)])
    heart = HEARTS[species]
    rate_hz = float(random.choice([1000, 2000, 5000]))
    times_s = np.arange(round(DURATION_S * rate_hz)) / rate_hz
    noise = _interference(times_s, random, strong=kind in ("noise and hum", "noise alone"))
    if kind == "noise alone":
        return Made(noise, rate_hz, np.empty(0))
    beats_s = _beat_times(heart, kind, random)
    if kind == "surface waves":
        return Made(_surface_waves(times_s, beats_s, random) + noise, rate_hz, beats_s)
    width_s = random.uniform(*heart.width_ms) / 1000
    signal = _electrogram(times_s, beats_s, width_s, kind, random) + noise
    if kind != "far field":
        return Made(signal, rate_hz, beats_s)
    ventricular_s = _renewal(lambda _: np.mean(heart.sinus_hz), 0.15, random)
    qrs = _deflections(times_s, ventricular_s, random.uniform(2, 3) * width_s, 1.0, 1.0)
    reference = qrs + random.normal(0, 0.01, qrs.size)
    return Made(signal + random.uniform(0.5, 3) * qrs, rate_hz, beats_s, reference)


def _beat_times(heart, kind, random):
    slowest_hz, fastest_hz = heart.fibrillation_hz
    if kind in REGULAR:
        ranges_hz = {
            "tachycardia": (slowest_hz, 0.8 * fastest_hz),
            "alternans": (heart.sinus_hz[1], 1.3 * slowest_hz),
            "double potentials": (heart.sinus_hz[0], slowest_hz),
        }
        beat_hz = random.uniform(*ranges_hz.get(kind, heart.sinus_hz))
        return _renewal(lambda _: beat_hz, random.uniform(0.002, 0.02), random)
    spread = random.uniform(0.04, 0.18)
    if kind == "rate steps":
        # The rate truly halves or doubles, for one segment or for several.
        fast_hz = random.uniform(0.8 * fastest_hz, fastest_hz)
        usual_hz, other_hz = random.permutation([fast_hz, fast_hz / 2])
        start_s = 2 * random.integers(2, 6)
        end_s = start_s + 2 * random.choice([1, 1, 2, 5])
        return _renewal(lambda t: other_hz if start_s <= t < end_s else usual_hz, spread, random)
    mean_hz, wander = random.uniform(slowest_hz, fastest_hz), random.uniform(0, 0.1)
    period_s = random.uniform(5, 20)
    return _renewal(
        lambda t: mean_hz * (1 + wander * np.sin(2 * np.pi * t / period_s)), spread, random
    )


def _renewal(rate_at, spread, random):
    """Beat times whose intervals scatter independently, with this coefficient of variation."""
    beats_s = [random.uniform(0, 1 / rate_at(0))]
    while beats_s[-1] < DURATION_S:
        beats_s.append(beats_s[-1] + random.gamma(spread**-2, spread**2) / rate_at(beats_s[-1]))
    return np.array(beats_s)


def _electrogram(times_s, beats_s, width_s, kind, random):
    count, cycle_s = beats_s.size, np.median(np.diff(beats_s))
    shape = random.uniform(0, 2 * np.pi)
    if kind in REGULAR:
        sizes = random.lognormal(0, random.uniform(0, 0.08), count)
    else:
        # Each wave arrives from its own direction, so size and shape vary.
        sizes = random.lognormal(0, random.uniform(0.15, 0.5), count)
        shape = shape + random.normal(0, random.uniform(0, 1.5), count)
    if kind == "alternans":
        sizes[::2] *= random.uniform(0.3, 0.8)
    signal = _deflections(times_s, beats_s, width_s, sizes, shape)
    if kind == "unipolar sinus":
        t_waves_s = beats_s + random.uniform(0.25, 0.5) * cycle_s
        size = random.uniform(-0.6, 0.6)
        signal += _deflections(times_s, t_waves_s, 0.07 * cycle_s, size, np.pi / 2)
    elif kind == "double potentials":
        seconds_s = beats_s + random.uniform(0.1, 0.35) * cycle_s
        signal += _deflections(times_s, seconds_s, width_s, random.uniform(0.3, 1) * sizes, shape)
    elif kind == "fractionated":
        for _ in range(random.integers(1, 4)):
            late_s = beats_s + random.uniform(0.03, 0.3, count) * cycle_s
            late_sizes = sizes * random.uniform(0, 0.7, count)
            shapes = random.uniform(0, 2 * np.pi, count)
            signal += _deflections(times_s, late_s, width_s, late_sizes, shapes)
    return signal


def _deflections(times_s, at_s, width_s, sizes, shapes):
    """About 2 mV each. A shape of 0 is biphasic, and one of a quarter turn is a single hump."""
    signal = np.zeros(times_s.size)
    for centre_s, size, shape in zip(*np.broadcast_arrays(at_s, sizes, shapes), strict=True):
        near = slice(*np.searchsorted(times_s, [centre_s - 6 * width_s, centre_s + 6 * width_s]))
        x = (times_s[near] - centre_s) / width_s
        signal[near] += size * (np.sin(shape) - np.cos(shape) * x) * np.exp(0.5 - x**2 / 2)
    return signal


def _surface_waves(times_s, beats_s, random):
    """One smooth wave for each cycle, which waxes and wanes."""
    phase = 2 * np.pi * np.interp(times_s, beats_s, np.arange(beats_s.size))
    size = np.interp(times_s, beats_s[::3], random.lognormal(0, 0.3, beats_s[::3].size))
    second = random.uniform(0, 0.4) * np.sin(2 * phase + random.uniform(0, 2 * np.pi))
    return size * (np.sin(phase) + second)


def _interference(times_s, random, *, strong):
    """White noise, mains hum with a third harmonic, and drift."""
    noise_mv = random.uniform(0.05, 0.12) if strong else random.uniform(0.005, 0.04)
    hum_mv = random.uniform(0.1, 1) if strong else random.uniform(0, 0.05)
    mains_hz = random.choice([50, 60]) + random.uniform(-0.1, 0.1)
    phase = 2 * np.pi * mains_hz * times_s + random.uniform(0, 2 * np.pi)
    hum = hum_mv * (np.sin(phase) + 0.15 * np.sin(3 * phase))
    drift = random.uniform(0, 0.5) * np.sin(2 * np.pi * random.uniform(0.1, 0.4) * times_s)
    return random.normal(0, noise_mv, times_s.size) + hum + drift
