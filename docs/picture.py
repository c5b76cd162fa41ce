"""Draws the README's picture: the real console on a simulated rig, while it paces.

Usage: python docs/picture.py OUT.svg
"""

import asyncio
import sys
import tempfile
from html import escape
from pathlib import Path

from rich.cells import cell_len
from rich.style import Style
from rich.terminal_theme import TerminalTheme

from eprig.device.client.connection import Connection
from eprig.device.client.launch import Options, private_controller
from eprig.tui.console.app import ConsoleApp
from eprig.tui.console.link import ControllerLink
from eprig.tui.console.presence import Presence
from eprig.tui.console.views import Look

WIDE, HIGH, FONT = 9, 18, 14.95
NORMAL = ("14161b", "d23c3c", "4cb860", "d9b23c", "3f6fd8", "b04fc0", "3bb0b8", "c8ccd4")
BRIGHT = ("5c6370", "ff6b6b", "7ee787", "ffe066", "79a8ff", "e58cf5", "6fe3ec", "ffffff")
_NORMAL, _BRIGHT = ([tuple(bytes.fromhex(each)) for each in row] for row in (NORMAL, BRIGHT))
THEME = TerminalTheme(_NORMAL[0], _NORMAL[7], _NORMAL, _BRIGHT)
BRAILLE_DOTS = ((0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (0, 3), (1, 3))


def svg(app):
    """Braille is drawn as dots, since few browsers have a fixed-width font with it."""
    width, height = app.size.width * WIDE, app.size.height * HIGH
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="-8 -8 {width + 16} {height + 16}" '
        f'font-family="DejaVu Sans Mono,Menlo,Consolas,monospace" font-size="{FONT}" '
        'xml:space="preserve" stroke-width="2.6" stroke-linecap="round">',
        f'<rect x="-8" y="-8" width="{width + 16}" height="{height + 16}" rx="8" '
        f'fill="#{NORMAL[0]}"/>',
    ]
    for row, strip in enumerate(app.screen._compositor.render_strips()):
        column = 0
        for text, style, _ in strip.simplify():
            parts += _run(text, style or Style(), column * WIDE, row * HIGH)
            column += cell_len(text)
    return "\n".join([*parts, "</svg>\n"])


def _run(text, style, x, y):
    ink = style.color.get_truecolor(THEME).hex if style.color else f"#{NORMAL[7]}"
    paper = style.bgcolor.get_truecolor(THEME, False).hex if style.bgcolor else f"#{NORMAL[0]}"
    if style.reverse:
        ink, paper = paper, ink
    length, faint = cell_len(text) * WIDE, ' opacity=".6"' * bool(style.dim)
    if paper != f"#{NORMAL[0]}":
        yield f'<rect x="{x}" y="{y}" width="{length}" height="{HIGH}" fill="{paper}"/>'
    if style.underline:
        yield f'<rect x="{x}" y="{y + HIGH - 1}" width="{length}" height="1" fill="{ink}"{faint}/>'
    dots = [
        f"M{x + cell * WIDE + 2 + across * 4.5:g} {y + 2 + down * 4.5:g}h0"
        for cell, character in enumerate(text)
        for bit, (across, down) in enumerate(BRAILLE_DOTS)
        if ord(character) >> 8 == 0x28 and ord(character) >> bit & 1
    ]
    if dots:
        yield f'<path stroke="{ink}"{faint} d="{"".join(dots)}"/>'
    words = "".join(" " if ord(character) >> 8 == 0x28 else character for character in text)
    if words.strip():
        weight = ' font-weight="bold"' * bool(style.bold)
        place = f'x="{x}" y="{y + 14}" textLength="{length}"'
        yield f'<text {place} fill="{ink}"{weight}{faint}>{escape(words)}</text>'


class Unwarned(ControllerLink):
    """The warnings would be about the PC that draws the picture."""

    def call(self, command, **arguments):
        return super().call(command, **arguments) | {"warnings": []}


async def photograph(home):
    app = ConsoleApp(Unwarned(home), Look(), Presence())
    pace = {"do": "pace", "rate_hz": 3.333, "current_ma": 2, "duration_s": 30}
    with Connection(home, "picture") as link:
        link.call("start", step={"do": "record", "duration_s": 86_400})
        link.call("start", step=pace)
        async with app.run_test(size=(120, 36)):
            await asyncio.sleep(11)
            return svg(app)


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as data,
        private_controller(Options(simulated=True, data=data)) as (home, _),
    ):
        Path(sys.argv[1]).write_text(asyncio.run(photograph(home)), "utf-8")
