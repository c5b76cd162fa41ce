"""Works the console by keyboard under Textual's Pilot, with a terminal that answers."""

import asyncio
import time

from textual import events

from eprig.tui.console.app import ConsoleApp
from eprig.tui.console.link import ControllerLink
from eprig.tui.console.operate.confirm import QUIET_S
from eprig.tui.console.presence import Presence
from eprig.tui.console.views import Look

NAMES = {" ": "space", "?": "question_mark", "\n": "enter", "\t": "tab", ",": "comma"}


class Answering(Presence):
    def query(self, width):
        if query := super().query(width):
            self.take_answer(int(query.partition(";")[2].partition("H")[0]))
        return query


class Operator:
    def __init__(self, pilot):
        self.pilot, self.app = pilot, pilot.app

    @property
    def screen(self):
        strips = self.app.screen._compositor.render_strips()
        return "\n".join(strip.text.rstrip() for strip in strips)

    def press(self, *keys):
        """All at once, as keys come over a link that has stalled."""
        for key in keys:
            self.app.post_message(events.Key(key, None))

    def type(self, text):
        for character in text:
            self.app.post_message(events.Key(NAMES.get(character, character), character))

    async def until(self, condition, what="the condition"):
        deadline, pause_s = time.monotonic() + 20, 0.02
        while not (value := condition()):
            assert time.monotonic() < deadline, f"gave up waiting for {what}:\n{self.screen}"
            await asyncio.sleep(pause_s)
            pause_s = min(1.5 * pause_s, 0.1)  # each look renders the whole screen
        return value

    async def sees(self, *words):
        def shown():
            screen = self.screen
            return all(word in screen for word in words) and screen

        return await self.until(shown, words)

    async def answer(self, *words, word="yes"):
        def asked():
            # A closed dialog is drawn until the next layout, and may hold the same words.
            dialog, screen = self.app.dialog, self.screen
            shown = dialog and all(w in screen for w in ("Type yes or no", dialog.title, *words))
            return shown and dialog

        dialog = await self.until(asked, words)
        await asyncio.sleep(QUIET_S + 0.05)
        self.type(f"{word}\n")
        await self.until(lambda: self.app.dialog is not dialog, "the answer to be taken")


def operate(app, script, size=(80, 24)):
    async def run():
        async with app.run_test(size=size) as pilot:
            await script(Operator(pilot))

    asyncio.run(run())


def drive(rig, script, presence=Answering, **options):
    async def once_connected(operator):
        await operator.sees("SIMULATED", "Scope")
        await script(operator)

    operate(ConsoleApp(ControllerLink(rig.home), Look(), presence(), **options), once_connected)
