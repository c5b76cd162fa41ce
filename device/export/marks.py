"""Gathers a recording's events: its own marks, and its experiment's log."""

import json
from collections.abc import Iterator

from eprig.device.files.recording import Mark, Recording
from eprig.device.store.experiment import Event, Experiment

CLOCK_KEYS = ("kind", "sample", "time_s", "utc")


def labels_of(recording: Recording | None, experiment: Experiment | None) -> list[str]:
    """What says that these are no measurements of a real preparation, made there and then."""
    found = []
    if (recording and recording.simulated) or (experiment and experiment.simulated):
        found.append("SIMULATED")
    if replay := (experiment and experiment.replay) or (recording and recording.replay):
        found.append(f"REPLAY of {replay}")
    return found


def own_marks(recording: Recording) -> list[Mark]:
    """Without an earlier export's labels and padding, which are written anew."""
    labels, end_s = labels_of(recording, None), recording.duration_s - 0.5 / recording.rate_hz
    return [
        mark
        for mark in recording.marks
        if mark.text not in labels and not (mark.text == "BAD_ACQ_SKIP" and mark.time_s > end_s)
    ]


def logged_marks(experiment: Experiment, first_sample: int, rate_hz: float) -> Iterator[Mark]:
    for event in experiment.events:
        lost, begun = event.get("samples"), event.get("first_sample")
        if event["kind"] == "gap" and isinstance(lost, int) and isinstance(begun, int):
            yield Mark((begun - first_sample) / rate_hz, describe(event), lost / rate_hz)
        else:
            yield Mark((event["sample"] - first_sample) / rate_hz, describe(event), 0.0)


def describe(event: Event) -> str:
    if event["kind"] == "note":
        return f"note: {event.get('text')}"
    return f"{event['kind']} {details(event)}".strip()


def details(event: Event, *without: str) -> str:
    rest = {key: each for key, each in event.items() if key not in (*CLOCK_KEYS, *without)}
    return json.dumps(rest, ensure_ascii=False) if rest else ""


def within(marks: list[Mark], recording: Recording, start: int, stop: int) -> list[Mark]:
    """Those that touch the range, cut to it, in order and counted from its start."""
    rate_hz = recording.rate_hz
    kept = []
    for mark in marks:
        first = round(mark.time_s * rate_hz, 6)
        last = round(first + (mark.duration_s or 0) * rate_hz, 6)
        if start <= first < stop or first < start < last or first == stop == recording.samples:
            first, last = max(first, start), max(min(last, stop), first)
            kept.append(Mark((first - start) / rate_hz, mark.text, (last - first) / rate_hz))
    return sorted(kept, key=lambda mark: mark.time_s)
