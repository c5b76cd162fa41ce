"""Makes a recording of a file of named arrays: which array, which way round, how fast."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.arrays.variables import Array, Variables
from eprig.device.files.libraries import reading
from eprig.device.files.limits import check_size
from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import UNKNOWN_UNIT, Channel, Mark, Recording, take_labels
from eprig.hal.errors import InputError

TEXT_OPTIONS = ("time_unit", "decimal", "encoding")
# Names are compared in lower case and without underscores.
_SIGNALS = {"potvals", "signals"}
_RATES = {"fs", "fshz", "ratehz", "srate", "sfreq", "fsample", "samplerate", "samplingrate"}
_RATES |= {"samplefrequency", "samplingfrequency"}
_TIMES = {"times", "t", "time", "timems"}
_NAMES = {"channels", "channelnames", "names", "labels", "label"}
_UNITS = {"unit", "units"}
# One side must be this many times the other before it is taken for time.
_PLAINLY_LONGER = 10
_TIME_BLOCK = 1 << 20


@dataclass(frozen=True)
class ArrayColumn:
    """The name, unit and scaling of one channel. A value is (stored - base) * scale."""

    name: str
    unit: str
    scale: float = 1.0
    base: float = 0.0


class ArrayRecording(Recording):
    """A recording whose samples are one array in a file."""

    def __init__(
        self,
        path: Path,
        format: str,
        array: Array,
        rate_hz: float,
        columns: Sequence[ArrayColumn],
        *,
        in_rows: bool,
        invalid: int | None = None,
    ) -> None:
        channels = [Channel(at, each.name, each.unit) for at, each in enumerate(columns, 1)]
        super().__init__(path, rate_hz, array.size // len(columns), channels, format=format)
        self._array, self._in_rows, self._invalid = array, in_rows, invalid
        self._scales = np.array([each.scale for each in columns])
        self._bases = np.array([each.base for each in columns])

    def _read(self, columns: list[int], start: int, stop: int) -> NDArray[np.float64]:
        if not columns:
            return np.empty((stop - start, 0))
        first = min(columns)
        span, times = slice(first, max(columns) + 1), slice(start, stop)
        with reading(self.path.name, self.format), np.errstate(all="ignore"):
            if len(self._array.shape) == 1:
                piece = self._array.piece((times,))[:, np.newaxis]
            elif self._in_rows:
                piece = self._array.piece((span, times)).T
            else:
                piece = self._array.piece((times, span))
            values = piece[:, [each - first for each in columns]].astype(np.float64)
            if self._invalid is not None:
                values[values == self._invalid] = np.nan
            values -= self._bases[columns]
            values *= self._scales[columns]
        values[np.isinf(values)] = np.nan
        return values


def plain_columns(
    file_name: str,
    count: int,
    options: ReadOptions,
    names: Sequence[str] = (),
    units: Sequence[str] = (),
) -> list[ArrayColumn]:
    """Describes a file's channels from what it and the options state.

    Stated units hold unless --scale makes other numbers of the stored ones.
    """
    check_size(file_name, channels=count)
    units = [*units] * count if len(units) == 1 else units
    if len(units) != count or (options.scale is not None and options.unit is not None):
        units = [""] * count
    if all(units) and set(units) != {options.unit}:
        options.refuse(f"{file_name}, which is in {units[0]},", "unit")
    if any(units) and options.scale is not None:
        raise InputError(
            f"{file_name} states its unit, which --scale would make untrue.",
            "Give --unit as well, or leave out --scale.",
        )
    names = names if len(names) == count else [""] * count
    return [
        ArrayColumn(name or f"ch{at}", unit or options.unit or UNKNOWN_UNIT, options.scale or 1.0)
        for at, (name, unit) in enumerate(zip(names, units, strict=True), 1)
    ]


def choose_array(file_name: str, found: Variables, wanted: str | None) -> str:
    usable = [name for name, each in found.arrays.items() if each.size > 1 and len(each.shape) < 3]
    if not usable:
        raise InputError(
            f"{file_name} holds no vector or matrix of real numbers.",
            "Save the signals as one matrix, with a row or a column for each channel.",
        )
    if wanted is None:
        matches = [name for name in usable if _plain(name) not in _TIMES] or usable
    else:
        matches = [name for name in usable if name == wanted] or [
            name for name in usable if f".{wanted}.".casefold() in f".{name}.".casefold()
        ]
    matches = [name for name in matches if _plain(name) in _SIGNALS] or matches
    if len(matches) == 1:
        return matches[0]
    choices = matches or usable
    listed = ", ".join(f"{name} ({_sides(found.arrays[name])})" for name in choices[:12])
    cause = f"holds {len(matches)} arrays" if matches else f"has no signal array {wanted!r}"
    raise InputError(
        f"{file_name} {cause}.",
        f"Choose with --variable: {listed}{', ...' if choices[12:] else '.'}",
    )


def recording_of(
    path: Path, format: str, found: Variables, name: str, options: ReadOptions
) -> ArrayRecording:
    """Opens the array `name`, described by the plainly named variables beside it."""
    options.refuse(path.name, *TEXT_OPTIONS)
    array = found.arrays[name]
    names = next((found.texts[each] for each in _beside(name, found.texts, _NAMES)), [])
    units = next((found.texts[each] for each in _beside(name, found.texts, _UNITS)), [])
    times = [
        each
        for each in _beside(name, found.arrays, _TIMES)
        if each != name and 1 < found.arrays[each].size in array.shape
    ]
    lengths = {found.arrays[each].size for each in times}
    in_rows = _in_rows(path.name, name, array, options, len(names), lengths)
    if len(array.shape) == 1:
        count = 1
    elif in_rows:
        count = array.shape[0]
    else:
        count = array.shape[1]
    columns = plain_columns(path.name, count, options, names, units)
    check_size(path.name, channels=count, samples=array.size // count)
    rates = [_even_rate(path.name, each, found.arrays[each]) for each in times]
    # Only `time_s` says its unit. Other times show no more than that there is no gap.
    timed = [rate for each, rate in zip(times, rates, strict=True) if each.endswith("time_s")]
    rate_hz = _stated_rate_hz(path.name, found, name, options) or next(iter(timed), None)
    rate_hz = rate_hz or options.required_rate_hz(path.name)
    recording = ArrayRecording(path, format, array, rate_hz, columns, in_rows=in_rows)
    take_labels(recording, "".join(found.texts.get("origin", ())).split("; "))
    recording.marks = _events(found)
    return recording


def _events(found: Variables) -> tuple[Mark, ...]:
    """Reads the events from the struct that `eprig export` writes."""
    texts = found.texts.get("events.text", [])
    arrays = [found.arrays.get(f"events.{part}") for part in ("time_s", "duration_s")]
    parts = [each.whole().ravel().tolist() for each in arrays if each and each.size == len(texts)]
    if len(parts) < len(arrays) or not np.isfinite(parts).all():
        return ()
    events = sorted(zip(*parts, texts, strict=True), key=lambda event: event[0])
    return tuple(Mark(time_s, text, span_s or None) for time_s, span_s, text in events)


def _stated_rate_hz(
    file_name: str, found: Variables, name: str, options: ReadOptions
) -> float | None:
    stated = {
        each: float(found.arrays[each].whole().item())
        for each in _beside(name, found.arrays, _RATES)
        if found.arrays[each].size == 1
    }
    if len(set(stated.values())) > 1 and options.rate_hz is None:
        listed = ", ".join(f"{each} = {rate:g}" for each, rate in stated.items())
        raise InputError(f"{file_name} states several rates: {listed}.", "Choose with --rate-hz.")
    rates = set(stated.values())
    return rates.pop() if len(rates) == 1 else None


def _in_rows(
    file_name: str, name: str, array: Array, options: ReadOptions, names: int, lengths: set[int]
) -> bool:
    if options.channels_in is not None or len(array.shape) == 1:
        return options.channels_in == "rows"
    rows, columns = array.shape
    if _plain(name) == "potvals":
        return True
    if name == "signals" and names == columns:  # as eprig exports it, even if square
        return False
    if rows != columns and names in (rows, columns):
        return names == rows
    if rows != columns and len(lengths) == 1:
        return columns in lengths
    if min(rows, columns) == 1 or max(rows, columns) >= _PLAINLY_LONGER * min(rows, columns):
        return rows < columns
    raise InputError(
        f"The array in {file_name} is {_sides(array)}, so either side could be time.",
        "Give --channels-in rows or --channels-in columns.",
    )


def _even_rate(file_name: str, name: str, times: Array) -> float:
    """Samples per unit of `times`, which must lie within half a step of an even series."""

    def part(start: int, stop: int) -> NDArray[np.float64]:
        index = tuple(slice(start, stop) if side > 1 else slice(None) for side in times.shape)
        return times.piece(index).astype(np.float64).ravel()

    with np.errstate(all="ignore"):
        first = float(part(0, 1)[0])
        step = (float(part(times.size - 1, times.size)[0]) - first) / (times.size - 1)
        for start in range(0, times.size - 1, _TIME_BLOCK):
            steps = np.diff(part(start, start + _TIME_BLOCK + 1))
            if not (0 < step < math.inf and np.all(np.abs(steps - step) < step / 2)):
                raise InputError(
                    f"The times in {name} of {file_name} do not rise in even steps.",
                    "Fill the gaps with NaN, or save it as CSV, where jumps are read as gaps.",
                )
    return float(f"{1 / step:.9g}")


def _beside(name: str, among: Collection[str], kinds: set[str]) -> list[str]:
    """Variables of these kinds in the same struct as `name`, failing that in one around it."""
    owner = name
    while owner:
        owner = owner.rpartition(".")[0]
        near = [one for one in among if one.rpartition(".")[0] == owner and _plain(one) in kinds]
        if near:
            return near
    return []


def _plain(name: str) -> str:
    return name.rpartition(".")[2].replace("_", "").casefold()


def _sides(array: Array) -> str:
    return " × ".join(map(str, array.shape))
