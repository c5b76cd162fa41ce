"""Measures TED and DF in the recordings before and after ablation, and compares them."""

import math
import statistics
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from eprig.analysis import (
    DelayComparison,
    TedResult,
    VarianceComparison,
    compare_delays,
    compare_df_variance,
    find_stimuli,
    stimulus_delay,
)
from eprig.device.files import Channel
from eprig.device.measure.millivolts import read_mv, read_stimulus, unit_warnings
from eprig.device.measure.pieces import Progress, Stretch, frequencies_of, holdable_spans, part_of
from eprig.device.store.sides import Side, Source

Method = Literal["robust", "plain"]

SAME_RATE = 0.02  # as a share of the rate
_FEWEST_STIMULI = 3  # two intervals, the least that can show a steady rate
# A recording begun as a train ends can catch the train's last pulses.
_LEAD_IN_S = 0.5
_DIFFERENT_RHYTHMS = 1.5  # ratio of two recordings' median DF


@dataclass
class Used:
    """What one side of one metric rests on. `examined` counts stimuli or DF segments."""

    recordings: list[str] = field(default_factory=list)
    channels: list[str] = field(default_factory=list)
    examined: int = 0

    def add(self, source: Source, channel: Channel, examined: int) -> None:
        self.recordings = list(dict.fromkeys([*self.recordings, source.recording.path.name]))
        self.channels = list(dict.fromkeys([*self.channels, source.recording.label(channel)]))
        self.examined += examined


@dataclass(frozen=True)
class Comparison:
    """Each pair is (before, after)."""

    ted: DelayComparison
    pacing_rate_hz: float | None
    ted_used: tuple[Used, Used]
    df: VarianceComparison
    df_used: tuple[Used, Used]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Train:
    source: Source
    channel: Channel
    rate_hz: float
    result: TedResult


def compare_sides(
    before: Side, after: Side, method: Method = "robust", progress: Progress | None = None
) -> Comparison:
    warnings = [*before.warnings, *after.warnings]
    ted, pacing_rate_hz, ted_used = _compare_ted(before, after, method, warnings)
    df, df_used = _compare_df(before, after, method, warnings, progress)
    for source in (*before.sources, *after.sources):
        warnings += source.recording.warnings
    return Comparison(ted, pacing_rate_hz, ted_used, df, df_used, tuple(dict.fromkeys(warnings)))


def _compare_ted(
    before: Side, after: Side, method: Method, warnings: list[str]
) -> tuple[DelayComparison, float | None, tuple[Used, Used]]:
    trains = [list(paced_trains(side, method)) for side in (before, after)]
    rate_hz = _common_rate_hz(trains)
    used = (Used(), Used())
    delays_ms: tuple[list[float], list[float]] = ([], [])
    reasons = []
    for index, (when, side) in enumerate([("before", before), ("after", after)]):
        chosen = _at_rate(trains[index], rate_hz) if rate_hz else []
        for train in chosen:
            used[index].add(train.source, train.channel, len(train.result.beats))
            delays_ms[index].extend(train.result.delays_ms)
            warnings += [f"TED: {note}." for note in train.result.notes]
        if not trains[index]:
            reasons.append(why_no_trains(side, when))
        elif not chosen:
            rates = " and ".join(dict.fromkeys(f"{each.rate_hz:.3g}" for each in trains[index]))
            reasons.append(f"pacing {when} was at {rates} Hz, a rate the other side lacks")
        elif not delays_ms[index]:
            reasons.append(f"no beat was captured {when} ({chosen[0].result.reason})")
    ted = compare_delays(*delays_ms)
    return replace(ted, reason=_joined(reasons) or ted.reason), rate_hz, used


def why_no_trains(side: Side, when: str) -> str:
    if not side.sources:
        return f"there is no recording {when}"
    if not any(source.sync and source.delay_channel for source in side.sources):
        return "no far and sync channels are known; name them with --channel and --stimulus"
    return f"no steady pacing was found {when}"


def paced_trains(side: Side, method: Method) -> Iterator[Train]:
    parts = (
        (source, span)
        for source, start in _without_overlap(side.sources)
        for span in holdable_spans(start, source.recording.samples)
    )
    for source, span in parts:
        if source.sync is None or source.delay_channel is None:
            continue
        recording, rate_hz = source.recording, source.recording.rate_hz
        stimuli = find_stimuli(read_stimulus(recording, source.sync, *span), rate_hz)
        if stimuli.size < _FEWEST_STIMULI:
            continue
        signal = read_mv(recording, [source.delay_channel], *span)[:, 0]
        recording.warnings += unit_warnings([source.delay_channel])
        for first, stop in _steady_runs(stimuli):
            # The signal ends at the next train, whose artefacts must not pass for responses.
            begin = stimuli[first]
            end = stimuli[stop] if stop < len(stimuli) else len(signal)
            onsets = stimuli[first:stop] - begin
            result = stimulus_delay(signal[begin:end], onsets, rate_hz, method=method)
            cycle = float(np.diff(onsets).mean())
            yield Train(source, source.delay_channel, rate_hz / cycle, result)


