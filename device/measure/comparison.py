"""TED and DF variance before ablation against after, at one pacing rate and in one rhythm."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, product

from eprig.analysis.statistics.before_after import (
    DelayComparison,
    VarianceComparison,
    compare_delays,
    compare_df_variance,
)
from eprig.device.measure import pooling
from eprig.device.measure.catalogue import TED, Method, TedOptions
from eprig.device.measure.earlier import EarlierResponses
from eprig.device.measure.groups import RecordingGroup
from eprig.device.measure.metrics import ted
from eprig.device.measure.pacing import same_rate
from eprig.device.measure.pooling import Rhythm
from eprig.device.measure.result import commonest, distinct, present
from eprig.device.measure.selection import Choice, Progress, Selection, no_progress, part_of
from eprig.device.measure.signals import unit_doubts
from eprig.device.measure.species import shared_species

SIDES = ("before", "after")

_FINEST_TED_STEP_MS = (
    1.0  # a faster signal is decimated to this before it is timed, times time_scale
)


@dataclass(frozen=True)
class Used:
    """What one side of one metric rests on. `examined` counts stimuli or DF segments."""

    recordings: Sequence[str]
    channels: Sequence[str]
    examined: int
    stretches: Sequence[Selection] = field(default=(), compare=False)

    @classmethod
    def of(cls, stretches: Sequence[Selection], examined: int) -> "Used":
        channels = distinct(each.signals.label(c) for each in stretches for c in each.channels)
        return cls(distinct(each.signals.name for each in stretches), channels, examined, stretches)


@dataclass(frozen=True)
class Comparison:
    """Each pair is (before, after)."""

    ted: DelayComparison
    pacing_rate_hz: float | None
    ted_used: tuple[Used, Used]
    df: VarianceComparison
    df_used: tuple[Used, Used]
    warnings: tuple[str, ...]
    species: str | None = None


@dataclass(frozen=True)
class _SteadyRun:
    """Successive beats of a train at one rate. `stretch` runs from the first to the last's end."""

    stretch: Selection
    rate_hz: float
    beats: tuple[ted.TedBeat, ...]


def compare(
    before: RecordingGroup,
    after: RecordingGroup,
    choice: Choice | None = None,
    method: Method = "robust",
    progress: Progress = no_progress,
) -> Comparison:
    groups, choice = (before, after), choice or Choice()
    species, doubts = shared_species(each.profile for group in groups for each in group.recordings)
    delays, rate_hz, ted_used = _compare_ted(groups, choice, method, doubts)
    variances, df_used = _compare_df(groups, choice, method, doubts, progress)
    warnings = distinct([*before.warnings, *after.warnings, *doubts])
    return Comparison(delays, rate_hz, ted_used, variances, df_used, warnings, species)


def _compare_ted(
    groups: Sequence[RecordingGroup], choice: Choice, method: Method, doubts: list[str]
) -> tuple[DelayComparison, float | None, tuple[Used, Used]]:
    earlier, runs = EarlierResponses(), []
    for group in groups:
        runs.append(list(_steady_runs(group, choice, method, earlier, doubts)))
        earlier.freeze()
    rate_hz = _common_rate_hz(runs)
    used, delays_ms, reasons = [], [], []
    for when, group, own in zip(SIDES, groups, runs, strict=True):
        chosen = _at_rate(own, rate_hz) if rate_hz else []
        beats = [beat for run in chosen for beat in run.beats]
        used.append(Used.of(tuple(run.stretch for run in chosen), len(beats)))
        delays_ms.append(_delays_ms(chosen))
        if not own:
            reasons.append(pooling.why_not_paced(group, TED, choice, when))
        elif not chosen:
            rates = " and ".join(distinct(f"{each.rate_hz:.3g}" for each in own))
            reasons.append(f"pacing {when} was at {rates} Hz, a rate the other side lacks")
        elif not delays_ms[-1]:
            reasons.append(f"no beat was captured {when} ({commonest(b.reason for b in beats)})")
    stretches = [stretch for side in used for stretch in side.stretches]
    scales = (each.profile.time_scale if method == "robust" else 1 for each in stretches)
    finest_ms = _FINEST_TED_STEP_MS * max(scales, default=1)
    steps_ms = [1000 / stretch.rate_hz for stretch in stretches]
    found = compare_delays(*delays_ms, resolution_ms=max([finest_ms, *steps_ms]))
    return replace(found, reason=_joined(reasons) or found.reason), rate_hz, (used[0], used[1])


