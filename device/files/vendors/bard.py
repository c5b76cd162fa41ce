"""Reads the text export of Bard (Boston Scientific) LabSystem Pro."""

import math
from pathlib import Path

from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import UNKNOWN_UNIT, Channel, Recording
from eprig.device.files.units import mv_per_unit
from eprig.device.files.vendors.blocks import GappedRecording, unbroken
from eprig.device.files.vendors.text_export import (
    PADDING,
    NumberTable,
    TextExport,
    opening_text,
    quantity,
    separator_in,
)
from eprig.hal.errors import InputError

# A channel's Range is reached at this count. So the readers of OpenEP and R's EGM have it.
_FULL_SCALE_COUNTS = 32_768


def open_bard(path: Path, head: bytes, options: ReadOptions) -> Recording | None:
    start = opening_text(head, options).lower()
    if not start.startswith("[header]") or "channels exported" not in start:
        return None
    options.refuse(path.name, "variable")
    source = TextExport(path, options)
    lines = source.lines()
    sections: list[dict[str, str]] = [{}]
    for _, line in lines:
        key, _, value = line.strip(PADDING).partition(":")
        key = key.lower()
        if key == "[data]":
            break
        if key == "channel #":
            sections.append({})
        sections[-1][key] = value.rstrip(PADDING).strip()
    else:
        raise source.damaged("has no [Data] line")
    header, *described = sections
    count = source.positive("number of channels", header.get("channels exported"))
    source.check_channels(count, len(described))
    rate_hz = _rate_hz(source, header.get("sample rate"))
    channels, scales = [], []
    for number, each in enumerate(described, 1):
        name = each.get("label") or f"ch{number}"
        if "sample rate" in each and _rate_hz(source, each["sample rate"]) != rate_hz:
            raise InputError(
                f"In {source.name}, {name} has another rate than the file's {rate_hz:g} Hz.",
                "Export channels of one rate together.",
            )
        mv_per_count = _mv_per_count(each.get("range", ""))
        if mv_per_count is None:
            source.warn(f"{name} has no Range in volts, so its values are raw counts.")
        channels.append(Channel(number, name, "mV" if mv_per_count else UNKNOWN_UNIT))
        scales.append(mv_per_count or 1.0)
    table = None
    for number, line in lines:
        table = table or NumberTable(source, separator_in(line), len(channels))
        table.add(number, line)
    if table is None:
        raise source.damaged("holds no samples")
    values = table.values()
    values *= scales
    claimed = source.positive("number of samples", header.get("samples per channel"))
    source.check_samples(claimed, len(values))
    return GappedRecording(source, "Bard LabSystem text", rate_hz, channels, [unbroken(values)])


def _rate_hz(source: TextExport, text: str | None) -> float:
    rate = source.positive("sample rate", text)
    return rate * 1000 if quantity(text or "")[1].lower() == "khz" else rate


def _mv_per_count(range_text: str) -> float | None:
    full_scale, unit = quantity(range_text)
    full_scale_mv = full_scale * (mv_per_unit(unit) or math.nan)
    return full_scale_mv / _FULL_SCALE_COUNTS if 1e-9 < full_scale_mv < 1e9 else None
