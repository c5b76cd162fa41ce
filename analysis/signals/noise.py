"""Robust estimates of Gaussian noise, which brief beats hardly move."""

import math

import numpy as np

from eprig.analysis.signals.checks import Floats

# The median absolute deviation of a normal distribution, in standard deviations, and its inverse.
MAD_PER_SD = 0.6745
SD_PER_MAD = 1.4826
# The same for second differences, whose weights 1, -2 and 1 multiply the variance by 6.
SECOND_DIFFERENCE_MAD_PER_SD = MAD_PER_SD * math.sqrt(6)


def second_differences(samples: Floats, lag: int) -> Floats:
    """The size of the signal's bend over `lag` samples each way. Slow waves add almost nothing."""
    return np.abs(samples[2 * lag :] - 2 * samples[lag:-lag] + samples[: -2 * lag])
