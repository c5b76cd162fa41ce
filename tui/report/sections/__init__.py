"""The report's sections. To add one, write its function and list it in `SECTIONS`."""

from collections.abc import Callable, Iterable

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
    traces,
)
from eprig.tui.report.study import Study

# It yields its pieces, or raises `Absent` with the reason why it has none.
Section = Callable[[Study], Iterable[Html]]

SECTIONS: dict[str, Section] = {
    "Before and after": comparison.section,
    "TED over time": delay.section,
    "RF delivery": rf.section,
    "Traces": traces.section,
    "Dominant frequency": frequency.section,
    "Lorenz plots": lorenz.section,
    "Maps": maps.section,
    "Origin and guidance": dipole.section,
    "Protocol steps": steps.section,
    "Recordings": recordings.section,
    "Events": log.section,
    "Parameters and versions": provenance.section,
}
