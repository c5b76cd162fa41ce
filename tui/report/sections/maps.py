"""Maps over the electrodes' layout, as `eprig analyze map` draws them, and their regions."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from matplotlib.figure import Figure

from eprig.device.rig.electrodes import electrodes_of
from eprig.tui.commands.analyze import METRICS
from eprig.tui.commands.analyze.metric import Result, Selection
from eprig.tui.report.markup import Html, note, table, tag
from eprig.tui.report.study import Absent, Study
from eprig.tui.report.take import Take
from eprig.tui.text.tables import ABSENT, figure

LONGEST_S = 20.0
_FOR_LAYOUT_S = 0.5
_MOST_OF_A_KIND = 2
_FEWEST_PLACED = 3


def section(study: Study) -> Iterator[Html]:
    featured = study.require_featured()
    electrodes = electrodes_of(featured[0].recording) or ()
    if sum(each.position_mm is not None for each in electrodes) < _FEWEST_PLACED:
        raise Absent("A map needs the positions of three electrodes or more, from the rig file.")
    paced, unpaced = (
        sorted((t for t in featured if t.paced == kind), key=lambda t: -t.stop)[:_MOST_OF_A_KIND]
        for kind in (True, False)
    )
    for take in (each for each in featured if each in paced + unpaced):
        yield tag("h3", take.title, ", paced" if take.paced else ", unpaced")
        one_beat = take.paced or not paced
        beat, selection = take.measure("map", longest_s=LONGEST_S if one_beat else _FOR_LAYOUT_S)
        if one_beat:
            legend = "Activation time and voltage of one beat."
            yield study.picture(partial(_draw, beat, selection), legend)
            yield from _without_value(beat["channels"], "activation", "activation_s", "reason")
        if not take.paced:
            yield from _rhythm(study, take, beat, selection)
    if others := [take.name for take in featured if take not in paced + unpaced]:
        yield note(f"Left out for time: {', '.join(others)}.")


def _rhythm(study: Study, take: Take, beat: Result, selection: Selection) -> Iterator[Html]:
    """One pass over the channels gives both maps and the regions."""
    found, _ = take.measure("lorenz", longest_s=LONGEST_S)
    by_number = {each["number"]: each for each in found["channels"]}
    channels = [each | by_number[each["number"]] for each in beat["channels"]]
    results = {
        legend: beat | found | {"show": shown, "channels": channels}
        for shown, legend in (("df", "Median DF."), ("er", "Equivalent radius."))
    }
    pictures = (
        study.picture(partial(_draw_half, result, selection), legend)
        for legend, result in results.items()
    )
    yield tag("div", *pictures, class_="pair")
    yield from _without_value(channels, "DF", "df_hz", "df_reason")
    yield from _without_value(channels, "ER", "equivalent_radius", "reason")
    if take.having("ventricular"):
        yield note(
            "The ventricular far field is not cancelled; `eprig analyze lorenz` can do that."
        )
    if regions := found["regions"]:
        yield table(
            ["Region", ">Channels with a DF", ">DF (Hz)", ">p", ">ER", ">p"],
            [
                (
                    each["region"],
                    each["df_hz"]["n"],
                    *_cells(each["df_hz"], ".2f"),
                    *_cells(each["equivalent_radius"], ".3f"),
                )
                for each in regions
            ],
        )
        yield note(
            "Mean ± SD over a region's channels. p: a rank-sum test against the highest region, "
            "adjusted for that choice. It describes this heart only."
        )
    yield from (note(text) for text in found["warnings"] if "trusting ER" in text)


def _cells(summary: Result, style: str) -> tuple[str, str]:
    spread = f"{figure(summary['mean'], style)} ± {figure(summary['sd'], style)}"
    return ABSENT if summary["mean"] is None else spread, figure(summary["p_adjusted"], ".2g")


def _without_value(channels: list[Result], what: str, key: str, reason_key: str) -> Iterator[Html]:
    by_reason = defaultdict(list)
    for each in channels:
        if each["position_mm"] and each[key] is None:
            by_reason[str(each[reason_key]).partition(":")[0]].append(each["name"])
    if by_reason:
        listed = "; ".join(f"{', '.join(names)} ({why})" for why, names in by_reason.items())
        yield note(f"No {what}: {listed}.")


def _draw(result: Result, selection: Selection, canvas: Figure) -> None:
    canvas.set_layout_engine("compressed")
    METRICS["map"].plot(canvas, result, selection)


def _draw_half(result: Result, selection: Selection, canvas: Figure) -> None:
    _draw(result, selection, canvas)
    canvas.set_size_inches(5.4, 1.1 + 0.55 * canvas.get_figheight())
