"""The stop key. It depends on neither the controller nor the UI thread."""

import math
import threading
import time
from dataclasses import dataclass

from eprig.device.client.home import Home
from eprig.device.client.stopping import stimulator_is_by_hand, stop_everything
from eprig.hal.errors import EprigError
from eprig.tui.console.link import NAME
from eprig.tui.text import wording

KEYS = ("escape", "ctrl+c")


@dataclass(frozen=True)
class StopOutcome:
    """How the latest stop went, in words for the operator."""

    text: str
    confirmed: bool | None  # None while the stop is under way
    at: float


class Stopper:
    """Stops every output, on a thread of its own."""

    def __init__(self, home: Home) -> None:
        self.outcome: StopOutcome | None = None
        self.pressed_at = -math.inf
        self._home = home
        self._lock = threading.RLock()  # a signal handler may press too
        self._wanted = self._working = False

    def press(self) -> None:
        """Starts a stop.

        Returns at once. Presses during a stop are answered by one more stop after it.
        """
        with self._lock:
            self._wanted, self.pressed_at = True, time.monotonic()
            if not self._working:
                self._working = True
                self.outcome = StopOutcome("Stopping…", None, time.monotonic())
                # Not a daemon: leaving the console must not cut a stop short.
                threading.Thread(target=self._work, name="stop", daemon=False).start()

    def finish(self) -> None:
        while self._working:
            time.sleep(0.01)

    def _work(self) -> None:
        while True:
            with self._lock:
                self._working, self._wanted = self._wanted, False
                if not self._working:
                    return
            self.outcome = StopOutcome(*self._stop(), time.monotonic())

    def _stop(self) -> tuple[str, bool]:
        try:
            result = stop_everything(self._home, NAME)
        except EprigError as error:
            return str(error), False
        except Exception as error:  # noqa: BLE001 - whatever it was, the operator has to know
            return f"The stop failed: {error!r}. Press the emergency stop.", False
        absent = (
            f" The {wording.INSTRUMENTS[name]} is not connected; it was off when last seen."
            for name in result["unreachable"]
        )
        if stimulator_is_by_hand(self._home):
            return "Stopped. Stop the stimulator by hand: eprig cannot." + "".join(absent), True
        return "Stopped. Every output is off." + "".join(absent), True
