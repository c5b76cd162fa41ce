"""The running controller as a source. It never claims that an operator is present."""

from __future__ import annotations

import base64
import math
import threading
import time
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from eprig.device.client.caller import Caller
from eprig.device.client.connection import Connection, ControllerLost
from eprig.device.client.home import Home
from eprig.device.client.replies import (
    ChannelDescription,
    OutlineReply,
    RigDescription,
    SamplesReply,
)
from eprig.device.measure.burns import Burn, with_events
from eprig.device.store.experiment import Event, Experiment, open_experiment
from eprig.hal.errors import EprigError
from eprig.hal.safety.limits import RfLimits
from eprig.tui.console.link import controller_identity
from eprig.tui.console.views.sources.archive import StoredRecordings
from eprig.tui.console.views.sources.source import (
    MOST_BURNS,
    VALUES_PER_READ,
    Buckets,
    Coverage,
    JudgedBeat,
    NotHeld,
    SourceChannel,
    ViewSource,
)

if TYPE_CHECKING:
    from eprig.device.measure.comparison import Comparison

TIMEOUT_S = 2.0
SCROLL_BACK_S = 650
BEATS_FRESH_S = 0.3
ARCHIVE_FRESH_S = 5.0
REVISED_BEATS = 8
MOST_BEATS = 5000
MOST_SEGMENTS = 1800


