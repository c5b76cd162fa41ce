"""Waits for a screen by what it still has to do.

Pilot waits for the process to fall idle instead: up to a second a time, twice for each key.
"""

import asyncio
import time

from textual.events import Resize
from textual.geometry import Size

from eprig.tui.console.views.drawn import DrawnView


async def drain(pilot):
    """Until no message, resize or layout has been left for two rounds running."""
    app, quiet = pilot.app, 0
    while quiet < 2:
        await pilot.pause(0)
        nodes = app.screen.walk_children(with_self=True)
        busy = app._resize_event or app.screen._layout_required
        busy = busy or any(each.message_queue_size for each in (app, *nodes))
        quiet = 0 if busy else quiet + 1


async def settle(pilot):
    """Until the view on screen shows its data."""
    deadline = time.monotonic() + 30
    while True:
        await drain(pilot)
        shown = [view for view in pilot.app.screen.query(DrawnView) if view.showing]
        if all(view.settled for view in shown):
            return
        while not all(view.settled for view in shown if view.showing):
            assert time.monotonic() < deadline, "a view never got its data"
            await asyncio.sleep(0.01)


async def resize(pilot, width, height):
    app, size = pilot.app, Size(width, height)
    app._driver._size = size
    app.post_message(Resize(size, size))
    await drain(pilot)
