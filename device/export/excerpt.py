"""What is exported: some channels of a stretch of a recording, with its events."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.recording import Channel, Mark, Recording

Values = NDArray[np.float64]

PIECE_VALUES = 1 << 19
_SPELLINGS = str.maketrans({"µ": "u", "μ": "u", "°": "deg", "Ω": "ohm", "²": "^2"})


@dataclass
class Excerpt:
    """Marks count from `start`. A writer adds to `warnings` whatever its format could not keep."""

    recording: Recording
    channels: list[Channel]
    start: int
    stop: int
    marks: list[Mark] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)  # SIMULATED, REPLAY of ...
    progress: Callable[[float], None] = lambda share: None
    warnings: list[str] = field(default_factory=list)
    rounding: dict[Channel, float] = field(default_factory=dict)  # largest change, in its unit

    @property
    def samples(self) -> int:
        return self.stop - self.start

    @property
    def rate_hz(self) -> float:
        return float(self.recording.rate_hz)

    @property
    def origin(self) -> list[str]:
        """The labels and the source, which every format carries."""
        name, start_s = self.recording.path.name, self.start / self.rate_hz
        return [*self.labels, f"Exported from {name}, from {start_s:.10g} s"]

    def pieces(
        self, shares: tuple[float, float], multiple: int = 1
    ) -> Iterator[tuple[int, Values]]:
        """Each piece with its first row. Progress runs from one of `shares` to the other."""
        size = max(PIECE_VALUES // len(self.recording.channels) // multiple, 1) * multiple
        for first in range(0, self.samples, size):
            last = min(first + size, self.samples)
            yield first, self.recording.read(self.channels, self.start + first, self.start + last)
            self.progress(shares[0] + (shares[1] - shares[0]) * last / self.samples)


def one_line(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text).strip()


def in_ascii(text: str) -> str:
    """For headers. Other readers drop what is not ASCII, which would turn µV into V."""
    letters = unicodedata.normalize("NFKD", one_line(text).translate(_SPELLINGS))
    bare = "".join(each for each in letters if not unicodedata.combining(each))
    return bare.encode("ascii", "replace").decode()


def safe_stem(text: str) -> str:
    """A name that stays in its folder, and that WFDB accepts for a record."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", in_ascii(text)).strip("_-")[:100] or "recording"


def split_text(text: str, most_bytes: int, encoding: str) -> Iterator[bytes]:
    """A long text as several annotations. Each but the first starts with three dots."""
    whole = one_line(text).encode(encoding, "backslashreplace") or b"mark"
    while len(whole) > most_bytes:
        part = whole[:most_bytes].decode(encoding, "ignore").encode(encoding)
        yield part
        whole = b"..." + whole[len(part) :]
    yield whole


def decimal(value: float, places: int | None = None) -> str:
    return np.format_float_positional(float(value), places, trim="-")
