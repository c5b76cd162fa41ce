"""The event log. Anyone may add to it at once; only its own thread waits for the disk."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import islice
from typing import Unpack, cast

from eprig.device.controller.acquisition.sampling import Acquisition
from eprig.device.store.events import EventDetails, EventKind, LoggedEvent
from eprig.device.store.experiment_writer import ExperimentWriter
from eprig.hal.safety.state import Finding

MOST_UNWRITTEN = 50_000
MOST_REMEMBERED = 10_000
BATCH_S = 0.25
STALLED_AFTER_S = 3.0
CLOSE_PATIENCE_S = 15.0
CHECK_FILES_S = 0.5
DISTURBANCE_SHOWN_S = 600
MOST_DISTURBANCES_SHOWN = 3

log = logging.getLogger("eprig")


class Journal:
    """Queues events for the disk, and remembers the latest for clients."""

    def __init__(self, writer: ExperimentWriter, acquisition: Acquisition) -> None:
        self.count = 0
        self._error: str | None = None
        self._writing_since = math.inf
        self._writer = writer
        self._acquisition = acquisition
        self._unwritten: list[LoggedEvent] = []
        self._dropped = 0
        self._recent: deque[LoggedEvent] = deque(maxlen=MOST_REMEMBERED)
        self._disturbances: deque[tuple[int, str]] = deque(maxlen=MOST_DISTURBANCES_SHOWN)
        writer.held_folder.warn = self._warn_of_disturbance
        self._lock = threading.Lock()
        self._pending = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="journal", daemon=True)
        self._thread.start()

    @property
    def failure(self) -> str | None:
        if (stalled_s := time.monotonic() - self._writing_since) > STALLED_AFTER_S:
            return f"The disk has taken no event for {stalled_s:.0f} s."
        return self._error

    @property
    def disturbances(self) -> list[str]:
        """What was lately done to the experiment's files, for whoever missed the event."""
        acquisition = self._acquisition
        since = acquisition.ring.written - DISTURBANCE_SHOWN_S * acquisition.rate_hz
        return [message for sample, message in list(self._disturbances) if sample >= since]

    @property
    def crowded(self) -> bool:
        """The room that is left is for the rig's own events."""
        return len(self._unwritten) >= MOST_UNWRITTEN // 10

    @property
    def unwritten(self) -> int:
        return len(self._unwritten) + self._dropped

    def add(
        self, kind: EventKind, *, sample: int | None = None, **details: Unpack[EventDetails]
    ) -> None:
        """Log an event at a sample, or now."""
        self.append(kind, details, sample=sample)

    def append(
        self,
        kind: EventKind,
        details: Mapping[str, object],
        *,
        at: float | None = None,
        sample: int | None = None,
    ) -> None:
        """As `add`, for details that have a type of their own. `at` is a monotonic time."""
        if sample is None:
            sample = self._acquisition.sample_at(time.monotonic() if at is None else at)
        stamped = {
            "kind": kind,
            "sample": sample,
            "time_s": round(sample / self._acquisition.rate_hz, 6),
            "utc": datetime.now(UTC).isoformat(timespec="milliseconds"),
        }
        # The stamps come first, and no detail replaces one.
        event = cast(LoggedEvent, {**stamped, **details, **stamped})
        with self._lock:
            self._recent.append(event)
            self.count += 1
            if len(self._unwritten) < MOST_UNWRITTEN:
                self._unwritten.append(event)
            else:
                self._dropped += 1
        self._pending.set()

    def warn(self, finding: Finding) -> None:
        self.add("warning", **finding.as_cause())

    def since(self, count: int) -> tuple[list[LoggedEvent], int]:
        """The remembered events after the first `count`, and the count to ask with next."""
        with self._lock:
            new = min(max(self.count - count, 0), len(self._recent))
            return list(islice(reversed(self._recent), new))[::-1], self.count

    def close(self) -> None:
        self._closing.set()
        self._pending.set()
        self._thread.join(CLOSE_PATIENCE_S)

    def _warn_of_disturbance(self, finding: Finding) -> None:
        self._disturbances.append((self._acquisition.ring.written, finding.message))
        self.warn(finding)

    def _run(self) -> None:
        while not self._closing.is_set():
            self._pending.wait(CHECK_FILES_S)
            self._pending.clear()
            self._write()
            self._closing.wait(BATCH_S)
        self._write()

    def _write(self) -> None:
        self._writing_since = time.monotonic()
        try:
            # First, so that the batch has any warning that this gives.
            self._writer.restore_if_disturbed()
            with self._lock:
                batch = self._unwritten[:]
            self._writer.append_events(batch)
        except OSError as error:
            self._error = f"Events cannot be stored: {error.strerror}."
            self._pending.set()
            return
        finally:
            self._writing_since = math.inf
        self._error = None
        with self._lock:
            del self._unwritten[: len(batch)]
            dropped, self._dropped = self._dropped, 0
        if dropped:
            message = f"{dropped} events were lost while the disk took none."
            self.add("warning", cause="events_lost", message=message)
        for event in batch:
            if event["kind"] in ("trip", "warning"):
                log.warning("%s: %s", event["kind"], event["message"])
