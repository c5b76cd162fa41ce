"""The commands that give the latest signals: samples, an outline, a spectrum or metrics."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eprig.analysis import segment_spectrum
from eprig.device.client.replies import MetricsHistory, OutlineReply, SamplesReply, SpectrumReply
from eprig.device.controller.acquisition.ring import Ring
from eprig.device.controller.jobs.job import Session
from eprig.device.controller.live.measurements import Measurements
from eprig.device.controller.live.metrics import LiveMetrics
from eprig.device.controller.server.requests import bounded, command
from eprig.device.measure.selection import SEGMENT_S
from eprig.device.rig.rig_file import RigFile
from eprig.hal.errors import InputError

MOST_VALUES = 1 << 22


class SignalCommands:
    def __init__(self, rig: RigFile, measure: Measurements, live: LiveMetrics) -> None:
        self._rig = rig
        self._measure = measure
        self._live = live
        self._turn = threading.Lock()  # bounds the memory and the cores that clients can take

    @command
    def metrics(
        self,
        session: Session,
        *,
        since: int = 0,
        revision: int = -1,
        wait_s: float = 0.0,
        channels: tuple[str, ...] | None = None,
        activations: bool = False,
    ) -> MetricsHistory:
        live = self._live
        with live.changed:
            live.changed.wait_for(lambda: live.revision != revision, bounded(wait_s))
        return live.history(since, channels, activations)

    @command
    def samples(
        self,
        session: Session,
        *,
        start: int,
        stop: int,
        channels: tuple[str, ...] | None = None,
        bucket: int = 1,
    ) -> SamplesReply:
        """Little-endian float32, (samples, channels); with buckets, (buckets, channels, 2)."""
        rig, ring = self._rig, self._measure.ring
        named = channels or [channel.name for channel in rig.channels]
        indices = [rig.channel_index(name) for name in named]
        if bucket < 1 or not 0 <= (stop - start) * len(indices) <= MOST_VALUES:
            raise InputError(
                f"Ask for 0 to {MOST_VALUES} values at a time, in buckets of 1 or more."
            )
        with self._turn:
            values = _read(ring, start, stop, indices, bucket)
        return {
            "shape": list(values.shape),
            "values": values.reshape(-1).view(np.uint8).data,
            "stimuli": self._measure.stimuli.between(start, stop),
            "sample": ring.written,
        }

    @command
    def outline(
        self, session: Session, *, start: int, count: int, bucket: int, channels: tuple[str, ...]
    ) -> OutlineReply:
        """As `samples` with buckets, from the coarse history of a rig too wide for a long ring."""
        ring, outline = self._measure.ring, self._live.outline
        indices = [self._rig.channel_index(name) for name in channels]
        if outline is None:
            return {"run": None}
        values = count * len(indices) * max(bucket // outline.run, 1)
        if min(count, bucket) < 1 or not (0 < values <= MOST_VALUES and 0 <= start <= ring.written):
            raise InputError(f"Ask for 1 to {MOST_VALUES} values at a time, from the past.")
        with self._turn:
            counts = outline.extremes(start, count, bucket, indices)
        extremes = _in_units(ring, counts, ring.counts_per_unit[indices, None])
        return {
            "run": outline.run,
            "oldest": outline.oldest,
            "values": extremes.reshape(-1).view(np.uint8).data,
        }

    @command
    def spectrum(
        self, session: Session, *, channel: str = "", stop: int | None = None
    ) -> SpectrumReply:
        ring, measure = self._measure.ring, self._measure
        stop = ring.written if stop is None else stop
        start = stop - round(SEGMENT_S * measure.rate_hz)
        signal = ring.values(start, stop, measure.channels(channel)[0])
        found = segment_spectrum(signal, measure.rate_hz, species=measure.profile, source="auto")
        return {
            "frequencies_hz": found.frequencies_hz.round(4).tolist(),
            "power": found.power.round(4).tolist(),
            "df_hz": found.df_hz,
            "reason": found.reason,
        }


def _read(ring: Ring, start: int, stop: int, indices: list[int], bucket: int) -> NDArray[Any]:
    counts = ring.counts(start, stop - (stop - start) % bucket, indices)
    scales = ring.counts_per_unit[indices]
    if bucket > 1:
        # A missing sample is the lowest count, so it shows as its bucket's minimum.
        buckets = counts.reshape(-1, bucket, len(indices)).transpose(0, 2, 1).copy()
        counts, scales = np.stack([buckets.min(2), buckets.max(2)], 2), scales[:, None]
    return _in_units(ring, counts, scales)


def _in_units(ring: Ring, counts: NDArray[Any], scales: NDArray[Any]) -> NDArray[Any]:
    values = np.divide(counts, scales, out=np.empty(counts.shape, "<f4"))
    values[counts == ring.missing] = np.nan
    return np.asarray(values)
