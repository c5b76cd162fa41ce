"""A rank test of spread, for channels that were recorded together over two stretches of time.

It is the Fligner-Killeen test, with the segment and not the value as its unit: channels of one
heart rise and fall together, so a second channel is not a second sample. Ranks keep a halved or
doubled DF from deciding the result.
"""

import math

import numpy as np

from eprig.analysis.signals.checks import Floats
from eprig.analysis.statistics.serial import block_length, independent_count, neighbour_correlation

_WIDEST_LOG_RATIO = 30.0  # of variances: a test that accepts this accepts any
_LOG_RATIO_TOLERANCE = 1e-3
_DECIMALS = 9  # deviations that differ only by rounding must tie


class SpreadTest:
    """Each side is (segments, channels), with NaN for a missing value and no empty segment.

    `block` is how many successive segments count as one. Unless given, it is estimated.
    """

    def __init__(self, before: Floats, after: Floats, block: float | None = None) -> None:
        span = min(len(before), len(after))
        self._before, self._after = _deviations(before, span), _deviations(after, span)
        if block is None:
            # Deviations persist when the level wanders, and when unsteadiness comes in spells.
            wandering = neighbour_correlation([*before.T, *after.T]) ** 2
            spells = neighbour_correlation(_scores(side)[0] for side in (self._before, self._after))
            block = block_length(max(wandering, spells))
        self.block = block

    def p_of_fall(self, ratio: float = 1.0) -> float:
        """The one-sided p for the variance before being more than `ratio` times that after."""
        from scipy import special  # slow to load

        sides = _scores(self._before, self._after * math.sqrt(ratio))
        difference = sides[0].mean() - sides[1].mean()
        squares = sum(side.var() * side.size for side in sides)
        variance = squares / (sides[0].size + sides[1].size - 2)
        counts = [independent_count(side.size, self.block) for side in sides]
        error = math.sqrt(variance * (1 / counts[0] + 1 / counts[1]))
        p = special.stdtr(sum(counts) - 2, -difference / error) if error else float(difference <= 0)
        # Student's t overstates the far tail: no order of the segments is rarer than this.
        least = 1 / special.comb(sides[0].size + sides[1].size, sides[0].size)
        return float(np.clip(p, least, 1))

    def accepted_ratios(self, confidence: float) -> tuple[float, float] | None:
        """The range of variance ratios that the test does not reject; None if it has no end."""
        from scipy import optimize  # slow to load

        tail = (1 - confidence) / 2
        reach = (-_WIDEST_LOG_RATIO, _WIDEST_LOG_RATIO)
        least, most = (self.p_of_fall(math.exp(end)) for end in reach)
        if least >= tail or most <= 1 - tail:
            return None

        def ratio_at(p: float) -> float:
            found = optimize.brentq(
                lambda log: self.p_of_fall(math.exp(log)) - p, *reach, xtol=_LOG_RATIO_TOLERANCE
            )
            return math.exp(found)

        return ratio_at(tail), ratio_at(1 - tail)


def _deviations(side: Floats, span: int) -> Floats:
    """Each value's distance from its channel's median over about `span` segments.

    A long recording wanders further than a short one, so both sides are judged over equal spans.
    """
    deviations = np.full(side.shape, np.nan)
    for rows in np.array_split(np.arange(len(side)), round(len(side) / span)):
        for channel, values in enumerate(side[rows].T):
            present = ~np.isnan(values)
            if present.any():
                distances = np.abs(values - np.median(values[present]))
                # The middle one of an odd number is at 0 whatever the spread, so it takes the next.
                nearest = np.sort(distances[present])[:2].max()
                deviations[rows, channel] = np.maximum(distances, nearest)
    return deviations.round(_DECIMALS)


def _scores(*sides: Floats) -> list[Floats]:
    """For each side, each segment's mean half-normal score, from ranks among all the sides."""
    from scipy import special, stats  # slow to load

    values = np.concatenate([side.ravel() for side in sides])
    present = ~np.isnan(values)
    ranks = stats.rankdata(values[present])
    values[present] = special.ndtri((1 + ranks / (ranks.size + 1)) / 2)
    parts = np.split(values, np.cumsum([side.size for side in sides[:-1]], dtype=int))
    return [
        np.nanmean(part.reshape(side.shape), axis=1)
        for part, side in zip(parts, sides, strict=True)
    ]
