"""Dialogs are plain objects that take keys and give lines.

They are drawn inside the one screen, so the state and the stop key stay in sight. They take each
key before the next is read, so that keys typed ahead over a slow link land where they were meant.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rich.cells import cell_len
from rich.text import Text

from eprig.hal.errors import EprigError
from eprig.tui.console import palette
from eprig.tui.console.label import fitted, one_line, wrapped

LONGEST_ENTRY = 2000
Hints = Sequence[tuple[str, str]]


class TextEntry:
    """One line of typed text."""

    def __init__(self, value: str = "") -> None:
        self.value = one_line(value)
        self.selected = False  # then typing replaces it
        self._cursor = len(self.value)

    def insert(self, text: str) -> None:
        before, after = self.value[: self._cursor], self.value[self._cursor :]
        if self.selected:
            before = after = ""
        text = one_line(text)[: max(LONGEST_ENTRY - len(before + after), 0)]
        self.value, self._cursor, self.selected = before + text + after, len(before + text), False

    def press(self, key: str, character: str | None) -> None:
        at, end = self._cursor, len(self.value)
        moves = {"left": max(at - 1, 0), "right": min(at + 1, end), "home": 0, "end": end}
        cuts = {"backspace": (max(at - 1, 0), at), "delete": (at, at + 1), "ctrl+u": (0, end)}
        if character and character.isprintable():
            self.insert(character)
        elif key in cuts:
            first, last = (0, end) if self.selected else cuts[key]
            self.value, self._cursor = self.value[:first] + self.value[last:], first
        self._cursor, self.selected = moves.get(key, self._cursor), False

    def line(self, width: int, focused: bool = True) -> Text:
        if not focused:
            return fitted(Text(self.value), width)
        before, after = self.value[: self._cursor][-width:], self.value[self._cursor :] + " "
        while before and cell_len(before) >= width - 1:
            before = before[1:]
        style = "reverse" if self.selected else ""
        line = Text.assemble((before, style), (after[0], "reverse"), after[1:])
        line.truncate(width, pad=True)
        line.stylize("underline")
        return line


class Dialog:
    """A panel that takes the keyboard until it is `closed`."""

    title = ""
    hints: Hints = (("↑↓", "scroll"), ("^X", "close"))
    urgent = False
    survives_stop = False

    def __init__(self) -> None:
        self.opened_at = time.monotonic()
        self.closed = False
        self.error = ""
        self.cut_off = False
        self._top = self._room = 0

    def body(self, width: int) -> list[Text]:
        """The part that scrolls."""
        return []

    def foot(self, width: int) -> list[Text]:
        return []

    def focus_row(self) -> int | None:
        return None

    def press(self, key: str, character: str | None, at: float) -> None:
        steps = {"up": -1, "down": 1, "pageup": -self._room, "pagedown": self._room}
        self._top += steps.get(key, 0)

    def paste(self, text: str) -> None:
        pass

    def fail(self, error: EprigError) -> None:
        self.error = f"{error.message} {error.remedy}".strip()

    def lines(self, width: int, height: int) -> tuple[list[Text], str]:
        """The lines that fit, and a hint of which way there is more."""
        errors = wrapped(self.error, width, f"bold {palette.FAULT}") if self.error else []
        body, foot = self.body(width), [*errors[: max(height // 2, 1)], *self.foot(width)]
        self._room = room = max(height - len(foot), 0)
        if (row := self.focus_row()) is not None:
            self._top = min(max(self._top, row - room + 1), row)
        self._top = top = max(min(self._top, len(body) - room), 0)
        self.cut_off = len(body) > room
        more = ""
        if top > 0:
            more += "↑"
        if top + room < len(body):
            more += "↓"
        shown = [*body[top : top + room], *foot][-height:]
        return [fitted(line, width) for line in shown], more and f"{more} more"


class Page(Dialog):
    """A dialog with text to read."""

    hints = (("↑↓", "scroll"), ("q", "close"))

    def __init__(self, title: str, content: Callable[[int], list[Text]]) -> None:
        super().__init__()
        self.title = title
        self._content = content

    def body(self, width: int) -> list[Text]:
        return self._content(width)

    def press(self, key: str, character: str | None, at: float) -> None:
        super().press(key, character, at)
        self.closed = key in ("q", "enter", "question_mark")


@dataclass(frozen=True)
class Field:
    """One labelled value of a form."""

    key: str
    label: str
    value: str = ""
    hint: str = ""


class Form(Dialog):
    """A dialog with fields to fill in.

    `submit` closes the form, or leaves it open with an error and all that was typed.
    """

    def __init__(
        self, title: str, fields: list[Field], verb: str, submit: Callable[["Form"], None]
    ) -> None:
        super().__init__()
        self.title = title
        self.hints = [("Enter", verb), ("^X", "cancel")]
        if len(fields) > 1:
            self.hints.insert(1, ("Tab", "next"))
        self.busy = False
        self._fields, self._submit = fields, submit
        self._entries = [TextEntry(field.value) for field in fields]
        self._focus(0)

    @property
    def values(self) -> dict[str, str]:
        pairs = zip(self._fields, self._entries, strict=True)
        return {field.key: entry.value.strip() for field, entry in pairs}

    def body(self, width: int) -> list[Text]:
        names = min(
            max((cell_len(field.label) for field in self._fields), default=0) + 2, width // 3
        )
        hints = min(max((cell_len(field.hint) for field in self._fields), default=0), width // 2)
        room = width - names
        if hints:
            room -= hints + 2
        lines = []
        for row, (field, entry) in enumerate(zip(self._fields, self._entries, strict=True)):
            focused = row == self._row
            label = Text(one_line(field.label), palette.KEY if focused else "")
            line = Text.assemble(fitted(label, names - 2), "  ", entry.line(max(room, 2), focused))
            if hints:
                line.append(f"  {field.hint}", palette.QUIET)
            lines.append(line)
        return lines

    def foot(self, width: int) -> list[Text]:
        return [Text("Working…", palette.QUIET)] if self.busy else []

    def focus_row(self) -> int:
        return self._row

    def press(self, key: str, character: str | None, at: float) -> None:
        if self.busy or not self._fields:
            return
        if step := {"tab": 1, "down": 1, "shift+tab": -1, "up": -1}.get(key):
            self._focus((self._row + step) % len(self._fields))
        elif key == "enter":
            self.error = ""
            try:
                self._submit(self)
            except EprigError as error:
                self.fail(error)
        else:
            self._entries[self._row].press(key, character)

    def paste(self, text: str) -> None:
        if self._fields and not self.busy:
            self._entries[self._row].insert(text)

    def _focus(self, row: int) -> None:
        self._row = row
        for entry in self._entries[row : row + 1]:
            entry.selected = bool(entry.value)


@dataclass(frozen=True)
class MenuItem:
    """One line of a menu, and what choosing it does."""

    name: str
    detail: str
    choose: Callable[[], object]


class Menu(Dialog):
    """A list that narrows as one types. `otherwise` makes a choice of text that matches none."""

    hints = (("Enter", "choose"), ("↑↓", "move"), ("^X", "close"))

    def __init__(
        self,
        title: str,
        choices: list[MenuItem],
        otherwise: Callable[[str], MenuItem] | None = None,
    ) -> None:
        super().__init__()
        self.title = title
        self._choices = choices
        self._otherwise = otherwise
        self._filter = TextEntry()
        self._row = 0

    def body(self, width: int) -> list[Text]:
        names = min(max(cell_len(choice.name) for choice in self._choices) + 2, width * 3 // 4)
        lines = []
        for row, choice in enumerate(self._matches()):
            name, detail = fitted(Text(one_line(choice.name)), names), one_line(choice.detail)
            if row == self._row:
                lines.append(Text.assemble(name, detail, style=palette.CHOSEN))
            else:
                lines.append(Text.assemble(name, (detail, palette.QUIET)))
        return lines or [Text("Nothing matches.", palette.QUIET)]

    def foot(self, width: int) -> list[Text]:
        find = Text.assemble(("Find  ", palette.KEY), self._filter.line(max(width - 6, 2)))
        if all(cell_len(choice.detail) < width // 4 for choice in self._choices):
            return [find]
        chosen = "".join(choice.detail for choice in self._matches()[self._row :][:1])
        return [Text(), *[*wrapped(one_line(chosen), width), Text()][:2], find]

    def focus_row(self) -> int:
        return self._row

    def press(self, key: str, character: str | None, at: float) -> None:
        matches = self._matches()
        if step := {"down": 1, "tab": 1, "up": -1, "shift+tab": -1}.get(key):
            self._row = (self._row + step) % max(len(matches), 1)
        elif key != "enter":
            self._filter.press(key, character)
            self._row = 0
        elif matches:
            self.closed = True
            matches[self._row].choose()

    def _matches(self) -> list[MenuItem]:
        words = self._filter.value.lower().split()
        found = [each for each in self._choices if all(w in each.name.lower() for w in words)]
        return found or ([self._otherwise(self._filter.value.strip())] if self._otherwise else [])


def table(rows: Sequence[tuple[str, str]], width: int, style: str = palette.QUIET) -> list[Text]:
    """Names in a column, with their texts wrapped beside them."""
    names = min(max((cell_len(name) for name, _ in rows), default=0) + 2, width // 3)
    lines = []
    for name, text in rows:
        label = one_line(name)
        for line in wrapped(text, width - names):
            lines.append(Text.assemble(fitted(Text(label, style), names), line))
            label = ""
    return lines
