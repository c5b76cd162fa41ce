"""Each target, the dipoles of its beat, and the catheter's approach to it."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from eprig.analysis.signals.checks import AnalysisError
from eprig.device.measure.catalogue import DipoleOptions
from eprig.device.measure.metrics import dipole
from eprig.device.measure.metrics.dipole import AIM_MM, DipoleMeasurement
from eprig.device.measure.recorded import RecordedSignals
from eprig.device.measure.selection import Choice, select
from eprig.device.measure.signals import Signals
from eprig.device.rig.rig_file import parse_rig
from eprig.device.store.experiment import Event
from eprig.hal.errors import InputError
from eprig.tui.plots.dipole import draw
from eprig.tui.plots.plotting import COLOURS
from eprig.tui.report.contents import Absent, Contents
from eprig.tui.report.markup import Html, absent, note, table, tag
from eprig.tui.text.dipole import CAUTION, place, set_up
from eprig.tui.text.tables import counted, figure

MOST_LISTED, MOST_DRAWN = 20, 3
_MOST_MARKS = 2000
_LEGEND = "The dipole's path through the beat, and its measures. Crosses and shading are bad fits."


def section(contents: Contents) -> Iterator[Html]:
    aims = _aims(contents)
    if not aims:
        yield from _without_target(contents)
        return
    yield table(
        [">Target", ">Set at", "Position (x, y, z)", ">RNMSE", "Chosen", ">Last distance"],
        [_row(contents, *each) for each in aims[-MOST_LISTED:]],
    )
    yield note(CAUTION)
    for number, target, readings in aims[-MOST_DRAWN:]:
        yield tag("h3", f"Target {number}")
        yield tag("p", target.get("why", ""))
        if dropped := target.get("dropped"):
            yield note(f"Dropped: {'; '.join(f'{n} ({why})' for n, why in dropped.items())}.")
        yield from _beat(contents, target)
        yield from _approach(contents, readings)
    if len(aims) > MOST_DRAWN:
        yield note(f"Of {len(aims)} targets, the last {MOST_DRAWN} are drawn.")


def _aims(contents: Contents) -> list[tuple[int, Event, list[Event]]]:
    """Each target with its number, and the readings taken towards it."""
    aims: list[tuple[int, Event, list[Event]]] = []
    for event in contents.events("target", "guidance"):
        if event["kind"] == "target":
            aims.append((len(aims) + 1, event, []))
        elif aims:
            aims[-1][2].append(event)
    return aims


def _measured(readings: list[Event]) -> list[Event]:
    return [each for each in readings if each.get("distance_mm") is not None]


def _row(contents: Contents, number: int, target: Event, readings: list[Event]) -> list[object]:
    last = _measured(readings)[-1:]
    how = "as suggested" if target.get("suggested") else "by its time"
    return [
        number,
        figure(contents.time_s(target), ".1f", "s"),
        place(target["position_mm"], target["uncertainty_mm"]),
        figure(target.get("rnmse"), ".2f"),
        f"{how}, by {str(target.get('by', '')).partition(' (')[0]}",
        f"{last[0]['distance_mm']:.1f} ± {last[0]['uncertainty_mm']:.1f} mm" if last else "none",
    ]


def _without_target(contents: Contents) -> Iterator[Html]:
    try:
        rig = contents.experiment and parse_rig(contents.experiment.rig_text, "its rig file")
    except InputError:
        rig = None
    if not (rig and rig.torso):
        raise Absent("This needs body-surface leads, from a rig file with a torso.")
    featured = min(contents.require_featured(), key=lambda each: each.paced)
    yield absent("No target was set.")
    yield tag("h3", featured.title)
    try:
        result = _fit(
            featured.signals, Choice(start_s=featured.selection.start_s), DipoleOptions(beat=2)
        )
    except InputError as error:
        raise Absent(f"No dipoles: {error.message}") from error
    yield contents.picture(partial(draw, result=result, signals=featured.signals), _LEGEND)
    yield tag("p", result.exit.why)
    yield note(" ".join([*set_up(result), *result.doubts, CAUTION]))


def _fit(signals: Signals, choice: Choice, options: DipoleOptions) -> DipoleMeasurement:
    try:
        return dipole.measure(select(signals, choice), options)
    except AnalysisError as error:
        raise InputError(f"Cannot analyse {signals.name}: {error}.") from error


def _holder(contents: Contents, target: Event) -> tuple[RecordedSignals, float] | None:
    """The recording that holds a target's beat, and where it starts on the target's clock."""
    for signals in contents.recordings:
        recording = signals.recording
        origin_s = 0.0 if target.get("record") else signals.start_s
        if target.get("record") and Path(target["record"]).stem != recording.path.stem:
            continue
        if origin_s <= target["start_s"] and target["end_s"] <= origin_s + recording.duration_s:
            return signals, origin_s
    return None


def _beat(contents: Contents, target: Event) -> Iterator[Html]:
    if (holder := _holder(contents, target)) is None:
        yield absent("No recording here holds this target's beat, so its dipoles cannot be drawn.")
        return
    signals, origin_s = holder
    choice = Choice(start_s=target["start_s"] - origin_s, end_s=target["end_s"] - origin_s)
    options = DipoleOptions(
        baseline=target["baseline"], average=target["averaged"], at_s=target["at_s"] - origin_s
    )
    try:
        result = _fit(signals, choice, options)
    except InputError as error:
        yield absent(f"Its dipoles cannot be drawn. {error.message}")
        return
    legend = f"{_LEGEND} Times count from the start of {signals.name}."
    yield contents.picture(partial(draw, result=result, signals=signals), legend)
    sentences = set_up(result)
    if refitted := result.exit.position_mm:
        sentences.append(
            "The beat is fitted again here, without the controller's smoothing; the exit site "
            f"drawn is {math.dist(refitted, target['position_mm']):.1f} mm from the stored target."
        )
    yield note(" ".join(sentences))


def _approach(contents: Contents, readings: list[Event]) -> Iterator[Html]:
    measured = _measured(readings)
    if measured:
        legend = "From the catheter's tip to the target, at each paced beat."
        yield contents.picture(partial(_draw_approach, contents, measured), legend)
    elif not readings:
        yield absent("The catheter was not paced towards this target.")
    if reasons := [str(each.get("reason")) for each in readings if each.get("distance_mm") is None]:
        count = counted(len(readings), "paced beat")
        yield note(
            f"No reading for {len(reasons)} of {count}: {'; '.join(dict.fromkeys(reasons))}."
        )


def _draw_approach(contents: Contents, readings: list[Event], canvas: Figure) -> None:
    readings = readings[::-1][:: math.ceil(len(readings) / _MOST_MARKS)][::-1]
    times = [contents.time_s(each) for each in readings]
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
