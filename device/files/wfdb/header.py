"""Parses the header of a WFDB record."""

import math
import re
from dataclasses import dataclass

from eprig.device.files.limits import check_size
from eprig.hal.errors import InputError

FLAC_FORMATS = {508: 8, 516: 16, 524: 24}
BITS_BY_FORMAT = {8: 8, 16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 10, 311: 10}
BITS_BY_FORMAT |= FLAC_FORMATS
NO_FILE = "~"  # of a signal or a segment that holds no samples
_MOST_FRAME_VALUES = 1 << 20
# What the format prescribes for fields that a header leaves out.
_DEFAULT_GAIN = 200.0
_DEFAULT_UNIT = "mV"

_STORAGE = re.compile(r"(?P<format>\d+)(x(?P<per_frame>\d+))?(:(?P<skew>\d+))?(\+(?P<offset>\d+))?")
_CALIBRATION = re.compile(r"(?P<gain>[^(/]+)(\((?P<baseline>-?\d+)\))?(/(?P<unit>.*))?")


@dataclass(frozen=True)
class WfdbSignal:
    """One signal line of a header."""

    file_name: str
    format: int
    byte_offset: int
    counts_per_unit: float
    calibrated: bool
    baseline: int
    unit: str
    name: str
    per_frame: int
    skew: int  # in frames
    initial: int


@dataclass(frozen=True)
class WfdbHeader:
    """A parsed .hea file.

    The rate and the length count frames. A record has either signals or segments.
    """

    rate_hz: float | None
    samples: int | None
    signals: tuple[WfdbSignal, ...]
    comments: tuple[str, ...]
    segments: tuple[tuple[str, int], ...] = ()  # a record's name and its frames


class _Unsupported(Exception):
    """Valid WFDB that this reader does not handle."""


def parse_header(text: str, file_name: str) -> WfdbHeader:
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    comments = tuple(line.lstrip("# \t") for line in lines if line.startswith("#"))
    lines = [line for line in lines if not line.startswith("#")]
    try:
        return _parse(lines, comments, file_name)
    except _Unsupported as error:
        raise InputError(
            f"{file_name} uses {error}, which eprig does not read.",
            "Convert it to format 16, with its data beside the header.",
        ) from None
    except ValueError as error:
        raise InputError(
            f"{file_name} is not a valid WFDB header: {error}.", "Restore it from a copy."
        ) from None


def _parse(lines: list[str], comments: tuple[str, ...], file_name: str) -> WfdbHeader:
    fields = lines[0].split() if lines else []
    if len(fields) < 2:
        raise ValueError("it does not start with a record name and a number of signals")
    count = _whole_number(fields[1], "number of signals")
    check_size(file_name, channels=count)
    _, segmented, segments = fields[0].partition("/")
    announced = _whole_number(segments, "number of segments") if segmented else count
    if announced < 1 or announced != len(lines) - 1:
        what = "segments" if segmented else "signals"
        raise ValueError(f"it announces {announced} {what} and describes {len(lines) - 1}")
    rate_hz = _number(fields[2].partition("/")[0], "rate") if len(fields) > 2 else None
    samples = _whole_number(fields[3], "length") if len(fields) > 3 else 0
    if samples < 0 or (rate_hz is not None and rate_hz <= 0):
        raise ValueError("its rate and length must be positive")
    if segmented:
        return WfdbHeader(
            rate_hz, samples or None, (), comments, tuple(map(_parse_segment, lines[1:]))
        )
    signals = tuple(_parse_signal(line, number) for number, line in enumerate(lines[1:], 1))
    if len({(each.file_name, each.format) for each in signals}) != len(
        {each.file_name for each in signals}
    ):
        raise ValueError("it gives one data file two formats")
    if sum(each.per_frame for each in signals) > _MOST_FRAME_VALUES:
        raise _Unsupported(f"over {_MOST_FRAME_VALUES:,} samples in a frame")
    return WfdbHeader(rate_hz, samples or None, signals, comments)


def _parse_segment(line: str) -> tuple[str, int]:
    if not (segment := re.fullmatch(r"(~|[\w.-]{1,200})\s+([0-9]{1,18})", line)):
        raise ValueError(f"{line[:40]!r} is not a segment's name and length")
    return segment[1], int(segment[2])


def _parse_signal(line: str, number: int) -> WfdbSignal:
    fields = dict(enumerate(line.split(maxsplit=8)))
    storage = _STORAGE.fullmatch(fields.get(1, ""))
    calibration = _CALIBRATION.fullmatch(fields.get(2, "0"))
    if storage is None or calibration is None or not fields[0].isprintable():
        raise ValueError(f"the line for signal {number} makes no sense")
    sample_format = int(storage["format"])
    if sample_format and sample_format not in BITS_BY_FORMAT:
        raise _Unsupported(f"sample format {sample_format}")
    stored = sample_format != 0 and fields[0] != NO_FILE
    if "/" in fields[0] or "\\" in fields[0]:
        raise _Unsupported("a data file in another folder")
    gain = _number(calibration["gain"], "gain")
    initial = 0
    if sample_format == 8:  # the only format whose samples depend on it
        initial = _whole_number(fields.get(5, fields.get(4, "0")), "first value")
    return WfdbSignal(
        file_name=fields[0] if stored else NO_FILE,
        format=sample_format if stored else 0,
        byte_offset=_whole_number(storage["offset"] or "0", "byte offset"),
        counts_per_unit=gain or _DEFAULT_GAIN,
        calibrated=gain != 0,
        baseline=_whole_number(calibration["baseline"] or fields.get(4, "0"), "baseline"),
        unit=calibration["unit"] or _DEFAULT_UNIT,
        name=fields.get(8, f"signal {number}"),
        per_frame=_whole_number(storage["per_frame"] or "1", "samples a frame") or 1,
        skew=_whole_number(storage["skew"] or "0", "skew"),
        initial=initial,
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
