"""What every file format is read as."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.limits import check_size
from eprig.hal.errors import InputError

UNKNOWN_UNIT = "unknown"
_MOST_NAMES_LISTED = 40


@dataclass(frozen=True)
class Channel:
    """One channel of a recording.

    `number` counts from 1, as `eprig info` shows it.

    `native_rate_hz` is set if the file holds this channel at a lower rate than the recording's.
    """

    number: int
    name: str
    unit: str
    native_rate_hz: float | None = None


@dataclass(frozen=True)
class Mark:
    """An annotation or a comment, timed from the start of the file."""

    time_s: float
    text: str
    duration_s: float | None = None


class Recording(ABC):
    """Evenly sampled channels. Holds no file open.

    `warnings` grows when reading finds damage, so look at it afterwards. `simulated` is true only
    if the file says so. `format` names the file's format, and `marks` holds its annotations.
    """

    format: str = "unknown"
    channels: tuple[Channel, ...]
    marks: tuple[Mark, ...]

    def __init__(
        self,
        path: Path,
        rate_hz: float,
        samples: int,
        channels: Sequence[Channel],
        *,
        simulated: bool = False,
        format: str | None = None,
        marks: Sequence[Mark] = (),
    ) -> None:
        check_size(path.name, channels=len(channels), samples=samples, rate_hz=rate_hz)
        self.format = format or self.format
        self.marks = tuple(sorted(marks, key=lambda mark: mark.time_s))
        self.path = path
        self.rate_hz = rate_hz
        self.samples = samples
        self.channels = tuple(channels)
        self.simulated = simulated
        self.warnings: list[str] = []
        self.replay: str | None = None  # the name of the file that stood in for the DAQ
        # By channel number, where the file holds whole counts: (counts per unit, count at zero).
        self.count_scales: dict[int, tuple[float, float]] = {}

    @property
    def duration_s(self) -> float:
        return self.samples / self.rate_hz

    def channel(self, wanted: Channel | str | int) -> Channel:
        """Finds a channel by its name, failing that in any letter case, failing that by number.

        "#2" and "ECG #2" mean number 2 even if some channel is called "2".
        """
        if isinstance(wanted, Channel):
            wanted = wanted.number
        if isinstance(wanted, int) and 1 <= wanted <= len(self.channels):
            return self.channels[wanted - 1]
        text = str(wanted).strip()
        matches = []
        if not isinstance(wanted, Integral):
            matches = [each for each in self.channels if each.name == text] or [
                each for each in self.channels if each.name.casefold() == text.casefold()
            ]
        name, _, number = (part.strip().casefold() for part in text.rpartition("#"))
        matches = matches or [
            each
            for each in self.channels
            if str(each.number) == number and name in ("", each.name.casefold())
        ]
        if len(matches) > 1:
            numbers = " or ".join(str(each.number) for each in matches)
            raise InputError(
                f"{self.path.name} has {len(matches)} channels called {text!r}.",
                f"Choose by number: {numbers}.",
            )
        if not matches:
            names = ", ".join(map(self.label, self.channels[:_MOST_NAMES_LISTED]))
            if len(self.channels) > _MOST_NAMES_LISTED:
                names += " and more"
            raise InputError(
                f"{self.path.name} has no channel {text!r}.",
                f"Choose from {names}, or a number from 1 to {len(self.channels)}.",
            )
        return matches[0]

    def label(self, channel: Channel) -> str:
        """The name, with the number if that alone is not enough. `channel` takes it back."""
        if channel.name and sum(each.name == channel.name for each in self.channels) == 1:
            return channel.name
        return f"{channel.name} #{channel.number}".strip()

    def read(
        self,
        channels: Sequence[Channel | str | int] | None = None,
        start: int = 0,
        stop: int | None = None,
    ) -> NDArray[np.float64]:
        """Samples `start` up to `stop` as (samples, channels), in each channel's unit.

        Lost and damaged samples are NaN.
        """
        if isinstance(channels, str):
            raise TypeError(f"channels must be a list, such as [{channels!r}]")
        stop = self.samples if stop is None else stop
        if not 0 <= start <= stop <= self.samples:
            raise InputError(
                f"Samples {start} to {stop} are not all in {self.path.name}.",
                f"Choose a range within 0 to {self.samples}.",
            )
        chosen = self.channels if channels is None else [self.channel(each) for each in channels]
        return self._read([each.number - 1 for each in chosen], start, stop)

    def verify(self) -> None:  # noqa: B027 (most formats hold nothing to check against)
        """Checks all the samples for damage now, and adds what it finds to `warnings`."""

    @abstractmethod
    def _read(self, columns: list[int], start: int, stop: int) -> NDArray[np.float64]: ...


def take_labels(recording: Recording, texts: Iterable[str]) -> None:
    """Notes the SIMULATED and REPLAY labels that eprig puts in what it writes."""
    for text in texts:
        if text == "SIMULATED":
            recording.simulated = True
        elif text == "REPLAY" or text.startswith("REPLAY of "):
            recording.replay = text[len("REPLAY of ") :] or "another recording"
