"""Seeded paced recordings of several kinds and species, built from their causes.

The ranges are wide on purpose, and are eprig's own choices.
"""

from dataclasses import dataclass, field

import numpy as np

from eprig.analysis import stimulus_delay
from eprig.analysis.signals.species import species_profile


@dataclass(frozen=True)
class Heart:
    """Ranges in ms. A width is the time from a deflection's steepest point to its peak."""

    cycle: tuple[float, float]
    delay: tuple[float, float]
    width: tuple[float, float]
    repolarisation: tuple[float, float]
    pulse: tuple[float, float]
    tail: tuple[float, float]
    rates_hz: tuple[int, ...]
    tolerance_ms: float


HEARTS = {
    "pig": Heart((400, 700), (42, 130), (1.5, 5), (180, 260), (1, 2), (2, 15), (1000, 2000), 3),
    "rabbit": Heart((250, 400), (25, 90), (1, 3.5), (110, 160), (1, 2), (2, 9), (1000, 5000), 2),
    "rat": Heart((130, 200), (12, 40), (0.6, 1.8), (40, 70), (0.5, 2), (1, 5), (2000, 5000), 1.5),
    "mouse": Heart((85, 140), (8, 25), (0.4, 1.2), (25, 45), (0.3, 1), (1, 4), (5000, 10_000), 1),
}


@dataclass
class PacedRecording:
    """`truth_ms` is NaN where the tissue under the electrode did not respond."""

    signal: np.ndarray
    stimuli: np.ndarray
    rate_hz: int
    truth_ms: np.ndarray
    tolerance_ms: float
    before: "PacedRecording | None" = None
    components_ms: list[float] = field(default_factory=list)


class Bench:
    """One heart, electrode and amplifier, on which a kind lays its waves."""

    def __init__(self, species, random):
        self.random, self.heart = random, HEARTS[species]
        self.blank_ms = species_profile(species).blank_ms
        self.rate_hz = int(random.choice(self.heart.rates_hz))
        self.cycle_ms = self.draw(self.heart.cycle)
        self.delay_ms = self.draw(self.heart.delay)
        self.width_ms = self.draw_ratio(self.heart.width)
        self.size_mv = self.draw_ratio((0.5, 8)) * random.choice([-1, 1])
        self.shape = random.choice([gaussian_front, passing_dipole, bipolar])
        self.count = int(random.integers(12, 40))
        self.tolerance_ms = self.heart.tolerance_ms
        self.rail_ms = 0.0
        self.start()

    def draw(self, limits):
        return self.random.uniform(*limits)

    def draw_ratio(self, limits):
        return float(np.exp(self.random.uniform(*np.log(limits))))

    def start(self):
        """Begin a new recording, with a rest before and after the train."""
        at_ms = self.cycle_ms * (self.draw((1.1, 2)) + np.arange(self.count))
        self.stimuli = np.round(at_ms * self.rate_hz / 1000).astype(int)
        self.stimuli_ms = self.stimuli * 1000 / self.rate_hz
        self.t_ms = np.arange(0, at_ms[-1] + 3 * self.cycle_ms, 1000 / self.rate_hz)
        self.signal = np.zeros(self.t_ms.size)

    def steady(self, delay_ms):
        """A delay for each beat, with a little jitter."""
        return delay_ms + self.random.normal(0, self.draw((0, 0.002)) * self.cycle_ms, self.count)

    def add(self, shape, times_ms, size_mv, width_ms):
        for centre in times_ms[np.isfinite(times_ms)]:
            near = slice(*np.searchsorted(self.t_ms, centre + np.array([-25, 25]) * width_ms))
            gain = size_mv * self.random.normal(1, 0.05)
            self.signal[near] += gain * shape((self.t_ms[near] - centre) / width_ms)

    def activate(self, times_ms, gain=1.0):
        """Local deflections, each followed by its T wave."""
        self.add(self.shape, times_ms, gain * self.size_mv, self.width_ms)
        self.repolarise(times_ms, gain * self.size_mv * self.draw((-0.35, 0.35)))

    def repolarise(self, times_ms, size_mv):
        after_ms = self.draw(self.heart.repolarisation)
        self.add(hump, times_ms + after_ms, size_mv, after_ms * self.draw((0.1, 0.2)))

    def respond(self, delays_ms, gain=1.0):
        self.activate(self.stimuli_ms + delays_ms, gain)
        return delays_ms

    def far_field(self, delay_ms, most_steepness=0.9):
        """The paced side, seen from further off: blunter, less steep, and perhaps larger."""
        blunter = self.draw((2.2, 5))
        size_mv = self.size_mv * min(blunter * self.draw((0.08, most_steepness)), 3)
        times_ms = self.stimuli_ms + self.steady(delay_ms)
        self.add(gaussian_front, times_ms, size_mv, blunter * self.width_ms)
        return blunter * self.width_ms

    def record(self, truth_ms, **more):
        """Pass the waves through the stimulator's artefact, the room and the amplifier."""
        size_mv, t_s = abs(self.size_mv), self.t_ms / 1000
        phase = 2 * np.pi * (self.random.choice([50, 60]) + self.draw((-0.1, 0.1))) * t_s
        phase += self.draw((0, 6.3))
        hum = self.draw_ratio((0.003, 0.15)) * (np.sin(phase) + 0.15 * np.sin(3 * phase))
        drift = self.draw((0, 0.5)) * np.sin(2 * np.pi * self.draw((0.1, 0.5)) * t_s + 1)
        signal = self.signal + size_mv * (hum + drift) + self._artefacts()
        noise = self.random.normal(0, size_mv * self.draw_ratio((0.003, 0.04)), signal.size)
        if not self.rail_ms:
            signal += noise
        elif self.random.random() < 0.5:  # the converter clips
            signal = np.clip(signal + noise, -3 * size_mv, 3 * size_mv)
        else:  # the amplifier clips, and noise enters after it
            signal = np.clip(signal, -3 * size_mv, 3 * size_mv) + noise
        truth_ms = np.broadcast_to(truth_ms, self.count)
        return PacedRecording(
            signal, self.stimuli, self.rate_hz, truth_ms, self.tolerance_ms, **more
        )

    def _artefacts(self):
        pulse_ms, tail_ms = self.draw(self.heart.pulse), self.draw(self.heart.tail)
        size_mv = self.size_mv * self.draw_ratio((0.5, 15)) * self.random.choice([-1, 1])
        tail_mv = size_mv * self.draw((0, 0.25))
        if self.rail_ms:
            tail_ms = self.rail_ms / self.draw((3, 6))
            tail_mv = np.sign(size_mv) * 3 * abs(self.size_mv) * np.exp(self.rail_ms / tail_ms)
        t_ms = self.t_ms[: round(2 * self.cycle_ms * self.rate_hz / 1000)]
        pulse = np.where((t_ms < pulse_ms / 2) | (self.random.random() < 0.5), size_mv, -size_mv)
        one = np.where(t_ms < pulse_ms, pulse, -tail_mv * np.exp(-t_ms / tail_ms))
        artefacts = np.zeros(self.signal.size)
        for onset in self.stimuli:
            artefacts[onset : onset + one.size] += one
        return artefacts


