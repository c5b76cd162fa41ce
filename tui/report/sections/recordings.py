"""The recordings, and how much of them the pictures rest on."""

from collections.abc import Iterator

from eprig.device.measure.recorded import RecordedSignals
from eprig.tui.report.contents import Absent, Contents
from eprig.tui.report.featured import spread
from eprig.tui.report.markup import Html, note, table
from eprig.tui.text.tables import ABSENT, counted, figure

MOST_LISTED = 100


def section(contents: Contents) -> Iterator[Html]:
    if not contents.recordings:
        raise Absent("Nothing was recorded.")
    drawn = {each.signals.name for each in contents.featured}
    listed = [each for each in contents.recordings if each.name in drawn]
    rest = [each for each in contents.recordings if each.name not in drawn]
    listed += spread(rest, MOST_LISTED - len(listed))
    yield table(
        ["Recording", "Label", "Step", ">Start", ">Length", "Traces and spectra use"],
        [
            (
                each.name,
                (each.entry and each.entry.label) or ABSENT,
                each.step.replace("_", " ") if contents.experiment else ABSENT,
                figure(each.start_s, ".1f", "s"),
                figure(each.recording.duration_s, ".1f", "s"),
                _used(contents, each),
            )
            for each in sorted(listed, key=lambda each: each.start_s)
        ],
    )
    if hidden := len(contents.recordings) - len(listed):
        yield note(f"Left out for length: {counted(hidden, 'recording')}. `eprig info` lists all.")


def _used(contents: Contents, signals: RecordedSignals) -> str:
    spans = [each.selection for each in contents.featured if each.signals.name == signals.name]
    if any((each.start, each.stop) == signals.held for each in spans):
        return "all of it"
    return " and ".join(f"{each.start_s:.1f} to {each.end_s:.1f} s" for each in spans) or ABSENT
