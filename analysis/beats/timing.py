"""What the beats' times alone say about the rhythm."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from eprig.analysis.signals.checks import Floats

_ALIKE = 0.08  # values within this share of each other repeat
_NEIGHBOURS = 13  # the beats over which steadiness is judged
_STEADY_SHARE = 0.6
_FEWEST_VALUES = 3


def cycles_ms(times_s: Sequence[float]) -> Floats:
    """The time since the beat before. The first has NaN."""
    return 1000 * np.diff(np.asarray(times_s, float), prepend=np.nan)


def is_steady(values: Floats) -> NDArray[np.bool_]:
    """For each beat, whether most values round it repeat. NaN takes no part.

    A value repeats if it is like the next but one, so that alternans, bigeminy
    and a lone premature beat are all steady, while fibrillation and noise are not.
    """
    present = np.flatnonzero(~np.isnan(values))
    if present.size < _FEWEST_VALUES:
        return np.ones(values.size, bool)
    series = values[present]
    alike = _are_alike(series[2:], series[:-2])
    share = uniform_filter1d(alike.astype(float), _NEIGHBOURS, mode="reflect")
    return np.asarray(np.interp(np.arange(values.size), present[1:-1], share) >= _STEADY_SHARE)


def is_repeated(values: Floats) -> NDArray[np.bool_]:
    """For each beat, whether one of the two before it or the two after it has a like value."""
    padded = np.pad(values, 2, constant_values=np.nan)
    neighbours = np.array([padded[at:][: values.size] for at in (0, 1, 3, 4)])
    return np.asarray(_are_alike(values, neighbours).any(axis=0))


def _are_alike(first: Floats, second: Floats) -> NDArray[np.bool_]:
    return np.abs(first - second) <= _ALIKE * np.maximum(first, second)


def known(value: float) -> float | None:
    """None in place of NaN."""
    return None if np.isnan(value) else float(value)
