"""Where the electrodes are: from an electrode file, or from the rig that made a record."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

from eprig.device.files import Recording
from eprig.device.files.tables import cells
from eprig.device.rig.rig_file import parse_rig
from eprig.device.store.experiment import open_experiment
from eprig.device.store.layout import MANIFEST_NAME
from eprig.device.text.text_file import read_settings_text
from eprig.hal.errors import InputError
from eprig.hal.settings import shown

AXES = ("x_mm", "y_mm", "z_mm")
MAX_BYTES = 1 << 20
_HEADING = "Start the file with the row name,x_mm,y_mm,z_mm; a column `region` may follow."
_MOST_TITLE_LINES = 100
_MM_PER = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 0.001, "µm": 0.001, "μm": 0.001}
_AXIS = re.compile(rf"([xyz])[ _/-]*(?:in )?[(\[]?({'|'.join(_MM_PER)})?[)\]]?")
_SUMMARIES = ("total", "sum", "mean", "average")
_OTHER_NAMES = ("label", "electrode", "channel")

Row = tuple[int, list[str]]  # its line, and its cells without the blank ones at the end


@dataclass(frozen=True)
class Electrode:
    """`region` is empty if none is given."""

    name: str
    position_mm: tuple[float, float, float] | None
    region: str = ""


def read_electrodes(path: str | os.PathLike[str]) -> tuple[Electrode, ...]:
    """In the file's order. A row whose three coordinates are all blank has no position."""
    path = Path(path)
    separator, heading, rows = _table(read_settings_text(path, "electrode file", MAX_BYTES))
    columns = _columns(heading, path.name)
    units = _take_units(heading, rows, columns, path.name)
    decimal = _decimal(rows, columns, separator, path.name)
    electrodes, lines = [], dict[str, int]()
    for line, row in rows:
        where = f"Line {line} of {path.name}"
        if len(row) > len(heading):
            raise InputError(
                f"{where} has {len(row)} cells, but {len(heading)} columns are named.",
                "Use a decimal point, and put quotes round a name that holds a comma.",
            )
        held = {key: _cell(row, at) for key, at in columns.items()}
        name, region = held["name"], held.get("region", "")
        if not name or not (name + region).isprintable():
            raise InputError(f"{where} needs a printable name and region.", "Correct that row.")
        if name.casefold() in _SUMMARIES:
            raise InputError(f"{where} is a {name!r} row, not an electrode.", "Remove that row.")
        if (first := lines.setdefault(name.casefold(), line)) != line:
            raise InputError(f"{where} repeats {name!r}, from line {first}.", "Name each once.")
        electrodes.append(Electrode(name, _position_mm(held, units, decimal, where), region))
    if not electrodes:
        raise InputError(f"{path.name} lists no electrodes.", "Add a row for each.")
    return tuple(electrodes)


def electrodes_of(recording: Recording) -> tuple[Electrode, ...] | None:
    """Every channel but the sync, as the rig file of the record's experiment describes it.

    None for a recording that is no part of an experiment, or if the rig cannot be read, which
    adds to `recording.warnings`.
    """
    folder = recording.path.parent
    if not (folder / MANIFEST_NAME).is_file():
        return None
    try:
        channels = parse_rig(open_experiment(folder).rig_text, "its rig file").channels
    except (InputError, OSError) as error:
        recording.warnings.append(f"{recording.path.name}: its electrodes are unknown. {error}")
        return None
    if [each.name for each in channels] != [each.name for each in recording.channels]:
        return None
    return tuple(Electrode(c.name, c.position_mm, c.region) for c in channels if c.role != "sync")


