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
from eprig.device.store.held_folder import HeldFolder
from eprig.device.store.record_writer import RecordWriter, StoredChannel
from eprig.hal.errors import EprigError

SYNC_S = 0.5
MOST_AT_ONCE = 8
DISK_REMEDY = "Free some space, or check the disk."


class OpenRecording:
    """One recording in progress, from sample `first` to `end`, or until it is given an end."""

    def __init__(
        self, folder: HeldFolder, name: str, label: str, step: str, first: int, end: int | None
    ) -> None:
        self._folder = folder
        self._name = name
        self.label = label
        self.step = step
        self.first = first
        self.end = end
        self.synced_samples = 0
        self.lost_samples = 0
        self.unrestored_samples = 0
        self.logged_lost_spans = 0
        self.failure: str | None = None
        self.moved_at = time.monotonic()
        self.opened = threading.Event()
        self.finished = threading.Event()
        self.wake = threading.Event()
        self.on_change: Callable[[], None] = lambda: None

    @property
    def header(self) -> Path:
        """Where the record is now, which changes if its folder is moved."""
        return self._folder.path / self._name

    def end_at(self, sample: int) -> None:
        """An end can only be brought forward."""
        self.end = max(sample if self.end is None else min(self.end, sample), self.first + 1)
        self.wake.set()


