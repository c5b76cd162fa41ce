"""What the user may say about a file that does not say it itself."""

import codecs
import math
from dataclasses import dataclass, fields
from typing import Any

from eprig.hal.errors import InputError

CHOICES = {
    "time_unit": ("s", "ms"),
    "decimal": (".", ","),
    "channels_in": ("rows", "columns"),
    "raw_byte_order": ("little", "big"),
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the user states about a file, where its format does not.

    None means not given. Each field is a keyword of `open_recording` and a flag.
    """

    rate_hz: float | None = None
    unit: str | None = None
    scale: float | None = None  # units per stored number
    time_unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    variable: str | None = None
    channels_in: str | None = None
    raw_channels: int | None = None
    raw_offset_bytes: int | None = None
    raw_byte_order: str | None = None

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not 0 < self.rate_hz < math.inf:
            raise InputError(
                f"A rate of {self.rate_hz:g} Hz is impossible.", "Give a rate above zero."
            )
        if self.scale is not None and not 1e-30 < abs(self.scale) < 1e30:
            raise InputError(
                f"A scale of {self.scale:g} is impossible.",
                "Give the units per stored number, such as 0.005.",
            )
        if self.unit is not None and not (self.unit.strip() and self.unit.isprintable()):
            raise InputError(f"{self.unit!r} is not a unit.", "Give one such as mV, uV or V.")
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(
                    f"{flag(name)} cannot be {getattr(self, name)!r}.",
                    f"Choose {' or '.join(map(repr, choices))}.",
                )
        for name, least in (("raw_channels", 1), ("raw_offset_bytes", 0)):
            if (value := getattr(self, name)) is not None and value < least:
                raise InputError(f"{flag(name)} cannot be {value}.", f"Give {least} or more.")
        if self.encoding is not None:
            _check_encoding(self.encoding)

    def given(self) -> dict[str, Any]:
        values = {each.name: getattr(self, each.name) for each in fields(ReadOptions)}
        return {name: value for name, value in values.items() if value is not None}

    def required_rate_hz(self, file_name: str) -> float:
        """The rate of a file that states none."""
        if self.rate_hz is None:
            raise InputError(f"{file_name} does not state its rate.", "Give it with --rate-hz.")
        return self.rate_hz

    def refuse(self, file_name: str, *names: str) -> None:
        """Refuses any of the named options that is given, as this format has no use for them."""
        if unwanted := [flag(name) for name in names if getattr(self, name) is not None]:
            listed = " and ".join(unwanted)
            raise InputError(f"{file_name} has no use for {listed}.", f"Leave out {listed}.")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _check_encoding(name: str) -> None:
    try:
        "".encode(codecs.lookup(name).name)  # also refuses codecs that are not for text
    except (LookupError, ValueError):
        raise InputError(
            f"There is no text encoding {name!r}.", "Name one such as utf-8, cp1252 or shift_jis."
        ) from None
