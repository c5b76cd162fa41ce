"""The pieces of a page. Every plain string is escaped, so users' text can only be text."""

import base64
import html
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from eprig.tui.plots.plotting import render
from eprig.tui.text.tables import ABSENT

_LONGEST_TEXT = 2000
_LARGEST_SVG_BYTES = 400_000
# Control characters, and what neither UTF-8 nor XML can hold.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Html:
    """Finished markup. Not a `str`, so that no joining or formatting can pass text off as it."""

    source: str


def printable(text: object, longest: int = _LONGEST_TEXT) -> str:
    whole = _UNPRINTABLE.sub("?", str(text))
    return whole if len(whole) <= longest else f"{whole[: longest - 1]}…"


def caption(text: object, longest: int = 32) -> str:
    """Users' text, on one line short enough for a picture."""
    return printable(" ".join(str(text).split()), longest)


def tag(name: str, *children: object, **attributes: str) -> Html:
    """`class_` gives `class`."""
    written = "".join(
        f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items() if value
    )
    inner = "".join(
        each.source if isinstance(each, Html) else html.escape(printable(each)) for each in children
    )
    return Html(f"<{name}{written}>" if name == "img" else f"<{name}{written}>{inner}</{name}>")


def note(text: str) -> Html:
    return tag("p", *_with_code(text), class_="note")


def absent(text: str) -> Html:
    """Says why something is not there."""
    return tag("p", *_with_code(text), class_="absent")


def _with_code(text: str) -> list[object]:
    pieces = re.split("`(eprig [a-z -]+)`", text)
    return [tag("code", each) if index % 2 else each for index, each in enumerate(pieces)]


def listing(text: str, longest: int = 100_000) -> Html:
    cut = f"\n[Cut at {longest} of {len(text)} characters.]" * (len(text) > longest)
    return tag("pre", Html(html.escape(printable(text[:longest], longest))), cut)


def table(
    columns: Sequence[str], rows: Iterable[Sequence[object]], styles: Sequence[str] = ()
) -> Html:
    """A column whose title starts with ">" holds numbers. `styles` holds a class for each row."""
    kinds = ["number" if title.startswith(">") else "" for title in columns]

    def line(cell: str, values: Iterable[object], style: str = "") -> Html:
        cells = (tag(cell, value, class_=kind) for value, kind in zip(values, kinds, strict=True))
        return tag("tr", *cells, class_=style)

    head = line("th", (title.removeprefix(">") for title in columns))
    body = (line("td", row, styles[index] if styles else "") for index, row in enumerate(rows))
    return tag("div", tag("table", tag("thead", head), tag("tbody", *body)), class_="table")


def facts(pairs: Iterable[tuple[object, object]]) -> Html:
    return tag("dl", *(tag("div", tag("dt", key), tag("dd", value)) for key, value in pairs))


def picture(draw: Callable[[Figure], None], legend: str) -> Html:
    """In an <img>, where a browser neither runs nor fetches anything."""
    kind, content = "svg+xml", render(draw, "svg", text_as_text=True)
    if len(content) > _LARGEST_SVG_BYTES:
        kind, content = "png", render(draw, "png")
    else:
        content = _UNPRINTABLE.sub("?", content.decode()).encode()
    address = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
    return tag("figure", tag("img", src=address, alt=printable(legend)), tag("figcaption", legend))


def in_words(value: object) -> str:
    """Any value from the log."""
    if isinstance(value, Mapping):
        return ", ".join(
            f"{key}={in_words(each)}"
            for key, each in value.items()
            if each not in (None, "", {}, ())
        )
    if isinstance(value, list):
        return f"({len(value)} values)"
    if isinstance(value, tuple):
        return "–".join(map(in_words, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.5g}"
    return ABSENT if value is None else str(value)
