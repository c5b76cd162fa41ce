import re

from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from eprig.device.controller.jobs.job import POLL_S, PRESENCE_S
from eprig.tui.console.presence import FRESH_S, Presence
from eprig.tui.console.terminal import to_ascii


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def column(query):
    return int(re.search(r";(\d+)H", query)[1])


def test_presence_needs_a_prompt_answer_to_the_latest_query_and_lapses_within_two_seconds():
    presence = Presence(clock=(clock := Clock()))
    first = column(presence.query(80))
    assert presence.query(80) == ""
    clock.now = 1.1
    presence.take_answer(first)
    assert not presence.is_fresh
    second = column(presence.query(80))
    presence.take_answer(first)
    presence.take_input()
    assert not presence.is_fresh
    assert presence.trouble
    presence.take_answer(second)
    assert presence.is_fresh
    assert not presence.trouble
    clock.now += FRESH_S + 0.001
    presence.take_answer(second)
    assert not presence.is_fresh
    assert FRESH_S + PRESENCE_S + POLL_S < 2


def test_in_tmux_an_unanswered_query_is_repeated_only_after_input():
    presence = Presence("tmux", clock := Clock())
    assert presence.query(80).startswith("\x1bPtmux;")
    clock.now = 5
    assert presence.query(80) == ""
    presence.take_input()
    assert presence.query(80)


def test_a_relay_that_would_answer_for_the_terminal_is_never_asked():
    presence = Presence("mosh")
    assert presence.query(80) == ""
    assert "mosh" in presence.trouble


@given(st.text(st.characters(min_codepoint=32, exclude_categories=["Cc", "Cs"])))
def test_ascii_keeps_every_width(text):
    assert to_ascii(text).isascii()
    assert len(to_ascii(text)) == sum(map(cell_len, text))
