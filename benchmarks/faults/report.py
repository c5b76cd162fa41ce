"""The campaign's table."""

from collections import Counter
from collections.abc import Iterator, Sequence

from benchmarks.faults.catalogue import FAULTS, Must
from benchmarks.faults.trial import Outcome
from benchmarks.figures import Figure, percentile

TIMES = ("median ms", "p99 ms", "max ms")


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
        "emergency stop or a restart is named, they run from that.",
    ]
    return "\n".join(lines)


def totals(outcomes: Sequence[Outcome]) -> Iterator[Figure]:
    trials, left_on, lost, resumed, failed = _counts(outcomes)
    yield Figure("Trials that failed", failed, most=0, note=f"of {trials}")
    yield Figure("  outputs left on", left_on, most=0)
    yield Figure("  synced samples lost", lost, most=0)
    yield Figure("  outputs that resumed", resumed, most=0)
    if missing_s := [o.missing_s for o in outcomes if o.missing_s is not None]:
        what = "End of a recording missing after its controller ended"
        yield Figure(what, max(missing_s), "s", 1, note=f"the most of {len(missing_s)}")
    reasons = Counter(reason for outcome in outcomes for reason in outcome.false_trips)
    note = "; ".join(f"{count} x {reason}" for reason, count in reasons.most_common())
    yield Figure("False trips", reasons.total(), note=note)


def _counts(group: Sequence[Outcome]) -> list[int]:
    return [
        len(group),
        sum(o.left_on for o in group),
        sum(o.lost_samples for o in group),
        sum(o.resumed for o in group),
        sum(bool(o.failures) for o in group),
    ]
