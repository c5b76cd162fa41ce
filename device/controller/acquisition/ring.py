"""The latest samples, on the experiment's sample clock.

Acquisition writes and never waits. Everyone else reads at their own pace; one who falls further
behind than the ring is long finds a gap.
"""

import queue
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

CLAIMED_AT_ONCE = 1 << 13

Counts = NDArray[np.signedinteger[Any]]
Watch = Callable[[Counts], bool]


class Ring:
    def __init__(self, capacity: int, counts_per_unit: Sequence[float], bits: int) -> None:
        dtype = np.int16 if bits <= 16 else np.int32
        self.missing = int(np.iinfo(dtype).min)
        self._lowest = np.array(self.missing + 1, dtype)
        self.full_scale = (1 << (bits - 1)) - 1
        self.capacity = capacity
        self.written = 0
        self.counts_per_unit = np.array(counts_per_unit)
        self._frames: Counts = np.empty((capacity, len(counts_per_unit)), dtype)
        self._lock = threading.Lock()
        self._wanted: tuple[int, Watch | None] | None = None
        self._wakings: queue.SimpleQueue[None] = queue.SimpleQueue()

    @property
    def oldest(self) -> int:
        return max(self.written - self.capacity, 0)

    def claim_memory(self) -> None:
        """Touches the unused rows, so that memory does not grow later. Writing may go on."""
        for first in range(0, self.capacity, CLAIMED_AT_ONCE):
            with self._lock:
                self._frames[max(first, self.written) : first + CLAIMED_AT_ONCE] = self.missing

    def append(self, counts: Counts) -> None:
        """Of a masked array, the masked samples are missing."""
        held = np.maximum(counts, self._lowest)
        if type(held) is not np.ndarray:
            held = np.ma.filled(held, self.missing)
        self._write(held, len(counts))

    def skip(self, samples: int) -> None:
        self._write(None, samples)

    def wait(self, sample: int, watch: Watch | None = None, seen: int | None = None) -> None:
        """Until that many samples are in, `watch` likes a new block, or `wake` is called.

        For one thread only. `watch` runs on acquisition's, so it must be quick. It cannot be
        shown blocks that came after `seen` samples and before this call, so those end the wait too.
        """
        with self._lock:
            if self.written >= sample or (seen is not None and self.written > seen):
                return
            self._wanted = sample, watch
        self._wakings.get()

    def wake(self) -> None:
        """Ends the present `wait`, or else the next."""
        self._wanted = None
        self._wakings.put(None)

    def counts(self, start: int, stop: int, channels: Sequence[int] | None = None) -> Counts:
        """A copy, (samples, channels), with `missing` for whatever is not held."""
        columns = slice(None) if channels is None else list(channels)
        width = self._frames.shape[1] if channels is None else len(channels)
        copy = np.full((max(stop - start, 0), width), self.missing, self._frames.dtype)
        # In pieces, so that a long read never keeps acquisition waiting.
        for first in range(start, stop, 1 << 15):
            with self._lock:
                held = max(first, self.oldest), min(first + (1 << 15), stop, self.written)
                for at, rows in self._slices(*held):
                    part = self._frames[rows, columns]
                    copy[at - start : at - start + len(part)] = part
        return copy

    def values(self, start: int, stop: int, channel: int) -> NDArray[np.float64]:
        """One channel in its unit, with NaN in gaps."""
        return self.columns(start, stop, [channel])[:, 0]

    def columns(self, start: int, stop: int, channels: list[int]) -> NDArray[np.float64]:
        """As `values`, (samples, channels). Each channel lies together in memory, for filters."""
        counts = np.ascontiguousarray(self.counts(start, stop, channels).T)
        values: NDArray[np.float64] = counts / self.counts_per_unit[channels, None]
        values[counts == self.missing] = np.nan
        return values.T

    def _write(self, counts: Counts | None, samples: int) -> None:
        with self._lock:
            start, stop = self.written, self.written + samples
            row = start % self.capacity
            if counts is not None and row + samples <= self.capacity:
                self._frames[row : row + samples] = counts
            else:
                for at, rows in self._slices(max(start, stop - self.capacity), stop):
                    part = slice(at - start, at - start + rows.stop - rows.start)
                    self._frames[rows] = self.missing if counts is None else counts[part]
            self.written = stop
            if wanted := self._wanted:
                sample, watch = wanted
                if stop >= sample or (watch and counts is not None and watch(counts)):
                    self.wake()

    def _slices(self, start: int, stop: int) -> list[tuple[int, slice]]:
        """The rows that hold a span no longer than the ring, each with its first sample."""
        pieces = []
        while start < stop:
            row = start % self.capacity
            length = min(stop - start, self.capacity - row)
            pieces.append((start, slice(row, row + length)))
            start += length
        return pieces


class Outline:
    """Each run's minimum and maximum, kept for longer than a wide rig's ring can be."""

    def __init__(self, ring: Ring, run: int, runs: int) -> None:
        self.run = run
        self._ring = ring
        bits = (ring.full_scale + 1).bit_length()
        self._runs = Ring(runs, ring.counts_per_unit.repeat(2).tolist(), bits)
        self._runs.claim_memory()

    @property
    def oldest(self) -> int:
        return self._runs.oldest * self.run

    def catch_up(self) -> None:
        """For one thread only, and never acquisition's."""
        ring, runs = self._ring, self._runs
        runs.skip(max(ring.oldest // self.run - runs.written, 0))
        while count := min(ring.written // self.run - runs.written, 64):
            start = runs.written * self.run
            counts = ring.counts(start, start + count * self.run).reshape(count, self.run, -1)
            # Not `append`, which would hide the mark of a missing sample.
            runs._write(np.stack([counts.min(1), counts.max(1)], 2).reshape(count, -1), count)

    def extremes(self, start: int, count: int, bucket: int, channels: Sequence[int]) -> Counts:
        """(count, channels, 2), each bucket over all the runs that it touches."""
        edges = start + bucket * np.arange(count + 1)
        firsts, lasts = edges[:-1] // self.run, (edges[1:] - 1) // self.run
        origin = int(firsts[0])
        columns = [2 * channel + side for channel in channels for side in (0, 1)]
        runs = self._runs.counts(origin, int(lasts[-1]) + 1, columns)
        sides = [
            pick(pick.reduceat(runs[:, side::2], firsts - origin), runs[lasts - origin, side::2])
            for side, pick in enumerate((np.minimum, np.maximum))
        ]
        return np.stack(sides, 2)