def _steady_runs(
    group: RecordingGroup,
    choice: Choice,
    method: Method,
    earlier: EarlierResponses,
    doubts: list[str],
) -> Iterator[_SteadyRun]:
    for selection in pooling.paced_selections(group, TED, choice):
        found = ted.measure(replace(selection, earlier=earlier), TedOptions(method=method))
        doubts += [*(f"TED: {doubt}." for doubt in found.doubts), *unit_doubts(selection.channels)]
        for rate_hz, run in groupby(found.channels[0].beats, lambda beat: beat.pacing_rate_hz):
            if rate_hz:
                beats = tuple(run)
                start = round(beats[0].stimulus_s * selection.rate_hz)
                stop = round((beats[-1].stimulus_s + 1 / rate_hz) * selection.rate_hz)
                yield _SteadyRun(selection.during(start, min(stop, selection.stop)), rate_hz, beats)


def _common_rate_hz(runs: list[list[_SteadyRun]]) -> float | None:
    """Conduction depends on the rate, so both sides use one: that with the most captured beats."""
    paced_sides = [side for side in runs if side]

    def evidence(rate_hz: float) -> list[int]:
        return sorted(len(_delays_ms(_at_rate(side, rate_hz))) for side in paced_sides)

    rates_hz = dict.fromkeys(run.rate_hz for side in paced_sides for run in side)
    shared = [rate for rate in rates_hz if all(_at_rate(side, rate) for side in paced_sides)]
    return max(shared, key=evidence, default=None)


def _at_rate(runs: list[_SteadyRun], rate_hz: float) -> list[_SteadyRun]:
    return [each for each in runs if same_rate(each.rate_hz, rate_hz)]


def _delays_ms(runs: list[_SteadyRun]) -> list[float]:
    return list(present(beat.delay_ms for run in runs for beat in run.beats))


def _compare_df(
    groups: Sequence[RecordingGroup],
    choice: Choice,
    method: Method,
    doubts: list[str],
    progress: Progress,
) -> tuple[VarianceComparison, tuple[Used, Used]]:
    stretches = [
        pooling.unpaced_stretches(group, choice, method, part_of(progress, index, 2))
        for index, group in enumerate(groups)
    ]
    rhythms = [pooling.rhythms(each) for each in stretches]
    kept = _common_rhythm(*rhythms)
    used, values_hz, reasons = [], [], []
    for when, own, found, rhythm in zip(SIDES, stretches, rhythms, kept, strict=True):
        pooled = rhythm.stretches if rhythm else own
        channels = [channel for each in pooled for channel in each.df.channels]
        examined = sum(len(channel.df_hz) for channel in channels)
        used.append(Used.of(tuple(each.selection for each in pooled), examined))
        by_number: dict[int, list[float]] = {}
        for channel in channels:
            in_step = (math.nan if hz is None else hz for hz in channel.df_hz)
            by_number.setdefault(channel.number, []).extend(in_step)
        values_hz.append(list(by_number.values()))
        if rhythm:
            doubts += pooling.rhythm_doubts(rhythm, found, when)
        else:
            reasons.append(pooling.why_no_rhythm(own, when))
    if kept[0] and kept[1]:
        if not kept[0].is_like(kept[1].rate_hz):
            doubts.append(
                f"The rhythm is near {kept[0].rate_hz:.1f} Hz before and {kept[1].rate_hz:.1f} Hz "
                "after, so the DF variances may be those of different rhythms."
            )
        if set(used[0].channels) != set(used[1].channels):
            doubts.append("DF comes from different channels before and after; see --channel.")
    variances = compare_df_variance(*values_hz, method=method)
    return replace(variances, reason=_joined(reasons) or variances.reason), (used[0], used[1])


def _common_rhythm(
    before: list[Rhythm], after: list[Rhythm]
) -> tuple[Rhythm | None, Rhythm | None]:
    """The fastest rhythm that both sides have, or else the fastest of each."""
    for first, second in product(before, after):
        if first.is_like(second.rate_hz):
            return first, second
    return next(iter(before), None), next(iter(after), None)


def _joined(reasons: Iterable[str]) -> str:
    return "; ".join(distinct(reasons))
