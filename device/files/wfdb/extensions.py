"""What eprig adds to a WFDB record: a file of CRCs, and its place in an experiment."""

import json
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Self, TypeGuard

from eprig.device.text.json_text import parse_json

CRC_SUFFIX = ".crc"

_ORIGIN_PREFIX = "eprig "
_CRC_LINE = re.compile(r"([0-9]{1,18}) ([0-9]{1,18}) ([0-9a-f]{8})")


def is_sample_number(value: object) -> TypeGuard[int]:
    """Whether a stored value can be a place on the sample clock, which floats hold exactly."""
    return type(value) is int and 0 <= value < 2**53


@dataclass(frozen=True)
class CheckedBlock:
    """The CRC-32 of the bytes that hold samples `start` up to, but not including, `stop`."""

    start: int
    stop: int
    crc: int

    def line(self) -> str:
        return f"{self.start} {self.stop} {self.crc:08x}"

    @classmethod
    def from_line(cls, line: str) -> Self | None:
        """Parses a line of a .crc file; None if it is torn or makes no sense."""
        match = _CRC_LINE.fullmatch(line)
        if match is None or int(match[1]) >= int(match[2]):
            return None
        return cls(int(match[1]), int(match[2]), int(match[3], 16))


@dataclass(frozen=True)
class RecordOrigin:
    """A record's place in its experiment, kept in its own header in case the event is lost."""

    label: str
    step: str
    first_sample: int
    simulated: bool

    def comment(self) -> str:
        return _ORIGIN_PREFIX + json.dumps(asdict(self))

    @classmethod
    def from_comments(cls, comments: Iterable[str]) -> Self | None:
        for comment in comments:
            if not comment.startswith(_ORIGIN_PREFIX):
                continue
            try:
                fields = parse_json(comment.removeprefix(_ORIGIN_PREFIX))
                if not is_sample_number(fields["first_sample"]):
                    continue
                return cls(
                    str(fields["label"]),
                    str(fields["step"]),
                    fields["first_sample"],
                    bool(fields["simulated"]),
                )
            except (ValueError, KeyError, TypeError):
                continue
        return None
