"""What a train is, at what rate a beat was paced, and what is unpaced. Times are samples."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

PACED = "the heart is being paced"
LONGEST_CYCLE_S = 2.2  # after quicker pacing, a longer wait is a pause
SETTLING_S = 0.3  # a stimulus's artefact and response are over by then

_SAME_RATE = 0.02  # as a share of the rate
_JITTER_SAMPLES = 2
_STEADY_CYCLES = 2  # the fewest that can show a steady rate
_NEW_RATE_CYCLES = 4  # up to three extrastimuli at one coupling stay with their drive


def split_trains(stimuli: Sequence[int], rate_hz: float) -> list[Sequence[int]]:
    """Divide stimuli into trains, whose beats are judged together.

    A train ends at a pause, or where the rate steps to a new one that holds. A ramp is one train,
    and so is a drive with its extrastimuli.
    """
    cycles = _cycles(stimuli)
    longest = LONGEST_CYCLE_S * rate_hz
    starts = [0]
    drive: int | None = None  # the last cycle of this train that repeated
    for index in range(2, len(stimuli)):
        before, last = cycles[index - 2], cycles[index - 1]
        if index - 2 >= starts[-1] and _same_cycle(before, last):
            drive = last
        coming = cycles[index : index + _NEW_RATE_CYCLES]
        holds = len(coming) == _NEW_RATE_CYCLES and _same_cycle(min(coming), max(coming))
        stepped = holds and drive is not None and not _same_cycle(drive, coming[0])
        paused = before <= longest < last and not _same_cycle(before, last)
        if stepped or (paused and index - starts[-1] > _STEADY_CYCLES):
            starts.append(index)
            drive = None
    return [stimuli[a:b] for a, b in pairwise([*starts, len(stimuli)]) if a < b]


def steady_rates_hz(train: Sequence[int], rate_hz: float) -> list[float | None]:
    """The pacing rate of each stimulus; None for one in no steady run, such as an extrastimulus."""
    cycles = _cycles(train)
    rates_hz: list[float | None] = [None] * len(train)
    first = 0
    while first < len(cycles):
        last = first + 1
        while last < len(cycles) and _same_cycle(cycles[last], cycles[first]):
            last += 1
        if last - first < _STEADY_CYCLES:
            first += 1
            continue
        steady_hz = rate_hz * (last - first) / (train[last] - train[first])
        rates_hz[first : last + 1] = [steady_hz] * (last + 1 - first)
        first = last + 1
    return rates_hz


def same_rate(first_hz: float, second_hz: float) -> bool:
    """Whether delays at two pacing rates may be pooled or compared."""
    return math.isclose(first_hz, second_hz, rel_tol=_SAME_RATE)


def usual_rate_hz(rate_hz: float, known_hz: list[float]) -> float:
    """The known rate that this one counts as. If there is none, it is added to them."""
    for each in known_hz:
        if same_rate(each, rate_hz):
            return each
    known_hz.append(float(f"{rate_hz:.4g}"))
    return known_hz[-1]


def unpaced_spans(
    span: tuple[int, int], paced: Iterable[tuple[int, int]], rate_hz: float
) -> list[tuple[int, int]]:
    """What is left of a span without the paced spans, and without the settling after each."""
    start, stop = span
    left = []
    for first, last in sorted(paced):
        left.append((start, min(first, stop)))
        start = max(start, last + round(SETTLING_S * rate_hz))
    return [(first, last) for first, last in (*left, (start, stop)) if first < last]


def _cycles(stimuli: Sequence[int]) -> list[int]:
    return [later - earlier for earlier, later in pairwise(stimuli)]


def _same_cycle(first: int, second: int) -> bool:
    return math.isclose(first, second, rel_tol=_SAME_RATE, abs_tol=_JITTER_SAMPLES)
