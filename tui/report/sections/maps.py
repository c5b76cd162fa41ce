"""Maps over the electrodes' layout, as `eprig analyze map` draws them, and their regions."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from matplotlib.figure import Figure

from eprig.device.measure.catalogue import LorenzOptions, MapOptions
from eprig.device.measure.metrics import lorenz
from eprig.device.measure.metrics import map as mapping
from eprig.device.measure.metrics.map import MapChannel, MapMeasurement
from eprig.tui.plots.map import QUANTITIES, draw
from eprig.tui.report.contents import Absent, Contents
from eprig.tui.report.featured import Featured
from eprig.tui.report.markup import Html, note, table, tag
from eprig.tui.text.tables import ABSENT, figure

LONGEST_S = 20.0
_FOR_LAYOUT_S = 0.5
_MOST_OF_A_KIND = 2
_FEWEST_PLACED = 3


def section(contents: Contents) -> Iterator[Html]:
    featured = contents.require_featured()
    electrodes = featured[0].signals.electrodes() or ()
    if sum(each.position_mm is not None for each in electrodes) < _FEWEST_PLACED:
        raise Absent("A map needs the positions of three electrodes or more, from the rig file.")
    longest_first = sorted(featured, key=lambda each: -each.selection.samples)
    paced = [each for each in longest_first if each.paced][:_MOST_OF_A_KIND]
    unpaced = [each for each in longest_first if not each.paced][:_MOST_OF_A_KIND]
    for stretch in (each for each in featured if each in paced + unpaced):
        yield tag("h3", stretch.title, ", paced" if stretch.paced else ", unpaced")
        one_beat = stretch.paced or not paced
        selection = stretch.selection.first(LONGEST_S if one_beat else _FOR_LAYOUT_S)
        beat = mapping.measure(selection, MapOptions())
        if one_beat:
            yield contents.picture(partial(_draw, beat), "Activation time and voltage of one beat.")
            yield from _without_value(beat.channels, "activation")
        if not stretch.paced:
            yield from _rhythm(contents, stretch, beat)
    if others := [each.signals.name for each in featured if each not in paced + unpaced]:
        yield note(f"Left out for time: {', '.join(others)}.")


def _rhythm(contents: Contents, stretch: Featured, beat: MapMeasurement) -> Iterator[Html]:
    """One pass over the channels gives both maps and the regions."""
    selection = stretch.selection.first(LONGEST_S)
    found = lorenz.measure(selection, LorenzOptions())
    mapped = replace(mapping.with_rhythm(beat, found), end_s=selection.end_s)
    pictures = (
        contents.picture(partial(_draw_half, replace(mapped, show=shown)), legend)
        for shown, legend in (("df", "Median DF."), ("er", "Equivalent radius."))
    )
    yield tag("div", *pictures, class_="pair")
    yield from _without_value(mapped.channels, "df")
    yield from _without_value(mapped.channels, "er")
    if stretch.signals.having("ventricular"):
        yield note(
            "The ventricular far field is not cancelled; `eprig analyze lorenz` can do that."
        )
    if regions := found.regions:
        yield table(
            ["Region", ">Channels with a DF", ">DF (Hz)", ">p", ">ER", ">p"],
            [
                (
                    each.region,
                    each.df_hz.n,
                    _mean_and_sd(each.df_hz.mean, each.df_hz.sd, ".2f"),
                    figure(each.df_hz.p_adjusted, ".2g"),
                    _mean_and_sd(each.equivalent_radius.mean, each.equivalent_radius.sd, ".3f"),
                    figure(each.equivalent_radius.p_adjusted, ".2g"),
                )
                for each in regions
            ],
        )
        yield note(
            "Mean ± SD over a region's channels. p: a rank-sum test against the highest region, "
            "adjusted for that choice. It describes this heart only."
        )
    if doubt := lorenz.rate_doubt(found.channels, cancelled=False):
        yield note(doubt)


def _mean_and_sd(mean: float | None, sd: float | None, style: str) -> str:
    return ABSENT if mean is None else f"{figure(mean, style)} ± {figure(sd, style)}"


def _without_value(channels: Sequence[MapChannel], shown: str) -> Iterator[Html]:
    quantity, by_reason = QUANTITIES[shown], defaultdict(list)
    for each in channels:
        if each.position_mm and getattr(each, quantity.key) is None:
            by_reason[str(getattr(each, quantity.reason_key)).partition(":")[0]].append(each.name)
    if by_reason:
        listed = "; ".join(f"{', '.join(names)} ({why})" for why, names in by_reason.items())
        yield note(f"No {shown if shown == 'activation' else quantity.title}: {listed}.")


def _draw(result: MapMeasurement, canvas: Figure) -> None:
    canvas.set_layout_engine("compressed")
    draw(canvas, result)


def _draw_half(result: MapMeasurement, canvas: Figure) -> None:
    _draw(result, canvas)
    canvas.set_size_inches(5.4, 1.1 + 0.55 * canvas.get_figheight())