def gaussian_front(x):
    return -x * np.exp(0.5 - x**2 / 2)


def passing_dipole(x):
    """A wavefront under a unipolar electrode. Its skirts are long."""
    return -1.84 * x / (1 + x**2 / 2) ** 1.5


def bipolar(x):
    """Two unequal electrodes that the front passes in turn; steepest at 0."""
    return _pair(x + _PAIR_STEEPEST)


def _pair(x):
    return gaussian_front(x) - 0.45 * gaussian_front(x - 1.5)


_GRID = np.linspace(-3, 3, 6001)
_PAIR_STEEPEST = _GRID[np.abs(np.gradient(_pair(_GRID))).argmax()]


def hump(x):
    return np.exp(-(x**2) / 2)


def steady(bench):
    return bench.record(bench.respond(bench.steady(bench.delay_ms)))


def drifting(bench):
    rise_ms = np.linspace(0, bench.draw((0, 0.004)) * bench.cycle_ms * bench.count, bench.count)
    return bench.record(bench.respond(bench.steady(bench.delay_ms) + rise_ms))


def dropped_beats(bench):
    delays_ms = bench.steady(bench.delay_ms)
    if bench.random.random() < 0.5:
        delays_ms[1::2] = np.nan
    else:
        delays_ms[bench.random.random(bench.count) < 0.2] = np.nan
    return bench.record(bench.respond(delays_ms))


def _wenckebach_ms(bench, first_ms):
    group = int(bench.random.integers(3, 7))
    place = (np.arange(bench.count) + bench.random.integers(group)) % group
    rise_ms = bench.cycle_ms * bench.draw((0.05, 0.25)) * (1 - bench.draw((0.3, 0.7)) ** place)
    return np.where(place == group - 1, np.nan, bench.steady(first_ms) + rise_ms)


def wenckebach(bench):
    return bench.record(bench.respond(_wenckebach_ms(bench, bench.delay_ms)))


def varying(bench):
    spread_ms = bench.cycle_ms * bench.draw((0.04, 0.28))
    delays_ms = bench.delay_ms + spread_ms * bench.random.random(bench.count)
    return bench.record(bench.respond(delays_ms))


def _late_ms(bench, far_width_ms):
    """When the wave that went round the lesion arrives, clear of the far field's steep part."""
    least_ms = 2 * far_width_ms + 3 * bench.width_ms
    return bench.delay_ms + least_ms + bench.draw((0, 0.25)) * bench.cycle_ms


def far_field_then_local(bench):
    late_ms = _late_ms(bench, bench.far_field(bench.delay_ms))
    return bench.record(bench.respond(bench.steady(late_ms), bench.draw((0.6, 1))))


def far_field_then_wenckebach(bench):
    late_ms = _late_ms(bench, bench.far_field(bench.delay_ms))
    return bench.record(bench.respond(_wenckebach_ms(bench, late_ms)))


