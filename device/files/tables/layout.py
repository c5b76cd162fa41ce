"""Works out from its first lines how a text table is laid out, and what each column holds."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise, zip_longest

from eprig.device.files.tables import cells
from eprig.device.files.units import usual_spelling
from eprig.hal.errors import InputError

SAMPLED_LINES = 500
_SAMPLED_CHARACTERS = 60_000
_TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "s": ("s", "sec", "secs", "second", "seconds"),
        "ms": ("ms", "msec", "millis", "millisecond", "milliseconds"),
        "us": ("us", "µs", "μs", "usec", "micros", "microseconds"),
        "min": ("min", "minutes"),
    }.items()
    for spelling in spellings
}
_TIME_NAME = re.compile(
    r"(?:(?:elapsed|relative)[ _]?)?(?:time[ _]?stamps?|times?|elapsed|zeit|temps|tiempo|tempo|t)"
    rf"[ _,/.-]*(?:in[ _])?[(\[]?({'|'.join(_TIME_UNITS)})?[)\]]?|(seconds|milliseconds|secs?|ms)",
    re.IGNORECASE,
)
_COUNTER_NAME = re.compile(
    r"|#|n|nr\.?|no\.?|id|idx|index|row|unnamed: 0|samples?([ _]?(#|no\.?|number|index))?",
    re.IGNORECASE,
)
_NOTE_NAME = re.compile(r"(comment|note|event|marker|annotation|label|remark)s?", re.IGNORECASE)
_UNIT = re.compile(
    r"(?i:[mnuµμ]?V|(milli|micro)?volts?|mmHg|cmH2O|kPa|°C|degC|ohms?|counts?|adu|a\.u\.|bpm|"
    r"[mµu]?[lmg]/(min|s)|Hz)|[muµμnp]A|Pa|mbar|psi|g|mN|mm|dB|W|Ω|%|NU|unknown"
)
_BRACKETED = re.compile(r"(.*?) ?(?:\(([^()]+)\)|\[([^\[\]]+)\])")
_UNIT_SUFFIX = re.compile(r".+(?:[_ /]((?i:[muµμ]V|mmHg))|[_/](V))")
_UNIT_IN_TITLE = re.compile(r"\b(?i:units?)\W+([mnuµμ]?V)\W*$")


class Holds(Enum):
    """The kinds of content that a column can have."""

    SIGNAL = auto()
    TIME = auto()
    CLOCK_TIME = auto()
    COUNTER = auto()
    TEXT = auto()
    NOTHING = auto()


@dataclass(frozen=True)
class TableColumn:
    """One column of a table. `name` and `unit` are empty if the file gives none."""

    name: str
    unit: str
    holds: Holds


@dataclass(frozen=True)
class TableLayout:
    """How a text table is arranged.

    `heading` has the rows of names and units, which may come again before each block.
    """

    separator: str
    columns: list[TableColumn]
    heading: list[list[str]]
    lines_above: int
    double_spaced: bool


def find_layout(lines: list[str], file_name: str, decimal: str | None) -> TableLayout:
    separator = cells.stated_separator(lines[0]) if lines else None
    if separator:
        lines = ["", *lines[1:]]
    lines = _sample(lines)
    separator = separator or _separator(lines, decimal)
    rows = {
        at: row
        for at, line in enumerate(lines)
        if not cells.is_comment(line) and (row := cells.trimmed(cells.split(line, separator)))
    }
    first = _first_samples_at(rows, file_name)
    body = [row for at, row in rows.items() if at >= first]
    names_at, names = _names(lines[:first], separator, len(body[0]))
    below = [(at, row) for at, row in rows.items() if names and names_at < at < first]
    units_at, units = below[0] if below and _is_units(below[0][1]) else (names_at, [])
    heading = [row for row in (names, units) if row]
    if not units and len(above := rows.get(names_at - 1, [])) == len(names) and _is_units(above):
        units = above
    if not units and (told := next(filter(None, map(_UNIT_IN_TITLE.search, lines[:first])), None)):
        units = [told[1]] * len(names or body[0])
    if names and len(body[0]) == len(names) + 1 and [row[0] for row in body[:3]] == ["1", "2", "3"]:
        names = ["", *names]  # R gives its row numbers no heading
    if separator == "," and not names and decimal is None and _may_be_one_column(body):
        raise InputError(
            f"Line {first + 1} of {file_name}, {lines[first][:30]!r}, may be two numbers or one.",
            "Give --decimal , for one column with decimal commas, or --decimal . for two columns.",
        )
    body = [row for row in body if row not in heading]
    columns = [
        _column(at, name, units[at] if at < len(units) else "", body)
        for at, name in enumerate(names or [""] * max(map(len, body)))
    ]
    double_spaced = len(body) > 3 and not any(line.strip() for line in lines[first + 1 :: 2])
    return TableLayout(separator, columns, heading, units_at + 1 if names else first, double_spaced)


def _sample(lines: list[str]) -> list[str]:
    size = 0
    for count, line in enumerate(lines[:SAMPLED_LINES]):
        size += len(line)
        if size > _SAMPLED_CHARACTERS and count > 20:
            return lines[:count]
    return lines[:SAMPLED_LINES]


def _is_value(cell: str) -> bool:
    return bool(cells.decimals_of(cell)) or cells.is_clock_time(cell)


def _is_text(cell: str) -> bool:
    return not _is_value(cell) and not cells.has_no_value(cell)


def _separator(lines: list[str], decimal: str | None) -> str:
    """Picks the separator that leaves the largest share of numbers."""
    lines = [line for line in lines if line.strip(",;| \t") and not cells.is_comment(line)][-30:]

    def share(separator: str) -> float:
        rows = [cells.split(line, separator) for line in lines]
        return sum(
            sum(not _is_text(cell) for cell in row if cell) / max(1, sum(map(bool, row)))
            for row in rows
            if len(row) > 1 or (len(row) == 1 and not separator)
        )

    # One column with decimal commas splits at its commas just as well.
    best = max(("", *cells.SEPARATORS) if decimal == "," else (*cells.SEPARATORS, ""), key=share)
    if share(best) or not lines:
        return best
    return max(cells.SEPARATORS[:-1], key=lines[-1].count)


def _first_samples_at(rows: dict[int, list[str]], file_name: str) -> int:
    """The first row with a number, and with no text where the last rows have numbers."""
    last = [row for row in rows.values() if any(map(_is_value, row))][-15:]
    numeric = [
        at
        for at, column in enumerate(zip_longest(*last, fillvalue=""))
        if sum(map(_is_value, column)) >= max(1, sum(map(_is_text, column)))
    ]
    usual_width = min(map(len, last[-3:]), default=0)
    for (at, row), following in zip(rows.items(), [*list(rows.values())[1:], []], strict=False):
        own = [row[column] for column in numeric if column < len(row)]
        lone_title = len(row) < usual_width and any(map(_is_time_name, following))
        numbered = _numbers_the_columns(row) and (not row[0] or "." in "".join(following[1:]))
        if any(map(_is_text, own)) or lone_title or numbered:
            continue
        if any(map(_is_value, own)) or all(map(cells.has_no_value, row)):
            return at
    for at, row in list(rows.items())[1:]:
        if not _is_units(row) and (culprit := next(filter(_is_text, row), None)):
            raise InputError(
                f"{file_name} is not a table of numbers: line {at + 1} holds {culprit[:30]!r}.",
                "Save it with a row of names, then a row of bare numbers for each sample.",
            )
    raise InputError(f"{file_name} holds no samples.", "Check that it was saved in full.")


def _numbers_the_columns(row: list[str]) -> bool:
    """Whether a row only numbers the columns, as pandas heads those with no names."""
    numbers = row if row[0] else row[1:]
    return len(row) > 2 and numbers == [str(n) for n in range(len(numbers))]


def _may_be_one_column(body: list[list[str]]) -> bool:
    return all(len(row) <= 2 and row[-1].lstrip("-").isdigit() for row in body) and not any(
        "." in row[0] or (len(row) == 2 and row[1].startswith("-")) for row in body
    )


def _names(lines: list[str], separator: str, width: int) -> tuple[int, list[str]]:
    """The lowest row that names the time or, failing that, the lowest that could be names."""
    found: list[tuple[bool, bool, int, list[str]]] = []
    for at, line in enumerate(lines):
        comment = cells.is_comment(line)
        row = _heading_cells(line.lstrip("#%/ ") if comment else line, separator, width)
        if not row or (len(row) == 1 < width) or line.startswith("```"):
            continue
        if (comment or separator == " ") and len(row) not in (width, width - (not comment)):
            continue
        if found and _is_units(row):
            continue
        below = cells.split(lines[at + 1], separator) if at + 1 < len(lines) else []
        if any(map(_is_time_name, row)):
            found.append((len(row) >= width, True, at, row))
        elif not any(map(_is_value, row)) or _numbers_the_columns(row) or _is_units(below):
            found.append((False, not comment, at, row))
    return max(found)[2:] if found else (0, [])


def _heading_cells(line: str, separator: str, width: int) -> list[str]:
    row = cells.trimmed(cells.split(line, separator))
    if separator == " " and len(row) != width:
        for between in (r"\s{2,}|\t", r"\s+(?![\s(\[])"):
            if len(names := re.split(between, line.strip())) == width:
                return names
    return [name[1:-1] if re.fullmatch("'.+'", name) else name for name in row]


def _is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name))


def _is_units(row: list[str]) -> bool:
    bare = [cell.strip("()[]'") for cell in row if not cells.has_no_value(cell)]
    if not bare or any(_is_time_name(cell) and cell.lower() not in _TIME_UNITS for cell in bare):
        return False
    known = sum(bool(_UNIT.fullmatch(cell)) or cell.lower() in _TIME_UNITS for cell in bare)
    bracketed = all(cell[0] + cell[-1] in ("()", "[]") for cell in row if cell)
    return bracketed or (2 * known >= len(bare) and not any(map(_is_value, bare)))


def _column(at: int, heading: str, unit: str, body: list[list[str]]) -> TableColumn:
    heading, unit = " ".join(heading.split()), unit.strip("()[]'")
    held = [row[at] for row in body if at < len(row) and not cells.has_no_value(row[at])]
    if any(map(cells.is_clock_time, held[:3])):
        return TableColumn(heading, "s", Holds.CLOCK_TIME)
    if time := _TIME_NAME.fullmatch(heading):
        stated = _TIME_UNITS.get((time[1] or time[2] or unit).lower(), "")
        if stated or len(heading) > 1 or _rises(held):
            return TableColumn(heading, stated, Holds.TIME)
    if not any(map(_is_value, held)):
        if held or _NOTE_NAME.fullmatch(heading):
            return TableColumn(heading, "", Holds.TEXT)
        if heading in ("", "SIMULATED", "REPLAY"):  # an export's labels head empty columns
            return TableColumn(heading, "", Holds.NOTHING)
    if at == 0 and len(body[0]) > 1 and _rises(held):
        if heading and _COUNTER_NAME.fullmatch(heading):
            return TableColumn(heading, "", Holds.COUNTER)
        if not heading or unit.lower() in _TIME_UNITS:
            return TableColumn(heading, _TIME_UNITS.get(unit.lower(), ""), Holds.TIME)
    name, stated = _name_and_unit(heading)
    unit = stated or ("" if cells.has_no_value(unit) else unit)
    return TableColumn(name, usual_spelling(unit), Holds.SIGNAL)


def _rises(held: list[str]) -> bool:
    """Whether a column rises in steps so even that it is a clock or a count, and no signal."""
    decimal = cells.proven_decimal(held) or "."
    try:
        steps = sorted(b - a for a, b in pairwise(cells.number(cell, decimal) for cell in held))
    except ValueError:
        return False
    return len(steps) > 1 and steps[0] > 0 and steps[len(steps) * 3 // 4] < 1.3 * steps[0]


def _name_and_unit(heading: str) -> tuple[str, str]:
    match = _BRACKETED.fullmatch(heading)
    if match and _UNIT.fullmatch(unit := (match[2] or match[3]).strip()):
        return match[1], unit
    if match and re.search(r" \[[^\[\]]*[^\[\]0-9][^\[\]]*\]$", heading):
        return match[1], match[3].strip()  # square brackets mark any unit, but "ch [3]" is a name
    match = _UNIT_SUFFIX.fullmatch(heading)
    return heading, (match[1] or match[2]) if match else ""
