"""Sorts the deflections of many channels into beats."""

import math
from itertools import pairwise

import numpy as np

from eprig.analysis.signals.checks import Indices

Span = tuple[int, int]

_REPEATING = 1 / 3  # of the channels: if more deflect twice, the stretch holds two beats
_STRAY = 0.2  # of the deflections in a beat's main burst
_NEARLY_A_CYCLE = 0.9  # deflections spread over this much of it belong to two beats


def beat_windows(events: list[Indices], stimuli: Indices, size: int, margin: int) -> list[Span]:
    """A stretch for each beat. Beats part at stimuli, or else at each cycle's longest silence."""
    if not any(each.size for each in events):
        return []
    times = np.concatenate(events)
    order = np.argsort(times, kind="stable")
    times, owners = times[order], np.repeat(range(len(events)), [e.size for e in events])[order]
    intervals = np.concatenate([np.diff(each) for each in events])
    cycle = float(np.median(intervals)) if intervals.size else math.inf
    edges = sorted({0, times.size, *np.searchsorted(times, stimuli).tolist()})
    undecided = list(pairwise(edges))
    while undecided:
        first, stop = undecided.pop()
        counts, silences = np.bincount(owners[first:stop]), np.diff(times[first:stop])
        repeating = np.count_nonzero(counts > 1) / np.count_nonzero(counts)
        # A few channels with a second deflection close by do not make a second beat.
        parted = silences.max(initial=0) > max(cycle / 2, 2 * margin)
        if repeating > _REPEATING or (
            parted and (repeating or silences.sum() > _NEARLY_A_CYCLE * cycle)
        ):
            cut = first + 1 + int(silences.argmax())
            edges.append(cut)
            undecided += [(first, cut), (cut, stop)]
    edges.sort()
    windows = []
    for span in pairwise(edges):
        first, stop = _main_burst(times, owners, *span, margin)
        earliest = (times[first - 1] + times[first]) // 2 + 1 if first else 0
        latest = (times[stop - 1] + times[stop]) // 2 + 1 if stop < times.size else size
        if len(edges) > 2:
            earliest = max(times[first] - margin, earliest)
            latest = min(times[stop - 1] + margin, latest)
        windows.append((int(earliest), int(latest)))
    return windows


def _main_burst(times: Indices, owners: Indices, first: int, stop: int, margin: int) -> Span:
    """A beat's deflections, without a few strays on channels that also take part in it.

    The strays are another chamber's, as on the rim of a sock.
    """
    gaps = first + 1 + np.flatnonzero(np.diff(times[first:stop]) > margin / 2)
    bursts = list(pairwise([first, *gaps.tolist(), stop]))
    main = owners[slice(*max(bursts, key=lambda burst: burst[1] - burst[0]))]
    kept = [
        (begin, end)
        for begin, end in bursts
        if end - begin > _STRAY * main.size or np.isin(owners[begin:end], main).mean() < 0.5
    ]
    return kept[0][0], kept[-1][1]


def stimuli_of(windows: list[Span], stimuli: Indices, margin: int) -> list[int | None]:
    """For each beat, the last stimulus between the beat before and its own last deflection."""
    ends = [stop - margin for _, stop in windows]
    between = (
        stimuli[(stimuli >= low) & (stimuli < high)] for low, high in pairwise([-np.inf, *ends])
    )
    return [int(each[-1]) if each.size else None for each in between]
