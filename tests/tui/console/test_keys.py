"""What keys may and may not start, against a controller that only takes note."""

import asyncio
import math
import re
import threading
import time

import pytest
from textual import events

from eprig.hal.errors import Refused
from eprig.tui.console.link import StatusReport
from eprig.tui.console.operate.confirm import QUIET_S
from tests.tui.console.driving import operate
from tests.tui.console.fixed_rig import RIG, STATUS, asking, console
from tests.tui.console.settling import resize


def noting(tmp_path, monkeypatch):
    app, done = console(tmp_path), []
    app.link.own = lambda command, **_: done.append(command)
    monkeypatch.setattr(app.stopper, "_stop", lambda: (done.append("stop"), ("Stopped.", True))[1])
    return app, done


async def ready_to_pace(operator):
    operator.type("p3\t2\t5\n")
    await operator.sees("Start pacing?")
    await asyncio.sleep(QUIET_S + 0.05)


def test_a_stop_cancels_the_keys_that_it_overtakes(tmp_path, monkeypatch):
    app, done = noting(tmp_path, monkeypatch)

    async def script(operator):
        await ready_to_pace(operator)
        operator.type("yes\n")
        app.stop()  # as the keyboard's thread does, ahead of a UI that has fallen behind
        operator.type("n")
        await operator.sees("Note", "Stopped.")

    operate(app, script)
    assert done == ["stop"]


def test_a_start_on_its_way_is_stopped_again(tmp_path, monkeypatch):
    app, done = noting(tmp_path, monkeypatch)
    sent, arrived = threading.Event(), threading.Event()
    app.link.own = lambda command, **_: (sent.set(), arrived.wait(20), done.append(command))

    async def script(operator):
        await ready_to_pace(operator)
        operator.type("yes\n")
        await operator.until(sent.is_set)
        operator.press("escape")
        await operator.until(lambda: done)
        arrived.set()
        await operator.until(lambda: done == ["stop", "start", "stop"])

    operate(app, script)


def test_neither_pasted_text_nor_a_screen_too_small_confirms(tmp_path, monkeypatch):
    app, done = noting(tmp_path, monkeypatch)

    async def script(operator):
        await ready_to_pace(operator)
        app.post_message(events.Paste("yes"))
        operator.type("\n")
        await resize(operator.pilot, 60, 10)
        await operator.sees("more")
        operator.type("yes\n")
        await operator.sees("Enlarge")
        assert not done
        await resize(operator.pilot, 80, 24)
        await operator.answer("Biphasic")
        await operator.until(lambda: done == ["start"])

    operate(app, script)


@pytest.mark.parametrize(
    ("table", "key", "name", "other_key", "other_form"),
    [("rf", "a", "RF generator", "p", "Pace"), ("stimulator", "p", "stimulator", "a", "Ablate")],
)
def test_an_instrument_that_the_rig_lacks_gets_no_form(
    tmp_path, monkeypatch, table, key, name, other_key, other_form
):
    app, done = noting(tmp_path, monkeypatch)
    text = re.sub(rf"(?m)^\[{table}\].*\n([^[\n].*\n|\n)*", "", RIG["text"])
    app.link.report = StatusReport(RIG | {"text": text}, STATUS, math.inf)

    async def script(operator):
        await operator.sees("Scope")
        operator.type(key)
        await operator.sees(f"This rig has no {name}.")
        assert app.dialog is None
        operator.type(other_key)
        assert (await operator.until(lambda: app.dialog)).title == other_form

    operate(app, script)
    assert not done


def test_a_key_that_outlives_the_screen_is_dropped(tmp_path):
    app, late = console(tmp_path), events.Key("n", "n")
    operate(app, lambda operator: operator.sees("Scope"))
    late._set_forwarded()
    asyncio.run(app.on_event(late))
    assert app.dialog is None


def test_another_controller_gets_new_views_and_old_news_goes_stale(tmp_path):
    app = console(tmp_path)

    async def script(operator):
        await operator.sees("Scope")
        operator.type("2")
        earlier = await operator.until(lambda: app.view is app.views[1] and app.view)
        app.link.report = StatusReport(RIG | {"experiment": "another"}, STATUS, time.monotonic())
        await operator.until(lambda: app.view not in (None, earlier))
        assert app.view.title == earlier.title
        await operator.sees("STATE UNKNOWN")

    operate(app, script)


def test_a_stall_while_a_key_is_handled_does_not_make_it_an_early_one(tmp_path, monkeypatch):
    app, done = noting(tmp_path, monkeypatch)
    stalls_s = []

    def stalling_clock():
        time.sleep(stalls_s.pop() if stalls_s else 0)
        return time.monotonic()

    monkeypatch.setattr("textual._time.get_time", stalling_clock)

    async def script(operator):
        await ready_to_pace(operator)
        keys = [*(events.Key(each, each) for each in "yes"), events.Key("enter", None)]
        stalls_s.append(0.1)
        for key in keys:
            key.time = app.dialog.opened_at + QUIET_S + 0.01
            await app.on_event(key)
        assert app.dialog is None
        await operator.until(lambda: done == ["start"])

    operate(app, script)


def test_a_question_comes_back_only_if_its_answer_was_not_taken(tmp_path):
    app, answers = console(tmp_path), []

    def call(command, *, yes, **_):
        answers.append(yes)
        if len(answers) == 1:
            raise Refused("Not this time.")

    app.link.call = call
    app.link.set(**asking("Is the probe in place?", None))

    async def script(operator):
        await operator.answer("in place?")
        await operator.sees("Not this time.", "A question is waiting. Press y.")
        operator.type("y")
        await operator.answer("in place?", word="no")
        await operator.until(lambda: answers == [True, False])
        operator.type("y")  # the status still holds the question
        await operator.sees("No question is waiting.")
        assert app.dialog is None

    operate(app, script)


def test_a_question_is_not_mistaken_for_the_closed_dialog_still_drawn(tmp_path, monkeypatch):
    app, done = noting(tmp_path, monkeypatch)
    app.link.call = lambda command, **_: done.append(command)

    async def script(operator):
        await ready_to_pace(operator)
        await app.on_event(events.Key("ctrl+x", None))
        assert app.dialog is None
        assert "Biphasic" in operator.screen  # until the next layout
        app.set_timer(QUIET_S / 2, lambda: app.link.set(**asking("Biphasic?", None)))
        await operator.answer("Biphasic")
        await operator.until(lambda: done == ["answer"])

    operate(app, script)
