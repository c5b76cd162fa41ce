"""A key and what it does, and how the footer and the help page list them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from rich.text import Text

from eprig.tui.console import palette
from eprig.tui.console.dialogs import Hints, Page, table
from eprig.tui.console.label import fitted

STOP_HELP = "Switch every output off and end a protocol; recording goes on"


@dataclass(frozen=True)
class KeyCommand:
    """Something that a key does, as the footer, the help and the palette list it."""

    key: str
    title: str
    run: Callable[[], object]
    hint: str = ""  # its word in the footer

    @property
    def shown_key(self) -> str:
        key = {"question_mark": "?", "shift+tab": "S-Tab"}.get(self.key, self.key)
        if key.startswith("ctrl+"):
            return f"^{key[5:].upper()}"
        return key.capitalize() if key.islower() and len(key) > 1 else key


def help_page(
    console: list[KeyCommand], title: str, view: list[KeyCommand], can_stop: bool
) -> Page:
    def rows(commands: list[KeyCommand]) -> list[tuple[str, str]]:
        return [(command.shown_key, command.title) for command in commands]

    always = [("^X", "Close a dialog")]
    if can_stop:
        always.insert(0, ("Esc ^C", STOP_HELP))

    def section(name: str, keys: list[tuple[str, str]], width: int) -> list[Text]:
        return [Text(name, "bold"), *table(keys, width, palette.KEY)] if keys else []

    def content(width: int) -> list[Text]:
        half = width // 2
        left, right = section("Console", rows(console), half - 1), section(title, rows(view), half)
        left += [Text()] * (len(right) - len(left))
        right += [Text()] * (len(left) - len(right))
        both = [fitted(a, half) + Text.assemble(b) for a, b in zip(_flat(left), right, strict=True)]
        return [*table(always, width, palette.KEY), Text(), *both]

    return Page("Help", content)


def _flat(lines: list[Text]) -> list[Text]:
    """Copies lines without their base style, which would spread to whatever is added."""
    return [Text.assemble(line) for line in lines]


def hints_of(commands: list[KeyCommand]) -> Hints:
    return [(each.shown_key, each.hint) for each in commands if each.hint]


@lru_cache(maxsize=1)
def footer(hints: tuple[tuple[str, str], ...], can_stop: bool, in_dialog: bool, width: int) -> Text:
    line, last = Text(), Text()
    if can_stop:
        line.append(" Esc STOP ", palette.ALARM)
    if not in_dialog:
        last = _hint("^P", "commands") + _hint("?", "help") + " "
        last = last if width >= 60 else _hint("?", "help")
    for hint in hints:
        if line.cell_len + (shown := _hint(*hint)).cell_len + last.cell_len > width:
            break
        line += shown
    return line + " " * (width - line.cell_len - last.cell_len) + last


def _hint(key: str, does: str) -> Text:
    return Text.assemble((f"  {key} ", palette.KEY), (does, palette.QUIET))
