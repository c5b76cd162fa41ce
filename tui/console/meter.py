"""One measured value in a frame: large figures where there is room, plain ones otherwise."""

from rich.text import Text
from textual.app import ComposeResult
from textual.widget import Widget
from textual.widgets import Digits

from eprig.tui.console import palette
from eprig.tui.console.label import Label
from eprig.tui.console.readouts import MeterReading
from eprig.tui.text.output import plain


class Meter(Widget):
    """Shows one `MeterReading`."""

    def __init__(self, title: str, id: str) -> None:
        super().__init__(id=id)
        self.border_title = title
        self._figures, self._words = Digits(), Label()
        self._shown: tuple[MeterReading, bool] | None = None

    def compose(self) -> ComposeResult:
        yield from (self._figures, self._words)

    def show(self, reading: MeterReading) -> None:
        if self._shown == (shown := (reading, self._figures.display)):
            return
        self._shown = shown
        number, detail = reading.number, plain(reading.detail)
        if self._figures.value != (number or "--"):
            self._figures.update(number or "--")
        self.set_class(number is not None, "-measured")
        if number is None:
            self._words.show(Text(detail, palette.QUIET))
        elif self._figures.display:
            self._words.show(Text.assemble((reading.unit, "bold"), "\n", detail))
        else:
            gap = "  " if "\n" in detail else "\n"
            self._words.show(Text.assemble((f"{number} {reading.unit}", "bold"), gap, detail))
