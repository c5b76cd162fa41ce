"""The cells of a text table, and the ways in which people and spreadsheets write numbers."""

import csv
import math
import re
from collections.abc import Iterable
from datetime import date

# " " stands for any run of spaces and tabs, and "" for a table of one column.
SEPARATORS = ("\t", ";", "|", ",", " ")
_NO_VALUE = re.compile(
    r"|-{1,3}|[.?\u2013\u2014]|<?na>?|n/a|n\.a\.|[-+]?nan|null|none|missing|[-+]?(inf|infinity|∞)"
    r"|#(n/a|nv|div/0!|value!|num!|ref!|name\?|null!)|-?1[.,]#(ind|inf|qnan)0*",
    re.IGNORECASE,
)
_NUMBER = {
    decimal: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*)(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_CLOCK = re.compile(
    r"'?\[?(?:(?P<iso>\d{4}-\d\d-\d\d)[T ]|\d{1,4}[./-]\d\d?[./-]\d{1,4} +"
    r"|(?P<days>\d{1,5}) days? )?"
    r"(?:(?P<h>\d{1,4}):(?=.*:)|(?=\d+:\d\d[.,]))(?P<m>\d{1,4}):(?P<s>[0-6]\d(?:[.,]\d+)?)"
    r" ?(?P<half>[AP]M)?(?:Z|[-+]\d\d:?\d\d)?\]?'?",
    re.IGNORECASE,
)
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
DAY_S = 86_400


def is_comment(line: str) -> bool:
    line = line.lstrip()
    if line.startswith("#"):
        return not _NO_VALUE.fullmatch(re.split(r"[\s,;|]", line, maxsplit=1)[0])
    return line.startswith(("%", "//", "```"))


def stated_separator(line: str) -> str | None:
    """The separator named by a line such as `sep=;`, which Excel obeys."""
    match = re.fullmatch(r'"?sep=([^\w"])"?[,;\s]*', line, re.IGNORECASE)
    return match[1] if match else None


def split(line: str, separator: str) -> list[str]:
    """A line's cells, without quotes and the spaces around each."""
    if separator == " ":
        cells = [quoted or bare for quoted, bare in _WORD.findall(line)]
    elif not separator:
        cells = [line.strip().strip('"')]
    elif '"' not in line:
        cells = line.split(separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = line.split(separator)
    return [cell.strip() for cell in cells]


def trimmed(cells: list[str]) -> list[str]:
    """A row without the blank cells at its end."""
    return cells[: max((at for at, cell in enumerate(cells, 1) if cell), default=0)]


def has_no_value(cell: str) -> bool:
    return bool(_NO_VALUE.fullmatch(cell))


def decimals_of(cell: str) -> list[str]:
    """The decimal marks with which the cell is a number: both for 12 and for 1,234."""
    cell = cell.translate(_TYPOGRAPHY)
    return [decimal for decimal, pattern in _NUMBER.items() if pattern.fullmatch(cell)]


def proven_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that is a number with only one of the two."""
    return next((marks[0] for cell in cells if len(marks := decimals_of(cell)) == 1), None)


def doubtful(cell: str, separator: str) -> bool:
    """Whether its mark may be decimal or between thousands, if no other cell tells.

    Points between thousands go with semicolons between cells.
    """
    return ("," in cell or ("." in cell and separator == ";")) and len(decimals_of(cell)) == 2


def number(cell: str, decimal: str) -> float:
    """Reads a cell as a number.

    NaN for a cell that says it has no value. Raises ValueError for other text.
    """
    if decimal == "." and "_" not in cell:
        try:
            return float(cell or "nan")
        except ValueError:
            pass
    plain = cell if cell.isascii() else cell.translate(_TYPOGRAPHY)
    if _NUMBER[decimal].fullmatch(plain):
        return float(plain.translate(_TO_PLAIN[decimal]))
    if has_no_value(cell):
        return math.nan
    raise ValueError(cell)


def is_clock_time(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def clock_time_s(cell: str) -> float:
    """Reads a time such as 1:02:03.5 or 02:03.5, in seconds.

    A date counts only in the form 2024-01-31, which has one reading.
    """
    match = _CLOCK.fullmatch(cell.strip())
    if match is None:
        raise ValueError(cell)
    days, hours = int(match["days"] or 0), int(match["h"] or 0)
    if match["iso"]:
        days = (date.fromisoformat(match["iso"]) - date(2020, 1, 1)).days
    if match["half"]:
        hours %= 12
        if match["half"].upper() == "PM":
            hours += 12
    return days * DAY_S + hours * 3600 + int(match["m"]) * 60 + float(match["s"].replace(",", "."))
