"""Parses the header of an EDF or BDF file."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from eprig.device.files.limits import check_claim, check_size
from eprig.hal.errors import InputError

NO_SAMPLE = "digital minimum = no sample"  # eprig's own remark, in the transducer field
_BLOCK_BYTES = 256
# Each field is given for every signal before the next field begins.
_SIGNAL_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples per record": 8,
}


@dataclass(frozen=True)
class EdfSignal:
    """One signal, as the header describes it.

    A value is `(count - baseline) * units_per_count`. `offset` is in bytes, within a record.
    """

    name: str
    unit: str
    per_record: int
    offset: int
    units_per_count: float = 1.0
    baseline: float = 0.0
    calibrated: bool = False
    missing_code: float | None = None


@dataclass(frozen=True)
class EdfHeader:
    """The header of an EDF or BDF file."""

    format: str
    discontinuous: bool
    description: str
    size_bytes: int
    sample_bytes: int
    record_bytes: int
    records: int | None
    record_s: Fraction
    signals: tuple[EdfSignal, ...]
    annotation_signals: tuple[EdfSignal, ...]


def is_edf(head: bytes) -> bool:
    signature = head[:8] in (b"0       ", b"\xffBIOSEMI")
    return signature and len(head) >= _BLOCK_BYTES and b"\n" not in head[168:_BLOCK_BYTES]


def read_header(path: Path, encoding: str | None) -> EdfHeader:
    try:
        with path.open("rb") as file:
            fixed = file.read(_BLOCK_BYTES)
            count = _whole(fixed[252:256], "number of signals", least=1)
            check_size(path.name, channels=count)
            check_claim(path.name, _BLOCK_BYTES * (count + 1), path.stat().st_size)
            return _parse(fixed, file.read(_BLOCK_BYTES * count), encoding)
    except ValueError as error:
        raise InputError(
            f"{path.name} is not a valid EDF or BDF file: {error}.", "Copy or export it again."
        ) from None


def text_of(field: bytes, encoding: str | None) -> str:
    """Decodes a header field.

    The standard allows only ASCII in a header, but ° and µ are common.
    """
    try:
        return field.decode(encoding or "utf-8").strip(" \0")
    except UnicodeError:
        return field.decode("cp1252", "replace").strip(" \0")


def _parse(fixed: bytes, rest: bytes, encoding: str | None) -> EdfHeader:
    count, sample_bytes = len(rest) // _BLOCK_BYTES, 3 if fixed[0] == 0xFF else 2
    if _whole(fixed[184:192], "header size", least=0) != len(fixed) + len(rest):
        raise ValueError(f"its header size does not fit its {count} signals")
    signals, annotation_signals, offset = [], [], 0
    for index in range(count):
        fields, place = {}, 0
        for name, size in _SIGNAL_FIELD_BYTES.items():
            fields[name] = rest[place + index * size : place + (index + 1) * size]
            place += size * count
        label = text_of(fields["label"], encoding) or f"signal {index + 1}"
        per_record = _whole(fields["samples per record"], f"samples per record of {label}", least=0)
        if label in ("EDF Annotations", "BDF Annotations"):
            annotation_signals.append(EdfSignal(label, "", per_record, offset))
        elif per_record:
            unit = text_of(fields["unit"], encoding)
            signal = EdfSignal(label, unit, per_record, offset, *_calibration(fields, label))
            if text_of(fields["transducer"], encoding) == NO_SAMPLE:
                signal = replace(signal, missing_code=_number(fields["digital minimum"], label))
            signals.append(signal)
        offset += per_record * sample_bytes
    if not signals:
        raise ValueError("it holds no signals, at most annotations")
    record_s = _number(fixed[244:252], "record duration")
    if record_s <= 0:
        raise ValueError("its record duration is not above zero")
    records = _whole(fixed[236:244], "number of records", least=-1)
    format_name = "BDF" if sample_bytes == 3 else "EDF"
    if fixed[195:196] == b"+":
        format_name += "+"
    return EdfHeader(
        format=format_name,
        discontinuous=fixed[195:197] == b"+D",
        description=text_of(fixed[8:168], encoding),
        size_bytes=len(fixed) + len(rest),
        sample_bytes=sample_bytes,
        record_bytes=offset,
        records=records if records > 0 else None,
        record_s=Fraction(repr(record_s)),
        signals=tuple(signals),
        annotation_signals=tuple(annotation_signals),
    )


def _calibration(fields: dict[str, bytes], label: str) -> tuple[float, float, bool]:
    low, high, least, most = (
        _number(fields[f"{kind} {end}"], f"{kind} {end} of {label}")
        for kind in ("physical", "digital")
        for end in ("minimum", "maximum")
    )
    if low == high or least == most:
        return 1.0, 0.0, False
    units_per_count = (high - low) / (most - least)
    return units_per_count, most - high / units_per_count, True


def _number(field: bytes, meaning: str) -> float:
    text = text_of(field, None)
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not (value == 0 or 1e-30 < abs(value) < 1e30):
        raise ValueError(f"its {meaning}, {text!r}, is not a usable number")
    return value


def _whole(field: bytes, meaning: str, *, least: int) -> int:
    value = _number(field, meaning)
    if value < least or not value.is_integer():
        raise ValueError(f"its {meaning} cannot be {value:g}")
    return int(value)
