"""Chooses the numbers of an EDF header, which has eight characters for each."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context

import numpy as np

from eprig.device.export.counts import Scale, Survey
from eprig.device.export.excerpt import Values, decimal
from eprig.hal.errors import InputError

_MOST_RECORD_BYTES = 4_000_000  # EDFlib refuses records of 10 MB
_MOST_TRIED = 1 << 17
_SHORTEST_RECORD_S = 0.05  # each record costs a time stamp and room for events
_LONGEST_RECORD_S = 60.0


@dataclass(frozen=True)
class Limits:
    digital: tuple[int, int]
    physical: tuple[str, str]
    exact: bool

    @property
    def scale(self) -> Scale:
        """As a reader will work it out."""
        low, high = map(float, self.physical)
        gain = (self.digital[1] - self.digital[0]) / (high - low)
        return Scale(gain, self.digital[0] - low * gain)


def choose_limits(survey: Survey, bits: int, keep_lowest_free: bool) -> Limits:
    lowest, highest = -(1 << (bits - 1)), (1 << (bits - 1)) - 1
    if scale := survey.exact_within(lowest + keep_lowest_free, highest):
        low, high = survey.count_range(scale)
        # Never at the data's own extremes if there is room, since that reads as clipping.
        bottom = _best_limit(max(low - 1, lowest), lowest, scale)
        top = _best_limit(min(high + 1, highest), highest, scale)
        first, second = (_eight(float(each)) for each in scale.values(np.array([bottom, top])))
        if float(first) != float(second):
            limits = Limits((bottom, top), (first, second), exact=True)
            ends = np.array([low, high], float)
            if np.abs(limits.scale.values(ends) - scale.values(ends)).max() < 0.25 / abs(
                scale.counts_per_unit
            ):
                return limits
    margin = (survey.high - survey.low) * 1e-4 or abs(survey.high) or 1.0
    physical = _eight(survey.low - margin, ROUND_FLOOR), _eight(survey.high + margin, ROUND_CEILING)
    return Limits((lowest, highest), physical, exact=False)


def _best_limit(nearest: int, farthest: int, scale: Scale) -> int:
    """The count in this range whose value loses least in eight characters; of equals, the last."""
    direction = 1 if farthest >= nearest else -1
    tried = min(abs(farthest - nearest) + 1, _MOST_TRIED)
    counts = nearest + direction * np.arange(tried, dtype=float)
    values = scale.values(counts)
    misses = np.round(np.abs(_to_eight(values) - values) * abs(scale.counts_per_unit), 9)
    return int(counts[np.flatnonzero(misses == misses.min())[-1]])


def _to_eight(values: Values) -> Values:
    digits = np.floor(np.log10(np.maximum(np.abs(values), 1))) + 1 + (values < 0)
    factor = 10.0 ** np.where(digits > 8, 4 - digits, np.maximum(7 - digits, 0))
    return np.asarray(np.rint(values * factor) / factor)


def _eight(value: float, rounding: str = ROUND_HALF_EVEN) -> str:
    for digits in range(8, 0, -1):
        number = Context(digits, rounding).create_decimal(repr(value)).normalize()
        for text in (f"{number:f}", f"{number:E}".replace("E+", "E")):
            if len(text) <= 8:
                return text
    raise InputError(f"A value of {value:g} cannot be stored in EDF.", "Export as MATLAB or CSV.")


def choose_record(rate_hz: float, samples: int, frame_bytes: int) -> tuple[int, str]:
    """Samples in a data record, and its length in seconds.

    The truest rate comes first, then a record that needs no padding, then one near a second.
    """
    most = min(_MOST_RECORD_BYTES // frame_bytes, math.ceil(_LONGEST_RECORD_S * rate_hz))
    sizes = np.arange(1, max(min(most, _MOST_TRIED), 1) + 1)
    lengths_s = _to_eight(sizes / rate_hz)
    errors = np.abs(lengths_s * rate_hz / sizes - 1)
    errors[errors < 1e-14] = 0
    whole = (samples % sizes == 0) & ((lengths_s >= _SHORTEST_RECORD_S) | (sizes == samples))
    best = np.lexsort((np.abs(np.log(sizes / rate_hz)), ~whole, errors))[0]
    text = decimal(lengths_s[best])
    if errors[best] > 1e-6 or len(text) > 8:
        raise InputError(f"EDF cannot state a rate of {rate_hz:g} Hz.", "Export in another format.")
    return int(sizes[best]), text
