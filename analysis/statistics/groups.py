"""Compares groups that hold one value for each heart."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass

from eprig.analysis.statistics.classical import (
    Significance,
    difference_interval,
    paired_t,
    rank_sum,
    sign_test,
    two_sample_t,
)


@dataclass(frozen=True)
class Contrast:
    """The difference between two groups of hearts, with its tests.

    Second minus first. The tests are paired t and sign, or Welch's t and rank-sum.

    `least_p` is the smallest p that the rank test could give with so many hearts.
    """

    paired: bool
    hearts: tuple[int, int]
    left_out: tuple[str, ...]
    difference: float | None
    interval: tuple[float, float] | None
    t: Significance
    rank: Significance
    least_p: float | None


def contrast(first: Mapping[str, float], second: Mapping[str, float]) -> Contrast:
    """Compare two groups, each a value by heart.

    The tests are paired if two or more hearts are in both groups. Otherwise a heart that is in both
    is left out.
    """
    shared = [heart for heart in first if heart in second]
    hearts = list({**first, **second})
    paired = len(shared) > 1 or len(shared) == len(hearts) == 1
    used = shared if paired else [heart for heart in hearts if heart not in shared]
    left_out = tuple(heart for heart in hearts if heart not in used)
    one = [first[heart] for heart in used if heart in first]
    other = [second[heart] for heart in used if heart in second]
    sizes = (len(one), len(other))
    difference = statistics.fmean(other) - statistics.fmean(one) if one and other else None
    if min(sizes) < 2:
        none = Significance(reason="too few hearts: a test needs two in each group")
        return Contrast(paired, sizes, left_out, difference, None, none, none, None)
    interval = difference_interval(one, other, paired=paired)
    if paired:
        t, rank, orders = paired_t(one, other), sign_test(one, other), 2 ** len(one)
    else:
        t, rank = two_sample_t(one, other), rank_sum(one, other)
        orders = math.comb(sum(sizes), len(one))
    return Contrast(paired, sizes, left_out, difference, interval, t, rank, 2 / orders)
