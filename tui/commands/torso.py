"""`eprig torso`: the subject's size, and where the electrodes go. It needs no controller."""

from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from eprig.analysis.dipole.torso import PRESETS, Torso, check_positions, lead_layout
from eprig.analysis.signals.checks import AnalysisError, Floats
from eprig.device.rig.electrodes import AXES, read_electrodes
from eprig.device.rig.rig_file import parse_rig, read_rig_text
from eprig.hal.errors import InputError
from eprig.tui.commands.result_files import ResultFiles
from eprig.tui.text.output import plain, print_result
from eprig.tui.text.wording import sentence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH, _HEIGHT = 70, 13
_SIDES = {-180: "spine", -90: "right", 0: "front", 90: "left", 180: "spine"}


@dataclass(frozen=True, eq=False)
class _Setup:
    torso: Torso
    names: tuple[str, ...]
    positions_mm: Floats

    def unrolled(self) -> tuple[Floats, Floats]:
        """Each electrode's angle from the front in degrees, and its height above the centre."""
        offsets = self.positions_mm - self.torso.centre_mm
        angles = np.degrees(np.arctan2(*offsets[:, self.torso.across].T)).round(1)
        return (angles + 180) % 360 - 180, offsets[:, self.torso.axis]


def define_torso(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig torso --preset pig --plot leads.png --out leads.csv"
    source = parser.add_mutually_exclusive_group().add_argument
    source("--preset", choices=tuple(PRESETS), help="a usual size (default: man)")
    source("--electrodes", type=Path, metavar="CSV", help="measured places: name,x_mm,y_mm,z_mm")
    source("--rig", type=Path, metavar="FILE", help="the torso and leads of this rig file")
    add = parser.add_argument
    add("--radius-mm", type=float, metavar="R", help="the chest's girth over 6.28")
    add("--height-mm", type=float, metavar="H", help="from the top row to the bottom row")
    add("--columns", type=int, metavar="N", help="of electrodes round the chest (default: 16)")
    add("--rows", type=int, metavar="N", help="default: 4")
    add("--plot", type=Path, metavar="FILE", help="write a picture: .png, .svg or .pdf")
    add("--out", type=Path, metavar="CSV", help="write the electrode file")
    add("--overwrite", action="store_true", help="replace those files if they exist")
    parser.set_defaults(handler=_torso)


def _torso(arguments: Namespace) -> None:
    inputs = {"electrode file": arguments.electrodes, "rig file": arguments.rig}
    files = ResultFiles(arguments.out, arguments.plot, arguments.overwrite, inputs)
    try:
        setup = _set_up(arguments)
    except AnalysisError as error:
        raise InputError(sentence(str(error))) from error
    places = zip(setup.names, (setup.positions_mm.round(3) + 0.0).tolist(), strict=True)
    leads = [{"name": name, "position_mm": place} for name, place in places]
    lines = _words(setup, evenly=not (arguments.electrodes or arguments.rig))
    rows = [{"name": e["name"]} | dict(zip(AXES, e["position_mm"], strict=True)) for e in leads]
    files.write(lambda: rows, partial(_draw, setup))
    lines += [f"Wrote {path}." for path in (arguments.out, arguments.plot) if path]
    torso = setup.torso
    size = {"radius_mm": torso.radius_mm, "height_mm": torso.height_mm}
    result = size | {"centre_mm": torso.centre_mm, "leads": leads}
    print_result(result, "\n".join(lines), arguments.json)


def _set_up(arguments: Namespace) -> _Setup:
    sizes = [getattr(arguments, key) for key in ("radius_mm", "height_mm", "columns", "rows")]
    if (arguments.rig or arguments.electrodes) and sizes != [None] * 4:
        raise InputError("That file already gives the size and the leads.", "Leave them out.")
    if arguments.rig:
        rig = parse_rig(read_rig_text(arguments.rig), str(arguments.rig))
        if rig.torso is None:
            raise InputError(f"{arguments.rig} has no [torso].", "`eprig torso` prints one to add.")
        leads = [rig.channels[index] for index in rig.torso_leads]
        positions_mm = np.array([lead.position_mm for lead in leads])
        return _Setup(rig.torso.cylinder(), tuple(lead.name for lead in leads), positions_mm)
    if arguments.electrodes:
        placed = {
            e.name: e.position_mm for e in read_electrodes(arguments.electrodes) if e.position_mm
        }
        positions_mm = check_positions(np.reshape(list(placed.values()), (-1, 3)))
        return _Setup(Torso.around(positions_mm), tuple(placed), positions_mm)
    defaults = (*PRESETS[arguments.preset or "man"], 16, 4)
    radius_mm, height_mm, columns, rows = (
        usual if given is None else given for given, usual in zip(sizes, defaults, strict=True)
    )
    if columns > 64 or rows > 16:
        raise InputError("That is too many leads.", "Give at most 64 columns and 16 rows.")
    torso = Torso(radius_mm, height_mm)
    layout = lead_layout(torso, columns=int(columns), rows=int(rows))
    return _Setup(torso, layout.names, check_positions(layout.positions_mm))


def _words(setup: _Setup, evenly: bool) -> list[str]:
    torso, (angles, heights) = setup.torso, setup.unrolled()
    lines = [
        f"{len(setup.names)} leads on a cylinder of radius {torso.radius_mm:.0f} mm and height "
        f"{torso.height_mm:.0f} mm.",
        "The skin unrolled, as you face the subject; heights in mm:",
        "",
        *_map(setup),
    ]
    if evenly:
        columns, rows = len(set(angles.tolist())), len(set(heights.tolist()))
        lines += [
            "",
            f"Columns are {2 * np.pi * torso.radius_mm / columns:.0f} mm apart, and rows "
            f"{torso.height_mm / (rows - 1):.0f} mm. Height 0 is level with the heart.",
            "For the rig file:",
            "",
            "[torso]",
            f"radius_mm = {torso.radius_mm:g}",
            f"height_mm = {torso.height_mm:g}",
            f"first_input = 0\ncolumns = {columns}\nrows = {rows}",
        ]
    return lines


def _map(setup: _Setup) -> list[str]:
    """Names where all have room, and otherwise dots."""
    angles, heights = setup.unrolled()
    top, span = heights.max(), max(float(np.ptp(heights)), 1.0)
    rows = np.round((top - heights) / span * (_HEIGHT - 1)).astype(int).tolist()
    columns = np.round((angles + 180) / 360 * (_WIDTH - 6)).astype(int).tolist()
    for labels in ([plain(name) for name in setup.names], ["o"] * len(rows)):
        cells = [
            ((row, column + at), letter)
            for row, column, label in zip(rows, columns, labels, strict=True)
            for at, letter in enumerate(f"{label} " if len(label) > 1 else label)
        ]
        if len(dict(cells)) == len(cells) and max(map(len, labels)) <= 6:
            break
    grid, sides = dict(cells), ""
    for angle, side in _SIDES.items():
        sides = sides.ljust(round((angle + 180) / 360 * (_WIDTH - 6))) + side
    lines = [f"{'':8}{sides}"]
    for row in range(_HEIGHT):
        here = heights[np.equal(rows, row)]
        scale = f"{here.mean():.0f}" if here.size else ""
        lines.append(f"{scale:>5} | {''.join(grid.get((row, at), ' ') for at in range(_WIDTH))}")
    return [line.rstrip() for line in lines]


def _draw(setup: _Setup, figure: "Figure") -> None:
    figure.set_size_inches(11, 4.2)
    skin, above = figure.subplots(1, 2, width_ratios=(2.4, 1))
    angles, heights = setup.unrolled()
    skin.plot(angles, heights, "o")
    for name, angle, height in zip(setup.names, angles, heights, strict=True):
        style = {"xytext": (0, 6), "textcoords": "offset points", "ha": "center", "size": 7}
        skin.annotate(name, (angle, height), **style)
    skin.set_xticks(list(_SIDES), [f"{side}\n{angle}°" for angle, side in _SIDES.items()])
    skin.set(title="The skin unrolled, as you face the subject", ylabel="Height, mm", ymargin=0.12)
    across = setup.torso.across
    above.plot(*setup.torso.outline()[0][:, across].T, color="0.6")
    above.plot(*setup.positions_mm[:, across].T, "o")
    x, y = ("xyz"[axis] for axis in across)
    above.set(title="Cross-section", aspect="equal")
    above.set(xlabel=f"{x}, mm (to the subject's left)", ylabel=f"{y}, mm (to the front)")
