"""The summary values of each routine metric that has no section of its own."""

from collections.abc import Iterator

from eprig.device.measure.catalogue import DF, SUMMARIES, TED, routine_summaries
from eprig.device.measure.comparison import SIDES
from eprig.device.measure.groups import POOLED_STEPS, RecordingGroup
from eprig.device.measure.selection import Choice
from eprig.device.measure.summaries import Summariser
from eprig.tui.report.contents import Contents
from eprig.tui.report.markup import Html, table
from eprig.tui.text.tables import ABSENT, figure


def section(contents: Contents) -> Iterator[Html]:
    """Yields nothing, and so is left off the page, if there is no such metric."""
    units = [channel.unit for each in contents.recordings for channel in each.channels]
    routine = (SUMMARIES[name] for name in routine_summaries(units))
    wanted = [pair for pair in routine if pair[0] not in (TED, DF)]
    if not wanted:
        return
    pooled = tuple(each for each in contents.recordings if each.step in POOLED_STEPS)
    groups = {"in all": RecordingGroup(pooled, contents.experiment)}
    if contents.sides:
        groups = dict(zip(SIDES, contents.sides, strict=True))
    rows = []
    for when, group in groups.items():
        summariser = Summariser([group], when, Choice())
        rows += [
            (
                summary.title,
                when,
                figure(each.pacing_rate_hz, ".3g", "Hz") if metric.rhythm == "paced" else ABSENT,
                figure(each.value, summary.style, summary.unit),
                each.count,
                each.reason or "",
            )
            for metric, summary in wanted
            for each in summariser.values(metric, summary, [])
        ]
        contents.warnings += summariser.doubts
    yield table(["", "When", ">Pacing", ">Value", ">Observations", ""], rows)
