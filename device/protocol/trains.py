"""The onsets of each kind of train, in ms from its first pulse."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

from eprig.hal.codecs.even_train import EVEN_WITHIN_MS
from eprig.hal.errors import InputError
from eprig.hal.instruments import Train

MOST_PULSES = 50_000
_TOO_LONG = f"A train may hold at most {MOST_PULSES} pulses."

Onsets = tuple[float, ...]


def fixed_rate(rate_hz: float, duration_s: float) -> Onsets:
    pulses = max(math.ceil(round(rate_hz * duration_s, 6)), 1)
    if pulses > MOST_PULSES:
        raise InputError(_TOO_LONG)
    return tuple(pulse * 1000 / rate_hz for pulse in range(pulses))


def gliding(cycle_ms: Callable[[float], float], duration_s: float) -> Onsets:
    """`cycle_ms` is given the share of the duration that has passed."""
    onsets = [0.0]
    while (onset := onsets[-1] + cycle_ms(onsets[-1] / 1000 / duration_s)) < duration_s * 1000:
        onsets.append(onset)
        if len(onsets) > MOST_PULSES:
            raise InputError(_TOO_LONG)
    return tuple(onsets)


def with_extras(cycle_ms: float, pulses: int, couplings_ms: Sequence[float]) -> Onsets:
    return (0.0, *accumulate([*[cycle_ms] * (pulses - 1), *couplings_ms]))


def from_pulse(train: Train, first: int, stop: int | None = None) -> Train:
    onsets = train.onsets_ms[first:stop]
    return replace(train, onsets_ms=tuple(onset - onsets[0] for onset in onsets))


def uploads(train: Train, most_uneven_pulses: int) -> list[Train]:
    """The train in as few parts as the stimulator can hold. Every pulse is in exactly one."""
    if not most_uneven_pulses:  # the PC must not time what the stimulator cannot
        return [train]
    count = len(train.onsets_ms)
    cycles = [later - earlier for earlier, later in pairwise(train.onsets_ms)]
    if count <= most_uneven_pulses or max(cycles) - min(cycles) < EVEN_WITHIN_MS:
        return [train]
    firsts = range(0, count, most_uneven_pulses)
    return [from_pulse(train, first, first + most_uneven_pulses) for first in firsts]
