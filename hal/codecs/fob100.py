"""Replies of the Omega FOB100 fibre-optic thermometer."""

import re
from dataclasses import dataclass

END = re.compile(rb"\*|Err\s*\d+")
READING = re.compile(r"[+-] ?\d{1,3}\.\d")
NO_READING = "---.-"


@dataclass(frozen=True)
class Reply:
    lines: tuple[str, ...]
    error: str | None

    def field(self, label: str) -> str:
        """The first word after a label such as `Model:`, or nothing."""
        found = re.search(rf"{re.escape(label)}\s*(\S+)", "\r".join(self.lines))
        return found[1] if found else ""


def encode(command: str) -> bytes:
    return command.encode("ascii") + b"\r"


def find_reply(received: bytes, holding: str = "") -> Reply | None:
    """The first whole reply that holds the given text."""
    start = 0
    for end in END.finditer(received):
        text = received[start : end.start()].decode("ascii", "replace")
        if holding in text:
            lines = filter(None, map(str.strip, re.split("[\r\n]", text)))
            return Reply(tuple(lines), None if end[0] == b"*" else end[0].decode())
        start = end.end()
    return None


def fitted_channels(info: Reply) -> int | None:
    """How many channels the reply to `i` tells of. None if it is not that of a FOB100."""
    model = re.match(r"FOB-?10([0124])", info.field("Model:"))
    if model is None:
        return None
    # The manual's unit gives its family and a count. One that gives its own model needs no count.
    count = info.field("NB Channel:") or model[1]
    return int(count) if count in ("1", "2", "4") else None


def temperatures(reply: Reply) -> list[float | None] | None:
    """One for each channel, None where it has no reading; None in all if the reply is garbled."""
    if not all(line == NO_READING or READING.fullmatch(line) for line in reply.lines):
        return None
    return [None if line == NO_READING else float(line.replace(" ", "")) for line in reply.lines]
