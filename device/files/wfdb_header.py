"""Parses the header of a single-segment WFDB record."""

import math
import re
from dataclasses import dataclass

from eprig.hal.errors import InputError

BITS_BY_FORMAT = {16: 16, 24: 24, 32: 32, 80: 8, 212: 12}
# What the format prescribes for fields that a header leaves out.
_DEFAULT_GAIN = 200.0
_DEFAULT_UNIT = "mV"

_STORAGE = re.compile(r"(?P<format>\d+)(x(?P<per_frame>\d+))?(:(?P<skew>\d+))?(\+(?P<offset>\d+))?")
_CALIBRATION = re.compile(r"(?P<gain>[^(/]+)(\((?P<baseline>-?\d+)\))?(/(?P<unit>.*))?")


@dataclass(frozen=True)
class Signal:
    file_name: str
    format: int
    byte_offset: int
    counts_per_unit: float
    calibrated: bool
    baseline: int
    unit: str
    name: str


@dataclass(frozen=True)
class Header:
    rate_hz: float | None
    samples: int | None
    signals: tuple[Signal, ...]
    comments: tuple[str, ...]


class _Unsupported(Exception):
    """Valid WFDB that this reader does not handle."""


def parse_header(text: str, file_name: str) -> Header:
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    comments = tuple(line.lstrip("# \t") for line in lines if line.startswith("#"))
    lines = [line for line in lines if not line.startswith("#")]
    try:
        return _parse(lines, comments)
    except _Unsupported as error:
        raise InputError(
            f"{file_name} uses {error}, which eprig does not read.",
            "Convert it to a single-segment record in format 16, or to CSV.",
        ) from None
    except ValueError as error:
        raise InputError(
            f"{file_name} is not a valid WFDB header: {error}.", "Restore it from a copy."
        ) from None


def _parse(lines: list[str], comments: tuple[str, ...]) -> Header:
    fields = lines[0].split() if lines else []
    if len(fields) < 2:
        raise ValueError("it does not start with a record name and a number of signals")
    if "/" in fields[0]:
        raise _Unsupported("several segments")
    count = _whole_number(fields[1], "number of signals")
    if count < 1 or count != len(lines) - 1:
        raise ValueError(f"it announces {count} signals and describes {len(lines) - 1}")
    rate_hz = _number(fields[2].partition("/")[0], "rate") if len(fields) > 2 else None
    samples = _whole_number(fields[3], "length") if len(fields) > 3 else 0
    if samples < 0 or (rate_hz is not None and rate_hz <= 0):
        raise ValueError("its rate and length must be positive")
    signals = tuple(_parse_signal(line, number) for number, line in enumerate(lines[1:], 1))
    if len({(each.file_name, each.format) for each in signals}) != len(
        {each.file_name for each in signals}
    ):
        raise ValueError("it gives one data file two formats")
    return Header(rate_hz, samples or None, signals, comments)


def _parse_signal(line: str, number: int) -> Signal:
    fields = dict(enumerate(line.split(maxsplit=8)))
    storage = _STORAGE.fullmatch(fields.get(1, ""))
    calibration = _CALIBRATION.fullmatch(fields.get(2, "0"))
    if storage is None or calibration is None or not fields[0].isprintable():
        raise ValueError(f"the line for signal {number} makes no sense")
    if int(storage["format"]) not in BITS_BY_FORMAT:
        raise _Unsupported(f"sample format {storage['format']}")
    if int(storage["per_frame"] or 1) != 1:
        raise _Unsupported("channels at different rates")
    if int(storage["skew"] or 0):
        raise _Unsupported("skewed channels")
    if "/" in fields[0] or "\\" in fields[0]:
        raise _Unsupported("a data file in another folder")
    gain = _number(calibration["gain"], "gain")
    return Signal(
        file_name=fields[0],
        format=int(storage["format"]),
        byte_offset=_whole_number(storage["offset"] or "0", "byte offset"),
        counts_per_unit=gain or _DEFAULT_GAIN,
        calibrated=gain != 0,
        baseline=_whole_number(calibration["baseline"] or fields.get(4, "0"), "baseline"),
        unit=calibration["unit"] or _DEFAULT_UNIT,
        name=fields.get(8, f"signal {number}"),
    )


def _whole_number(text: str, meaning: str) -> int:
    if not re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        raise ValueError(f"its {meaning}, {text[:20]!r}, is not a whole number")
    return int(text)


def _number(text: str, meaning: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not (value == 0 or 1e-30 < abs(value) < 1e30):
        raise ValueError(f"its {meaning}, {text[:20]!r}, is not a usable number")
    return value
