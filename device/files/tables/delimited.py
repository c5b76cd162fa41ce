"""Reads delimited text, such as CSV: a row of names, then a row for each sample."""

from collections.abc import Iterable
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.limits import check_size
from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import UNKNOWN_UNIT, Channel, Recording, take_labels
from eprig.device.files.tables.cells import DAY_S
from eprig.device.files.tables.layout import SAMPLED_LINES, Holds, TableColumn, find_layout
from eprig.device.files.tables.rows import RowReader
from eprig.device.files.tables.spool import Spool
from eprig.device.files.tables.timeline import Timeline, fit_timeline
from eprig.device.text.text_file import TextFile, head_text
from eprig.hal.errors import InputError

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "min": 1 / 60}


class DelimitedRecording(Recording):
    """A table of text, whose rows are placed in time by a timeline."""

    format = "delimited text"

    def __init__(
        self, path: Path, channels: list[Channel], values: Spool, timeline: Timeline
    ) -> None:
        super().__init__(path, timeline.rate_hz, timeline.samples, channels)
        self._values = values
        self._timeline = timeline

    def _read(self, columns: list[int], start: int, stop: int) -> NDArray[np.float64]:
        first, end = self._timeline.row_from(start), self._timeline.row_from(stop)
        held = self._values.read(columns, first, end)
        if len(held) == stop - start:
            return held
        values = np.full((stop - start, len(columns)), np.nan)
        values[self._timeline.samples_of(first, end) - start] = held
        return values


def open_delimited(path: Path, head: bytes, options: ReadOptions) -> Recording | None:
    if head_text(head, options.encoding) is None:
        return None
    _check_options(options, path.name)
    text = TextFile(path, options.encoding)
    layout = find_layout(list(islice(text.lines(), SAMPLED_LINES)), path.name, options.decimal)
    columns = layout.columns
    signals = [at for at, column in enumerate(columns) if column.holds is Holds.SIGNAL]
    if not signals:
        raise InputError(
            f"{path.name} holds only times, counts or text.",
            "A recording has a column of numbers for each channel.",
        )
    check_size(path.name, channels=len(signals))
    time_at = _time_column(columns)
    time = None if time_at is None else columns[time_at]
    reader = RowReader(layout, path.name, options.decimal, timed=time is not None)
    tables = reader.tables(text.blocks())
    opening = list(islice(tables, 1))  # first, so that no rate is asked for what is no table
    _check_timing(time, options, path.name)
    channels = _channels([columns[at] for at in signals], time, options, path.name)

    values, times = Spool(len(signals)), Spool(1)
    twins = [at for at, column in enumerate(columns) if column == time and at != time_at]
    rows = blanks = 0
    for table in chain(opening, tables):
        samples = table[:, signals] * (options.scale or 1)
        missing = np.isnan(samples)
        blanks += int(np.count_nonzero(missing))
        # Blank rows below a table without times are no samples.
        if len(kept := np.flatnonzero(~missing.all(axis=1) | (time is not None))):
            rows = values.rows + int(kept[-1]) + 1
        values.append(samples)
        if time_at is not None:
            times.append(table[:, time_at])
            if any((np.abs(table[:, at] - table[:, time_at]) > 0).any() for at in twins):
                raise InputError(
                    f"{path.name} has several columns {columns[time_at].name!r}, which differ.",
                    "Save each with its own channels as a file of its own.",
                )
    if not rows:
        raise InputError(f"{path.name} holds no samples.", "Check that it was saved in full.")

    timeline, remarks = _timeline(time, times, rows, options, path.name)
    remarks += [*reader.warnings, *timeline.remarks, *_left_out(columns, time)]
    remarks += _assumed_units(channels, [columns[at] for at in signals], options)
    if not layout.heading:
        remarks.append("no row names every column, so the channels are named by number.")
    if blanks := blanks - (values.rows - rows) * len(signals):
        remarks.append(f"cells with no value ({blanks} of them) are read as gaps.")
    recording = DelimitedRecording(path, channels, values, timeline)
    take_labels(recording, (column.name for column in columns if column.holds is Holds.NOTHING))
    recording.warnings += [*text.warnings, *(f"{path.name}: {remark}" for remark in remarks)]
    return recording


def _check_options(options: ReadOptions, file_name: str) -> None:
    options.refuse(file_name, "variable")
    if options.channels_in == "rows":
        raise InputError(
            f"{file_name} is text, which is read with a column for each channel.",
            "Save it that way round, and leave out --channels-in.",
        )


def _time_column(columns: list[TableColumn]) -> int | None:
    """Picks the time column: the first with a unit, else one without, else a sample count."""
    kinds = (Holds.TIME, Holds.CLOCK_TIME, Holds.COUNTER)
    return min(
        (at for at, column in enumerate(columns) if column.holds in kinds),
        key=lambda at: (
            not columns[at].unit,
            not columns[at].name or columns[at].holds is Holds.COUNTER,
        ),
        default=None,
    )


