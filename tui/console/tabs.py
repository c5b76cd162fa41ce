"""The row of tabs, with names cut to the room there is."""

from functools import lru_cache

from rich.text import Text

from eprig.tui.console import palette
from eprig.tui.console.label import one_line

FORMS = (("{} ", " "), ("{}", " "), ("{:.3}", " "), ("{:.3}", ""), ("{:.2}", ""), ("", ""))


@lru_cache(maxsize=1)
def tabs(titles: tuple[str, ...], shown: int, room: int) -> Text:
    """Draws the row of tabs.

    The shown tab keeps its name. The form is one that fits whichever is shown.
    """

    def row(shown: int, form: str, space: str) -> Text:
        line = Text()
        for index, title in enumerate(map(one_line, titles)):
            if index == shown:
                if index > 0 and not form.endswith(" "):
                    line.append(" ")
                line.append(f" {index + 1} {title} ", "bold reverse")
            else:
                line.append(f" {index + 1}{space}", palette.KEY).append(form.format(title))
        return line

    fitting = (f for f in FORMS if all(row(n, *f).cell_len <= room for n in range(len(titles))))
    return row(shown, *next(fitting, FORMS[-1]))
