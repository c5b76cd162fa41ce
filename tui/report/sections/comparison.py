"""TED and DF variance before against after, as `eprig compare` gives them."""

from collections.abc import Iterator

from eprig.device.measure.comparison import Comparison
from eprig.tui.report.contents import Absent, Contents
from eprig.tui.report.markup import Html, absent, note, table, tag
from eprig.tui.text.comparison import df_rows, ted_rows
from eprig.tui.text.tables import ABSENT, counted, figure


def section(contents: Contents) -> Iterator[Html]:
    contents.require_experiment()
    found = contents.comparison
    if not (found and contents.sides and contents.compared_sides):
        raise Absent("There is no burn, and no recordings are labelled both before and after.")
    contents.warnings += found.warnings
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
    sides = zip(contents.sides, contents.compared_sides, strict=True)
    if hidden := sum(len(whole.recordings) - len(kept.recordings) for whole, kept in sides):
        yield absent(
            f"Left out for time: {counted(hidden, 'recording')} furthest from the ablation. "
            "`eprig compare` uses them all, so its figures can differ."
        )
    yield tag(
        "p",
        "These figures are evidence about conduction, not proof of block. TED is the delay from "
        "a stimulus to the excitation across the lesion, and DF the dominant frequency. An "
        "interval covers the scatter and drift within these recordings, not that between hearts "
        "or episodes. The p of a fall is from a rank test. The published F test takes segments to "
        "be independent and normal, and often finds a fall where there is none.",
    )
    yield from _sources(found)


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
    for made in (ted_rows(found), df_rows(found)):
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
