"""The annotation signals of EDF+ and BDF+: when each record starts, and the marks."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from eprig.device.files.edf.header import EdfHeader, text_of
from eprig.device.files.recording import Mark

_SECONDS = rb"[0-9]{1,15}(?:\.[0-9]*)?"
_LIST = re.compile(rb"([-+]%b)(?:\x15(%b))?\x14(.*)" % (_SECONDS, _SECONDS), re.DOTALL)


@dataclass
class Annotations:
    """The marks and the records' start times of an EDF+ file.

    Times count from the first record's start. A record that does not state its own has None.
    """

    record_starts_s: list[float | None] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    unreadable: int = 0


def read_annotations(
    path: Path, header: EdfHeader, records: int, encoding: str | None
) -> Annotations:
    found, origin_s = Annotations(), 0.0
    with path.open("rb", buffering=0) as file:
        for record in range(records if header.annotation_signals else 0):
            entries = []
            for signal in header.annotation_signals:
                file.seek(header.size_bytes + record * header.record_bytes + signal.offset)
                content = file.read(signal.per_record * header.sample_bytes).rstrip(b"\0")
                entries += [_LIST.fullmatch(each) for each in content.split(b"\0") if each]
            start_s = float(entries[0][1]) if entries and entries[0] else None
            if record == 0:
                origin_s = start_s or 0.0
            found.record_starts_s.append(None if start_s is None else start_s - origin_s)
            found.unreadable += entries.count(None)
            found.marks += [
                Mark(
                    round(float(entry[1]) - origin_s, 9),
                    text_of(text, encoding),
                    float(entry[2]) if entry[2] else None,
                )
                for entry in filter(None, entries)
                for text in entry[3].split(b"\x14")
                if text
            ]
    return found
