"""Finds the whole numbers behind a channel's values, so that they can be stored unchanged."""

from dataclasses import dataclass

import numpy as np

from eprig.device.export.excerpt import Excerpt, Values

_MOST_LEVELS = 2048  # distinct values kept to find a channel's step
_OFF_GRID = 1e-4  # of a count
_MOST_COUNTS = 2.0**40


@dataclass(frozen=True)
class Scale:
    counts_per_unit: float
    baseline: float

    def counts(self, values: Values) -> Values:
        return np.rint(values * self.counts_per_unit + self.baseline)

    def values(self, counts: Values) -> Values:
        return (counts - self.baseline) / self.counts_per_unit

    def holds(self, values: Values) -> bool:
        exact = values * self.counts_per_unit + self.baseline
        return not (np.abs(exact - np.rint(exact)) > _OFF_GRID).any()


@dataclass
class Survey:
    """One channel. `scale` is None unless it makes a whole number of every value."""

    low: float
    high: float
    has_gaps: bool
    scale: Scale | None

    def count_range(self, scale: Scale) -> tuple[int, int]:
        ends = scale.counts(np.array([self.low, self.high]))
        return int(ends.min()), int(ends.max())

    def exact_within(self, lowest: int, highest: int) -> Scale | None:
        """The same counts if they fit, else those moved by a constant, else None."""
        if self.scale is None:
            return None
        low, high = self.count_range(self.scale)
        if lowest <= low and high <= highest:
            return self.scale
        if high - low > highest - lowest:
            return None
        shift = (lowest + highest - low - high) // 2
        return Scale(self.scale.counts_per_unit, self.scale.baseline + shift)


def survey(excerpt: Excerpt) -> list[Survey]:
    """Takes the first half of the progress bar."""
    width = len(excerpt.channels)
    lows, highs, gaps = np.full(width, np.nan), np.full(width, np.nan), np.zeros(width, bool)
    stated = [excerpt.recording.count_scales.get(each.number) for each in excerpt.channels]
    scales = [_tidy(*each) if each else None for each in stated]
    levels: list[Values] = [np.empty(0)] * width
    for _, piece in excerpt.pieces((0, 0.25)):
        piece = finite(piece)
        lows, highs = np.fmin(lows, np.fmin.reduce(piece)), np.fmax(highs, np.fmax.reduce(piece))
        gaps |= np.isnan(piece).any(axis=0)
        for index, column in enumerate(piece.T):
            if (scale := scales[index]) and not scale.holds(column):
                scales[index] = None
            if scales[index] is None and levels[index].size < _MOST_LEVELS:
                found = np.union1d(levels[index], column[~np.isnan(column)])
                levels[index] = found[max(found.size - _MOST_LEVELS, 0) // 2 :][
                    :_MOST_LEVELS
                ].copy()
    guesses = {n: _guess(levels[n]) for n in range(width) if scales[n] is None}
    for _, piece in excerpt.pieces((0.25, 0.5)) if any(guesses.values()) else ():
        piece = finite(piece)
        guesses = {n: [s for s in kept if s.holds(piece[:, n])] for n, kept in guesses.items()}
    return [
        Survey(float(low), float(high), bool(gaps[n]), scales[n] or next(iter(guesses[n]), None))
        for n, (low, high) in enumerate(zip(np.nan_to_num(lows), np.nan_to_num(highs), strict=True))
    ]


def _tidy(counts_per_unit: float, baseline: float) -> Scale:
    """Without the arithmetic's noise, which would make a whole baseline seem fractional."""
    whole = abs(baseline - round(baseline)) < 1e-7
    return Scale(float(f"{counts_per_unit:.14g}"), round(baseline) if whole else baseline)


def finite(piece: Values) -> Values:
    """No whole number stands for infinity, so it is stored as missing."""
    return np.where(np.isfinite(piece), piece, np.nan)


def _guess(levels: Values) -> list[Scale]:
    """Scales that fit these sorted values: a converter's step, or a text file's last decimal."""
    largest = float(np.abs(levels).max(initial=0))
    if largest > _MOST_COUNTS:
        return []
    scales = [Scale(10.0**places, 0) for places in range(10)]
    steps = np.diff(levels)
    if steps.size and steps.min() > max(largest, 1e-9) / _MOST_COUNTS:
        gain = float(f"{np.rint(steps / steps.min()).sum() / steps.sum():.13g}")
        scales.append(Scale(gain, round(float(np.rint(levels[0] * gain) - levels[0] * gain), 6)))
    # A step that is larger than every value would make zeros of them all.
    fitting = [
        each
        for each in scales
        if (not largest or 0.25 < largest * each.counts_per_unit < _MOST_COUNTS)
        and each.holds(levels)
    ]
    return sorted(fitting, key=lambda each: each.counts_per_unit)


def to_counts(excerpt: Excerpt, piece: Values, scales: list[Scale]) -> Values:
    """Notes in `excerpt.rounding` how far a reader's values will be from these. Gaps stay NaN."""
    piece = finite(piece)
    gains = np.array([each.counts_per_unit for each in scales])
    baselines = np.array([each.baseline for each in scales])
    counts: Values = np.rint(piece * gains + baselines)
    changes = np.fmax.reduce(np.abs((counts - baselines) / gains - piece), initial=0)
    noise = 1e-12 * np.fmax.reduce(np.abs(piece), initial=0) + 1e-9 / np.abs(gains)
    for index in np.flatnonzero(changes > noise):
        channel = excerpt.channels[index]
        excerpt.rounding[channel] = max(excerpt.rounding.get(channel, 0), float(changes[index]))
    return counts