def _check_timing(time: TableColumn | None, options: ReadOptions, file_name: str) -> None:
    """Refuses a table whose rate cannot be known, before its rows are read."""
    if time is None or time.holds is Holds.COUNTER:
        if options.rate_hz is None:
            raise InputError(
                f"{file_name} has no time_s or time_ms column, so its rate is unknown.",
                "Give the rate with --rate-hz, or name the time column with its unit.",
            )
        options.refuse(file_name, "time_unit")
    elif not (time.unit or options.time_unit or options.rate_hz):
        subject = f"column {time.name!r}" if time.name else "first column"
        raise InputError(
            f"The {subject} of {file_name} has no unit of time, so the rate is unknown.",
            "Give --time-unit s or --time-unit ms, or the rate with --rate-hz.",
        )
    elif time.unit and options.time_unit not in (None, time.unit):
        raise InputError(
            f"{file_name} states its times in {time.unit}, not {options.time_unit}.",
            "Leave out --time-unit.",
        )


def _channels(
    signals: list[TableColumn], time: TableColumn | None, options: ReadOptions, file_name: str
) -> list[Channel]:
    """Names the channels and gives their units.

    Bare names beside a time with its unit are the plain form, which is in mV.
    """
    stated = {column.unit for column in signals}
    if "" not in stated and options.unit and not options.scale and stated != {options.unit}:
        raise InputError(f"{file_name} states the unit of every channel.", "Leave out --unit.")
    plain = time is not None and time.holds is Holds.TIME and time.unit
    default = options.unit or ("mV" if plain else UNKNOWN_UNIT)
    scaled_to = options.scale and options.unit
    return [
        Channel(number, column.name or str(number), scaled_to or column.unit or default)
        for number, column in enumerate(signals, 1)
    ]


def _timeline(
    time: TableColumn | None, times: Spool, rows: int, options: ReadOptions, file_name: str
) -> tuple[Timeline, list[str]]:
    if time is None:
        return Timeline(options.required_rate_hz(file_name), rows), []
    opening = times.read([0], 0, min(rows, 10_000))[:, 0]
    per_second = _PER_SECOND.get(time.unit or options.time_unit or "")
    if per_second is None:
        rate_hz = options.required_rate_hz(file_name)
        per_second = _implied_per_second(opening, rate_hz)
        if per_second is None:
            return Timeline(rate_hz, rows), [
                f"its time column has no unit and does not fit {rate_hz:g} Hz, so it is ignored."
            ]

    def times_s(start: int, stop: int) -> NDArray[np.float64]:
        piece: NDArray[np.float64] = times.read([0], start, stop)[:, 0]
        if time.holds is Holds.CLOCK_TIME:
            piece = np.asarray(np.round(piece - opening[0], 7), np.float64)
            piece[piece < -DAY_S / 2] += DAY_S  # past midnight
            return piece
        return np.asarray(piece / per_second, np.float64)

    timeline = fit_timeline(times_s, rows, options.rate_hz, file_name)
    first_s = times_s(0, 1)[0]
    if time.name and time.holds is Holds.TIME and abs(first_s) * timeline.rate_hz > 0.5:
        return timeline, [f"its first row is at {first_s:g} s, but eprig counts time from there."]
    return timeline, []


def _implied_per_second(times: NDArray[np.float64], rate_hz: float) -> float | None:
    """Whether times without a unit count seconds, parts of them or samples, given the rate."""
    steps = np.diff(times[np.abs(times) < 1e100])
    for step in (np.median(steps), steps.mean()) if len(steps) else ():
        for per_second in (rate_hz, 1.0, 1e3, 1e6):
            if abs(step * rate_hz / per_second - 1) < 0.01:
                return per_second
    return None


def _left_out(columns: list[TableColumn], time: TableColumn | None) -> Iterable[str]:
    for at, column in enumerate(columns, 1):
        if column.holds is Holds.TEXT:
            yield f"column {column.name or at!r} holds no numbers, and is left out."
        elif column.holds in (Holds.TIME, Holds.CLOCK_TIME) and column is not time and column.name:
            yield f"column {at}, {column.name!r}, is a second column of times, and is left out."


def _assumed_units(
    channels: list[Channel], signals: list[TableColumn], options: ReadOptions
) -> Iterable[str]:
    """Warns of channels whose mV is only assumed.

    A name that ends in a bracket may hold a unit that is not known here.
    """
    for channel, column in zip(channels, signals, strict=True):
        assumed = channel.unit == "mV" and not (column.unit or options.unit)
        if assumed and channel.name.endswith(")"):
            yield f"{channel.name!r} is taken to be in mV. Write any other unit as [unit]."