class Recorder:
    """Starts recordings, and keeps account of the samples that did not reach the disk."""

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
        self._recordings: list[OpenRecording] = []
        self._lock = threading.Lock()
        self._closing = False

    @property
    def open_recordings(self) -> list[OpenRecording]:
        return [recording for recording in self._recordings if not recording.finished.is_set()]

    @property
    def failure(self) -> str | None:
        for recording in self.open_recordings:
            if recording.failure:
                return recording.failure
            if (stalled_s := time.monotonic() - recording.moved_at) > STALLED_AFTER_S:
                return f"The disk has taken nothing for {stalled_s:.0f} s."
        return None

    def begin(self, label: str, step: str, samples: int | None = None) -> OpenRecording:
        with self._lock:
            if len(self.open_recordings) >= MOST_AT_ONCE:
                raise EprigError(f"{MOST_AT_ONCE} recordings are running.", "Let one end first.")
            first = self._ring.written
            header = self._experiment.next_record_path(label or step)
            end = None if samples is None else first + samples
            recording = OpenRecording(
                self._experiment.held_folder, header.name, label, step, first, end
            )
            self._recordings = [*self.open_recordings, recording]
        threading.Thread(target=self._run, args=(recording,), name=header.stem, daemon=True).start()
        return recording

    def close(self) -> None:
        """Call once acquisition has ended."""
        self._closing = True
        for recording in self.open_recordings:
            recording.end_at(self._ring.written)
        deadline = time.monotonic() + CLOSE_PATIENCE_S
        for recording in self.open_recordings:
            if not recording.finished.wait(max(deadline - time.monotonic(), 0)):
                self._note_shortfall(recording)

    def _run(self, recording: OpenRecording) -> None:
        try:
            writer = self._create_record(recording)
            recording.opened.set()
            recording.on_change()
            self._journal.add(
                "recording_started",
                sample=recording.first,
                record=recording.header.name,
                label=recording.label,
                step=recording.step,
                first_sample=recording.first,
            )
            try:
                self._follow(recording, writer)
            finally:
                try:
                    writer.close()
                finally:
                    recording.unrestored_samples = writer.unrestored_samples
                    self._note_destroyed(recording, writer)
            recording.synced_samples = writer.samples
            if recording.first + writer.samples >= (recording.end or 0):
                recording.failure = None  # closing stored what an earlier sync could not
            self._journal.add(
                "recording_ended",
                sample=recording.first + writer.samples,
                record=recording.header.name,
                samples=writer.samples,
            )
        except OSError as error:
            self._note_failure(recording, error)
        except Exception as bug:
            recording.failure = f"{recording.header.name} was cut short by a fault: {bug!r}."
            raise
        finally:
            if recording.failure and recording.opened.is_set():
                self._note_shortfall(recording)
            recording.finished.set()
            recording.on_change()

    def _create_record(self, recording: OpenRecording) -> RecordWriter:
        return RecordWriter(
            recording.header,
            self._rate_hz,
            self._channels,
            self._experiment.record_comments(recording.label, recording.step, recording.first),
            folder=self._experiment.held_folder,
            recall=lambda start, stop: self._ring.counts(
                recording.first + start, recording.first + stop
            ),
        )

    def _follow(self, recording: OpenRecording, writer: RecordWriter) -> None:
        while True:
            try:
                self._copy(recording, writer)
                writer.sync()
            except OSError as error:
                self._note_failure(recording, error)
                recording.unrestored_samples = writer.unrestored_samples
                # Keep trying while the ring, or a deleted file, holds something for this record.
                overtaken = recording.end is not None and recording.end <= self._ring.oldest
                if self._closing or (overtaken and not writer.unrestored_samples):
                    return
                time.sleep(SYNC_S)
                continue
            recording.failure, recording.moved_at = None, time.monotonic()
            recording.synced_samples = writer.synced_samples
            recording.unrestored_samples = writer.unrestored_samples
            self._note_destroyed(recording, writer)
            if writer.unrestored_samples:
                continue
            left = (
                np.inf
                if recording.end is None
                else recording.end - recording.first - writer.samples
            )
            if left <= 0 or (
                self._closing and recording.first + writer.samples >= self._ring.written
            ):
                return
            recording.wake.wait(min(SYNC_S, left / self._rate_hz + 0.03))
            recording.wake.clear()

    def _copy(self, recording: OpenRecording, writer: RecordWriter) -> None:
        stop = (
            self._ring.written if recording.end is None else min(self._ring.written, recording.end)
        )
        while (start := recording.first + writer.samples) < stop:
            counts = self._ring.counts(start, min(stop, start + round(self._rate_hz)))
            if overtaken := max(self._ring.oldest - start, 0):
                counts = counts[:overtaken]  # a gap after these is the DAQ's, and counted there
            missing = (counts == self._ring.missing).all(axis=1)
            for run in np.split(counts, np.flatnonzero(np.diff(missing)) + 1):
                if (run[0] != self._ring.missing).any():
                    writer.append(run, lowest_is_gap=True)
                    continue
                first = recording.first + writer.samples
                writer.append_gap(len(run))
                recording.lost_samples += len(run)
                if overtaken:
                    cause = f"The disk fell behind while writing {recording.header.name}."
                    self._log_gap(first, len(run), cause)

    def _note_destroyed(self, recording: OpenRecording, writer: RecordWriter) -> None:
        for start, stop in writer.lost_spans[recording.logged_lost_spans :]:
            recording.logged_lost_spans += 1
            recording.lost_samples += stop - start
            cause = (
                f"{recording.header.name} was overwritten from {start / self._rate_hz:.1f} s to "
                f"{stop / self._rate_hz:.1f} s, which memory no longer held."
            )
            self._note_loss(recording.first + start, stop - start, cause)

    def _note_shortfall(self, recording: OpenRecording) -> None:
        name = recording.header.name
        if lost := recording.unrestored_samples:
            cause = f"The first {lost / self._rate_hz:.1f} s of {name} were not put back."
            self._note_loss(recording.first, lost, cause)
        first = recording.first + max(recording.synced_samples, recording.unrestored_samples)
        end = min(recording.end or self._ring.written, self._ring.written)
        if (lost := end - first) > 0:
            cause = f"The last {lost / self._rate_hz:.1f} s of {name} were not stored."
            self._note_loss(first, lost, cause)

    def _note_loss(self, first: int, samples: int, cause: str) -> None:
        self.losses.append(cause)
        self._log_gap(first, samples, cause)

    def _log_gap(self, first: int, samples: int, cause: str) -> None:
        self.overtaken_samples += samples
        self._journal.add("gap", sample=first, first_sample=first, samples=samples, cause=cause)

    def _note_failure(self, recording: OpenRecording, error: OSError) -> None:
        if recording.failure is None:
            recording.failure = f"{recording.header.name} cannot be written: {error.strerror}."
            self._journal.add(
                "warning", cause="disk_failed", message=recording.failure, remedy=DISK_REMEDY
            )
