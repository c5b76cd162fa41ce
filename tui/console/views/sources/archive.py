"""Recordings laid out on one sample clock, with nothing between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eprig.device.files import Recording
from eprig.device.store.experiment import Experiment
from eprig.hal.errors import InputError
from eprig.tui.console.views.sources.source import VALUES_PER_READ, Buckets, Coverage, RecordedSpan


@dataclass(frozen=True)
class StoredRecordings:
    pieces: Sequence[tuple[RecordedSpan, Recording]]
    left_out: Sequence[str] = ()

    @classmethod
    def of(cls, experiment: Experiment) -> StoredRecordings:
        pieces, left_out = [], list(experiment.warnings)
        for entry in experiment.recordings:
            try:
                recording = entry.open()
            except InputError as error:
                left_out.append(f"{error.message} It is left out.")
                continue
            if len(recording.channels) != len(experiment.channels):
                left_out.append(f"{entry.path.name} has other channels, and is left out.")
            elif recording.samples:
                stop = entry.first_sample + recording.samples
                pieces.append((RecordedSpan(entry.path.stem, entry.first_sample, stop), recording))
        return cls(pieces, left_out)

    def values(
        self, start: int, stop: int, channels: Sequence[int]
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The samples, and which of them any recording holds. The others are NaN."""
        values, held = np.full((stop - start, len(channels)), np.nan), np.zeros(stop - start, bool)
        for recorded, recording in self.pieces:
            first, last = max(start, recorded.start), min(stop, recorded.stop)
            if first < last and not held[rows := slice(first - start, last - start)].all():
                numbers = [index + 1 for index in channels]
                try:
                    values[rows] = recording.read(
                        numbers, first - recorded.start, last - recorded.start
                    )
                except OSError as error:
                    raise InputError(f"Cannot read {recorded.label}: {error.strerror}.") from error
                held[rows] = True
        return values, held

    def read(self, start: int, count: int, bucket: int, channels: Sequence[int]) -> Buckets:
        found = Buckets.empty(count, len(channels))
        most = max(VALUES_PER_READ // (bucket * len(channels)), 1)
        for first in range(0, count, most):
            last = min(first + most, count)
            values, held = self.values(start + first * bucket, start + last * bucket, channels)
            runs, within = values.reshape(last - first, bucket, -1), held.reshape(-1, bucket, 1)
            low = runs.min(1, where=within, initial=np.inf)
            high = runs.max(1, where=within, initial=-np.inf)
            some = within.any((1, 2))
            found.extremes[first:last][some] = np.stack([low, high], 2)[some]
            found.held[first:last][some] = Coverage.SAMPLES
        return found
