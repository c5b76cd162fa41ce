"""The only way to say yes: the word typed in full, after a pause."""

from collections.abc import Callable, Mapping

from rich.text import Text

from eprig.tui.console import palette
from eprig.tui.console.dialogs import Dialog, TextEntry, table
from eprig.tui.console.label import wrapped

QUIET_S = 0.5
SETTINGS = {
    "power_w": ("Power", "W"),
    "rate_hz": ("Rate", "Hz"),
    "fastest_rate_hz": ("Fastest rate", "Hz"),
    "current_ma": ("Current", "mA"),
    "width_ms": ("Pulse width", "ms"),
    "duration_s": ("Duration", "s"),
    "energy_j": ("Energy", "J"),
}


class Confirm(Dialog):
    """A dialog that takes a typed yes or no.

    It ignores keys until the keyboard has rested, so that those meant for something else cannot
    answer.
    """

    hints = (("yes Enter", "confirm"), ("no Enter", "decline"), ("^X", "close"))
    urgent = True

    def __init__(
        self,
        title: str,
        content: Callable[[int], list[Text]],
        answer: Callable[[bool], None],
        *,
        must_fit: bool = False,
    ) -> None:
        super().__init__()
        self.title = title
        self._content, self._answer, self._must_fit = content, answer, must_fit
        self._typed = TextEntry()
        self._key_at: float | None = self.opened_at

    def body(self, width: int) -> list[Text]:
        return self._content(width)

    def foot(self, width: int) -> list[Text]:
        return [Text.assemble(("Type yes or no, then Enter  ", palette.KEY), self._typed.line(8))]

    def press(self, key: str, character: str | None, at: float) -> None:
        if key in ("up", "down", "pageup", "pagedown"):
            super().press(key, character, at)
        elif self._key_at is not None and at - self._key_at < QUIET_S:
            self._key_at = max(at, self._key_at)
        elif key == "enter":
            self._submit(self._typed.value.strip().lower())
        else:
            self._key_at = None
            self._typed.press(key, character)

    def _submit(self, word: str) -> None:
        self._typed = TextEntry()
        if word == "yes" and self._must_fit and self.cut_off:
            self.error = "Enlarge the terminal: the settings do not fit."
        elif word in ("yes", "no"):
            self.closed = True
            self._answer(word == "yes")


def statement(text: str) -> Callable[[int], list[Text]]:
    return lambda width: [*wrapped(text, width), Text()]


def settings_table(
    settings: Mapping[str, object], width: int, *more: tuple[str, str]
) -> list[Text]:
    rows = []
    for key, value in settings.items():
        name, unit = SETTINGS.get(key, (key.capitalize(), ""))
        if isinstance(value, bool):
            rows.append((name, "yes" if value else "no"))
        elif value is None:
            rows.append((name, "unknown"))
        elif value != "":
            rows.append((name, value if isinstance(value, str) else f"{value:g} {unit}"))
    return table([*rows, *more], width)
