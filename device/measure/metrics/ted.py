"""The delay from each stimulus to its response (TED), judged train by train."""

import math
import re
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from eprig.analysis.pacing.components import Component
from eprig.analysis.pacing.delay import PacedBeat, TedResult, stimulus_delay
from eprig.analysis.pacing.judging import MAY_WRAP
from eprig.analysis.signals.checks import Floats, require_positive
from eprig.device.files.recording import Channel
from eprig.device.measure.catalogue import TedOptions
from eprig.device.measure.pacing import (
    LONGEST_CYCLE_S,
    split_trains,
    steady_rates_hz,
    usual_rate_hz,
)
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
LONGEST_WINDOW_S = 1.0  # as `stimulus_delay` has it
# The quiet around a train shows whether its delay is longer than its cycle.
CYCLES_BEFORE = 1.1
CYCLES_AFTER = 3

MAY_BE_FAR_FIELD = (
    "the deflection that is timed is blunt or faint, and may be a far field or a surface lead's"
)

_SMALL_HEART = "a small heart, paced this fast, may respond inside the blanking; name the --species"
_SMALL_HEART_HZ = 7.0
_SURFACE_NAME = re.compile(r"(lead[ _-]?|ml)?(i{1,3}|av[rlf]|v[1-6])|.*e[ck]g.*", re.IGNORECASE)
_TRUSTED_CAPTURE = 0.6  # for a response to be remembered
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
    blank_ms: float | None = None
    pattern: str | None = None  # of conduction; this and the components are the longest train's
    components: tuple[Component, ...] = ()
    rates: tuple[DelayAtRate, ...] = ()
    beats: tuple[TedBeat, ...] = ()

    @property
    def may_be_far_field(self) -> bool:
        """Whether what is timed is not known to be the tissue under the electrode."""
        timed = [each for each in self.components if each.timed]
        return bool(timed) and max(timed, key=lambda each: each.beats).kind != "local"

    @property
    def delays_ms(self) -> list[float]:
        return list(present(beat.delay_ms for beat in self.beats))


@dataclass(frozen=True)
class _Run:
    """A train, or an even part of a long one: its samples, stimuli and their pacing rates."""

    span: Selection
    onsets: Sequence[int]
    rates_hz: list[float | None]
    train: int

    @property
    def cycle_ms(self) -> float:
        return 1000 * _usual_cycle(self.onsets) / self.span.rate_hz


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
    rate_hz = selection.rate_hz
    settings: dict[str, Any] = {"species": selection.profile, **options.given("method", "blank_ms")}
    without_stimuli = stimulus_delay([], [], rate_hz, **settings)  # also refuses bad options early
    trains = split_trains(selection.stimuli, rate_hz)
    doubts = _stimulus_doubts(trains, selection.sync.name)
    runs = list(_runs(selection, trains))
    found: dict[Channel, list[TedResult]] = {channel: [] for channel in selection.channels}
    for run in runs:
        for channel, signal in run.span.each_channel():
            surface = _is_surface(selection, channel, options)
            found[channel].append(_judged(run, channel, signal, settings | {"surface": surface}))
    channels = tuple(
        _summed_up(channel, runs, own, options, without_stimuli) for channel, own in found.items()
    )
    for (label, summed), (channel, own) in zip(labelled(channels), found.items(), strict=True):
        notes = [note for each in own for note in each.notes]
        if summed.may_be_far_field and not _is_surface(selection, channel, options):
            notes.append(MAY_BE_FAR_FIELD)
        if _suggests_small_heart(summed, selection, options):
            notes.append(_SMALL_HEART)
        is_own = len(channels) > 1 and options.method == "robust"
        doubts += [f"{label}: {note}" if is_own else note for note in notes]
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


def _suggests_small_heart(channel: TedChannel, selection: Selection, options: TedOptions) -> bool:
    if selection.profile.species or options.blank_ms is not None or not channel.rates:
        return False
    slowest = min(channel.rates, key=lambda each: each.pacing_rate_hz)
    return bool(slowest.delays) and slowest.pacing_rate_hz > _SMALL_HEART_HZ


def _is_surface(selection: Selection, channel: Channel, options: TedOptions) -> bool:
    if options.lead:
        return options.lead == "ecg"
    role = selection.signals.roles[channel]
    return role == "ecg" or (role == "other" and bool(_SURFACE_NAME.fullmatch(channel.name)))


