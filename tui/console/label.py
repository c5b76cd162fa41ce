"""Text that is never read as markup, and is repainted only when it changes."""

from rich.text import Text
from textual.widgets import Static

from eprig.tui.output import plain


def one_line(text: str) -> str:
    return plain(text).replace("\n", " ")


class Label(Static):
    _shown: tuple[Text, object] | None = None

    def show(self, text: Text, *, layout: bool = False) -> None:
        """`layout` is for a label whose size follows its text."""
        if (text, text.style) != self._shown:  # Text's own comparison leaves out its base style
            self._shown = text, text.style
            self.update(text, layout=layout)
