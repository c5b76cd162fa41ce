"""Works out where a stored experiment left off, so that a controller can go on with it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from eprig.device.files import open_recording
from eprig.device.files.wfdb.extensions import is_sample_number
from eprig.device.files.wfdb.record import checked_blocks
from eprig.device.store.experiment import Experiment
from eprig.hal.errors import InputError

_RECORD_FILE = re.compile(r"([0-9]{3,9})(-[a-z0-9-]*)?\.(hea|dat|crc)")


@dataclass(frozen=True)
class ClockEnd:
    """The end of the part of the sample clock that an experiment has used.

    No event lies after `sample`, and every stored or lost sample lies before it. `utc` is when
    the clock stood there, by the PC's clock, or None if no event tells.
    """

    sample: int
    utc: datetime | None


def clock_end(experiment: Experiment) -> ClockEnd:
    """Finds where an experiment's sample clock ends.

    Counts events, gaps and records, also those that a crash left unclosed or unlogged.
    """
    sample = max([0, *_event_ends(experiment), *_record_ends(experiment)])
    for event in reversed(experiment.events):
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            logged = datetime.fromisoformat(event["utc"])
            later = timedelta(seconds=(sample - event["sample"]) / experiment.rate_hz)
            if logged.tzinfo is not None:
                return ClockEnd(sample, logged + later)
    return ClockEnd(sample, None)


def last_record_number(experiment: Experiment) -> int:
    """The highest number that a file in the folder or a logged record has, or 0."""
    names = [path.name for path in experiment.path.iterdir()]
    names += [str(event.get("record")) for event in experiment.events]
    matches = filter(None, map(_RECORD_FILE.fullmatch, names))
    return max((int(match[1]) for match in matches), default=0)


def _event_ends(experiment: Experiment) -> Iterator[int]:
    for event in experiment.events:
        yield event["sample"]
        if event["kind"] == "gap" and is_sample_number(event.get("samples")):
            yield event["sample"] + event["samples"]


def _record_ends(experiment: Experiment) -> Iterator[int]:
    """Yields where each record ends.

    A record whose header or samples are missing still reaches as far as its CRCs.
    """
    first_samples = {
        event["record"]: event["sample"]
        for event in experiment.events
        if event["kind"] == "recording_started" and _RECORD_FILE.fullmatch(str(event.get("record")))
    }
    first_samples |= {each.path.name: each.first_sample for each in experiment.recordings}
    for name, first_sample in first_samples.items():
        header = experiment.path / name
        lengths = [0, *(block.stop for block in checked_blocks(header))]
        with suppress(InputError):
            lengths.append(open_recording(header).samples)
        yield first_sample + max(lengths)
