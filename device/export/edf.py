"""Writes EDF+ and BDF+. The libraries either hold the whole file in memory or drop events."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from eprig.device.export.counts import finite, survey, to_counts
from eprig.device.export.edf_layout import Limits, choose_limits, choose_record
from eprig.device.export.excerpt import Excerpt, decimal, in_ascii, split_text
from eprig.device.files.edf.header import NO_SAMPLE
from eprig.device.files.recording import Mark
from eprig.hal.errors import InputError

_MOST_TEXT_BYTES = 500  # EDFlib cuts an annotation at 512
_MOST_GAP_MARKS = 10_000
_MOST_CHANNELS = 9998


def write_edf(excerpt: Excerpt, path: Path, bits: int) -> None:
    kind, width, rate_hz = "EDF" if bits == 16 else "BDF", bits // 8, excerpt.rate_hz
    if len(excerpt.channels) > _MOST_CHANNELS:
        raise InputError(f"{kind} holds {_MOST_CHANNELS} channels.", "Choose some with --channel.")
    size, record_s = choose_record(rate_hz, excerpt.samples, width * len(excerpt.channels))
    records = -(-excerpt.samples // size)
    padding = records * size - excerpt.samples
    surveys = survey(excerpt)
    lacking = [each.has_gaps or padding > 0 for each in surveys]
    limits = [choose_limits(s, bits, free) for s, free in zip(surveys, lacking, strict=True)]
    if bits == 16 and not all(each.exact for each in limits):
        excerpt.warnings.append("The values need more than EDF's 16 bits. BDF has 24, WFDB 32.")
    if abs(size / float(record_s) / rate_hz - 1) > 1e-14:
        excerpt.warnings.append(
            f"{kind} states the rate of {rate_hz:.15g} Hz as {size / float(record_s):.15g} Hz."
        )
    names, units, marks = _short_names(excerpt)
    marks += [Mark(0.0, text, 0.0) for text in excerpt.origin]
    marks += excerpt.marks
    if any(each.has_gaps for each in surveys):
        marks += _gap_marks(excerpt, names)
    if padding:
        marks.append(Mark(excerpt.samples / rate_hz, "BAD_ACQ_SKIP", padding / rate_hz))
        excerpt.warnings.append(
            f"{kind} needs whole records, so {padding} samples at the digital minimum follow the "
            "last real one, under the event BAD_ACQ_SKIP."
        )
    events = [each for mark in sorted(marks, key=lambda m: m.time_s) for each in _encoded(mark)]
    stamp_bytes = len(str(int(Decimal(record_s) * records))) + len(record_s) + 4
    room = stamp_bytes + -(-sum(map(len, events)) // records) + max(map(len, events))
    room += -room % width
    with path.open("wb") as file:
        file.write(_file_header(excerpt, kind, records, record_s))
        event_limits = Limits((-(1 << (bits - 1)), (1 << (bits - 1)) - 1), ("-1", "1"), exact=True)
        file.write(
            _signal_headers(
                [*names, f"{kind} Annotations"],
                [*(NO_SAMPLE * each for each in lacking), ""],
                [*units, ""],
                [*limits, event_limits],
                [*[size] * len(names), room // width],
            )
        )
        blocks = _event_blocks(events, Decimal(record_s), records, room)
        for record, block in zip(_records(excerpt, limits, size, width), blocks, strict=True):
            file.write(record + block)


def _records(excerpt: Excerpt, limits: list[Limits], size: int, width: int) -> Iterator[bytes]:
    scales = [each.scale for each in limits]
    lowest = np.array([each.digital[0] for each in limits])
    for _, piece in excerpt.pieces((0.5, 1), size):
        counts = to_counts(excerpt, piece, scales)
        counts = np.pad(counts, [(0, -len(counts) % size), (0, 0)], constant_values=np.nan)
        whole = np.where(np.isnan(counts), lowest, counts).astype("<i4")
        for record in whole.reshape(-1, size, len(limits)):
            yield record.T.copy().view(np.uint8).reshape(-1, 4)[:, :width].tobytes()


def _short_names(excerpt: Excerpt) -> tuple[list[str], list[str], list[Mark]]:
    """Names and units as the header can hold them, and events that spell out those that change."""
    names: list[str] = []
    units, marks = [], []
    for number, channel in enumerate(excerpt.channels, 1):
        name, unit = in_ascii(channel.name), in_ascii(channel.unit)
        if len(name) > 16 or name.endswith("DF Annotations"):
            name = f"{name[: 14 - len(str(number))]}~{number}"
        if name != channel.name or len(unit) > 8:
            said = f"Channel {number}, {name}, is {channel.name} in {channel.unit}"
            marks.append(Mark(0.0, said, 0.0))
            excerpt.warnings.append(f"The header takes only short ASCII names. {said}.")
        names.append(name)
        units.append(unit[:8])
    return names, units, marks


def _gap_marks(excerpt: Excerpt, names: list[str]) -> list[Mark]:
    spans: dict[tuple[int, int], list[str]] = {}
    begun: dict[int, int] = {}
    before = np.zeros((1, len(names)), bool)
    for first, piece in excerpt.pieces((0.5, 0.5)):
        missing = np.isnan(finite(piece))
        if first + len(piece) == excerpt.samples:
            missing = np.vstack([missing, np.zeros_like(before)])
        for row, column in np.argwhere(np.diff(missing, axis=0, prepend=before)).tolist():
            if missing[row, column]:
                begun[column] = first + row
            else:
                spans.setdefault((begun.pop(column), first + row), []).append(names[column])
        before = missing[-1:]
        if len(spans) > _MOST_GAP_MARKS:
            raise InputError(
                f"{excerpt.recording.path.name} has over {_MOST_GAP_MARKS} gaps, and EDF has no "
                "code for a missing sample.",
                "Export as WFDB, MATLAB or CSV, or leave out the channels with gaps.",
            )
    excerpt.warnings.append(
        "EDF and BDF have no code for a missing sample: gaps are stored as the digital minimum, "
        f"under {len(spans)} BAD_gap event{'s' * (len(spans) != 1)}."
    )
    return [
        Mark(
            start / excerpt.rate_hz,
            "BAD_gap" if len(lost) == len(names) else f"BAD_gap in {', '.join(lost)}",
            (stop - start) / excerpt.rate_hz,
        )
        for (start, stop), lost in spans.items()
    ]


def _encoded(mark: Mark) -> Iterator[bytes]:
    when = f"+{decimal(mark.time_s, 7)}"
    if mark.duration_s:
        when += f"\x15{decimal(mark.duration_s, 7)}"
    for text in split_text(mark.text, _MOST_TEXT_BYTES, "utf-8"):
        yield when.encode() + b"\x14" + text + b"\x14\0"


def _event_blocks(events: list[bytes], record_s: Decimal, count: int, room: int) -> Iterator[bytes]:
    """An event may stand in any record, so a crowded second does not make every record large."""
    taken = 0
    for index in range(count):
        block = bytearray(f"+{record_s * index:f}\x14\x14\0".encode())
        while taken < len(events) and len(block) + len(events[taken]) <= room:
            block += events[taken]
            taken += 1
        yield bytes(block.ljust(room, b"\0"))


def _file_header(excerpt: Excerpt, kind: str, records: int, record_s: str) -> bytes:
    labels = [label.split()[0] for label in excerpt.labels]
    signals = len(excerpt.channels) + 1
    return (b"0       " if kind == "EDF" else b"\xffBIOSEMI") + b"".join(
        _fields([text], width)
        for text, width in [
            (f"X X X {'_'.join(labels) or 'X'}", 80),
            (" ".join(["Startdate X X X eprig", *labels, f"samples={excerpt.samples}"]), 80),
            ("01.01.8500.00.00", 16),
            (256 * (signals + 1), 8),
            (f"{kind}+C", 44),
            (records, 8),
            (record_s, 8),
            (signals, 4),
        ]
    )


def _signal_headers(
    names: list[str], remarks: list[str], units: list[str], limits: list[Limits], sizes: list[int]
) -> bytes:
    blank = [""] * len(names)
    columns: list[tuple[Sequence[object], int]] = [
        (names, 16),
        (remarks, 80),
        (units, 8),
        *(([each.physical[end] for each in limits], 8) for end in (0, 1)),
        *(([each.digital[end] for each in limits], 8) for end in (0, 1)),
        (blank, 80),
        (sizes, 8),
        (blank, 32),
    ]
    return b"".join(_fields(*column) for column in columns)


def _fields(values: Sequence[object], width: int) -> bytes:
    texts = [str(each).ljust(width) for each in values]
    if (longest := max(texts, key=len))[width:]:
        raise InputError(f"{longest} does not fit in an EDF header.", "Export a shorter range.")
    return "".join(texts).encode("ascii")
