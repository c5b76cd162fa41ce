"""The recording that belongs to a job's present step, and waiting for its samples."""

from collections.abc import Iterator
from contextlib import contextmanager

from eprig.device.controller.acquisition.recorder import DISK_REMEDY, OpenRecording, Recorder
from eprig.device.controller.acquisition.sampling import Acquisition
from eprig.device.controller.jobs.job import Job
from eprig.device.protocol.step import RecordedStep, Result, Span, Step
from eprig.hal.errors import EprigError, Refused

AFTERMATH_S = 5.0  # recorded after an output that ended early
OPENING_S = 3.0
CLOSING_S = 15.0


class StepRecording:
    """A step gets its recording when it first needs one, and a step inside it gets another."""

    def __init__(self, job: Job, recorder: Recorder, acquisition: Acquisition) -> None:
        self.step: Step | None = None
        self._job = job
        self._recorder = recorder
        self._acquisition = acquisition
        self._ring = acquisition.ring
        self._open: OpenRecording | None = None

    @contextmanager
    def of(self, step: Step) -> Iterator[None]:
        outer = self.step, self._open
        self.step, self._open = step, None
        try:
            yield
        except BaseException:
            self.leave()
            raise
        finally:
            self.step, self._open = outer

    def record(self, duration_s: float) -> Span:
        if trouble := self._acquisition.trouble:
            self._job.tell(f"warning: {trouble} The record has a gap until samples come.")
        first = self._begin(self._samples(duration_s)).first
        return self.await_span(first, first + self._samples(duration_s))

    def watch(self, duration_s: float) -> Span:
        """Let samples arrive for a time, without storing them."""
        start = self._ring.written
        return self.await_span(start, start + self._samples(duration_s))

    def await_span(self, start: int, stop: int) -> Span:
        def arrived() -> bool:
            return self._ring.written >= stop

        while not arrived():
            self._job.wait((stop - self._ring.written) / self._acquisition.rate_hz + 0.01, arrived)
        return start, stop

    def require(self) -> None:
        """Raises unless the step is being recorded, as it must be before any output starts."""
        recording = self._open or self._begin(None)
        if not recording.opened.is_set():
            raise Refused("The disk does not answer.", "No output starts unrecorded.")

    def close(self) -> Result:
        """End the recording now, and return what the step's result says of it."""
        if (recording := self._open) is None:
            return {}
        recording.end_at(self._ring.written)
        self._job.wait(CLOSING_S, lambda: recording.finished.is_set() or recording.failure)
        if recording.failure and recording.finished.is_set():
            raise EprigError(recording.failure, DISK_REMEDY)
        if not recording.finished.is_set():
            raise EprigError(
                recording.failure or f"The disk has not taken all of {recording.header.name}.",
                f"{DISK_REMEDY} The rest can wait in memory for {self._held_s(recording):.0f} s, "
                "as long as the controller runs.",
            )
        return {
            "path": str(recording.header),
            "samples": recording.synced_samples,
            "lost_samples": recording.lost_samples,
        }

    def leave(self) -> None:
        """What follows a stop or a trip is worth having, so only an abort ends a recording."""
        recording = self._open
        if recording and recording.end is None:
            recording.end_at(self._ring.written + self._samples(AFTERMATH_S))
        elif recording and self._job.abort_ends_recording:
            recording.end_at(self._ring.written)
            if not recording.failure:
                recording.finished.wait(CLOSING_S)

    def _begin(self, samples: int | None) -> OpenRecording:
        label = self.step.label if isinstance(self.step, RecordedStep) else ""
        recording = self._recorder.begin(label, self.step.do if self.step else "", samples)
        recording.on_change = self._job.wake
        self._open = recording
        self._job.recordings.append(recording)
        self._job.wait(OPENING_S, lambda: recording.opened.is_set() or recording.finished.is_set())
        if recording.finished.is_set() and recording.failure:
            raise EprigError(recording.failure, DISK_REMEDY)
        return recording

    def _held_s(self, recording: OpenRecording) -> float:
        """For how long the ring can still hold the oldest sample that is not on disk."""
        ahead_of_oldest = recording.first + recording.synced_samples - self._ring.oldest
        unused = max(self._ring.capacity - self._ring.written, 0)
        return max(ahead_of_oldest + unused, 0) / self._acquisition.rate_hz

    def _samples(self, duration_s: float) -> int:
        return max(round(duration_s * self._acquisition.rate_hz), 1)
