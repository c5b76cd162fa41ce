"""How much a series in time order can tell, when each value resembles the one before."""

import math
from collections.abc import Iterable

import numpy as np

from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.noise import SD_PER_MAD

FEWEST_VALUES = 4  # for an interval or a test

_FEWEST_INDEPENDENT = 3  # however alike its values are, a series counts as this many
_HIGHEST_CORRELATION = 0.95  # nearer to 1, a short series cannot tell it from drift
_PARTS = 4
_TRIMMED_SHARE = 0.25  # at each end
# Set by the random walks of benchmarks/calibration.py, with and without scatter to hide them.
_CHANCE_RANGE = 2.5  # standard errors; the range of four normal values averages 2.06
_DRIFT_PER_RANGE = 2.0


def neighbour_correlation(series: Iterable[Floats]) -> float:
    """The correlation of each value with the next, over all the series; never under 0.

    It uses ranks, so that one stray value cannot hide it. NaN is left out.
    """
    from scipy import stats  # slow to load

    estimates, sizes = [], []
    for values in series:
        present = values[~np.isnan(values)]
        if present.size >= FEWEST_VALUES and np.ptp(present) > 0:
            ranks = stats.rankdata(present) - (present.size + 1) / 2
            measured = ranks[1:] @ ranks[:-1] / (ranks @ ranks)
            # A short series understates it by about this much.
            estimates.append(measured + (1 + 4 * measured) / present.size)
            sizes.append(present.size)
    if not sizes:
        return 0.0
    return float(np.clip(np.average(estimates, weights=sizes), 0, _HIGHEST_CORRELATION))


def block_length(correlation: float) -> float:
    """How many successive values are worth one independent value (first-order autoregression)."""
    return (1 + correlation) / (1 - correlation)


def independent_count(size: int, block: float) -> float:
    return max(size / block, _FEWEST_INDEPENDENT)


def margin(error: float, size: int, block: float, confidence: float) -> float:
    """Half the width of Student's interval, given the error that independent values would have."""
    from scipy import special  # slow to load

    freedom = independent_count(size, block) - 1
    quantile = special.stdtrit(freedom, (1 + confidence) / 2)
    return float(quantile * error * math.sqrt(size / freedom))


def drift(values: Floats) -> float:
    """How far the level may move in the series' own time, judged by the range of its quarters."""
    from scipy import stats  # slow to load

    # A median would jump between the two delays of alternans, and a mean follow one stray beat.
    levels = [stats.trim_mean(part, _TRIMMED_SHARE) for part in np.array_split(values, _PARTS)]
    steps = np.diff(values)
    scatter = SD_PER_MAD * np.median(np.abs(steps - steps.mean())) / math.sqrt(2)
    by_chance = _CHANCE_RANGE * scatter / math.sqrt(values.size / _PARTS)
    return _DRIFT_PER_RANGE * math.sqrt(max(np.ptp(levels) ** 2 - by_chance**2, 0))
