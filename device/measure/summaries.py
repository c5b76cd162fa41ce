"""Pools any metric over one heart's recordings, into the summary values that it declares."""

import statistics
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

from eprig.analysis.statistics.classical import pool
from eprig.device.measure import pooling
from eprig.device.measure.beatwise import mixed_cycle_doubts
from eprig.device.measure.catalogue import DF, Method
from eprig.device.measure.groups import RecordingGroup
from eprig.device.measure.metric import Metric, Options, Summary
from eprig.device.measure.pacing import usual_rate_hz
from eprig.device.measure.pooling import UnpacedStretch
from eprig.device.measure.result import Measurement, Row, commonest
from eprig.device.measure.selection import Choice, Progress, Selection, no_progress, part_of
from eprig.device.measure.unablated import Unablated


@dataclass(frozen=True)
class SummaryValue:
    """`count` is the observations behind it. Only a paced metric has a pacing rate."""

    value: float | None
    count: int = 0
    pacing_rate_hz: float | None = None
    reason: str | None = None


class Summariser:
    """Summary values of some groups of recordings, one group for each experiment of a heart."""

    def __init__(
        self,
        groups: Sequence[RecordingGroup],
        when: str,
        choice: Choice,
        method: Method = "robust",
        progress: Progress = no_progress,
    ) -> None:
        """`when` places the groups in a sentence, as in "there is no recording after"."""
        self._groups, self._when, self._choice = groups, when, choice
        self._method, self._progress = method, progress
        self._doubts: list[str] = []
        self._whole: dict[Hashable, Measurement] = {}  # shared by a metric's several summaries

    @property
    def doubts(self) -> list[str]:
        """Of all that has been measured so far."""
        return [*self._doubts, *(text for group in self._groups for text in group.warnings)]

    def values(self, metric: Metric, summary: Summary, rates_hz: list[float]) -> list[SummaryValue]:
        """One value or, for a paced metric, one for each rate. `rates_hz` gathers the rates met."""
        options = summary_options(metric, summary, self._method)
        if metric.rhythm == "paced":
            return self._paced_values(metric, summary, options, rates_hz)
        if metric.rhythm == "either":
            return [self._value_of_all(metric, summary, options)]
        kept, why_none = self._rhythm
        if not kept:
            return [SummaryValue(None, reason=why_none)]
        rows: list[tuple[Hashable, Row]] = []
        for index, stretch in kept:
            found: Measurement = stretch.df
            if metric is not DF or summary.options:
                span = stretch.selection.start, stretch.selection.stop
                selection = pooling.channels_of(stretch.selection.signals, metric, self._choice)
                found = self._measure(metric, summary, selection.during(*span), options)
            rows += [(index, row) for row in found.observations()]
        return [pooled(summary, rows)]

    def _paced_values(
        self, metric: Metric, summary: Summary, options: Options, rates_hz: list[float]
    ) -> list[SummaryValue]:
        by_rate: dict[float, list[tuple[Hashable, Row]]] = defaultdict(list)
        for index, group in enumerate(self._groups):
            unablated = Unablated(group.experiment, self._choice)
            selections = pooling.paced_selections(group, metric, self._choice)
            for selection in map(unablated.inform, selections):
                for row in self._measure(metric, summary, selection, options).observations():
                    if rate_hz := row["pacing_rate_hz"]:
                        by_rate[usual_rate_hz(rate_hz, rates_hz)].append((index, row))
        if not by_rate:
            reason = pooling.why_not_paced(self._groups[0], metric, self._choice, self._when)
            return [SummaryValue(None, reason=reason)]
        return [pooled(summary, rows, rate_hz) for rate_hz, rows in by_rate.items()]

    def _value_of_all(self, metric: Metric, summary: Summary, options: Options) -> SummaryValue:
        """Pooled over every recording, paced or not."""
        rows: list[tuple[Hashable, Row]] = []
        for index, group in enumerate(self._groups):
            for signals, selection in pooling.selections(group.recordings, metric, self._choice):
                if (key := (signals, metric.name, options)) not in self._whole:
                    self._whole[key] = found = metric.measure(selection, options)
                    self._doubts += [f"{metric.title} {self._when}: {d}" for d in found.doubts]
                rows += [(index, row) for row in self._whole[key].observations()]
        if not rows:
            return SummaryValue(None, reason=f"no recording {self._when} has a channel for it")
        cycles_ms = (row.get("cycle_ms") for _, row in rows)
        self._doubts += mixed_cycle_doubts(f"the beats {self._when}", cycles_ms)
        return pooled(summary, rows)

    def _measure(
        self, metric: Metric, summary: Summary, selection: Selection, options: Options
    ) -> Measurement:
        found = metric.measure(selection, options)
        self._doubts += [f"{summary.title} {self._when}: {d.rstrip('.')}." for d in found.doubts]
        return found

    @cached_property
    def _rhythm(self) -> tuple[list[tuple[int, UnpacedStretch]], str]:
        """The fastest rhythm's stretches, each with its group's index, or why there are none."""
        placed = []
        for index, group in enumerate(self._groups):
            progress = part_of(self._progress, index, len(self._groups))
            own = pooling.unpaced_stretches(group, self._choice, self._method, progress)
            placed += [(index, stretch) for stretch in own]
        stretches = [stretch for _, stretch in placed]
        if not (found := pooling.rhythms(stretches)):
            return [], pooling.why_no_rhythm(stretches, self._when)
        self._doubts += pooling.rhythm_doubts(found[0], found, self._when)
        kept = {id(stretch) for stretch in found[0].stretches}
        return [(index, stretch) for index, stretch in placed if id(stretch) in kept], ""


def summary_options(metric: Metric, summary: Summary, method: Method = "robust") -> Options:
    """The metric's defaults, but for the method and what the summary itself needs."""
    has_method = any(each.name == "method" for each in fields(metric.options))
    return metric.options(**({"method": method} if has_method else {}), **summary.options)


def pooled(
    summary: Summary, rows: Iterable[tuple[Hashable, Row]], pacing_rate_hz: float | None = None
) -> SummaryValue:
    """Pool observations, each given with its experiment. A variance is taken within channels."""
    by_channel: dict[Hashable, list[float]] = defaultdict(list)
    reasons = []
    for experiment, row in rows:
        if (value := row[summary.column]) is None:
            reasons.append(row.get("reason"))
        else:
            by_channel[experiment, row.get("channel")].append(value)
    series = list(by_channel.values())
    values = [value for each in series for value in each]
    if not values:
        return SummaryValue(None, 0, pacing_rate_hz, commonest(reasons) or "nothing was measured")
    if summary.pooling == "median":
        return SummaryValue(statistics.median(values), len(values), pacing_rate_hz)
    if summary.pooling == "mean":
        return SummaryValue(statistics.fmean(values), len(values), pacing_rate_hz)
    if len(values) == len(series):
        reason = "a variance needs two values of one channel"
        return SummaryValue(None, len(values), pacing_rate_hz, reason)
    moments = [
        (len(s), statistics.fmean(s), statistics.variance(s) if s[1:] else 0) for s in series
    ]
    return SummaryValue(pool(moments).variance, len(values), pacing_rate_hz)