class LiveSource(ViewSource, Caller):
    """The controller's samples. What its ring has let go comes from the records or its outline."""

    live = True

    def __init__(self, home: Home, rig: RigDescription) -> None:
        super().__init__(rig["rate_hz"], [_source_channel(each) for each in rig["channels"]])
        self.simulated = rig["simulated"]
        self.limits = RfLimits(**rig["limits"]["rf"])
        self.rig_text = rig["text"]
        self.torso_rig = rig["text"] if rig.get("torso") else None
        self._home, self._rig = home, rig
        self._connection: Connection | None = None
        self._turn = threading.RLock()
        self._archive, self._archive_at = StoredRecordings(()), -math.inf
        self._beats: list[JudgedBeat] = []
        self._beats_at = -math.inf
        self._rhythm: tuple[int, dict[int, float | None]] = (-1, {})
        self._burns: list[Burn] = []
        self._events = self._endings = 0
        self._compared: tuple[int, Comparison | str] = (-1, "")

    def ted_channel(self, chosen: int) -> int:
        sided = self.having("far", "near")
        others = (index for index in range(len(self.channels)) if index != self.sync)
        return next(others, 0) if sided is None else sided

    def update(self) -> None:
        self.end = self.call("samples", start=0, stop=0, channels=self._names([0]))["sample"]
        self.oldest = max(self.end - round(SCROLL_BACK_S * self.rate_hz), 0)

    def close(self) -> None:
        with self._turn:
            if self._connection:
                self._connection.close()
            self._connection = None

    def read(self, start: int, count: int, bucket: int, channels: Sequence[int]) -> Buckets:
        found, names = Buckets.empty(count, len(channels)), self._names(channels)
        most = max(VALUES_PER_READ // (bucket * len(names)), 1)
        gone = 0
        for first in range(0, count, most):
            last = min(first + most, count)
            span = {"start": start + first * bucket, "stop": start + last * bucket}
            reply = self.call("samples", **span, channels=names, bucket=bucket)
            found.extremes[first:last] = _floats(reply).reshape(last - first, len(names), -1)
            found.stimulated[[(sample - start) // bucket for sample in reply["stimuli"]]] = True
            gone = max(gone, min(math.ceil((self._ring_from(reply) - start) / bucket), last))
        found.held[gone:] = Coverage.SAMPLES
        if gone:
            found.extremes[:gone] = np.nan
            outline = self.call("outline", start=start, count=gone, bucket=bucket, channels=names)
            if outline["run"]:
                found.extremes[:gone] = _floats(outline).reshape(gone, -1, 2)
                kept = max(math.ceil((outline["oldest"] - start) / bucket), 0)
                found.held[kept:gone] = Coverage.OUTLINE
            stored = self._recordings().read(start, gone, bucket, channels)
            recorded = np.flatnonzero(stored.held)
            found.extremes[recorded] = stored.extremes[recorded]
            found.held[recorded] = Coverage.SAMPLES
        return found

    def values(self, start: int, stop: int, channels: Sequence[int]) -> NDArray[np.float64]:
        values, names = np.empty((stop - start, len(channels))), self._names(channels)
        most = max(VALUES_PER_READ // len(names), 1)
        for first in range(start, stop, most):
            last = min(first + most, stop)
            reply = self.call("samples", start=first, stop=last, channels=names)
            values[first - start : last - start] = _floats(reply).reshape(-1, len(names))
            if (gone := min(self._ring_from(reply), last)) > first:
                stored, held = self._recordings().values(first, gone, channels)
                if not held.all():
                    raise NotHeld
                values[first - start : gone - start] = stored
        return values

    def stimuli(self, start: int, stop: int) -> list[int]:
        found: list[int] = []
        for first in range(start, stop, VALUES_PER_READ):
            last = min(first + VALUES_PER_READ, stop)
            span = {"start": first, "stop": last, "bucket": last - first}
            found += self.call("samples", **span, channels=self._names([0]))["stimuli"]
        return found

    def beats(self, start: int, stop: int, channel: int) -> list[JudgedBeat]:
        with self._turn:
            if time.monotonic() - self._beats_at > BEATS_FRESH_S:
                settled = self._beats[-MOST_BEATS:-REVISED_BEATS]
                since = settled[-1].sample + 1 if settled else 0
                fresh = self.call("metrics", since=since, channels=[])["beats"]
                fresh.sort(key=lambda beat: beat["sample"])
                self._beats = settled + [
                    JudgedBeat(b["sample"], b["delay_ms"], b["captured"], b["reason"])
                    for b in fresh
                ]
                self._beats_at = time.monotonic()
            return self._beats[self._beat_number(start) : self._beat_number(stop)]

    def rhythm(self, channel: int) -> dict[int, float | None]:
        known = self._rhythm[1] if self._rhythm[0] == channel else {}
        name = self.channels[channel].name
        reply = self.call("metrics", since=max(known, default=-1) + 1, channels=[name])
        known = known | {each["sample"]: each["df_hz"].get(name) for each in reply["segments"]}
        self._rhythm = channel, dict(list(known.items())[-MOST_SEGMENTS:])
        return self._rhythm[1]

    def burns(self) -> list[Burn]:
        with self._turn:
            reply = self.call("events", after=self._events)
            events: list[Event] = list(reply["events"])
            if reply["count"] - len(events) > self._events:  # the controller has forgotten some
                stored = self._stored().events
                events = [each for each in stored if each["sample"] < events[0]["sample"]] + events
                self._burns = []
            self._burns = with_events(self._burns, events, self.rate_hz)[-MOST_BURNS:]
            self._endings += sum(each["kind"] in ("recording_ended", "rf_ended") for each in events)
            self._events = reply["count"]
            return self._burns

    def comparison(self) -> Comparison | str:
        """As of the last recording or burn whose end `burns` has heard of."""
        from eprig.device.measure.views import lesion

        if (endings := self._endings) != self._compared[0]:
            self._compared = endings, lesion.comparison(self._stored())
        return self._compared[1]

    def _beat_number(self, sample: int) -> int:
        return bisect_left(self._beats, sample, key=lambda beat: beat.sample)

    def _names(self, channels: Sequence[int]) -> list[str]:
        return [self.channels[index].name for index in channels]

    def _ring_from(self, reply: SamplesReply) -> int:
        return int(reply["sample"] - self._rig["history_samples"])

    def _stored(self) -> Experiment:
        """Opens the experiment where it is now, since its folder may have been moved."""
        return open_experiment(self.call("status")["experiment"])

    def _recordings(self) -> StoredRecordings:
        if time.monotonic() - self._archive_at > ARCHIVE_FRESH_S:
            self._archive = StoredRecordings.of(self._stored())
            self._archive_at = time.monotonic()
        return self._archive

    def send(self, command: str, arguments: Mapping[str, object]) -> object:
        with self._turn:
            self._connection = self._connection or Connection(self._home, "console", TIMEOUT_S)
            if controller_identity(self._connection.rig) != controller_identity(self._rig):
                self.close()
                raise EprigError("The controller now runs another experiment.")
            try:
                return self._connection.send(command, arguments)
            except ControllerLost:
                self.close()
                raise


def _source_channel(described: ChannelDescription) -> SourceChannel:
    channel = SourceChannel.of_converter(
        described["name"], described["unit"], described["full_scale"], described["role"]
    )
    if place := described["position_mm"]:
        x, y, z = place
        channel = replace(channel, position_mm=(x, y, z))
    return replace(channel, region=described["region"])


def _floats(reply: SamplesReply | OutlineReply) -> NDArray[np.float32]:
    return np.frombuffer(base64.b64decode(reply["values"]), "<f4")
