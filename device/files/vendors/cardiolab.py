"""Reads the text export of GE CardioLab (Prucka): rows of numbers, and an .inf file beside them."""

import re
from pathlib import Path

from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import Channel, Recording
from eprig.device.files.vendors.blocks import GappedRecording, unbroken
from eprig.device.files.vendors.text_export import (
    PADDING,
    NumberTable,
    TextExport,
    opening_text,
    separator_in,
)
from eprig.hal.errors import InputError

_HEAD_BYTES = 4096
_ROW = re.compile(r'[-+\d.,; \t"eE]+')
_LABEL = re.compile(r"\d+(?:[\s,;]+(.*))?")
# The header gives mmHg "for pressure" without saying which channels those are.
_PRESSURE = re.compile(r".*press.*|(p ?[1-4]|art|abp|bp|cvp|pcw|[lr][av]p|pap|aop)\b.*", re.I)


def open_cardiolab(path: Path, head: bytes, options: ReadOptions) -> Recording | None:
    start = opening_text(head, options)
    if _is_header(start):
        header, rows = path, _beside(path, ".txt")
        if rows is None:
            raise InputError(
                f"{path.name} describes a CardioLab export, but {path.stem}.txt is not beside it.",
                "Keep the .inf and the .txt in one folder, under one name.",
            )
    elif _ROW.fullmatch(start.partition("\n")[0]) and (found := _beside(path, ".inf")):
        header, rows = found, path
        with header.open("rb") as file:
            if not _is_header(opening_text(file.read(_HEAD_BYTES), options)):
                return None
    else:
        return None
    options.refuse(path.name, "variable")
    return _read(TextExport(header, options), TextExport(rows, options))


def _is_header(start: str) -> bool:
    return bool(re.search(r"^\W*Points for Each Channel\s*=", start, re.MULTILINE | re.I))


def _beside(path: Path, suffix: str) -> Path | None:
    others = (path.with_suffix(each) for each in (suffix, suffix.upper()))
    return next((each for each in others if each != path and each.is_file()), None)


def _read(header: TextExport, source: TextExport) -> Recording:
    stated: dict[str, str] = {}
    names: list[str] | None = None
    for number, line in header.lines():
        text = line.strip(PADDING)
        if text.lower().startswith("channel number"):
            names = []
        elif names is not None and (label := _LABEL.fullmatch(text)):
            names.append(label[1] or f"ch{len(names) + 1}")
            if number == header.unended_line:
                header.warn(f"its last line has no ending, so {names[-1]!r} may be cut short.")
        else:
            key, _, value = text.partition("=")
            stated[key.strip().lower()] = value.strip()
    names = names or []
    count = header.positive("number of channels", stated.get("number of channel"))
    header.check_channels(count, len(names))
    rate_hz = header.positive("sample rate", stated.get("data sampling rate"))
    claimed = header.positive("number of samples", stated.get("points for each channel"))
    pressures = [name for name in names if _PRESSURE.fullmatch(name)]
    if pressures:
        header.warn(f"by name, {', '.join(pressures)} is taken to be pressure in mmHg.")
    channels = [
        Channel(number, name, "mmHg" if name in pressures else "mV")
        for number, name in enumerate(names, 1)
    ]
    table = None
    for number, line in source.lines():
        spaced = len(names) == 1 or (" " in line.strip() and ", " not in line)
        table = table or NumberTable(source, separator_in(line, " " if spaced else ","), len(names))
        table.add(number, line)
    if table is None:
        raise source.damaged("holds no samples")
    values = table.values()
    source.check_samples(claimed, len(values))
    recording = GappedRecording(source, "GE CardioLab text", rate_hz, channels, [unbroken(values)])
    recording.warnings += header.warnings
    return recording
