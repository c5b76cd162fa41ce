"""The Set-up page: the torso, where its electrodes go, and which of them are left out."""

import math
from collections.abc import Mapping

import numpy as np

from eprig.device.measure.views.origin import FittedBeat, Torso, TorsoModel, lead_layout, silhouette
from eprig.tui.console.views.drawing.canvas import Box, Canvas, Ink
from eprig.tui.console.views.drawing.chart import heading
from eprig.tui.console.views.origin.projection import Camera, Floats, Projection, reach_of

SIDES = {-180: "back", -90: "right", 0: "front", 90: "left"}
HEIGHT_COLUMNS = 5


def draw_set_up(
    canvas: Canvas, box: Box, body: TorsoModel, fitted: FittedBeat | str, lead: int, camera: Camera
) -> None:
    """Draws the Set-up page. `fitted` may be the reason that there is no fit."""
    torso, dropped = body.torso, {} if isinstance(fitted, str) else fitted.beat.dropped
    lines = [(f"Torso {_size(torso)}, {body.whence}. {len(body.names)} leads.", Ink.PLAIN)]
    if isinstance(fitted, str):
        lines.append((fitted, Ink.MARK))
    else:
        beat, chosen = fitted.beat, "automatic" if fitted.method == "auto" else "your choice"
        averaged = (
            f" The mean of {beat.averaged} like beats is fitted." if beat.averaged > 1 else ""
        )
        lines.append((f"Baseline: {beat.method} ({chosen}), {beat.why}.{averaged}", Ink.PLAIN))
        lines.append((_dropped(body, dropped), Ink.FAULT if dropped else Ink.GOOD))
    box = _under(canvas, box, lines)
    _pictures(canvas, box, torso, body.names, body.positions_mm, dropped, lead, camera)


def draw_plan(canvas: Canvas, box: Box, torso: Torso, camera: Camera) -> None:
    """Where the leads would go on another torso. A running rig's own is fixed by its file."""
    layout = lead_layout(torso)
    round_mm = 2 * math.pi * torso.radius_mm / len(layout.angles_deg)
    words = (
        f"A plan, not in use: torso {_size(torso)}. Columns are {round_mm:.0f} mm apart, from the "
        f"spine, and rows {layout.heights_mm[0] - layout.heights_mm[1]:.0f} mm. To use it, put "
        "these sizes in the rig file's [torso] and start the controller again."
    )
    box = _under(canvas, box, [(words, Ink.MARK)])
    _pictures(canvas, box, torso, list(layout.names), layout.positions_mm, {}, 0, camera)


def _size(torso: Torso) -> str:
    return f"of radius {torso.radius_mm:.0f} mm and height {torso.height_mm:.0f} mm"


def _dropped(body: TorsoModel, dropped: Mapping[int, str]) -> str:
    """Lists the dropped leads. Every name comes before any reason, which may be cut off."""
    if not dropped:
        return "No lead is dropped."
    names = ", ".join(body.names[lead] for lead in sorted(dropped))
    reasons = " ".join(f"{body.names[lead]}: {dropped[lead]}." for lead in sorted(dropped))
    return f"Dropped (X): {reasons}" if len(dropped) < 4 else f"Dropped (X): {names}. {reasons}"


def _under(canvas: Canvas, box: Box, lines: list[tuple[str, Ink]]) -> Box:
    most = max(box.height // 5, 1)
    for words, ink in lines:
        box = box.below(canvas.paragraph(box._replace(height=min(most, box.height)), words, ink))
    return box


def _pictures(
    canvas: Canvas,
    box: Box,
    torso: Torso,
    names: list[str],
    positions_mm: Floats,
    dropped: Mapping[int, str],
    lead: int,
    camera: Camera,
) -> None:
    solid, flat = box.columns(1, 2)
    flat = flat._replace(width=flat.width + 1)
    marks = [("X", Ink.FAULT) if n in dropped else ("o", Ink.GOOD) for n in range(len(names))]
    marks[lead] = "X" if lead in dropped else "◆", Ink.CHOSEN
    offsets, axes = positions_mm - torso.centre_mm, camera.axes(torso.axis)
    heading(canvas, solid, "Torso", "", str(camera))
    outline = silhouette(torso, axes)
    reach = reach_of(outline, np.array(torso.centre_mm), axes) / camera.zoom
    projection = Projection(canvas, solid.below(1), axes, torso.centre_mm, reach)
    projection.line(outline, Ink.QUIET)
    for index in np.flatnonzero(offsets[:, torso.across] @ axes[2, torso.across] >= 0).tolist():
        projection.mark(positions_mm[index], *marks[index])

    angles_deg = (np.degrees(np.arctan2(*offsets[:, torso.across].T)).round(1) + 180) % 360 - 180
    heights_mm = offsets[:, torso.axis]
    place = f"at {angles_deg[lead]:.0f} degrees, {heights_mm[lead]:+.0f} mm"
    heading(canvas, flat, "Unrolled", names[lead], place)
    sheet = Box(flat.x + HEIGHT_COLUMNS, flat.y + 1, flat.width - HEIGHT_COLUMNS, flat.height - 2)
    if sheet.width < 8 or sheet.height < 2:
        return
    for angle, side in SIDES.items():
        x = sheet.x + (angle + 180) * sheet.width // 360
        canvas.write(x, sheet.y + sheet.height, f"┴{side}", Ink.QUIET)
    top_mm = max(torso.height_mm / 2, float(np.abs(heights_mm).max()))
    for y, mm in ((sheet.y, top_mm), (sheet.y + sheet.height - 1, -top_mm)):
        canvas.write(flat.x, y, f"{mm:+4.0f}", Ink.QUIET)
    xs = sheet.x + ((angles_deg + 180) * sheet.width // 360).astype(int)
    ys = sheet.y + np.rint((top_mm - heights_mm) / (2 * top_mm) * (sheet.height - 1)).astype(int)
    least = min((np.diff(np.sort(xs[ys == y])).min(initial=99) for y in set(ys)), default=0)
    numbers = [name[len(name.rstrip("0123456789")) :] or name for name in names]
    fitting = (each for each in (names, numbers) if max(map(len, each)) + (each is names) < least)
    labels = next(fitting, None)
    for index in sorted(range(len(names)), key=lambda n: (n == lead, n in dropped)):
        mark, ink = marks[index]
        label = labels[index] if labels and index not in dropped else mark
        canvas.write(int(xs[index]), int(ys[index]), label, ink)
