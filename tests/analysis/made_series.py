"""Made series of DF and of delays, and how often a comparison calls two stretches different."""

from itertools import permutations

import numpy as np
from scipy.signal import lfilter

_SETTLING = 300  # values, after which a correlated series has forgotten its start


def wandering(random, shape, correlation):
    """Unit variance, with this correlation from each value to the next along the last axis."""
    noise = random.normal(size=(*shape[:-1], shape[-1] + _SETTLING))
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[..., _SETTLING:]


def df_series(random, segments, *, sd_hz=0.5, correlation=0.0, stray=0.0):
    """Two channels near 7 Hz that share most of their changes. `stray` are halved or doubled."""
    shared, *own = wandering(random, (3, segments), correlation)
    values_hz = 7 + sd_hz * (0.8 * shared + 0.6 * np.array(own))
    factors = random.choice([1, 0.5, 2], values_hz.shape, p=[1 - stray, stray / 2, stray / 2])
    return values_hz * factors


# How the delay moves from beat to beat in an untreated heart, in ms.
DELAY_COURSES = {
    "scattered": lambda random, beats: random.normal(0, 2, beats),
    "correlated": lambda random, beats: 2 * wandering(random, (beats,), 0.9),
    "random walk": lambda random, beats: np.cumsum(random.normal(0, 0.2, beats)),
    "walk under scatter": lambda random, beats: random.normal(
        np.cumsum(random.normal(0, 0.3, beats)), 0.9
    ),
    "steady drift": lambda random, beats: np.linspace(0, random.uniform(-12, 12), beats),
    "alternans": lambda random, beats: 6.0 * (np.arange(beats) % 2),
}


def delay_pair(random, course, beats):
    """Two trains near 60 ms, parted by a pause as long as each."""
    delays_ms = 60 + DELAY_COURSES[course](random, 3 * beats) + random.normal(0, 0.5, 3 * beats)
    return delays_ms[:beats], delays_ms[-beats:]


def stretch_pairs(series, length, furthest=np.inf):
    """Whole stretches along the last axis, paired in both orders up to `furthest` places apart."""
    count = series.shape[-1] // length
    stretches = [series[..., place * length : (place + 1) * length] for place in range(count)]
    places = permutations(range(count), 2)
    return [(stretches[a], stretches[b]) for a, b in places if abs(a - b) <= furthest]


def share_under_5_percent(p_values):
    """Of those that were given."""
    return np.mean([p < 0.05 for p in p_values if p is not None])


def share_excluding_1(comparisons):
    """Of the ratios' intervals that were given."""
    intervals = [each.ratio_interval for each in comparisons if each.ratio_interval]
    return np.mean([not low <= 1 <= high for low, high in intervals])
