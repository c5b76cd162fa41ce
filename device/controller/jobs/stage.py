"""Performs one job's steps on the running rig."""

import math
from bisect import bisect_right
from collections.abc import Callable
from itertools import pairwise

from eprig.device.controller.acquisition.recorder import DISK_REMEDY, OpenRecording
from eprig.device.controller.jobs.delivery import ENOUGH, Deliverer
from eprig.device.controller.jobs.hand_pacing import (
    QUIET_BEFORE_RF_S,
    HandPacing,
    pacing_bars_rf,
    refuse_rf_while_pacing,
)
from eprig.device.controller.jobs.job import Job
from eprig.device.controller.outputs.arming import Arming
from eprig.device.controller.parts import Parts
from eprig.device.protocol import expressions
from eprig.device.protocol.expressions import Absent, Scope
from eprig.device.protocol.step import LIVE, Paced, RecordedStep, Result, Span, Step
from eprig.hal.errors import EprigError, InstrumentError, Refused, Stopped
from eprig.hal.instruments import Train
from eprig.hal.safety.state import Burn

AFTERMATH_S = 5.0  # recorded after an output that ended early
LONGEST_ANSWER_S = 1.0
FIRST_PULSE_WITHIN_S = 1.0
OPENING_S = 3.0
CLOSING_S = 15.0
MISSED_PULSES = 2  # in a row; so a dead stimulator is reported before the third is due
SYNC_LATENESS_MS = 5.0  # the instrument's time grid, and an edge that must settle to be found
SYNC_REMEDY = "Check the stimulator, and the lead from its sync output to the DAQ."


