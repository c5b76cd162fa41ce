"""Where the electrodes are: from an electrode file, or from the rig that made a record."""

import codecs
import csv
import io
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from eprig.device.files import Recording
from eprig.device.files.delimited import _text_encoding
from eprig.device.rig import parse_rig
from eprig.device.store.experiment import open_experiment
from eprig.device.store.layout import MANIFEST_NAME
from eprig.hal.errors import InputError
from eprig.hal.settings import shown

AXES = ("x_mm", "y_mm", "z_mm")
MAX_BYTES = 1 << 20
_HEADING = "Start the file with the row name,x_mm,y_mm,z_mm; a column `region` may follow."


@dataclass(frozen=True)
class Electrode:
    """`region` is empty if none is given."""

    name: str
    position_mm: tuple[float, float, float] | None
    region: str = ""


def read_electrodes(path: str | os.PathLike[str]) -> tuple[Electrode, ...]:
    """In the file's order. A row whose three coordinates are all blank has no position."""
    path = Path(path)
    rows = _rows(path)
    _, heading = next(rows, (0, []))
    columns = _columns(heading, path.name)
    electrodes, lines = [], dict[str, int]()
    for line, row in rows:
        where = f"Line {line} of {path.name}"
        if any(row[len(heading) :]):
            raise InputError(
                f"{where} has {len(row)} cells, but {len(heading)} columns are named.",
                "Use a decimal point, and put quotes round a name that holds a comma.",
            )
        cells = {key: row[at] if at < len(row) else "" for key, at in columns.items()}
        name, region = cells["name"], cells.get("region", "")
        if not name or not (name + region).isprintable():
            raise InputError(f"{where} needs a printable name and region.", "Correct that row.")
        if (first := lines.setdefault(name.casefold(), line)) != line:
            raise InputError(f"{where} repeats {name!r}, from line {first}.", "Name each once.")
        electrodes.append(Electrode(name, _position_mm(cells, where), region))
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


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Those that are not blank, each with its line and without its trailing blank cells."""
    text = _read_text(path)
    heading = next((line for line in text.splitlines() if line.strip(",; \t")), "")
    delimiter = max(",;\t", key=heading.count)
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in rows:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield rows.line_num, cells
    except csv.Error as error:
        raise InputError(f"Line {rows.line_num} of {path.name} is not CSV: {error}.") from error


def _read_text(path: Path) -> str:
    try:
        encoding = _text_encoding(path)
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the electrode file {path}: {error.strerror}.") from error
    if encoding is None:
        raise InputError(f"{path.name} is not text.", "Save it as UTF-8 CSV.")
    if len(content) > MAX_BYTES:
        raise InputError(f"{path.name} is too large for an electrode file.", _HEADING)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.removeprefix(codecs.BOM_UTF8).count(b"\n", 0, error.start) + 1
        message = f"Line {line} of {path.name} is not UTF-8 text."
        raise InputError(message, "Save it as UTF-8 CSV.") from error


def _columns(heading: list[str], file_name: str) -> dict[str, int]:
    """Any further column is the lab's own."""
    names = [name.lower() for name in heading]
    if missing := [key for key in ("name", *AXES) if key not in names]:
        raise InputError(f"{file_name} has no column {', '.join(missing)}.", _HEADING)
    columns = {key: names.index(key) for key in ("name", *AXES, "region") if key in names}
    if twice := [key for key in columns if names.count(key) > 1]:
        raise InputError(f"{file_name} has more than one column {twice[0]}.", _HEADING)
    return columns


def _position_mm(cells: dict[str, str], where: str) -> tuple[float, float, float] | None:
    if not any(cells[axis] for axis in AXES):
        return None
    x, y, z = (_coordinate_mm(cells[axis], axis, where) for axis in AXES)
    return x, y, z


def _coordinate_mm(cell: str, axis: str, where: str) -> float:
    try:
        value = float(cell.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e15:
        raise InputError(
            f"{where} has {shown(cell) if cell else 'nothing'} for {axis}.",
            "Give a finite number, with a decimal point; z_mm is 0 for a flat array.",
        )
    return value
