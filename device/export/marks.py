"""Gathers a recording's events: its own marks, its experiment's log, and the stimuli."""

import json
from collections.abc import Iterator

import numpy as np

from eprig.analysis import find_stimuli
from eprig.device.export.wfdb import STIMULUS
from eprig.device.files.recording import Channel, Mark, Recording
from eprig.device.store.experiment import Event, Experiment

CLOCK_KEYS = ("kind", "sample", "time_s", "utc")
_SEARCHED_SAMPLES = 1 << 19
_OVERLAP_S = 1.0
_LEAST_SWING = 0.1  # of the largest; a stretch with no pulse must not make some of pick-up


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


def stimulus_marks(recording: Recording, sync: Channel, start: int, stop: int) -> list[Mark]:
    overlap = min(round(_OVERLAP_S * recording.rate_hz), _SEARCHED_SAMPLES) + 1
    found = []
    for first in range(start, stop, _SEARCHED_SAMPLES):
        last, begin = min(first + _SEARCHED_SAMPLES, stop), max(first - overlap, 0)
        signal = recording.read([sync], begin, min(last + overlap, recording.samples))[:, 0]
        onsets = find_stimuli(signal, recording.rate_hz) + begin
        if (onsets := onsets[(onsets >= first) & (onsets < last)]).size:
            found.append((np.nanmax(signal) - np.nanmin(signal), onsets))
    least = _LEAST_SWING * max((swing for swing, _ in found), default=0)
    return [
        Mark(onset / recording.rate_hz, STIMULUS, 0.0)
        for swing, onsets in found
        if swing >= least
        for onset in onsets.tolist()
    ]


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
