"""Each paced beat's delay on the experiment's clock, with the burns marked."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from eprig.analysis import TedResult, stimulus_delay
from eprig.device.measure.burns import Burn
from eprig.tui.plots.plotting import COLOURS
from eprig.tui.report.markup import Html, note, table
from eprig.tui.report.study import Absent, Study, spread
from eprig.tui.report.take import Take
from eprig.tui.text.tables import ABSENT, counted, figure

MOST_RECORDINGS = 30
_MOST_BURNS_NUMBERED = 12
_FEWEST_STIMULI = 3


def section(study: Study) -> Iterator[Html]:
    study.require_featured()
    wired = [take for take in study.takes if take.having("far") and take.having("sync")]
    if not wired:
        raise Absent("TED needs a far and a sync channel, and these recordings lack one.")
    # Pacing can also run beside a plain recording or a burn, which only the sync channel shows.
    groups = [
        [take for take in wired if take.step in steps and take.stop]
        for steps in (("pace",), ("record", "ablate"))
    ]
    searched = [take for group in groups for take in spread(group, MOST_RECORDINGS)]
    found = {
        take: stimulus_delay(
            take.signal(take.having("far")[0]), take.stimuli, take.recording.rate_hz
        )
        for take in sorted(searched, key=lambda take: take.start_s)
        if take.paced and take.stimuli.size >= _FEWEST_STIMULI
    }
    if not found:
        raise Absent("No recording of steady pacing was found.")
    burns = study.burns
    yield study.picture(
        partial(_draw, found, burns),
        f"The delay of each paced beat at the far electrode. {'Shaded: RF on. ' * bool(burns)}"
        "Conduction depends on the pacing rate, so compare like with like.",
    )
    columns = ["Recording", ">Start", ">Pacing", ">Median", ">Quartiles", ">Beats with a delay", ""]
    yield table(columns, [_row(take, result) for take, result in found.items()])
    if hidden := sum(map(len, groups)) - len(searched):
        yield note(
            f"Left out for time, evenly over the experiment: {counted(hidden, 'recording')}."
        )


def _pacing(take: Take) -> str:
    return f"{take.recording.rate_hz / np.median(np.diff(take.stimuli)):.3g} Hz"


def _row(take: Take, result: TedResult) -> list[str]:
    quartiles = np.percentile(result.delays_ms, [25, 75]) if result.delays_ms else None
    return [
        take.name,
        figure(take.start_s, ".1f", "s"),
        _pacing(take),
        figure(result.median_ms, ".1f", "ms"),
        ABSENT if quartiles is None else f"{quartiles[0]:.1f}–{quartiles[1]:.1f} ms",
        f"{len(result.delays_ms)} of {len(result.beats)}",
        result.reason or "",
    ]


def _draw(found: dict[Take, TedResult], burns: list[Burn], canvas: Figure) -> None:
    canvas.set_size_inches(9, 3.1)
    axes = canvas.subplots()
    common = [rate for rate, _ in Counter(map(_pacing, found)).most_common(4)]
    points: dict[str, list[tuple[float, float]]] = {}
    missed_s = []
    for take, result in found.items():
        name = f"paced at {_pacing(take)}" if _pacing(take) in common else "other rates"
        for beat in result.beats:
            if beat.delay_ms is None:
                missed_s.append(take.start_s + beat.stimulus_s)
            else:
                points.setdefault(name, []).append((take.start_s + beat.stimulus_s, beat.delay_ms))
    for (name, pairs), colour in zip(points.items(), (COLOURS[0], *COLOURS[2:]), strict=False):
        axes.plot(*np.transpose(pairs), "o", markersize=2.5, color=colour, label=name)
    along = axes.get_xaxis_transform()
    if missed_s:
        heights = [0.03] * len(missed_s)
        axes.plot(
            missed_s, heights, "|", color=COLOURS[-1], transform=along, label="no response measured"
        )
    for burn in burns:
        axes.axvspan(
            burn.start_s,
            burn.end_s,
            facecolor=(COLOURS[1], 0.16),
            edgecolor=(COLOURS[1], 0.7),
            linewidth=0.7,
        )
        if len(burns) <= _MOST_BURNS_NUMBERED:
            name = f"burn {burn.number}" if len(burns) <= 3 else str(burn.number)
            middle_s = (burn.start_s + burn.end_s) / 2
            axes.text(middle_s, 0.97, name, transform=along, ha="center", va="top")
    highest_ms = max((delay for pairs in points.values() for _, delay in pairs), default=100.0)
    axes.set(xlabel="Time (s)", ylabel="TED (ms)", ylim=(0, 1.2 * highest_ms))
    canvas.legend(loc="outside upper right", ncols=6)
