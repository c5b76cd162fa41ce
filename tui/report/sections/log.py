"""The event log."""

from collections.abc import Iterator

from eprig.device.store.experiment import Event
from eprig.tui.report.contents import Absent, Contents
from eprig.tui.report.markup import Html, in_words, note, table
from eprig.tui.text.tables import counted, figure

FAULTS = ("alarm", "trip", "gap")
CAUTIONS = ("run ended", "command failed", "refused", "warning")
MOST_SHOWN = 300

# Other sections draw or list these.
_ROUTINE = ("rf_reading", "guidance", "armed", "recording_started", "recording_ended", "step_ended")
_FIRST_TO_GO = ("train_started", "train_ended", "step_started", "answer", "command", "stop")
_PLUMBING = ("kind", "sample", "time_s", "utc", "job", "ticket", "sha256", "first_sample", "at")
_NESTED = ("settings", "step", "parameters")
_SENTENCES = ("text", "message", "remedy")


def section(contents: Contents) -> Iterator[Html]:
    logged = contents.require_experiment().events
    events = [event for event in logged if event["kind"] not in _ROUTINE]
    if not events:
        raise Absent("The log holds nothing but recordings and readings.")
    kept = sorted(sorted(range(len(events)), key=lambda i: _rank(events[i]))[:MOST_SHOWN])
    shown = [events[index] for index in kept]
    yield table(
        [">Time", "Event", "Details"],
        [
            (
                figure(contents.time_s(each), ".1f", "s"),
                each["kind"].replace("_", " "),
                details(each),
            )
            for each in shown
        ],
        [_style(each) for each in shown],
    )
    if hidden := len(events) - len(shown):
        yield note(f"Left out for length, routine ones first: {counted(hidden, 'event')}.")
    yield note(
        f"events.jsonl holds all {len(logged)} events, with each arming, RF reading, step's "
        "result and recording's start and end."
    )


def trouble(event: Event) -> str | None:
    """The kind, in words, of an event that tells of something gone wrong."""
    kind: str = event["kind"].replace("_", " ")
    finished = kind == "run ended" and not event.get("message")
    return kind if kind in (*FAULTS, *CAUTIONS) and not finished else None


def details(event: Event) -> str:
    if event["kind"] == "gap":
        return f"{event.get('samples')} samples were lost: {event.get('cause')}"
    sentences = " ".join(str(event[key]) for key in _SENTENCES if event.get(key))
    rest = {key: each for key, each in event.items() if key not in (*_PLUMBING, *_SENTENCES)}
    # The account and process number in brackets are nothing to a reader elsewhere.
    by = str(rest.pop("by", None) or "").partition(" (")[0]
    if event["kind"] == "answer":
        said = "yes" if rest.pop("yes", None) else "no"
        sentences += f" → {said}" + ("" if rest.pop("in_person", None) else ", not in person")
        rest.pop("to", None)
    elif event["kind"] == "step_started":
        sentences = f"Step {rest.pop('number', '')}: {rest.pop('do', '')}"
    nested = [rest.pop(key) for key in _NESTED if isinstance(rest.get(key), dict)]
    parts = [sentences, in_words(rest), *map(in_words, nested), by and f"by {by}"]
    return " · ".join(filter(None, parts))


def _rank(event: Event) -> int:
    if kind := trouble(event):
        return 0 if kind in ("alarm", "trip") else 2
    return 1 if event["kind"] == "note" else 3 + (event["kind"] in _FIRST_TO_GO)


def _style(event: Event) -> str:
    if kind := trouble(event):
        return "fault" if kind in FAULTS else "caution"
    return "remark" if event["kind"] == "note" else ""
