"""The running controller, as a source of samples and of status."""

import base64
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eprig.device.client import Connection
from eprig.device.home import Home
from eprig.hal.errors import EprigError
from eprig.hal.messages import Message
from eprig.tui.console.views.source import Buckets, Channel

NAME = "eprig console"
TIMEOUT_S = 2.0
STALE_S = 0.6
VALUES_PER_REQUEST = 1 << 20


class LiveSource:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.rate_hz: float = connection.rig["rate_hz"]
        self.channels = tuple(
            Channel(each["name"], each["unit"], each["full_scale"], each["role"] == "sync")
            for each in connection.rig["channels"]
        )

    def position(self) -> int:
        return int(self.connection.call("samples", start=0, stop=0)["sample"])

    def read(self, start: int, count: int, bucket: int, channels: Sequence[int]) -> Buckets:
        names = [self.channels[index].name for index in channels]
        extremes = np.empty((count, len(names), 2), np.float32)
        stimulated = np.zeros(count, bool)
        most = max(VALUES_PER_REQUEST // (bucket * len(names)), 1)
        for first in range(0, count, most):
            last = min(first + most, count)
            span = {"start": start + first * bucket, "stop": start + last * bucket}
            reply = self.connection.call("samples", **span, channels=names, bucket=bucket)
            values = np.frombuffer(base64.b64decode(reply["values"]), "<f4")
            extremes[first:last] = values.reshape(last - first, len(names), -1)
            stimulated[[(sample - start) // bucket for sample in reply["stimuli"]]] = True
        return Buckets(extremes, stimulated)


@dataclass(frozen=True)
class Heard:
    """The controller's last word, and when it was asked for."""

    rig: Message
    status: Message
    source: LiveSource
    at: float
    failure: EprigError | None = None

    def is_stale(self, now: float) -> bool:
        return self.failure is not None or now - self.at > STALE_S


class Watch:
    """Keeps `heard` current, and finds the controller again after losing it.

    It never claims that an operator is present: watching must not keep an output on.
    """

    def __init__(self, home: Home) -> None:
        self.heard: Heard | None = None
        self._home = home
        self._source: LiveSource | None = None

    def poll(self) -> None:
        try:
            self._source = self._source or LiveSource(Connection(self._home, NAME, TIMEOUT_S))
            connection, asked_at = self._source.connection, time.monotonic()
            self.heard = Heard(connection.rig, connection.call("status"), self._source, asked_at)
        except EprigError as error:
            self.close()
            if self.heard:
                self.heard = replace(self.heard, failure=error.with_traceback(None))

    def close(self) -> None:
        if self._source:
            self._source.connection.close()
        self._source = None
