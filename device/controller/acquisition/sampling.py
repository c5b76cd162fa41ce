"""Moves samples from the DAQ to the ring, and keeps the sample clock true across gaps."""

import sys
import threading
import time
from collections import deque
from dataclasses import replace
from typing import Protocol, Unpack

import numpy as np
from numpy.typing import NDArray

from eprig.device.controller.acquisition.ring import Ring
from eprig.device.rig.replay import Replay
from eprig.device.rig.rig_file import RigFile
from eprig.device.store.events import EventDetails, EventKind
from eprig.hal.clock import SleepMeter
from eprig.hal.errors import InstrumentError, SamplesLost
from eprig.hal.instruments import Daq

HISTORY_S = 660
SHORTEST_HISTORY_S = 30
HISTORY_BYTES = 64 << 20
RECONNECT_S = 0.25
STALLED_S = 1.0
LATE_S = 0.5
CLOSE_PATIENCE_S = 5.0
CLOCK_DRIFT = 2e-4  # the most by which the DAQ's clock and the PC's are taken to differ


class EventSink(Protocol):
    def __call__(
        self, kind: EventKind, *, sample: int | None = None, **details: Unpack[EventDetails]
    ) -> None: ...


class Acquisition:
    def __init__(self, daq: Daq, rig: RigFile, first_sample: int = 0) -> None:
        self.identity = daq.connect()
        self._daq = daq
        self.replay = daq if isinstance(daq, Replay) else None
        self._request = ([channel.input for channel in rig.channels], rig.rate_hz)
        self.scan = daq.start(*self._request)
        self.rate_hz = self.scan.rate_hz
        self.first_sample = first_sample  # above 0 in an experiment that is resumed
        self.advanced_at = time.monotonic()
        self._origin = self.advanced_at - first_sample / self.rate_hz
        self.late = False  # samples are coming, but older than they should be
        # A file's values are as at the electrode already.
        channels = [replace(each, gain=1.0) if self.replay else each for each in rig.channels]
        scales = zip(channels, self.scan.volts_per_count, strict=True)
        frame_bytes = len(channels) * (2 if self.scan.bits <= 16 else 4)
        affordable_s = HISTORY_BYTES / (self.rate_hz * frame_bytes)
        self.ring = Ring(
            round(self.rate_hz * max(min(HISTORY_S, affordable_s), SHORTEST_HISTORY_S)),
            [channel.counts_per_unit(volts) for channel, volts in scales],
            self.scan.bits,
        )
        self.ring.skip(first_sample)
        self.failure: str | None = None
        self.lost_samples = 0
        self._invalid_since: int | None = None
        self._gaps: deque[tuple[int, int]] = deque(maxlen=1000)
        self._unlogged: deque[tuple[EventKind, int | None, EventDetails]] = deque(maxlen=1000)
        self.log: EventSink = self._keep_for_later
        self._sleep = SleepMeter()
        self._slept_s = self._sleep.total_s()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="acquisition", daemon=True)
        self._thread.start()
        self.ring.claim_memory()  # only now: it can take longer than a DAQ's buffer lasts

    @property
    def stalled(self) -> bool:
        return time.monotonic() - self.advanced_at > STALLED_S

    @property
    def trouble(self) -> str | None:
        """Also covers a driver that hangs, and so reports nothing."""
        return self.failure or ("No samples are coming from the DAQ." if self.stalled else None)

    @property
    def warnings(self) -> list[str]:
        """What a DAQ has to say of itself, such as a low battery. Few have anything."""
        return list(getattr(self._daq, "warnings", ()))

    def log_to(self, log: EventSink) -> None:
        """Also hands over what has happened while there was no log."""
        self.log = log
        while self._unlogged:
            kind, sample, details = self._unlogged.popleft()
            log(kind, sample=sample, **details)

    def sample_at(self, monotonic_s: float) -> int:
        """For placing events. Measurements use sample counts alone."""
        return max(round((monotonic_s - self._origin) * self.rate_hz), 0)

    def time_at(self, sample: int) -> float:
        """The monotonic time of a sample; the inverse of `sample_at`."""
        return self._origin + sample / self.rate_hz

    def sample_now(self) -> int:
        return self.sample_at(time.monotonic())

    def lost_between(self, start: int, stop: int) -> bool:
        return any(first < stop and start < end for first, end in list(self._gaps))

    def close(self) -> None:
        self._closing.set()
        # A driver that hangs must not keep the records from being closed.
        self._thread.join(CLOSE_PATIENCE_S)
        if not self._thread.is_alive():
            self._daq.close()

    def _keep_for_later(
        self, kind: EventKind, *, sample: int | None = None, **details: Unpack[EventDetails]
    ) -> None:
        self._unlogged.append((kind, sample, details))

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                self._read()
            except SamplesLost as error:
                self._skip_counted(error)
            except InstrumentError as error:
                self._bridge_gap(error)

    def _read(self) -> None:
        counts = self._daq.read()
        if not len(counts):
            return
        self.ring.append(counts)
        if self.replay:
            invalid = np.asarray(np.ma.getmaskarray(counts).all(axis=1))
            self._follow_replay(self.replay, invalid)
        now = time.monotonic()
        # Samples arrive late but never early, so the earliest estimate of the origin is the best.
        drifted = self._origin + CLOCK_DRIFT * (now - self.advanced_at)
        origin = now - self.ring.written / self.rate_hz
        self._origin = min(drifted, origin)
        self.late = origin - self._origin > LATE_S
        self.advanced_at = now

    def _follow_replay(self, replay: Replay, invalid: NDArray[np.bool_]) -> None:
        """Logs the spans in which no channel is valid, and the end. The clock runs on past it."""
        if self.failure:
            return
        first = self.ring.written - len(invalid)
        edges = np.diff(invalid, prepend=self._invalid_since is not None)
        for at in (first + np.flatnonzero(edges)).tolist():
            if self._invalid_since is None:
                self._invalid_since = at
            else:
                self._end_invalid_span(self._invalid_since, at)
        if ending := replay.ending:
            if self._invalid_since is not None:
                self._end_invalid_span(self._invalid_since, self.ring.written)
            self._gaps.append((self.ring.written, sys.maxsize))
            self.failure = ending
            self.log("warning", sample=self.ring.written, cause="replay_ended", message=ending)

    def _end_invalid_span(self, first: int, end: int) -> None:
        self._invalid_since = None
        self._count_gap(first, end)
        cause = "The replayed file has no samples here, or starts again."
        self.log("gap", sample=first, first_sample=first, samples=end - first, cause=cause)

    def _skip_counted(self, error: SamplesLost) -> None:
        first = self.ring.written
        if first + error.samples > self.sample_now() + STALLED_S * self.rate_hz:
            self._bridge_gap(error)  # more than there was time for, so the counter is wrong
            return
        self._count_gap(first, first + error.samples)
        self.ring.skip(error.samples)
        self.log("warning", cause="daq_lost", message=f"Samples were lost. {error}")
        self.log(
            "gap", sample=first, first_sample=first, samples=error.samples, cause=error.message
        )

    def _count_gap(self, first: int, end: int) -> None:
        if self._gaps and self._gaps[-1][1] == first:
            self._gaps[-1] = (self._gaps[-1][0], end)
        else:
            self._gaps.append((first, end))
        self.lost_samples += end - first

    def _bridge_gap(self, error: InstrumentError) -> None:
        first = self.ring.written
        self.failure = str(error)
        self.log("warning", cause="daq_lost", message=f"Samples are being lost. {error}")
        while not self._restart() and not self._closing.wait(RECONNECT_S):
            pass
        lost = self.ring.written - first
        self.log("gap", sample=first, first_sample=first, samples=lost, cause=error.message)

    def _restart(self) -> bool:
        self._daq.close()
        try:
            if self._daq.connect() != self.identity or self._daq.start(*self._request) != self.scan:
                raise InstrumentError("Another DAQ is on the port.", "Put the first one back.")
            self.failure = None
        except InstrumentError as error:
            self.failure = str(error)
        self._origin -= self._sleep.total_s() - self._slept_s
        self._slept_s = self._sleep.total_s()
        # At least one sample, so that the break always shows in the record.
        lost = max(self.sample_now() - self.ring.written, 1)
        self._count_gap(self.ring.written, self.ring.written + lost)
        self.ring.skip(lost)
        return self.failure is None
