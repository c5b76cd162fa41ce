"""The least shell that views can run in."""

import asyncio

from textual.app import App

from tests.tui.console.views.fakes import settle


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
                    await pilot.app._press_keys([key])
                await settle(pilot)
                return "\n".join(s.text for s in pilot.app.screen._compositor.render_strips())

            await press()
            await script(press, pilot)

    asyncio.run(run())
