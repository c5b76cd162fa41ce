"""The report's sections. To add one, write its function and list it in `SECTIONS`."""

from collections.abc import Callable, Iterable

from eprig.tui.report.contents import Contents
from eprig.tui.report.markup import Html
from eprig.tui.report.sections import (
    comparison,
    delay,
    dipole,
    frequency,
    log,
    lorenz,
    maps,
    provenance,
    recordings,
    rf,
    steps,
    summaries,
    traces,
)

# It yields its pieces, or raises `Absent` with the reason why it has none.
Section = Callable[[Contents], Iterable[Html]]

SECTIONS: dict[str, Section] = {
    "Before and after": comparison.section,
    "TED over time": delay.section,
    "RF delivery": rf.section,
    "Traces": traces.section,
    "Dominant frequency": frequency.section,
    "Lorenz plots": lorenz.section,
    "Other metrics": summaries.section,
    "Maps": maps.section,
    "Origin and guidance": dipole.section,
    "Protocol steps": steps.section,
    "Recordings": recordings.section,
    "Events": log.section,
    "Parameters and versions": provenance.section,
}
