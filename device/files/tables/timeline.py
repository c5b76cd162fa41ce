"""Places the rows of a table on the sample clock, reading its column of times in pieces."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.tables.time_column import FittedClock, fit_clock, fit_significant_digits
from eprig.hal.errors import InputError

# Gives the times of rows `start` up to `stop`.
Times = Callable[[int, int], NDArray[np.float64]]

_PIECE_ROWS = 1 << 18
_MOST_GAP_SAMPLES = 20_000_000
_JITTER_RATE_TOLERANCE = 0.01
_RETIME = "Correct the times, or remove that column and give --rate-hz."


@dataclass(frozen=True)
class Timeline:
    """Maps a table's rows to samples.

    From row `first_rows[n]` on, `skipped[n]` samples have had no row.
    """

    rate_hz: float
    rows: int
    first_rows: NDArray[np.int64] = field(default_factory=lambda: np.zeros(1, np.int64))
    skipped: NDArray[np.int64] = field(default_factory=lambda: np.zeros(1, np.int64))
    remarks: tuple[str, ...] = ()

    @property
    def samples(self) -> int:
        return self.rows + int(self.skipped[-1])

    def row_from(self, sample: int) -> int:
        """The first row at or after a sample."""
        run = int(np.searchsorted(self.first_rows + self.skipped, sample, "right")) - 1
        end = self.first_rows[run + 1] if run + 1 < len(self.first_rows) else self.rows
        return int(min(sample - self.skipped[run], end))

    def samples_of(self, start: int, stop: int) -> NDArray[np.int64]:
        rows = np.arange(start, stop)
        return rows + self.skipped[np.searchsorted(self.first_rows, rows, "right") - 1]


def fit_timeline(times_s: Times, rows: int, given_hz: float | None, file_name: str) -> Timeline:
    """Places every row on one sample clock.

    Time that starts again begins a new sweep, which follows after one missing sample.
    """
    sweeps = _sweep_starts(times_s, rows, file_name)
    first_rows, skipped = [0], [0]
    rate_hz, remarks, first_jump = None, dict[str, None](), None
    for sweep_start, sweep_stop in pairwise([*sweeps, rows]):
        if sweep_start:
            first_rows.append(sweep_start)
            skipped.append(skipped[-1] + 1)
        for start, stop in _overlapping_pieces(sweep_start, sweep_stop):
            piece_s = times_s(start, stop)
            clock, remark = _fit(piece_s, rate_hz, given_hz, file_name)
            rate_hz, remarks[remark] = clock.rate_hz, None
            lost = clock.positions - np.arange(len(piece_s))
            jumps = np.flatnonzero(np.diff(lost)) + 1
            if len(jumps) and first_jump is None:
                first_jump = start + jumps[0] + skipped[-1]
            first_rows += (start + jumps).tolist()
            skipped += (skipped[-1] + lost[jumps]).tolist()
            if skipped[-1] > _MOST_GAP_SAMPLES:
                raise InputError(
                    f"The jumps in time in {file_name} skip over {_MOST_GAP_SAMPLES:,} samples.",
                    "Split the file at the jumps.",
                )
    assert rate_hz is not None
    said = list(filter(None, remarks))
    if first_jump is not None:
        said.append(
            f"{skipped[-1] - len(sweeps) + 1} samples are missing where time jumps, first at "
            f"{first_jump / rate_hz:g} s. They are read as gaps."
        )
    if len(sweeps) > 1:
        said.append(
            f"its time starts again, so it is read as {len(sweeps)} sweeps, one after another "
            "with a gap of one sample between them."
        )
    return Timeline(rate_hz, rows, np.array(first_rows), np.array(skipped), tuple(said))


def _overlapping_pieces(start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Splits the rows into pieces that share a row.

    They are of like length, as a short one could not tell rounding from a jump.
    """
    edges = np.linspace(start, stop - 1, (stop - start) // _PIECE_ROWS + 2).astype(int).tolist()
    return ((first, last + 1) for first, last in pairwise(edges))


def _sweep_starts(times_s: Times, rows: int, file_name: str) -> list[int]:
    starts, first_s = [0], times_s(0, 1)[0]
    for start, stop in _overlapping_pieces(0, rows):
        piece_s = times_s(start, stop)
        if not (usable := np.abs(piece_s) < 1e12).all():
            raise InputError(
                f"Sample {start + usable.argmin() + 1} of {file_name} has no valid time.", _RETIME
            )
        for fall in np.flatnonzero(np.diff(piece_s) < 0).tolist():
            row = start + fall + 1
            # One stray zero in the column is no new sweep: the next time would jump back up.
            resumes = row + 1 == rows or times_s(row + 1, row + 2)[0] > piece_s[fall]
            if piece_s[fall + 1] > first_s or row - starts[-1] < 2 or resumes:
                raise InputError(
                    f"Time runs backwards after {piece_s[fall]:g} s in {file_name}.", _RETIME
                )
            starts.append(row)
    return starts


def _fit(
    times_s: NDArray[np.float64], found_hz: float | None, given_hz: float | None, file_name: str
) -> tuple[FittedClock, str]:
    """Fits one piece of the times. `found_hz` is the rate of the pieces before this one."""
    rate_hz = found_hz or given_hz
    if rate_hz and len(times_s) == 1:
        return FittedClock(rate_hz, np.zeros(1, np.int64), coarse=False), ""
    clock = fit_clock(times_s, rate_hz) or fit_significant_digits(times_s, rate_hz)
    if clock is None and not found_hz:
        # Times that contradict the given rate are fitted alone, so the refusal names their rate.
        clock = fit_clock(times_s)
    if clock is None and given_hz:
        steps = (times_s[-1] - times_s[0]) * given_hz
        if abs(steps - len(times_s) + 1) < _JITTER_RATE_TOLERANCE * len(times_s):
            return FittedClock(given_hz, np.arange(len(times_s)), coarse=True), (
                f"its times are uneven, and are read as even steps at {given_hz:.10g} Hz. "
                "Lost samples cannot be seen."
            )
    if clock is None:
        raise InputError(
            f"The times in {file_name} do not advance in even steps.",
            _RETIME if given_hz else "If only the times are uneven, give the rate with --rate-hz.",
        )
    return clock, clock.coarse * (
        "its times are rounded to about one sample, "
        f"and are read as even steps at {clock.rate_hz:.10g} Hz."
    )
