"""The least shell that views can run in."""

import asyncio

from textual.app import App
from textual.events import Key
from textual.keys import _character_to_key

from tests.tui.console.settling import drain, resize, settle


class Host(App):
    """Digits choose the view."""

    def __init__(self, views):
        super().__init__(ansi_color=True)
        self.theme = "ansi-dark"
        self.views = views

    def compose(self):
        yield from self.views

    def on_mount(self):
        self.choose(0)

    def on_key(self, event):
        if event.key.isdigit():
            self.choose(int(event.key) - 1)

    def choose(self, number):
        for index, view in enumerate(self.views):
            view.display = index == number
        self.views[number].focus()


def drive(views, script, size=(80, 18)):
    """Calls `script(press, pilot)`; `await press(*keys)` returns the settled screen's text."""

    async def run():
        async with Host(views).run_test(size=size) as pilot:

            async def press(*keys):
                for key in keys:
                    typed = key if len(key) == 1 else None
                    pilot.app.post_message(Key(_character_to_key(key) if typed else key, typed))
                    await drain(pilot)
                await settle(pilot)
                return "\n".join(s.text for s in pilot.app.screen._compositor.render_strips())

            await press()
            await script(press, pilot)

    asyncio.run(run())


async def try_every_size_and_key(press, pilot, view):
    """For a view in ASCII, whose channels have awkward names."""
    for size in ((200, 54), (20, 5), (1, 1), (80, 18)):
        await resize(pilot, *size)
        for binding in type(view).BINDINGS:
            await view.run_action(binding.action)
        screen = await press()
        assert view.area[2:] == size
        assert screen.isascii()
        assert "\x1b" not in screen
        assert view.trouble is None
