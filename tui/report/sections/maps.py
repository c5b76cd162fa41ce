"""Maps over the electrodes' layout, as `eprig analyze map` draws them."""

from collections.abc import Iterator
from functools import partial

from matplotlib.figure import Figure

from eprig.device.electrodes import electrodes_of
from eprig.hal.errors import InputError
from eprig.tui.commands.analyze import METRICS
from eprig.tui.commands.analyze.metric import Result, Selection
from eprig.tui.report.markup import Html, absent
from eprig.tui.report.study import Absent, Study
from eprig.tui.report.take import Take

_FEWEST_PLACED = 3


def section(study: Study) -> Iterator[Html]:
    featured = study.require_featured()
    electrodes = electrodes_of(featured[0].recording) or ()
    if sum(each.position_mm is not None for each in electrodes) < _FEWEST_PLACED:
        raise Absent("A map needs the positions of three electrodes or more, from the rig file.")
    for take in featured:
        try:
            result, selection = take.measure("map")
        except InputError as error:
            yield absent(f"{take.title}: {error.message}")
            continue
        yield study.picture(partial(_draw, take, result, selection), take.title)


def _draw(take: Take, result: Result, selection: Selection, canvas: Figure) -> None:
    METRICS["map"].plot(canvas, result, selection)
    canvas.suptitle(take.title, fontweight="bold")
