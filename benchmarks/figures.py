"""The one form in which every benchmark prints a figure, beside its target."""

import math
import os
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

MET, MISSED, NOT_MEASURED = "met", "MISSED", "not measured"
FLAT_MB = 5.0


@dataclass(frozen=True)
class Figure:
    """A `value` of None misses any target, unless `lacking` names a missing peer or data set."""

    what: str
    value: float | None
    unit: str = ""
    most: float | None = None
    least: float | None = None
    note: str = ""
    lacking: str = ""

    @property
    def target(self) -> str:
        if self.most is None:
            return "" if self.least is None else f">= {self.least:g}"
        return f"<= {self.most:g}" if self.least is None else f"{self.least:g} to {self.most:g}"

    @property
    def verdict(self) -> str:
        if self.lacking:
            return NOT_MEASURED
        if not self.target:
            return ""
        low = -math.inf if self.least is None else self.least
        high = math.inf if self.most is None else self.most
        return MET if self.value is not None and low <= self.value <= high else MISSED

    def __str__(self) -> str:
        note = f"needs {self.lacking}" if self.lacking else self.note
        shown = number(self.value, 4 if self.unit == "%" else 3)
        cells = f"{self.what:<58} {shown:>8} {self.unit:<11} {self.target:<11}"
        return f"{cells} {self.verdict:<6} {note}".rstrip()


def show(figures: Iterable[Figure | str]) -> int:
    """Prints each as it comes, and returns the exit status. Text is a remark on the method."""
    missed = False
    for figure in figures:
        print(figure if isinstance(figure, Figure) else f"# {figure}", flush=True)
        missed |= isinstance(figure, Figure) and figure.verdict == MISSED
    print(f"# Ended at {load()}.", flush=True)
    return int(missed)


def percentile(values: Sequence[float], percent: float) -> float | None:
    """By nearest rank, so the 99th of fewer than 100 values is the largest."""
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1] if values else None


def tail_ms(what: str, times_s: Sequence[float], most_ms: float | None) -> Figure:
    """The 99th percentile, with the median beside it."""
    times_ms = [1000 * each for each in times_s]
    note = f"median {number(percentile(times_ms, 50))}, n = {len(times_ms)}"
    return Figure(f"{what}, p99", percentile(times_ms, 99), "ms", most_ms, note=note)


def ends(values: Sequence[float]) -> tuple[float, float]:
    """The medians of the second tenth and the last: the first is for warming up."""
    tenth = max(len(values) // 10, 1)
    return statistics.median(values[tenth : 2 * tenth]), statistics.median(values[-tenth:])


def growth(name: str, sizes_mb: Sequence[float]) -> Figure:
    early, late = ends(sizes_mb)
    what = f"Growth of the {name}, second tenth to last"
    return Figure(what, late - early, "MB", FLAT_MB, note=f"from {early:.0f}")


def load() -> str:
    return f"load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores"


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "-"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.{digits}g}"
