"""Writes a WFDB record and its annotations. The `wfdb` package needs every sample in memory."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eprig.device.export.counts import Scale, Survey, survey, to_counts
from eprig.device.export.excerpt import Excerpt, decimal, in_ascii, split_text
from eprig.device.files.recording import Mark

STIMULUS = "stimulus"
# Annotation codes of the MIT format.
_NOTE, _PACER_SPIKE, _MEASUREMENT, _SKIP, _AUX = 22, 26, 31, 59, 63
_MOST_TEXT_BYTES = 255
_LONGEST_STEP = 1023
_LONGEST_SKIP = (1 << 31) - 1


def write_wfdb(excerpt: Excerpt, header: Path) -> None:
    surveys = survey(excerpt)
    bits = 16 if all(each.scale and _exact(each, 16) == each.scale for each in surveys) else 32
    scales = [_exact(each, bits) or _rounded(each) for each in surveys]
    firsts, sums = np.zeros(len(scales), np.int64), np.zeros(len(scales), np.int64)
    with header.with_suffix(".dat").open("wb") as file:
        for first, piece in excerpt.pieces((0.5, 1)):
            counts = to_counts(excerpt, piece, scales)
            frames = np.nan_to_num(counts, nan=-(1 << (bits - 1))).astype(f"<i{bits // 8}")
            file.write(frames.tobytes())
            sums += frames.sum(axis=0, dtype=np.int64)
            if first == 0:
                firsts[:] = frames[0]
    lines = [f"{header.stem} {len(scales)} {decimal(excerpt.rate_hz)} {excerpt.samples}"]
    for channel, scale, value, total in zip(excerpt.channels, scales, firsts, sums, strict=True):
        # With no unit, readers would assume mV.
        unit = re.sub(r"[^\w^?%/-]", "_", in_ascii(channel.unit)) or "unknown"
        name = in_ascii(channel.name)
        if (name, unit) != (channel.name, in_ascii(channel.unit)):
            excerpt.warnings.append(
                f"The header takes only plain ASCII, so {channel.name} in {channel.unit} is "
                f"{name} in {unit}."
            )
        lines.append(
            f"{header.stem}.dat {bits} {decimal(scale.counts_per_unit)}({int(scale.baseline)})"
            f"/{unit} {bits} 0 {value} {(total + 32_768) % 65_536 - 32_768} 0 {name}"
        )
    lines += [f"# {in_ascii(text)}" for text in excerpt.origin]
    header.write_bytes("\n".join([*lines, ""]).encode("ascii"))
    marks = [Mark(0.0, text, 0.0) for text in excerpt.origin]
    header.with_suffix(".atr").write_bytes(
        b"".join(_annotations([*marks, *excerpt.marks], excerpt.rate_hz))
    )


def _exact(found: Survey, bits: int) -> Scale | None:
    highest = (1 << (bits - 1)) - 1  # the code below its negative marks a missing sample
    scale = found.exact_within(-highest, highest)
    return scale if scale and scale.baseline % 1 == 0 and abs(scale.baseline) < 1 << 31 else None


def _rounded(found: Survey) -> Scale:
    largest = max(abs(found.low), abs(found.high), 1e-20)
    return Scale(float(f"{2e9 / largest:.2g}"), 0)


def _annotations(marks: list[Mark], rate_hz: float) -> Iterator[bytes]:
    last = 0
    for mark in marks:
        sample = round(mark.time_s * rate_hz)
        text = f"{mark.text} (for {mark.duration_s:.10g} s)" if mark.duration_s else mark.text
        # The `wfdb` package drops notes at sample 0, which it takes for definitions.
        code = _PACER_SPIKE if mark.text == STIMULUS else _NOTE if sample else _MEASUREMENT
        for part in split_text(text, _MOST_TEXT_BYTES, "latin-1"):
            while sample - last > _LONGEST_STEP:
                skip = min(sample - last, _LONGEST_SKIP)
                yield struct.pack("<3H", _SKIP << 10, skip >> 16, skip & 0xFFFF)
                last += skip
            yield struct.pack("<2H", code << 10 | sample - last, _AUX << 10 | len(part))
            yield part + b"\0" * (len(part) % 2)
            last = sample
    yield b"\0\0"