def double_potential(bench):
    first_ms = bench.steady(bench.delay_ms)
    width_ms = bench.width_ms * bench.draw_ratio((0.8, 1.25))
    size_mv = bench.size_mv * bench.draw_ratio((0.6, 1.7))
    bench.add(bench.shape, bench.stimuli_ms + first_ms, size_mv, width_ms)
    late_ms = _late_ms(bench, 3 * bench.width_ms)
    delays_ms = bench.respond(bench.steady(late_ms))
    return bench.record(delays_ms, components_ms=[bench.delay_ms, late_ms])


def longer_than_cycle(bench):
    return bench.record(bench.respond(bench.steady(bench.cycle_ms + bench.delay_ms)))


def surface_lead(bench):
    """All far field: a broad QRS, and a T wave."""
    bench.width_ms *= bench.draw((2.5, 4))
    bench.tolerance_ms = max(bench.tolerance_ms, bench.width_ms / 2)
    bench.shape = gaussian_front
    return bench.record(bench.respond(bench.steady(bench.delay_ms + 2 * bench.width_ms)))


def after_saturation(bench):
    """The amplifier leaves its rail well before the response."""
    bench.rail_ms = bench.delay_ms * bench.draw((0.3, 0.9))
    return bench.record(bench.respond(bench.steady(2 * bench.delay_ms + 4 * bench.width_ms)))


def isolated(bench):
    """Perfect block, on an electrode whose earlier response is known."""
    before = steady(bench)
    bench.start()
    if bench.random.random() < 0.5:
        bench.far_field(bench.delay_ms, most_steepness=0.6)
    else:  # just beyond a thin line, the far field is small but hardly blunter
        times_ms = bench.stimuli_ms + bench.steady(bench.delay_ms)
        size_mv = bench.size_mv * bench.draw((0.05, 0.25))
        bench.add(bench.shape, times_ms, size_mv, bench.width_ms * bench.draw((1.1, 2)))
    return bench.record(np.nan, before=before)


def weakened(bench):
    """A true response beyond a lesion: later, smaller and slower than it was."""
    before = steady(bench)
    bench.start()
    bench.width_ms *= bench.draw((1, 1.3))
    delays_ms = bench.steady(bench.delay_ms * bench.draw((1, 2.5)))
    return bench.record(bench.respond(delays_ms, bench.draw((0.5, 1))), before=before)


def inside_blanking(bench):
    earliest_ms = bench.heart.pulse[1] + 2 * bench.width_ms
    delay_ms = bench.draw(sorted((earliest_ms, bench.blank_ms)))
    return bench.record(bench.respond(bench.steady(delay_ms)))


def under_saturation(bench):
    bench.rail_ms = (bench.delay_ms + 3 * bench.width_ms) * bench.draw((1, 1.5))
    return steady(bench)


def no_capture(bench):
    return bench.record(np.nan)


def unrelated_rhythm(bench):
    """Pacing below threshold, in anything from a slow regular rhythm to fibrillation."""
    cycle_ms = bench.cycle_ms * bench.draw_ratio((0.3, 3))
    spread = bench.draw_ratio((0.003, 0.3))
    count = round(2 * bench.t_ms[-1] / cycle_ms) + 2
    times_ms = np.cumsum(bench.random.gamma(spread**-2, spread**2 * cycle_ms, count))
    bench.activate(times_ms - bench.draw((0, cycle_ms)))
    return bench.record(np.nan)


VISIBLE = (
    steady,
    drifting,
    dropped_beats,
    wenckebach,
    varying,
    far_field_then_local,
    far_field_then_wenckebach,
    double_potential,
    longer_than_cycle,
    surface_lead,
    after_saturation,
    weakened,
)
NOT_VISIBLE = (inside_blanking, under_saturation, isolated, no_capture, unrelated_rhythm)
KINDS = {kind.__name__: kind for kind in VISIBLE + NOT_VISIBLE}


def recording(kind, species, seed):
    random = np.random.default_rng([seed, *f"{kind} {species}".encode()])
    return KINDS[kind](Bench(species, random))


def measured(made, species):
    earlier = made.before and measured(made.before, species).response
    return stimulus_delay(made.signal, made.stimuli, made.rate_hz, species=species, earlier=earlier)


def verdict(made, result):
    """Whether a result is "wrong", "withheld" or "right".

    Wrong: over a tenth of the delays given are off, or are given for beats with no response.
    Right: not wrong, four fifths of the responses are timed, and each component is listed.
    """
    given_ms = np.array([np.nan if b.delay_ms is None else b.delay_ms for b in result.beats])
    right = np.count_nonzero(np.abs(given_ms - made.truth_ms) <= made.tolerance_ms)
    if right < 0.9 * np.isfinite(given_ms).sum():
        return "wrong"
    listed = all(
        any(abs(each.delay_ms - true_ms) <= made.tolerance_ms for each in result.components)
        for true_ms in made.components_ms
    )
    if right and listed and right >= 0.8 * np.isfinite(made.truth_ms).sum():
        return "right"
    return "withheld"
