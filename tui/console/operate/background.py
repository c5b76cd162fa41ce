"""Does what blocks away from the UI thread, and brings the result back to it."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from eprig.hal.errors import EprigError
from eprig.tui.console import palette
from eprig.tui.console.dialogs import Form
from eprig.tui.console.link import ControllerLink
from eprig.tui.console.shell import Shell

Result = TypeVar("Result")


class BackgroundCalls:
    """Runs the operator's requests on threads, so that the keys and the screen never wait."""

    def __init__(self, shell: Shell, link: ControllerLink) -> None:
        self._shell = shell
        self._link = link

    def run(
        self,
        work: Callable[[], Result],
        then: Callable[[Result], None] = lambda _: None,
        form: Form | None = None,
    ) -> None:
        """Does `work` on a thread, and gives its result to `then` on the UI thread.

        A form waits for the result, and shows a failure. Closing it drops the result.
        """

        def attempt() -> None:
            result: Any = None
            failure = None
            try:
                result = work()
            except EprigError as error:
                failure = error
            except Exception as error:  # noqa: BLE001 - the form must not wait for ever
                failure = EprigError(f"That failed: {error!r}.")
            self._shell.call_later(self._finish, partial(then, result), failure, form)

        self._link.notice = None
        if form:
            form.busy = True
        threading.Thread(target=attempt, name="background call", daemon=True).start()

    def energise(self, request: Callable[[], object]) -> None:
        """Sends a request that may start an output. A stop pressed meanwhile is then repeated."""
        stopper, asked_at = self._shell.stopper, time.monotonic()

        def work() -> None:
            try:
                request()
            finally:
                if stopper.pressed_at >= asked_at:
                    stopper.press()

        self.run(work)

    def _finish(
        self, then: Callable[[], None], error: EprigError | None, form: Form | None
    ) -> None:
        if form and not form.closed:
            form.busy, form.closed = False, error is None
            if error:
                form.fail(error)
            else:
                then()
        elif error:
            self._link.tell(f"{error.message} {error.remedy}", palette.CAUTION)
        elif form is None:
            then()
        self._shell.draw()