def _table(text: str) -> tuple[str, list[str], list[Row]]:
    """The separator, the heading and the rows below it. The heading is what names most columns."""
    lines = text.split("\n")
    stated = cells.stated_separator(lines[0])
    choices = [
        (separator, at, _heading(line, separator))
        for at, line in enumerate(lines[:_MOST_TITLE_LINES])
        for separator in ([stated] if stated else cells.SEPARATORS)
    ]
    separator, at, heading = max(
        choices, key=lambda choice: len({"name", *AXES} & set(_keys(choice[2])))
    )
    rows = [
        (number, row)
        for number, line in enumerate(lines[at + 1 :], at + 2)
        if (row := cells.trimmed(cells.split(line, separator)))
        # An electrode may be called #1.
        and not (cells.is_comment(line) and sum(map(bool, map(cells.decimals_of, row))) < 3)
        and not line.startswith("# ")
    ]
    return separator, heading, rows


def _heading(line: str, separator: str) -> list[str]:
    line = line.lower().removeprefix("# ")
    if separator == " ":
        line = re.sub(r" +(?=[(\[])", "", line)
    return cells.trimmed(cells.split(line, separator))


def _keys(heading: list[str]) -> list[str]:
    name = next((each for each in ("name", *_OTHER_NAMES) if each in heading), "name")
    return [
        f"{axis[1]}_mm" if (axis := _AXIS.fullmatch(cell)) else "name" if cell == name else cell
        for cell in heading
    ]


def _columns(heading: list[str], file_name: str) -> dict[str, int]:
    """Any further column is the lab's own."""
    names = _keys(heading)
    if missing := [key for key in ("name", *AXES) if key not in names]:
        raise InputError(f"{file_name} has no column {', '.join(missing)}.", _HEADING)
    columns = {key: names.index(key) for key in ("name", *AXES, "region") if key in names}
    for key in columns:
        # The same coordinate may also be there in another unit.
        if names.count(key) > 1 and heading.count(key) != 1:
            raise InputError(f"{file_name} has more than one column {key}.", _HEADING)
    return {key: heading.index(key) if key in heading else at for key, at in columns.items()}


def _cell(row: list[str], at: int) -> str:
    return " ".join(row[at].split()) if at < len(row) else ""


def _take_units(
    heading: list[str], rows: list[Row], columns: dict[str, int], file_name: str
) -> dict[str, str]:
    """Of each axis, from its heading or from a row of units, which is taken out of `rows`."""
    below = {axis: _cell(rows[0][1], columns[axis]).strip("()[]") for axis in AXES} if rows else {}
    if below and all(unit in _MM_PER for unit in below.values()):
        del rows[0]
    else:
        below = {}
    units = {}
    for axis in AXES:
        named = _AXIS.fullmatch(heading[columns[axis]])
        stated = {unit for unit in (named and named[2], below.get(axis)) if unit}
        if len(stated) != 1:
            raise InputError(
                f"{file_name} gives {'two units' if stated else 'no unit'} for {axis[0]}.",
                "Name the columns x_mm, y_mm and z_mm, or the same with cm or m.",
            )
        units[axis] = stated.pop()
    return units


def _decimal(rows: list[Row], columns: dict[str, int], separator: str, file_name: str) -> str:
    held = [(line, _cell(row, columns[axis])) for line, row in rows for axis in AXES]
    if proven := cells.proven_decimal(cell for _, cell in held):
        return proven
    for line, cell in held:
        if "," in cell and cells.doubtful(cell, separator):
            raise InputError(
                f"Line {line} of {file_name} holds {cell!r}, and nothing tells whether its comma "
                "is decimal or stands between thousands.",
                "Use decimal points, and no mark between thousands.",
            )
    return "."


def _position_mm(
    held: dict[str, str], units: dict[str, str], decimal: str, where: str
) -> tuple[float, float, float] | None:
    if all(cells.has_no_value(held[axis]) for axis in AXES):
        return None
    x, y, z = (_coordinate(held[a], a, decimal, where) * _MM_PER[units[a]] for a in AXES)
    return x, y, z


def _coordinate(cell: str, axis: str, decimal: str, where: str) -> float:
    try:
        value = cells.number(cell, decimal)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e15:
        raise InputError(
            f"{where} has {shown(cell) if cell else 'nothing'} for {axis}.",
            "Give a finite number, with one decimal mark throughout; z_mm is 0 for a flat array.",
        )
    return value
