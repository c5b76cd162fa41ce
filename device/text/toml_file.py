"""Reads rig and protocol files, and points at the line of each problem in them."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from eprig.device.text.json_text import TOO_DEEP, nests_too_deep
from eprig.device.text.text_file import read_settings_text
from eprig.hal.errors import InputError
from eprig.hal.settings import Place, Problem, shown

MAX_BYTES = 256 * 1024
MOST_PROBLEMS_SHOWN = 50
# tomllib's time and memory grow with the square of a key's parts. The deepest loop needs 6.
MOST_KEY_PARTS = 10
# It also spends about a kilobyte on each table that a dotted key makes.
MOST_DOTS_IN_KEYS = 20_000

_HEADER = re.compile(r"""\s*(\[\[?)([\w.\s"'-]+)\]\]?\s*(#|$)""")
_KEY = re.compile(r"""([\w.\s"'-]+)=""")
_STRING = re.compile(r""""[^"]*"|'[^']*'""")
# Text copied from a page has these. They look like spaces, but TOML refuses them.
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200b\u202f\u3000]")
# A string that is never closed runs to the end, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'{3}(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_DOTTED = re.compile(r"(?<![\w-])[\w-]++(?:[ \t]*+\.[ \t]*+[\w-]++)++")
_DECIMAL = re.compile(r"[\d_-]+\.[\d_eE-]+(?![ \t]*[=.])")
_REMEDIES = (
    (r"[\u2018-\u201f\u00ab\u00bb]", 'That line has a curly quote ({}): type a straight one (").'),
    (r"[\u2010-\u2015\u2212](?=\d)", "That line has a dash ({}): type a plain minus (-)."),
    (r"(?<==)\s*[-+]?\d+,\d+", "Write {} with a decimal point, and no mark between thousands."),
    (r'(?<==)\s*"[A-Za-z]:\\[^"]*"', "Put a Windows path such as {} in single quotes."),
    (
        r"""(?<==)\s*(?!(true|false|inf|nan)\s*$)[A-Za-z/][^="'\[\]{}]*$""",
        'Put text in quotes: "{}".',
    ),
    (r"^\s*\[(steps(\.steps)*|channels|grids)\]", "Each one needs double brackets: [{}]."),
    (r"^```", "Remove the lines that start with {}."),
    (r"^\{\\rtf", "It is rich text ({}): save it as plain text."),
)


def read_text(path: Path, what: str) -> str:
    return read_settings_text(path, what, MAX_BYTES, comment="#")


def loads(text: str) -> dict[str, Any]:
    """As `tomllib.loads`, but in bounded time and memory. Raises ValueError and nothing else."""
    text = _ODD_SPACE.sub(" ", text)
    _check_keys(text)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise ValueError(TOO_DEEP) from None
    if nests_too_deep(document):
        raise ValueError(TOO_DEEP)
    return document


def typed_value(text: str) -> object:
    """The number, boolean or list that a person typed, or else the text itself."""
    with suppress(ValueError):
        value = loads(f"v = {text}")["v"]
        if isinstance(value, int | float | list):
            return value
    return text


def parse(text: str, source: str, newest_version: int) -> dict[str, Any]:
    """The file's tables, less its `format_version`, which is 1 unless stated."""
    _check_size(len(text), source)
    try:
        document = loads(text)
    except ValueError as error:
        raise InputError(
            f"{source} is not valid TOML: {error}.", _remedy(str(error), text)
        ) from error
    version = document.pop("format_version", 1)
    if type(version) is not int or not 1 <= version <= newest_version:
        raise InputError(
            f"{source} has format_version {shown(version)}; "
            f"this eprig reads up to {newest_version}.",
            "Write it without quotes."
            if isinstance(version, str)
            else "Upgrade eprig, or correct the number.",
        )
    return document


def describe(problems: Iterable[Problem], text: str, source: str) -> str:
    lines = line_numbers(text)
    found = sorted({(line_of(problem.place, lines), problem.message) for problem in problems})
    listed = [f"{source}:{line}: {message}" for line, message in found[:MOST_PROBLEMS_SHOWN]]
    if len(found) == 1:
        return listed[0]
    if len(found) > len(listed):
        listed.append(f"... and {len(found) - len(listed)} more.")
    return "\n".join([f"{len(found)} problems:", *listed])


def line_of(place: Place, lines: dict[Place, int]) -> int:
    """The line of a key or, failing that, of the nearest table around it."""
    return next((lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in lines), 1)


def line_numbers(text: str) -> dict[Place, int]:
    """Where tables and keys stand in valid TOML, which `tomllib` does not tell."""
    lines: dict[Place, int] = {}
    lengths: dict[Place, int] = {}
    table: Place = ()
    in_long_string = False
    for number, line in enumerate(_ODD_SPACE.sub(" ", text).split("\n"), 1):
        place: Place = ()
        if line.lstrip().startswith("#") and not in_long_string:
            continue
        if in_long_string:
            pass
        elif header := _HEADER.match(line):
            place = table = _enter(_names(header[2]), header[1], lengths)
        elif key := _KEY.match(line):
            place = (*table, *_names(key[1]))
        for depth in range(1, len(place) + 1):
            lines.setdefault(place[:depth], number)
        in_long_string ^= (line.count('"""') + line.count("'''")) % 2 == 1
    return lines


def _check_keys(text: str) -> None:
    """Refuses absurd dotted keys wherever they stand: in pairs, headers and inline tables."""
    # A string becomes one bare part, and keeps its line feeds so that lines keep their numbers.
    bare = _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)
    dots = 0
    for key in _DOTTED.finditer(bare):
        parts = key[0].count(".") + 1
        if parts > 2 or not _DECIMAL.match(bare, key.start()):
            dots += parts - 1
        if parts > MOST_KEY_PARTS:
            problem = f"a key has {parts:,} dotted parts, and the limit is {MOST_KEY_PARTS}"
        elif dots > MOST_DOTS_IN_KEYS:
            problem = f"its keys have more than {MOST_DOTS_IN_KEYS:,} dots in all"
        else:
            continue
        line = bare.count("\n", 0, key.start()) + 1
        raise ValueError(f"{problem} (at line {line})")


def _remedy(complaint: str, text: str) -> str:
    """Suggests a cure for what word processors and other countries' habits leave in a line."""
    lines = text.rstrip("\n").split("\n")
    at = re.search(r"\(at line (\d+)", complaint)
    line = lines[min(int(at[1]), len(lines)) - 1 if at else -1].partition("#")[0]
    for pattern, remedy in _REMEDIES:
        if found := re.search(pattern, line):
            return remedy.format(found[0].strip()[:60])
    if odd := re.search(r"[^ -~\t\r]", _STRING.sub("", line)):
        return f"That line has {unicodedata.name(odd[0], ascii(odd[0]))} outside quotes: retype it."
    return ""


def _names(dotted: str) -> list[str]:
    return [name.strip(" \t\"'") for name in dotted.split(".")]


def _enter(names: list[str], bracket: str, lengths: dict[Place, int]) -> Place:
    table: Place = ()
    for depth, name in enumerate(names, 1):
        table = (*table, name)
        if depth == len(names) and bracket == "[[":
            lengths[table] = lengths.get(table, 0) + 1
        if table in lengths:
            table = (*table, lengths[table] - 1)
    return table


def _check_size(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{source} is larger than the limit of {MAX_BYTES // 1024} kB.")
