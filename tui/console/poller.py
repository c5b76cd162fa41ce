"""Repeats blocking work away from the UI thread.

The work leaves its latest result in an attribute for the UI to pick up, so nothing queues
behind a stalled terminal.
"""

import threading
from collections.abc import Callable


class Poller:
    """Calls `work` again and again on a thread, and `finish` once it is closed."""

    def __init__(
        self, work: Callable[[], None], pause_s: float, finish: Callable[[], None] = lambda: None
    ) -> None:
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(work, pause_s, finish), daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        """Ends it without waiting, since the work may be stuck on a frozen controller."""
        self._closing.set()

    def _run(self, work: Callable[[], None], pause_s: float, finish: Callable[[], None]) -> None:
        try:
            work()
            while not self._closing.wait(pause_s):
                work()
        finally:
            finish()
