"""Copies spans of the ring into WFDB records, each on a thread that alone waits for the disk.

The ring is the queue: while the disk is full or stalled samples wait there, and only those that
outstay it are lost.
"""

import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from eprig.device.controller.acquisition.journal import CLOSE_PATIENCE_S, STALLED_AFTER_S, Journal
from eprig.device.controller.acquisition.sampling import Acquisition
from eprig.device.store.experiment_writer import ExperimentWriter
from eprig.device.store.record_writer import RecordWriter, StoredChannel
from eprig.hal.errors import EprigError

SYNC_S = 0.5
MOST_AT_ONCE = 8
DISK_REMEDY = "Free some space, or check the disk."


class Take:
    """One recording in progress."""

    def __init__(self, header: Path, label: str, step: str, first: int, end: int | None) -> None:
        self.header = header
        self.label = label
        self.step = step
        self.first = first
        self.end = end
        self.synced_samples = 0
        self.lost_samples = 0
        self.failure: str | None = None
        self.moved_at = time.monotonic()
        self.opened = threading.Event()
        self.finished = threading.Event()
        self.wake = threading.Event()
        self.on_change: Callable[[], None] = lambda: None

    def end_at(self, sample: int) -> None:
        """An end can only be brought forward."""
        self.end = max(sample if self.end is None else min(self.end, sample), self.first + 1)
        self.wake.set()


class Recorder:
    def __init__(
        self,
        experiment: ExperimentWriter,
        acquisition: Acquisition,
        channels: Sequence[StoredChannel],
        journal: Journal,
    ) -> None:
        self.overtaken_samples = 0
        self.losses: list[str] = []  # records that the disk left short
        self._experiment = experiment
        self._ring = acquisition.ring
        self._rate_hz = acquisition.rate_hz
        self._channels = channels
        self._journal = journal
        self._takes: list[Take] = []
        self._lock = threading.Lock()
        self._closing = False

    @property
    def takes(self) -> list[Take]:
        return [take for take in self._takes if not take.finished.is_set()]

    @property
    def failure(self) -> str | None:
        for take in self.takes:
            if take.failure:
                return take.failure
            if (stalled_s := time.monotonic() - take.moved_at) > STALLED_AFTER_S:
                return f"The disk has taken nothing for {stalled_s:.0f} s."
        return None

    def begin(self, label: str, step: str, samples: int | None = None) -> Take:
        with self._lock:
            if len(self.takes) >= MOST_AT_ONCE:
                raise EprigError(f"{MOST_AT_ONCE} recordings are running.", "Let one end first.")
            first = self._ring.written
            header = self._experiment.next_record_path(label or step)
            take = Take(header, label, step, first, None if samples is None else first + samples)
            self._takes = [*self.takes, take]
        threading.Thread(target=self._run, args=(take,), name=header.stem, daemon=True).start()
        return take

    def close(self) -> None:
        """Call once acquisition has ended."""
        self._closing = True
        for take in self.takes:
            take.end_at(self._ring.written)
        deadline = time.monotonic() + CLOSE_PATIENCE_S
        for take in self.takes:
            if not take.finished.wait(max(deadline - time.monotonic(), 0)):
                self._note_shortfall(take)

    def _run(self, take: Take) -> None:
        try:
            comments = self._experiment.record_comments(take.label, take.step, take.first)
            writer = RecordWriter(take.header, self._rate_hz, self._channels, comments)
            take.opened.set()
            take.on_change()
            self._journal.add(
                "recording_started",
                sample=take.first,
                record=take.header.name,
                label=take.label,
                step=take.step,
                first_sample=take.first,
            )
            try:
                self._follow(take, writer)
            finally:
                writer.close()
            take.synced_samples = writer.samples
            if take.first + writer.samples >= (take.end or 0):
                take.failure = None  # closing stored what an earlier sync could not
            self._journal.add(
                "recording_ended",
                sample=take.first + writer.samples,
                record=take.header.name,
                samples=writer.samples,
            )
        except OSError as error:
            self._note_failure(take, error)
        except Exception as bug:
            take.failure = f"{take.header.name} was cut short by a fault: {bug!r}."
            raise
        finally:
            if take.failure and take.opened.is_set():
                self._note_shortfall(take)
            take.finished.set()
            take.on_change()

    def _follow(self, take: Take, writer: RecordWriter) -> None:
        while True:
            try:
                self._copy(take, writer)
                writer.sync()
            except OSError as error:
                self._note_failure(take, error)
                # Keep trying while the ring still holds something that this record wants.
                if self._closing or (take.end is not None and take.end <= self._ring.oldest):
                    return
                time.sleep(SYNC_S)
                continue
            take.failure, take.moved_at = None, time.monotonic()
            take.synced_samples = writer.synced_samples
            left = np.inf if take.end is None else take.end - take.first - writer.samples
            if left <= 0 or (self._closing and take.first + writer.samples >= self._ring.written):
                return
            take.wake.wait(min(SYNC_S, left / self._rate_hz + 0.03))
            take.wake.clear()

    def _copy(self, take: Take, writer: RecordWriter) -> None:
        stop = self._ring.written if take.end is None else min(self._ring.written, take.end)
        while (start := take.first + writer.samples) < stop:
            counts = self._ring.counts(start, min(stop, start + round(self._rate_hz)))
            if overtaken := max(self._ring.oldest - start, 0):
                counts = counts[:overtaken]  # a gap after these is the DAQ's, and counted there
            missing = (counts == self._ring.missing).all(axis=1)
            for run in np.split(counts, np.flatnonzero(np.diff(missing)) + 1):
                if (run[0] != self._ring.missing).any():
                    writer.append(run, lowest_is_gap=True)
                    continue
                first = take.first + writer.samples
                writer.append_gap(len(run))
                take.lost_samples += len(run)
                if overtaken:
                    self.overtaken_samples += len(run)
                    cause = f"The disk fell behind while writing {take.header.name}."
                    self._journal.add(
                        "gap", sample=first, first_sample=first, samples=len(run), cause=cause
                    )

    def _note_shortfall(self, take: Take) -> None:
        first = take.first + take.synced_samples
        if (lost := min(take.end or self._ring.written, self._ring.written) - first) <= 0:
            return
        cause = f"The last {lost / self._rate_hz:.1f} s of {take.header.name} were not stored."
        self.overtaken_samples += lost
        self.losses.append(cause)
        self._journal.add("gap", sample=first, first_sample=first, samples=lost, cause=cause)

    def _note_failure(self, take: Take, error: OSError) -> None:
        if take.failure is None:
            take.failure = f"{take.header.name} cannot be written: {error.strerror}."
            self._journal.add(
                "warning", cause="disk_failed", message=take.failure, remedy=DISK_REMEDY
            )
