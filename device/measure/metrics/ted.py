"""The delay from each stimulus to its response (TED), judged train by train."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from eprig.analysis.pacing.delay import PacedBeat, stimulus_delay
from eprig.analysis.signals.checks import require_positive
from eprig.device.files.recording import Channel
from eprig.device.measure.catalogue import TedOptions
from eprig.device.measure.pacing import split_trains, steady_rates_hz, usual_rate_hz
from eprig.device.measure.result import (
    ChannelResult,
    Measurement,
    Row,
    commonest,
    distinct,
    labelled,
    median_of,
    plain_data,
    present,
)
from eprig.device.measure.selection import Selection, part_of
from eprig.device.text.wording import first_few
from eprig.hal.errors import InputError

MOST_BEATS_AT_ONCE = 500

_LONGEST_WINDOW_S = 1.0  # as `stimulus_delay` has it
_LONGEST_READ_S = 600.0
_STEADY_CYCLE = 0.05  # how far a cycle may differ from its train's usual one, as a share of it
_FEWEST_CYCLES_TO_DOUBT = 3


@dataclass(frozen=True)
class TedBeat(PacedBeat):
    pacing_rate_hz: float | None = None  # None outside a steady run, as for an extrastimulus


@dataclass(frozen=True)
class DelayAtRate:
    """The beats of one pacing rate: how many `stimuli` there were, and how many gave `delays`."""

    pacing_rate_hz: float
    median_ms: float | None
    stimuli: int
    delays: int


@dataclass(frozen=True, kw_only=True)
class TedChannel(ChannelResult):
    """`captured_fraction` counts only beats that could be judged; the plain method judges none."""

    median_ms: float | None = None
    captured_fraction: float | None = None
    velocity_m_per_s: float | None = None
    median_r2_next: float | None = None
    median_r2_next_but_one: float | None = None
    rates: tuple[DelayAtRate, ...] = ()
    beats: tuple[TedBeat, ...] = ()

    @property
    def delays_ms(self) -> list[float]:
        return list(present(beat.delay_ms for beat in self.beats))


@dataclass(frozen=True, kw_only=True)
class TedMeasurement(Measurement):
    method: str
    stimulus: str
    path_mm: float | None
    channels: tuple[TedChannel, ...]

    def rows(self) -> Iterator[Row]:
        for label, channel in labelled(self.channels):
            for beat in channel.beats:
                yield {"channel": label, **plain_data(beat)}

    def headline_doubts(self) -> Iterator[str]:
        for label, channel in labelled(self.channels):
            if caution := mixed_rates(channel):
                yield f"{label}: {caution}."

    def as_json(self) -> dict[str, Any]:
        """The first channel's values also stand at the top."""
        described = super().as_json()
        first = described["channels"][0]
        return described | {key: first[key] for key in first if key not in ("name", "number")}


def measure(selection: Selection, options: TedOptions) -> TedMeasurement:
    if selection.sync is None:
        raise InputError(
            f"No channel of {selection.signals.name} is known to show the stimuli.",
            "Name one with --stimulus.",
        )
    require_positive(**options.given("path_mm"))
    rate_hz, settings = selection.rate_hz, options.given("method", "blank_ms")
    without_stimuli = stimulus_delay([], [], rate_hz, **settings)  # also refuses bad options early
    trains = split_trains(selection.stimuli, rate_hz)
    doubts = _stimulus_doubts(trains, selection.sync.name)
    beats: dict[Channel, list[TedBeat]] = {channel: [] for channel in selection.channels}
    for span, onsets, rates_hz in _runs(selection, trains):
        for channel, signal in span.each_channel():
            found = stimulus_delay(signal, [at - span.start for at in onsets], rate_hz, **settings)
            doubts += found.notes
            beats[channel] += [
                TedBeat(**vars(replace(beat, stimulus_s=onset / rate_hz)), pacing_rate_hz=paced_hz)
                for beat, onset, paced_hz in zip(found.beats, onsets, rates_hz, strict=True)
            ]
    channels = tuple(
        _summed_up(channel, own, options, without_stimuli.reason) for channel, own in beats.items()
    )
    return TedMeasurement(
        method=options.method,
        stimulus=selection.signals.label(selection.sync),
        path_mm=options.path_mm,
        channels=channels,
        doubts=distinct(doubts),
    )


