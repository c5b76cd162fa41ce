"""One bicoherence, worked out in a child process that the console feeds and listens to."""

from __future__ import annotations

import json
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import IO, TYPE_CHECKING

from eprig.hal.errors import EprigError
from eprig.tui.console.views.sources.source import ViewSource

if TYPE_CHECKING:
    from eprig.device.measure.views.coupling import CouplingFindings

CHILD = "eprig.tui.console.bicoherence_child"
VALUES_AT_ONCE = 1 << 18
RETRY_S = 0.2


class CouplingJob:
    """One run of the bicoherence.

    `outcome` becomes the child's result, or why there is none. `must_wait` holds up reading.
    """

    def __init__(
        self,
        source: ViewSource,
        span: tuple[int, int],
        channels: Sequence[int],
        options: Mapping[str, str | int],
        must_wait: Callable[[], bool],
        *,
        skip_pacing: bool,
    ) -> None:
        self.span, self.channels, self.options = span, channels, options
        self.share: float | None = None
        self.outcome: CouplingFindings | str | None = None
        self.paced = False
        self.process: subprocess.Popen[bytes] | None = None
        self._source, self._must_wait, self._skip_pacing = source, must_wait, skip_pacing
        self._cancelled = threading.Event()
        threading.Thread(target=self._run, name="bicoherence", daemon=True).start()

    def cancel(self) -> None:
        self._cancelled.set()
        if self.process:
            self.process.kill()

    def _run(self) -> None:
        outcome: CouplingFindings | str
        try:
            outcome = self._work()
        except EprigError as error:
            outcome = error.message
        # A dead thread would leave the progress bar standing for ever.
        except Exception as error:  # noqa: BLE001
            outcome = f"The bicoherence failed: {error!r}"
        if process := self.process:
            process.kill()
            with suppress(OSError), process:  # closes the pipes, and waits
                pass
            process.wait()
        self.outcome = "Cancelled." if self._cancelled.is_set() else outcome

    def _work(self) -> CouplingFindings | str:
        process = self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", CHILD],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        assert process.stdin
        assert process.stdout
        self._feed(process.stdin)
        for line in process.stdout:
            message = json.loads(line)
            if "result" in message:
                found: CouplingFindings = message["result"]
                return found
            if "error" in message:
                return f"No bicoherence: {message['error']}."
            self.share = message["share"]
        return f"The bicoherence ended early, with status {process.wait()}."

    def _await_turn(self) -> None:
        while self._must_wait() and not self._cancelled.wait(RETRY_S):
            pass
        if self._cancelled.is_set():
            raise EprigError("Cancelled.")

    def _feed(self, pipe: IO[bytes]) -> None:
        self._await_turn()
        from eprig.tui.console.views.sources.signals import SourceSignals

        source, signals = self._source, SourceSignals(self._source)
        selection = signals.select(self.span, self.channels)
        if self._skip_pacing:  # the burst that started a fibrillation would outweigh it
            selection = signals.unpaced_part(selection) or selection
        start, stop = self.span = selection.start, selection.stop
        order = {"samples": stop - start, "channels": len(self.channels), "rate_hz": source.rate_hz}
        pipe.write(json.dumps(order | {"options": self.options}).encode() + b"\n")
        self.paced = selection.paced
        at_once = max(VALUES_AT_ONCE // (stop - start), 1)
        for first in range(0, len(self.channels), at_once):
            self._await_turn()
            for signal in selection.of(selection.channels[first : first + at_once]).read().T:
                pipe.write(signal.astype("<f4").tobytes())
        pipe.flush()