class RigStage:
    def __init__(self, job: Job, parts: Parts) -> None:
        self.measure = parts.measure
        self.scope: Scope = {}
        self.marks: dict[str, float] = {}
        self._job = job
        self._parts = parts
        self._ring = parts.acquisition.ring
        self._deliverer = Deliverer(job, parts)
        self._step: Step | None = None
        self._take: OpenRecording | None = None

    def live(self) -> Result:
        latest = {**self._parts.live.latest(), **self._parts.guard.status["readings"]}
        reasons = (latest["df_reason"], latest["ted_reason"])
        return {key: latest[key] for key in LIVE} | {"reason": "; ".join(filter(None, reasons))}

    def perform(self, step: Step) -> Result:
        outer = self._step, self._take
        self._step, self._take = step, None
        self._deliverer.begin_step()
        try:
            result = step.run(self)
            return result | self._close_recording(self._take)
        except BaseException:
            self._leave_recording(self._take)
            raise
        finally:
            self._step, self._take = outer

    def record(self, duration_s: float) -> Span:
        self._parts.outputs.require_disk()
        if trouble := self._parts.acquisition.trouble:
            self.tell(f"warning: {trouble} The record has a gap until samples come.")
        take = self._open_recording(self._samples(duration_s))
        return self._await_sample(take.first, take.first + self._samples(duration_s))

    def watch(self, duration_s: float) -> Span:
        start = self._ring.written
        return self._await_sample(start, start + self._samples(duration_s))

    def wait(self, timeout_s: float, until: Callable[[], bool] | None = None) -> bool:
        return self._job.wait(timeout_s, until or (lambda: False))

    def holds(self, condition: str) -> bool:
        try:
            return bool(expressions.evaluate(condition, {**self.scope, "live": self.live()}))
        except Absent:
            return False

    def ask(self, question: str, task: str | None = None) -> bool:
        yes = self._deliverer.ask(question)
        if yes and task:
            self._parts.assistant(task)
        return yes

    def note(self, text: str) -> None:
        self._parts.journal.add("note", text=text, by=self._job.name)

    def tell(self, progress: str) -> None:
        self._job.tell(progress)

    def burn(self, burn: Burn) -> Result:
        def enough(_: Arming) -> bool:
            refuse_rf_while_pacing(self._parts)
            return False

        # The step before may only just have ended its train.
        self._job.wait(QUIET_BEFORE_RF_S, lambda: not pacing_bars_rf(self._parts))
        refuse_rf_while_pacing(self._parts)
        if self._parts.rig.rf_by_hand:
            self._parts.assistant("generator", dials=vars(burn))
        ended = self._deliver(burn, enough).outcome
        known = ("delivered_s", "energy_j", "permitted_s")
        result = {key: value for key, value in ended.items() if key in known}
        if ended["outcome"] == "done":
            return result | {"interrupted": False}
        lasted_s = ended.get("permitted_s", ended["delivered_s"])
        what = f"The burn ended after {lasted_s:.1f} s of {burn.duration_s:g}."
        if not self._job.is_run:
            raise Refused(f"{what} {ended['message']}", ended["remedy"])
        self._leave_recording(self._take)
        question = f"{what} {ended['message']} It will not be repeated. Go on with the run?"
        if not self._deliverer.ask(question, in_person=True):
            raise Stopped("The operator chose not to go on.")
        return result | {"interrupted": True}

    def pace(self, train: Train, until: Callable[[int], bool] | None = None) -> Paced:
        if self._parts.rig.stimulator_by_hand:
            pacing = HandPacing(self._job, self._parts, train)
            return pacing.run(self._deliverer.ask, self._require_recording)
        parts: list[Paced] = []
        sent = 0
        for upload in self._parts.inspector.uploads(train):
            parts.append(self._pace_upload(upload, until))
            if sent and parts[-1].stimuli and parts[-2].stimuli:
                planned_ms = train.onsets_ms[sent] - train.onsets_ms[sent - 1]
                self._report_seam(parts[-2].stimuli[-1], parts[-1].stimuli[0], planned_ms)
            sent += len(upload.onsets_ms)
            if parts[-1].cut_short:
                break
        stimuli = [onset for part in parts for onset in part.stimuli]
        return Paced((parts[0].span[0], parts[-1].span[1]), stimuli, parts[-1].cut_short)

    def _pace_upload(self, train: Train, until: Callable[[int], bool] | None) -> Paced:
        acquisition, log = self._parts.acquisition, self.measure.stimuli

        def began(arming: Arming) -> int:
            # Early by more than the clock's error, and by less than the rest between trains.
            return acquisition.sample_at((arming.started_at or 0) - 0.08)

        def enough(arming: Arming) -> bool:
            start = began(arming)
            if log.sync is not None:
                self._require_still_pulsing(train, start)
            return bool(until and until(start))

        arming = self._deliver(train, enough)
        ended = arming.outcome
        cut_short = ended["outcome"] == ENOUGH.cause
        if ended["outcome"] != "done" and not cut_short:
            raise Refused(ended["message"], ended["remedy"])
        cycle_ms = max((b - a for a, b in pairwise(train.onsets_ms[-4:])), default=math.inf)
        stop = acquisition.sample_at(ended["at"] + min(cycle_ms / 1000, LONGEST_ANSWER_S))
        span = self._await_sample(began(arming), stop)
        stimuli = log.between(*span)
        if log.sync is not None and not cut_short:
            self._require_pulses(span, len(stimuli), len(train.onsets_ms))
            if missing := len(train.onsets_ms) - len(stimuli):
                message = f"{missing} of the train's pulses were not seen, and may lie in a gap."
                self._warn("pulse_count", message)
        return Paced(span, stimuli, cut_short)

    def _require_still_pulsing(self, train: Train, start: int) -> None:
        now = self._ring.written
        seen = self.measure.stimuli.between(start)
        lost_between = self._parts.acquisition.lost_between
        if not seen:
            if now > start + self._samples(FIRST_PULSE_WITHIN_S):
                self._require_pulses((start, now), 0, len(train.onsets_ms))
            return
        per_ms = self.measure.rate_hz / 1000
        # Pulses may have been lost in a gap. Then time tells how far the train can have come.
        furthest = len(seen) - 1
        if lost_between(start, seen[-1]):
            furthest = bisect_right(train.onsets_ms, (seen[-1] - start) / per_ms)
        allowed_ms = longest_silence_ms(train, len(seen) - 1, furthest)
        if now > seen[-1] + allowed_ms * per_ms and not lost_between(seen[-1], now):
            message = (
                "The stimulator has fallen silent: the sync channel shows "
                f"{len(seen)} of the train's {len(train.onsets_ms)} pulses."
            )
            self._warn("pulse_count", message)
            raise InstrumentError(message, SYNC_REMEDY)

    def _require_pulses(self, span: Span, seen: int, planned: int) -> None:
        if seen == planned:
            return
        message = f"The sync channel shows {seen} of the train's {planned} pulses."
        if seen > planned or not self._parts.acquisition.lost_between(*span):
            self._parts.journal.add("warning", cause="pulse_count", message=message)
            raise InstrumentError(message, SYNC_REMEDY)

    def _report_seam(self, before: int, after: int, planned_ms: float) -> None:
        pause_ms = (after - before) * 1000 / self.measure.rate_hz
        message = f"Between two uploads one cycle lasted {pause_ms:.0f} ms, not {planned_ms:.0f}."
        self._warn("upload_seam", message)

    def _warn(self, cause: str, message: str) -> None:
        self._parts.journal.add("warning", cause=cause, message=message)

    def _deliver(
        self, settings: Burn | Train, enough: Callable[[Arming], bool] = lambda _: False
    ) -> Arming:
        def before_start() -> None:
            self._require_recording()
            if isinstance(settings, Burn):  # pacing may have begun during the confirmation
                refuse_rf_while_pacing(self._parts)

        description = self._step.describe() if self._step else ""
        return self._deliverer.deliver(settings, description, before_start, enough)

    def _require_recording(self) -> None:
        take = self._take or self._open_recording(None)
        if not take.opened.is_set():
            raise Refused("The disk does not answer.", "No output starts unrecorded.")

    def _open_recording(self, samples: int | None) -> OpenRecording:
        label = self._step.label if isinstance(self._step, RecordedStep) else ""
        take = self._parts.recorder.begin(label, self._step.do if self._step else "", samples)
        take.on_change = self._job.wake
        self._take = take
        self._job.recordings.append(take)
        self._job.wait(OPENING_S, lambda: take.opened.is_set() or take.finished.is_set())
        if take.finished.is_set() and take.failure:
            raise EprigError(take.failure, DISK_REMEDY)
        return take

    def _close_recording(self, take: OpenRecording | None) -> Result:
        if take is None:
            return {}
        take.end_at(self._ring.written)
        self._job.wait(CLOSING_S, lambda: take.finished.is_set() or take.failure)
        if take.failure and take.finished.is_set():
            raise EprigError(take.failure, DISK_REMEDY)
        if not take.finished.is_set():
            held_s = (take.first + take.synced_samples - self._ring.oldest) / self.measure.rate_hz
            held_s += max(self._ring.capacity - self._ring.written, 0) / self.measure.rate_hz
            raise EprigError(
                take.failure or f"The disk has not taken all of {take.header.name}.",
                f"{DISK_REMEDY} The rest can wait in memory for {max(held_s, 0):.0f} s, "
                "as long as the controller runs.",
            )
        lost = take.lost_samples
        return {"path": str(take.header), "samples": take.synced_samples, "lost_samples": lost}

    def _leave_recording(self, take: OpenRecording | None) -> None:
        """What follows a stop or a trip is worth having, so only an abort ends a recording."""
        if take and take.end is None:
            take.end_at(self._ring.written + self._samples(AFTERMATH_S))
        elif take and self._job.abort_ends_recording:
            take.end_at(self._ring.written)
            if not take.failure:
                take.finished.wait(CLOSING_S)

    def _await_sample(self, start: int, stop: int) -> Span:
        def arrived() -> bool:
            return self._ring.written >= stop

        while not arrived():
            self._job.wait((stop - self._ring.written) / self.measure.rate_hz + 0.01, arrived)
        return start, stop

    def _samples(self, duration_s: float) -> int:
        return max(round(duration_s * self.measure.rate_hz), 1)


def longest_silence_ms(train: Train, nearest: int, furthest: int) -> float:
    """For how long a sound train may show nothing, after a pulse whose index is in that range."""
    onsets_ms = train.onsets_ms
    furthest = max(furthest, nearest)
    if furthest + MISSED_PULSES >= len(onsets_ms):
        return math.inf  # the count at its end will tell
    spans_ms = (
        onsets_ms[at + MISSED_PULSES] - onsets_ms[at] for at in range(nearest, furthest + 1)
    )
    return max(spans_ms) + SYNC_LATENESS_MS
