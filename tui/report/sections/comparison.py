"""TED and DF variance before against after, as `eprig compare` gives them."""

from collections.abc import Iterator
from dataclasses import asdict, replace

from eprig.device.measure.comparison import Comparison, compare_sides
from eprig.device.store.sides import Side
from eprig.tui.commands.compare import df_rows, ted_rows
from eprig.tui.report.markup import Html, absent, note, table, tag
from eprig.tui.report.study import Absent, Study
from eprig.tui.text.progress import progress_when_slow
from eprig.tui.text.tables import ABSENT, counted, figure

MOST_RECORDINGS = 20  # of each kind on each side
_MOST_VALUES = 60_000_000


def section(study: Study) -> Iterator[Html]:
    study.require_experiment()
    if study.sides is None:
        raise Absent("There is no burn, and no recordings are labelled both before and after.")
    before, after = _nearest(study.sides[0], -1), _nearest(study.sides[1], 1)
    with progress_when_slow("Comparing") as progress:
        found = compare_sides(before, after, progress=progress)
    study.warnings += found.warnings
    ted, df = found.ted, found.df
    yield tag(
        "div",
        _card("TED, after / before", ted.ratio, ted.ratio_interval, ted.confidence, ".2f"),
        _card(
            "DF variance, before / after",
            df.variance_ratio,
            df.ratio_interval,
            df.confidence,
            ".3g",
        ),
        class_="cards",
    )
    yield _figures(found)
    for name, reason in (("TED", ted.reason), ("DF variance", df.reason)):
        if reason:
            yield absent(f"{name}: {reason}.")
    if hidden := sum(len(side.sources) for side in study.sides) - len(
        before.sources + after.sources
    ):
        yield absent(
            f"Left out for time: {counted(hidden, 'recording')} furthest from the ablation. "
            "`eprig compare` uses them all, so its figures can differ."
        )
    yield tag(
        "p",
        "These figures are evidence about conduction, not proof of block. TED is the delay from "
        "a stimulus to the excitation across the lesion, and DF the dominant frequency. An "
        "interval (block bootstrap) covers the scatter within these recordings, not that between "
        "hearts or episodes. F takes segments to be independent, so trust the interval over p.",
    )
    yield from _sources(found)


def _nearest(side: Side, direction: int) -> Side:
    kept = []
    for paced in (True, False):
        values = 0
        alike = [source for source in side.sources[::direction] if source.known_paced == paced]
        for source in alike[:MOST_RECORDINGS]:
            if values < _MOST_VALUES:
                kept.append(source)
            values += source.recording.samples * len(source.recording.channels)
    return replace(side, sources=sorted(kept, key=lambda source: source.first_sample))


def _card(
    title: str, ratio: float | None, bounds: tuple[float, float] | None, level: float, style: str
) -> Html:
    detail = "not measured" if ratio is None else "no interval"
    if bounds:
        detail = f"{level:.0%} interval {figure(bounds[0], style)} to {figure(bounds[1], style)}"
    value = ABSENT if ratio is None else f"{figure(ratio, style)} ×"
    return tag("div", tag("p", title), tag("p", value, class_="value"), tag("p", detail))


def _figures(found: Comparison) -> Html:
    rows: list[list[str]] = []
    styles: list[str] = []
    for make, values, used in (
        (ted_rows, asdict(found.ted), found.ted_used),
        (df_rows, asdict(found.df), found.df_used),
    ):
        made = make(values | {"used": {"before": asdict(used[0]), "after": asdict(used[1])}})
        # The cards already say which way each ratio goes.
        rows += [["" if " / " in cell else cell for cell in row] for row in made]
        styles += ["main", *["detail"] * (len(made) - 1)]
    return table(["", ">Before", ">After", ">Ratio"], rows, styles)


def _sources(found: Comparison) -> Iterator[Html]:
    paced = f"paced at {found.pacing_rate_hz:.3g} Hz" if found.pacing_rate_hz else "paced"
    for name, pair, detail in (("TED", found.ted_used, paced), ("DF", found.df_used, "unpaced")):
        if parts := [
            f"{when}, {', '.join(used.recordings)} ({', '.join(used.channels)})"
            for when, used in zip(("before", "after"), pair, strict=True)
            if used.recordings
        ]:
            yield note(f"{name}, {detail}: {'; '.join(parts)}.")
