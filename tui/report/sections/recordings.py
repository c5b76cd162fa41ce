"""The recordings, and how much of them the pictures rest on."""

from collections.abc import Iterator

from eprig.tui.report.markup import Html, note, table
from eprig.tui.report.study import Absent, Study, spread
from eprig.tui.report.take import Take
from eprig.tui.text.tables import ABSENT, counted, figure

MOST_LISTED = 100


def section(study: Study) -> Iterator[Html]:
    if not study.takes:
        raise Absent("Nothing was recorded.")
    rest = [take for take in study.takes if take not in study.featured]
    listed = study.featured + spread(rest, MOST_LISTED - len(study.featured))
    yield table(
        ["Recording", "Label", "Step", ">Start", ">Length", "Traces and spectra use"],
        [
            (
                take.name,
                take.label or ABSENT,
                take.step.replace("_", " ") if study.experiment else ABSENT,
                figure(take.start_s, ".1f", "s"),
                figure(take.recording.duration_s, ".1f", "s"),
                _used(take) if take in study.featured else ABSENT,
            )
            for take in sorted(listed, key=lambda take: take.start_s)
        ],
    )
    if hidden := len(study.takes) - len(listed):
        yield note(f"Left out for length: {counted(hidden, 'recording')}. `eprig info` lists all.")


def _used(take: Take) -> str:
    whole = take.stop == take.recording.samples
    return "all of it" if whole else f"the first {take.stop / take.recording.rate_hz:.0f} s"
