"""Reads a WFDB annotation file as marks."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from eprig.device.files.recording import Mark

# The usual symbol of each code, from 0. A space stands for a code that has none.
_SYMBOLS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
_NOTE, _PACER_SPIKE, _RHYTHM, _MEASUREMENT = 22, 26, 28, 31
_SKIP, _TEXT = 59, 63
_RESOLUTION = re.compile(r"## time resolution: ([0-9]{1,12}(\.[0-9]*)?)")
_DEFINITION = re.compile(r"([0-9]{1,2}) (\S+).*")


@dataclass
class _Annotation:
    """One annotation as stored, timed in ticks."""

    tick: int
    code: int
    text: str = ""


def parse_annotations(content: bytes, frame_rate_hz: float) -> list[Mark]:
    """Reads an annotation file as marks. Raises ValueError if the content is cut short."""
    symbols = {code: symbol for code, symbol in enumerate(_SYMBOLS) if symbol != " "}
    ticks_per_s, defining, marks = frame_rate_hz, False, []
    for each in list(_annotations(content)):
        in_preamble = each.tick == 0 and each.code == _NOTE
        if in_preamble and (resolution := _RESOLUTION.match(each.text)):
            ticks_per_s = float(resolution[1]) or frame_rate_hz
        elif in_preamble and each.text.startswith(("## annotation type", "## end of definitions")):
            defining = each.text.startswith("## annotation")
        elif in_preamble and defining and (definition := _DEFINITION.fullmatch(each.text)):
            symbols[int(definition[1])] = definition[2]
        elif each.code:
            symbol = symbols.get(each.code, f"[{each.code}]")
            text_alone = each.text and each.code in (_NOTE, _PACER_SPIKE, _RHYTHM, _MEASUREMENT)
            text = each.text if text_alone else f"{symbol} {each.text}".strip()
            marks.append(Mark(each.tick / ticks_per_s, text))
    return marks


def _annotations(content: bytes) -> Iterator[_Annotation]:
    """Yields each stored annotation.

    The text follows its annotation in the file, so it is filled in after the yield.
    """
    place, tick, latest = 0, 0, _Annotation(0, 0)
    try:
        while word := struct.unpack_from("<H", content, place)[0]:
            code, value = divmod(word, 1024)
            place += 2
            if code == _SKIP:
                high, low = struct.unpack_from("<hH", content, place)
                tick += high * 65536 + low
                place += 4
            elif code == _TEXT:
                latest.text = _text(content[place : place + value].partition(b"\0")[0])
                place += value + value % 2
            elif code < _SKIP:
                tick += value
                latest = _Annotation(tick, code)
                yield latest
    except struct.error:
        raise ValueError("it stops before its end mark") from None


def _text(content: bytes) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("latin-1")
