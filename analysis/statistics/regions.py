"""A per-channel value summarised by region, each against the highest (Sun et al.)."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass

from eprig.analysis.statistics.classical import rank_sum


@dataclass(frozen=True)
class RegionSummary:
    """One region's values, compared with those of the region whose mean is highest.

    `relative` is the mean over the highest region's, and `p` the rank-sum test against it.

    `p_adjusted` allows for the choice of the highest from all pairs of regions (Bonferroni).
    """

    region: str
    n: int
    mean: float | None = None
    sd: float | None = None
    median: float | None = None
    relative: float | None = None
    p: float | None = None
    p_adjusted: float | None = None
    reason: str | None = None


def summarise_regions(
    values: Iterable[tuple[str | None, float | None]],
) -> tuple[RegionSummary, ...]:
    """Summarise each region from its channels' (region, value), the highest mean first.

    A channel with no region or no value is left out. Channels of one heart are not independent, so
    p describes that heart alone.
    """
    groups: dict[str, list[float]] = {}
    for region, value in values:
        if region:
            known = groups.setdefault(region, [])
            if value is not None and math.isfinite(value):
                known.append(float(value))
    ranked = sorted(filter(groups.get, groups), key=lambda name: -statistics.fmean(groups[name]))
    pairs = math.comb(len(ranked), 2)
    summaries = [_summary(name, groups[name], groups[ranked[0]], pairs) for name in ranked]
    for name, known in groups.items():
        if not known:
            summaries.append(RegionSummary(name, 0, reason="no channel has a value"))
    return tuple(summaries)


def _summary(region: str, values: list[float], highest: list[float], pairs: int) -> RegionSummary:
    mean, top = statistics.fmean(values), statistics.fmean(highest)
    p = reason = None
    if values is highest:
        reason = "the highest region"
    elif min(len(values), len(highest)) < 2:
        reason = "a test needs two channels in each region"
    elif len({*values, *highest}) == 1:
        reason = "all values are equal"
    else:
        p = rank_sum(values, highest).p
    return RegionSummary(
        region,
        n=len(values),
        mean=mean,
        sd=statistics.stdev(values) if len(values) > 1 else None,
        median=statistics.median(values),
        relative=mean / top if top > 0 else None,
        p=p,
        p_adjusted=None if p is None else min(p * pairs, 1.0),
        reason=reason,
    )
