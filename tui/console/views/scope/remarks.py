"""The rows under the scope's axis: the cursors or the place, then any notice."""

import textwrap

from eprig.tui.console.views.drawing.canvas import Box, Ink
from eprig.tui.console.views.drawing.numbers import figure
from eprig.tui.console.views.scope.window import Window
from eprig.tui.console.views.sources.source import Coverage, ViewSource
from eprig.tui.console.views.state import SharedState


def remarks(
    shared: SharedState, window: Window, notice: str, area: Box
) -> list[list[tuple[str, int]]]:
    source = shared.source
    parts: list[tuple[str, int]] = []
    if cursors := shared.cursors:
        interval_ms = abs(cursors[1] - cursors[0]) * 1000 / source.rate_hz
        rate = f" ({figure(1000 / interval_ms)} Hz)" if interval_ms else ""
        parts += [(f"A-B {interval_ms:.1f} ms", Ink.STRONG), (f"{rate}  ", Ink.PLAIN)]
        parts += [(f"A {shared.clock(cursors[0], 3)}  B {shared.clock(cursors[1], 3)}", Ink.PLAIN)]
        parts += [("  m measure  s save", Ink.QUIET)]
    elif shared.at is not None:
        now = min(window.end * window.frame.bucket, source.end)
        behind = f", {shared.clock(source.end - now, 0)} behind the rig"
        parts += [(f"to {shared.clock(now)}", Ink.STRONG)]
        parts += [(behind if source.live else f" of {shared.clock(source.end)}  ", Ink.PLAIN)]
        parts += [(shared.place(), Ink.PLAIN)]
    notice = notice or _shortfall(source, window)
    lines = textwrap.wrap(notice, max(area.width - 2, 1))[:3]
    rows = [parts] if parts else []
    rows += [[(line, Ink.MARK)] for line in lines]
    return rows[: max(area.height - 3, 0)]


def _shortfall(source: ViewSource, window: Window) -> str:
    held = window.buckets.held
    if (held == Coverage.OUTLINE).any():
        return "Not recorded, so only an outline is held: no measuring or saving here."
    if source.live and (held == Coverage.NOTHING).any():
        return "Dotted: not recorded, and no longer held."
    warnings = source.warnings
    if len(warnings) > 1:
        return f"{warnings[-1]} ({len(warnings) - 1} more: `eprig info`)"
    return warnings[0] if warnings else ""