def _steady_runs(stimuli: NDArray[np.intp]) -> Iterator[tuple[int, int]]:
    """Start and stop of each run of stimuli at one rate. None belongs to two runs."""
    cycles = np.diff(stimuli).tolist()
    first = 0
    while first < len(cycles):
        last = first + 1
        while last < len(cycles) and math.isclose(
            cycles[last], cycles[first], rel_tol=SAME_RATE, abs_tol=2
        ):
            last += 1
        if last + 1 - first >= _FEWEST_STIMULI:
            yield first, last + 1
            first = last + 1
        else:
            first += 1


def _common_rate_hz(trains: list[list[Train]]) -> float | None:
    """Conduction depends on the rate, so both sides use one: that with the most captured beats."""
    paced_sides = [side for side in trains if side]

    def evidence(rate_hz: float) -> list[int]:
        return sorted(
            sum(len(train.result.delays_ms) for train in _at_rate(side, rate_hz))
            for side in paced_sides
        )

    rates_hz = [train.rate_hz for side in paced_sides for train in side]
    shared = [rate for rate in rates_hz if all(_at_rate(side, rate) for side in paced_sides)]
    return max(shared, key=evidence, default=None)


def _at_rate(trains: list[Train], rate_hz: float) -> list[Train]:
    return [each for each in trains if math.isclose(each.rate_hz, rate_hz, rel_tol=SAME_RATE)]


def _compare_df(
    before: Side, after: Side, method: Method, warnings: list[str], progress: Progress | None
) -> tuple[VarianceComparison, tuple[Used, Used]]:
    halves = part_of(progress, 0, 2), part_of(progress, 1, 2)
    used = (Used(), Used())
    first, first_reason = unpaced_frequencies(
        before, "before", method, used[0], warnings, halves[0]
    )
    second, second_reason = unpaced_frequencies(
        after, "after", method, used[1], warnings, halves[1]
    )
    if used[0].channels and used[1].channels and set(used[0].channels) != set(used[1].channels):
        warnings.append("DF comes from different channels before and after; see --channel.")
    df = compare_df_variance(first, second)
    return replace(df, reason=_joined([first_reason, second_reason]) or df.reason), used


def unpaced_frequencies(
    side: Side,
    when: str,
    method: Method,
    used: Used,
    warnings: list[str],
    progress: Progress | None = None,
) -> tuple[list[list[float]], str]:
    """Each channel's DF values in order of time, and the reason if there are none."""
    values_hz: dict[int, list[float]] = {}
    medians_hz = []
    reasons: Counter[str | None] = Counter()
    unpaced_from = {id(source): _unpaced_from(source) for source in side.sources}
    unpaced = [source for source in side.sources if unpaced_from[id(source)] is not None]
    parts = list(_without_overlap(unpaced))
    for index, (source, start) in enumerate(parts):
        if not source.rhythm_channels:
            continue
        start = max(start, unpaced_from[id(source)] or 0)
        found_hz: list[float] = []
        stretch = Stretch(source.recording, source.rhythm_channels, start, source.recording.samples)
        results = frequencies_of(stretch, part_of(progress, index, len(parts)), method=method)
        warnings += unit_warnings(source.rhythm_channels)
        for channel, result in zip(source.rhythm_channels, results, strict=True):
            used.add(source, channel, len(result.segments))
            values_hz.setdefault(channel.number, []).extend(result.values_hz)
            found_hz += result.values_hz
            reasons[result.reason] += 1
            warnings += [f"DF: {note}." for note in result.notes]
        if found_hz:
            warnings += [
                f"DF {when} leaves out {channel.name}: {result.reason}."
                for channel, result in zip(source.rhythm_channels, results, strict=True)
                if not result.values_hz
            ]
            medians_hz.append(statistics.median(found_hz))
    if not reasons:
        return [], f"there is no unpaced recording {when}"
    if not medians_hz:
        return [], f"no segment {when} has a DF ({reasons.most_common(1)[0][0]})"
    if max(medians_hz) > _DIFFERENT_RHYTHMS * min(medians_hz):
        warnings.append(
            f"The recordings {when} hold different rhythms ({min(medians_hz):.1f} to "
            f"{max(medians_hz):.1f} Hz), which inflates the DF variance. Compare two recordings."
        )
    return list(values_hz.values()), ""


def _unpaced_from(source: Source) -> int | None:
    """The sample from which a recording is free of pacing, or None for a paced one."""
    if source.known_paced:
        return None
    if source.sync is None:
        return 0
    recording, rate_hz = source.recording, source.recording.rate_hz
    lead_in, free_from = min(round(_LEAD_IN_S * rate_hz), recording.samples), 0
    for start, stop in holdable_spans(0, recording.samples):
        stimuli = find_stimuli(read_stimulus(recording, source.sync, start, stop), rate_hz)
        if stimuli.size and start + stimuli[-1] >= lead_in:
            return None
        free_from = lead_in if stimuli.size else free_from
    return free_from


def _without_overlap(sources: list[Source]) -> Iterator[tuple[Source, int]]:
    """Each source with its first sample that no earlier source also holds."""
    covered = 0
    for source in sorted(sources, key=lambda each: (each.first_sample, -each.recording.samples)):
        start = max(covered - source.first_sample, 0)
        if start < source.recording.samples:
            yield source, start
            covered = source.first_sample + source.recording.samples


def _joined(reasons: list[str]) -> str:
    return "; ".join(dict.fromkeys(filter(None, reasons)))
