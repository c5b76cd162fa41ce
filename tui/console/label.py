"""Text that is never read as markup, and is repainted only when it changes."""

from rich.console import Console
from rich.text import Text
from textual.widgets import Static

from eprig.tui.text.output import plain

_MEASURER = Console()


def one_line(text: str) -> str:
    return plain(text).replace("\n", " ")


def wrapped(text: str, width: int, style: str = "") -> list[Text]:
    lines = list(Text(plain(text), style).wrap(_MEASURER, max(width, 1)))
    for line in lines:
        line.rstrip()
    return lines


def fitted(text: Text, width: int) -> Text:
    text = text.copy()
    text.truncate(max(width, 1), overflow="ellipsis", pad=True)
    return text


def spread(left: Text, right: Text, width: int) -> Text:
    """Puts two texts at the ends of one line.

    The left gives way, unless that would leave it less than a third.
    """
    room = width - right.cell_len - 1
    if room < width // 3:
        return fitted(left, width)
    return Text.assemble(fitted(left, room), " ", right)


class Label(Static):
    """A line or block of text on the screen."""

    _shown: tuple[Text, object] | None = None

    def show(self, text: Text, *, layout: bool = False) -> None:
        """Shows a text, if it has changed. `layout` is for a label whose size follows its text."""
        if (text, text.style) != self._shown:  # Text's own comparison leaves out its base style
            self._shown = text, text.style
            self.update(text, layout=layout)
