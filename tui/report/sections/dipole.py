"""Each target, the dipoles of its beat, and the catheter's approach to it."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from eprig.analysis.dipole.targeting import AIM_MM
from eprig.device.rig.rig_file import parse_rig
from eprig.device.store.experiment import Event
from eprig.hal.errors import InputError
from eprig.tui.commands.analyze import measure
from eprig.tui.commands.analyze.dipole_table import CAUTION, place, set_up
from eprig.tui.commands.analyze.metric import Result
from eprig.tui.plots.dipole import draw
from eprig.tui.plots.plotting import COLOURS
from eprig.tui.report.markup import Html, absent, note, table, tag
from eprig.tui.report.study import Absent, Study
from eprig.tui.report.take import Take
from eprig.tui.text.tables import counted, figure

MOST_LISTED, MOST_DRAWN = 20, 3
_MOST_MARKS = 2000
_LEGEND = "The dipole's path through the beat, and its measures. Crosses and shading are bad fits."


def section(study: Study) -> Iterator[Html]:
    aims = _aims(study)
    if not aims:
        yield from _without_target(study)
        return
    yield table(
        [">Target", ">Set at", "Position (x, y, z)", ">RNMSE", "Chosen", ">Last distance"],
        [_row(study, *each) for each in aims[-MOST_LISTED:]],
    )
    yield note(CAUTION)
    for number, target, readings in aims[-MOST_DRAWN:]:
        yield tag("h3", f"Target {number}")
        yield tag("p", target.get("why", ""))
        if dropped := target.get("dropped"):
            yield note(f"Dropped: {'; '.join(f'{n} ({why})' for n, why in dropped.items())}.")
        yield from _beat(study, target)
        yield from _approach(study, readings)
    if len(aims) > MOST_DRAWN:
        yield note(f"Of {len(aims)} targets, the last {MOST_DRAWN} are drawn.")


def _aims(study: Study) -> list[tuple[int, Event, list[Event]]]:
    """Each target with its number, and the readings taken towards it."""
    aims: list[tuple[int, Event, list[Event]]] = []
    for event in study.events("target", "guidance"):
        if event["kind"] == "target":
            aims.append((len(aims) + 1, event, []))
        elif aims:
            aims[-1][2].append(event)
    return aims


def _measured(readings: list[Event]) -> list[Event]:
    return [each for each in readings if each.get("distance_mm") is not None]


def _row(study: Study, number: int, target: Event, readings: list[Event]) -> list[object]:
    last = _measured(readings)[-1:]
    how = "as suggested" if target.get("suggested") else "by its time"
    return [
        number,
        figure(study.time_s(target), ".1f", "s"),
        place(target["position_mm"], target["uncertainty_mm"]),
        figure(target.get("rnmse"), ".2f"),
        f"{how}, by {str(target.get('by', '')).partition(' (')[0]}",
        f"{last[0]['distance_mm']:.1f} ± {last[0]['uncertainty_mm']:.1f} mm" if last else "none",
    ]


def _without_target(study: Study) -> Iterator[Html]:
    try:
        rig = study.experiment and parse_rig(study.experiment.rig_text, "its rig file")
    except InputError:
        rig = None
    if not (rig and rig.torso):
        raise Absent("This needs body-surface leads, from a rig file with a torso.")
    take = min(study.require_featured(), key=lambda each: each.paced)
    yield absent("No target was set.")
    yield tag("h3", take.title)
    try:
        result = _fit(take, "--beat=2")
    except InputError as error:
        raise Absent(f"No dipoles: {error.message}") from error
    yield study.picture(partial(draw, result=result, recording=take.recording), _LEGEND)
    yield tag("p", result["exit"]["why"])
    yield note(" ".join([*set_up(result), *result["warnings"], CAUTION]))


def _fit(take: Take, *words: str) -> Result:
    return measure("dipole", str(take.recording.path.absolute()), *words)[0]


def _holder(study: Study, target: Event) -> tuple[Take, float] | None:
    """The recording that holds a target's beat, and where it starts on the target's clock."""
    for take in study.takes:
        origin_s = 0.0 if target.get("record") else take.start_s
        if target.get("record") and Path(target["record"]).stem != take.recording.path.stem:
            continue
        if (
            origin_s <= target["start_s"]
            and target["end_s"] <= origin_s + take.recording.duration_s
        ):
            return take, origin_s
    return None


def _beat(study: Study, target: Event) -> Iterator[Html]:
    if (holder := _holder(study, target)) is None:
        yield absent("No recording here holds this target's beat, so its dipoles cannot be drawn.")
        return
    take, origin_s = holder
    times = {"start": target["start_s"], "end": target["end_s"], "at": target["at_s"]}
    words = [f"--{name}-s={time_s - origin_s!r}" for name, time_s in times.items()]
    words += [f"--baseline={target['baseline']}", f"--average={target['averaged']}"]
    try:
        result = _fit(take, *words)
    except InputError as error:
        yield absent(f"Its dipoles cannot be drawn. {error.message}")
        return
    legend = f"{_LEGEND} Times count from the start of {take.name}."
    yield study.picture(partial(draw, result=result, recording=take.recording), legend)
    sentences = set_up(result)
    if refitted := result["exit"]["position_mm"]:
        sentences.append(
            "The beat is fitted again here, without the controller's smoothing; the exit site "
            f"drawn is {math.dist(refitted, target['position_mm']):.1f} mm from the stored target."
        )
    yield note(" ".join(sentences))


def _approach(study: Study, readings: list[Event]) -> Iterator[Html]:
    measured = _measured(readings)
    if measured:
        legend = "From the catheter's tip to the target, at each paced beat."
        yield study.picture(partial(_draw_approach, study, measured), legend)
    elif not readings:
        yield absent("The catheter was not paced towards this target.")
    if reasons := [str(each.get("reason")) for each in readings if each.get("distance_mm") is None]:
        count = counted(len(readings), "paced beat")
        yield note(
            f"No reading for {len(reasons)} of {count}: {'; '.join(dict.fromkeys(reasons))}."
        )


def _draw_approach(study: Study, readings: list[Event], canvas: Figure) -> None:
    readings = readings[::-1][:: math.ceil(len(readings) / _MOST_MARKS)][::-1]
    times = [study.time_s(each) for each in readings]
    distances, spreads, angles = (
        np.array([each[key] for each in readings], dtype=np.float64)
        for key in ("distance_mm", "uncertainty_mm", "angle_deg")
    )
    canvas.set_size_inches(9, 4)
    distance, angle = canvas.subplots(2, sharex=True, height_ratios=(2, 1))
    low, high = np.maximum(distances - spreads, 0), distances + spreads
    distance.vlines(times, low, high, alpha=0.25, label="95% uncertainty")
    distance.plot(times, distances, ".")
    distance.axhline(AIM_MM, color=COLOURS[2], linestyle="--", label=f"{AIM_MM:g} mm")
    distance.set(ylabel="Distance (mm)", ylim=(0, None))
    distance.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    angle.plot(times, angles, ".")
    angle.set(
        ylabel="Angle (°)",
        xlabel="Time in the experiment (s)",
        ylim=(0, 1.2 * np.nan_to_num(angles).max() + 1),
    )
