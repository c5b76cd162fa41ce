"""Moves samples from the DAQ to the ring, and keeps the sample clock true across gaps."""

import threading
import time
from collections import deque
from collections.abc import Callable

from eprig.device.controller.ring import Ring
from eprig.device.rig import RigFile
from eprig.hal.clock import SleepMeter
from eprig.hal.errors import InstrumentError
from eprig.hal.instruments import Daq

HISTORY_S = 660
SHORTEST_HISTORY_S = 30
HISTORY_BYTES = 64 << 20
RECONNECT_S = 0.25
STALLED_S = 1.0
CLOSE_PATIENCE_S = 5.0
CLOCK_DRIFT = 2e-4  # the most by which the DAQ's clock and the PC's are taken to differ


class Acquisition:
    def __init__(self, daq: Daq, rig: RigFile) -> None:
        self.identity = daq.connect()
        self._daq = daq
        self._request = ([channel.input for channel in rig.channels], rig.rate_hz)
        self.scan = daq.start(*self._request)
        self.rate_hz = self.scan.rate_hz
        self.advanced_at = self._origin = time.monotonic()
        scales = zip(rig.channels, self.scan.volts_per_count, strict=True)
        affordable_s = HISTORY_BYTES / (self.rate_hz * len(rig.channels) * self.scan.bits / 8)
        self.ring = Ring(
            round(self.rate_hz * max(min(HISTORY_S, affordable_s), SHORTEST_HISTORY_S)),
            [channel.counts_per_unit(volts) for channel, volts in scales],
            self.scan.bits,
        )
        self.failure: str | None = None
        self.lost_samples = 0
        self._gaps: deque[tuple[int, int]] = deque(maxlen=1000)
        self.log: Callable[..., None] = lambda *_, **__: None
        self._sleep = SleepMeter()
        self._slept_s = self._sleep.total_s()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="acquisition", daemon=True)
        self._thread.start()

    @property
    def stalled(self) -> bool:
        return time.monotonic() - self.advanced_at > STALLED_S

    @property
    def trouble(self) -> str | None:
        """Also covers a driver that hangs, and so reports nothing."""
        return self.failure or ("No samples are coming from the DAQ." if self.stalled else None)

    def sample_at(self, monotonic_s: float) -> int:
        """For placing events. Measurements use sample counts alone."""
        return max(round((monotonic_s - self._origin) * self.rate_hz), 0)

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

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                self._read()
            except InstrumentError as error:
                self._bridge_gap(error)

    def _read(self) -> None:
        counts = self._daq.read()
        if not len(counts):
            return
        self.ring.append(counts)
        now = time.monotonic()
        # Samples arrive late but never early, so the earliest estimate of the origin is the best.
        drifted = self._origin + CLOCK_DRIFT * (now - self.advanced_at)
        self._origin = min(drifted, now - self.ring.written / self.rate_hz)
        self.advanced_at = now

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
        first, end = self.ring.written, self.ring.written + lost
        if self._gaps and self._gaps[-1][1] == first:
            self._gaps[-1] = (self._gaps[-1][0], end)
        else:
            self._gaps.append((first, end))
        self.ring.skip(lost)
        self.lost_samples += lost
        return self.failure is None
