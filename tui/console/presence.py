"""Knows whether the operator's terminal is there, from its answers to cursor position queries.

A frozen SSH link closes nothing and takes writes for minutes, so only an answer is evidence.
"""

import math
import time
from collections.abc import Callable

FRESH_S = 0.2  # with the controller's own 1.5 s, presence lapses within 2 s
SLOWEST_S = 1.0  # a later answer means that the operator is looking at an old screen
LOST_S = 1.4
ROW = 2  # a report from row 1 reads like F3 with a modifier
COLUMNS = 16  # each query names another, which ties an answer to its query


class Presence:
    """Queries the terminal, and judges by its answers whether the operator is there.

    `relay` names a program on this PC that would answer in the terminal's place.
    """

    def __init__(
        self, relay: str | None = None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._relay = relay
        self._clock = clock
        self._query: tuple[int, float] | None = None
        self._column = 0
        self._answered_at = self._input_at = -math.inf

    @property
    def is_fresh(self) -> bool:
        return self._clock() - self._answered_at < FRESH_S

    @property
    def is_awaiting(self) -> bool:
        query = self._query
        return query is not None and self._clock() - query[1] < SLOWEST_S

    @property
    def trouble(self) -> str | None:
        if self._clock() - self._answered_at < LOST_S:
            return None
        if self._relay == "tmux":
            return (
                "The terminal outside tmux does not answer. Press a key in this pane. "
                "If this stays, turn `allow-passthrough` on, or leave tmux."
            )
        if self._relay:
            return f"{self._relay} hides whether your terminal is there. Use plain SSH, or tmux."
        return "This terminal does not answer cursor position queries within a second."

    def query(self, width: int) -> str:
        """What to write to the terminal now, if anything."""
        if self.is_awaiting or self._relay not in (None, "tmux"):
            return ""
        # tmux types the answer into the active pane. Input shows that this is still ours.
        if self._relay and (unanswered := self._query) and self._input_at < unanswered[1]:
            return ""
        self._column = self._column % max(min(COLUMNS, width), 1) + 1
        self._query = self._column, self._clock()
        query = f"\x1b7\x1b[{ROW};{self._column}H\x1b[6n\x1b8"
        return "\x1bPtmux;" + query.replace("\x1b", "\x1b\x1b") + "\x1b\\" if self._relay else query

    def take_input(self) -> None:
        self._input_at = self._clock()

    def take_answer(self, column: int) -> None:
        self.take_input()
        if (query := self._query) and query[0] == column and self.is_awaiting:
            self._query, self._answered_at = None, self._clock()