def mixed_rates(channel: TedChannel) -> str | None:
    """A caution for whoever shows the one median of a channel that was paced at several rates."""
    rates = [f"{each.pacing_rate_hz:.3g}" for each in channel.rates if each.delays]
    if len(rates) < 2:
        return None
    return f"conduction depends on the rate, and the median mixes {first_few(rates)} Hz"


def _runs(
    selection: Selection, trains: list[Sequence[int]]
) -> Iterator[tuple[Selection, Sequence[int], list[float | None]]]:
    """Each train, or each even part of a long one: its samples, stimuli and their pacing rates."""
    rate_hz = selection.rate_hz
    runs = []
    for train in trains:
        rates_hz = steady_rates_hz(train, rate_hz)
        duration_s = (train[-1] - train[0]) / rate_hz
        needed = math.ceil(max(len(train) / MOST_BEATS_AT_ONCE, duration_s / _LONGEST_READ_S))
        count = min(needed, len(train))
        edges = [len(train) * index // count for index in range(count + 1)]
        runs += [(train[first:stop], rates_hz[first:stop]) for first, stop in pairwise(edges)]
    for index, (onsets, rates_hz) in enumerate(runs):
        # The signal ends at the next stimulus, whose artefact must not pass for a response.
        following = runs[index + 1][0][0] if index + 1 < len(runs) else selection.stop
        stop = min(following, onsets[-1] + math.ceil(_LONGEST_WINDOW_S * rate_hz))
        progress = part_of(selection.progress, index, len(runs))
        yield replace(selection, start=onsets[0], stop=stop, progress=progress), onsets, rates_hz


def _summed_up(
    channel: Channel, beats: list[TedBeat], options: TedOptions, without_stimuli: str | None
) -> TedChannel:
    median_ms = median_of(beat.delay_ms for beat in beats)
    judged = [beat.captured for beat in beats if beat.judged and options.method == "robust"]
    reason = commonest(beat.reason for beat in beats) or without_stimuli
    return TedChannel(
        name=channel.name,
        number=channel.number,
        reason=reason if median_ms is None else None,
        median_ms=median_ms,
        captured_fraction=statistics.fmean(judged) if judged else None,
        velocity_m_per_s=options.path_mm / median_ms if options.path_mm and median_ms else None,
        median_r2_next=median_of(beat.r2_next for beat in beats),
        median_r2_next_but_one=median_of(beat.r2_next_but_one for beat in beats),
        rates=_by_rate(beats),
        beats=tuple(beats),
    )


def _by_rate(beats: list[TedBeat]) -> tuple[DelayAtRate, ...]:
    known_hz: list[float] = []
    delays_ms: dict[float, list[float | None]] = {}
    for beat in beats:
        if beat.pacing_rate_hz:
            rate_hz = usual_rate_hz(beat.pacing_rate_hz, known_hz)
            delays_ms.setdefault(rate_hz, []).append(beat.delay_ms)
    return tuple(
        DelayAtRate(rate_hz, median_of(found), len(found), len(found) - found.count(None))
        for rate_hz, found in delays_ms.items()
    )


def _stimulus_doubts(trains: list[Sequence[int]], name: str) -> list[str]:
    """A heart's own sharp beats pass for artefacts, and then seem to answer each other."""
    remedy = "--stimulus must name a channel that shows the pacing"
    if not trains:
        return [f"{name} shows no stimuli; {remedy}"]
    steady = []
    for train in trains:
        if cycles := [later - earlier for earlier, later in pairwise(train)]:
            usual = statistics.median_low(cycles)
            steady += [abs(cycle - usual) <= _STEADY_CYCLE * usual for cycle in cycles]
    if len(steady) < _FEWEST_CYCLES_TO_DOUBT or 2 * sum(steady) > len(steady):
        return []
    return [f"the stimuli on {name} keep no steady rate; {remedy}"]
