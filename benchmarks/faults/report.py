"""The campaign's table."""

import math
from collections import Counter
from collections.abc import Sequence

from benchmarks.faults.catalogue import FAULTS, Must
from benchmarks.faults.trial import Outcome

TIMES = ("median ms", "p99 ms", "max ms")


def percentile(values: Sequence[float], percent: float) -> float:
    """By nearest rank, so the 99th of fewer than 100 values is the largest."""
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1]


def spread_ms(times_s: Sequence[float]) -> list[str]:
    return [f"{1000 * percentile(times_s, p):.0f}" if times_s else "-" for p in (50, 99, 100)]


def table(rows: Sequence[Sequence[object]], text_columns: int) -> str:
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    )


def by_fault(outcomes: Sequence[Outcome]) -> str:
    rows = [["fault", "output must", "trials", "left on", "lost", "resumed", "failed", *TIMES]]
    for name in FAULTS:
        for must in Must:
            group = [o for o in outcomes if (o.case.fault.name, o.case.must) == (name, must)]
            if group:
                times_s = [o.off_s for o in group if o.off_s is not None]
                rows.append([name, must, *_counts(group), *spread_ms(times_s)])
    rows.append(["all", "", *_counts(outcomes), "", "", ""])
    lines = [
        table(rows, 2),
        "",
        "Lost: synced samples. Times run from the fault to off at the emulator; where a stop, the",
        "emergency stop or the joystick is named, they run from that.",
    ]
    if missing_s := [o.missing_s for o in outcomes if o.missing_s is not None]:
        lines.append(f"Missing after {len(missing_s)} controllers ended: {max(missing_s):.2f} s.")
    return "\n".join([*lines, false_trips(outcomes)])


def false_trips(outcomes: Sequence[Outcome]) -> str:
    reasons = Counter(reason for outcome in outcomes for reason in outcome.false_trips)
    lines = [f"  {count} x {reason}" for reason, count in reasons.most_common()]
    return "\n".join([f"False trips: {reasons.total()} in {len(outcomes)} trials.", *lines])


def _counts(group: Sequence[Outcome]) -> list[int]:
    return [
        len(group),
        sum(o.left_on for o in group),
        sum(o.lost_samples for o in group),
        sum(o.resumed for o in group),
        sum(bool(o.failures) for o in group),
    ]
