"""Tables as CSV, with text that is safe in a spreadsheet's cell."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Number

# Also after a semicolon, where a spreadsheet with decimal commas starts a new cell.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[=+\-@])')
_CONTROL_CHARACTERS = dict.fromkeys([*range(10), *range(11, 32), *range(127, 160)], "?")


def inert(text: str) -> str:
    """With an apostrophe before anything that a spreadsheet would run."""
    text = _FORMULA_START.sub(r"\1'", text).translate(_CONTROL_CHARACTERS)
    return text.encode(errors="replace").decode()


def as_csv(rows: Iterable[Mapping[str, object]], columns: Sequence[str] = ()) -> str:
    """One row for each observation, with `columns` first. An absent value is an empty cell."""
    table = list(rows)
    columns = list(dict.fromkeys([*columns, *(key for row in table for key in row)]))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if columns:
        writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(key)) for key in columns] for row in table)
    return text.getvalue()


def _cell(value: object) -> object:
    return value if value is None or isinstance(value, Number) else inert(str(value))
