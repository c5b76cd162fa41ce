"""One look for the tables and headings of the offline commands."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from eprig.tui.text.output import plain

ABSENT = "–"


def heading(title: str, *facts: str, simulated: bool = False) -> Text:
    text = Text.assemble((plain(title), "bold"))
    if simulated:
        text.append("  ").append(" SIMULATED ", "bold black on yellow")
    if facts:
        text.append("\n" + plain(" · ".join(facts)), "dim")
    return text


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """A column whose title starts with ">" holds numbers, and is set to the right."""
    result = Table(box=box.ROUNDED, border_style="dim", header_style="bold cyan")
    for title in columns:
        justify_right = title.startswith(">")
        result.add_column(
            title.removeprefix(">"),
            justify="right" if justify_right else "left",
            no_wrap=justify_right,
            overflow="fold",
        )
    for row in rows:
        result.add_row(*(Text(plain(cell)) for cell in row))
    return result


def figure(value: float | None, style: str, unit: str = "") -> str:
    """A number in a format such as ".2f", or a dash for one that could not be computed."""
    if value is None:
        return ABSENT
    digits = f"{value:{style}}"
    if "e+" in digits and abs(value) < 1e7:
        digits = f"{float(digits):.0f}"
    return f"{digits} {unit}".strip()


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