def _judged(run: _Run, channel: Channel, signal: Floats, settings: dict[str, Any]) -> TedResult:
    """One channel in one run, against its earlier response if that is known."""
    span, pacing_rate_hz = run.span, 1000 / run.cycle_ms
    earlier = span.earlier.recall(channel.name, pacing_rate_hz) if span.earlier else None
    onsets = [onset - span.start for onset in run.onsets]
    found = stimulus_delay(signal, onsets, span.rate_hz, earlier=earlier, **settings)
    if span.earlier and found.response and (found.captured_fraction or 0) > _TRUSTED_CAPTURE:
        span.earlier.learn(channel.name, pacing_rate_hz, found.response)
    return found


def _usual_cycle(onsets: Sequence[int]) -> int:
    return statistics.median_low([later - earlier for earlier, later in pairwise(onsets)] or [1])


def _runs(selection: Selection, trains: list[Sequence[int]]) -> Iterator[_Run]:
    rate_hz = selection.rate_hz
    parts = []
    for number, train in enumerate(trains):
        rates_hz = steady_rates_hz(train, rate_hz)
        duration_s = (train[-1] - train[0]) / rate_hz
        needed = math.ceil(max(len(train) / MOST_BEATS_AT_ONCE, duration_s / _LONGEST_READ_S))
        count = min(needed, len(train))
        edges = [len(train) * index // count for index in range(count + 1)]
        parts += [(train[a:b], rates_hz[a:b], number) for a, b in pairwise(edges)]
    for index, (onsets, rates_hz, number) in enumerate(parts):
        cycle = min(_usual_cycle(onsets), round(LONGEST_CYCLE_S * rate_hz))
        start = max(onsets[0] - math.ceil(CYCLES_BEFORE * cycle), selection.start)
        if index and parts[index - 1][0][-1] >= start:
            start = onsets[0]
        # The signal ends at the next stimulus, whose artefact must not pass for a response.
        following = parts[index + 1][0][0] if index + 1 < len(parts) else selection.stop
        after = max(math.ceil(LONGEST_WINDOW_S * rate_hz), CYCLES_AFTER * cycle)
        stop = min(following, onsets[-1] + after)
        progress = part_of(selection.progress, index, len(parts))
        span = replace(selection, start=start, stop=stop, progress=progress)
        yield _Run(span, onsets, rates_hz, number)


def _beats(runs: list[_Run], found: list[TedResult]) -> list[TedBeat]:
    """Only the ends of a train show a delay over the cycle, so its other parts share the doubt."""
    pairs = list(zip(runs, found, strict=True))
    wrapped = [(each.median_ms or 0) > run.cycle_ms for run, each in pairs]
    doubted = {run.train for run, each in pairs if each.reason == MAY_WRAP}
    doubted |= {run.train for run, wraps in zip(runs, wrapped, strict=True) if wraps}
    beats = []
    for (run, each), wraps in zip(pairs, wrapped, strict=True):
        is_doubted = run.train in doubted and not wraps
        for beat, onset, paced_hz in zip(each.beats, run.onsets, run.rates_hz, strict=True):
            kept = PacedBeat(0.0, None, False, MAY_WRAP) if is_doubted else beat
            placed = replace(kept, stimulus_s=onset / run.span.rate_hz)
            beats.append(TedBeat(**vars(placed), pacing_rate_hz=paced_hz))
    return beats


def _summed_up(
    channel: Channel,
    runs: list[_Run],
    found: list[TedResult],
    options: TedOptions,
    without_stimuli: TedResult,
) -> TedChannel:
    beats = _beats(runs, found)
    longest = max(found, key=lambda each: len(each.beats), default=without_stimuli)
    median_ms = median_of(beat.delay_ms for beat in beats)
    judged = [beat.captured for beat in beats if beat.judged and options.method == "robust"]
    reason = commonest(beat.reason for beat in beats) or without_stimuli.reason
    return TedChannel(
        name=channel.name,
        number=channel.number,
        reason=reason if median_ms is None else None,
        median_ms=median_ms,
        captured_fraction=statistics.fmean(judged) if judged else None,
        velocity_m_per_s=options.path_mm / median_ms if options.path_mm and median_ms else None,
        median_r2_next=median_of(beat.r2_next for beat in beats),
        median_r2_next_but_one=median_of(beat.r2_next_but_one for beat in beats),
        blank_ms=longest.blank_ms,
        pattern=None if median_ms is None else longest.pattern,
        components=longest.components,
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
