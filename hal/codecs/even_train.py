"""For stimulators whose trains have one period."""

from itertools import pairwise

from eprig.hal.errors import InputError, Unable
from eprig.hal.instruments import Train

EVEN_WITHIN_MS = 1e-4


def period_us(train: Train, model: str) -> int:
    """The one period of an even train; any other train is refused.

    A lone pulse is given a period that it fits in easily.
    """
    onsets_ms = train.onsets_ms
    cycles_ms = [later - earlier for earlier, later in pairwise(onsets_ms)]
    sound = onsets_ms and onsets_ms[0] == 0 and all(0 < cycle < 1e12 for cycle in cycles_ms)
    if not sound or not 0 < train.width_ms < 1e12 or not abs(train.current_ma) < 1e12:
        raise InputError("A train needs finite pulses of a width above 0, at rising times from 0.")
    if not cycles_ms:
        return round(max(4 * train.pulse_ms, 10) * 1000)
    if max(cycles_ms) - min(cycles_ms) >= EVEN_WITHIN_MS:
        raise Unable(
            f"The {model} spaces its pulses evenly, so it cannot give extrastimuli, ramps or "
            "sweeps.",
            "Pace at fixed rates, or use a stimulator that can, such as a Pulse Pal.",
        )
    return round(onsets_ms[-1] * 1000 / len(cycles_ms))
