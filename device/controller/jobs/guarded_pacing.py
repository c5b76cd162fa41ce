"""Paces through the guard, and checks on the sync channel that each pulse came."""

import math
from bisect import bisect_right
from collections.abc import Callable
from itertools import pairwise

from eprig.device.controller.acquisition.journal import Journal
from eprig.device.controller.acquisition.sampling import Acquisition
from eprig.device.controller.jobs.delivery import ENOUGH, Deliverer
from eprig.device.controller.jobs.step_recording import StepRecording
from eprig.device.controller.live.stimulus_log import StimulusLog
from eprig.device.controller.outputs.arming import Arming
from eprig.device.protocol.step import Paced, Span
from eprig.hal.errors import InstrumentError, Refused
from eprig.hal.instruments import Train

LONGEST_RESPONSE_S = 1.0
FIRST_PULSE_WITHIN_S = 1.0
# More than the sample clock's error, and less than the rest between two trains.
LOOK_EARLY_S = 0.08
MISSED_PULSES = 2  # in a row; so a dead stimulator is reported before the third is due
SYNC_LATENESS_MS = 5.0  # the instrument's time grid, and an edge that must settle to be found
SYNC_REMEDY = "Check the stimulator, and the lead from its sync output to the DAQ."


class GuardedPacing:
    def __init__(
        self,
        deliverer: Deliverer,
        recording: StepRecording,
        acquisition: Acquisition,
        stimuli: StimulusLog,
        journal: Journal,
        in_uploads: Callable[[Train], list[Train]],
    ) -> None:
        self._deliverer = deliverer
        self._recording = recording
        self._acquisition = acquisition
        self._stimuli = stimuli
        self._journal = journal
        self._in_uploads = in_uploads

    def pace(self, train: Train, until: Callable[[int], bool] | None) -> Paced:
        """Deliver a train, in as many uploads as the stimulator needs."""
        parts: list[Paced] = []
        sent = 0
        for upload in self._in_uploads(train):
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
        has_sync = self._stimuli.sync is not None

        def began(arming: Arming) -> int:
            return self._acquisition.sample_at((arming.started_at or 0) - LOOK_EARLY_S)

        def enough(arming: Arming) -> bool:
            if has_sync:
                self._require_still_pulsing(train, began(arming))
            return bool(until and until(began(arming)))

        arming = self._deliverer.deliver(train, enough=enough)
        ended = arming.outcome
        cut_short = ended["outcome"] == ENOUGH.cause
        if ended["outcome"] != "done" and not cut_short:
            raise Refused(ended["message"], ended["remedy"])
        cycle_ms = max((b - a for a, b in pairwise(train.onsets_ms[-4:])), default=math.inf)
        stop = self._acquisition.sample_at(ended["at"] + min(cycle_ms / 1000, LONGEST_RESPONSE_S))
        span = self._recording.await_span(began(arming), stop)
        stimuli = self._stimuli.between(*span)
        if has_sync and not cut_short:
            self._require_pulses(span, len(stimuli), len(train.onsets_ms))
            if missing := len(train.onsets_ms) - len(stimuli):
                message = f"{missing} of the train's pulses were not seen, and may lie in a gap."
                self._warn("pulse_count", message)
        return Paced(span, stimuli, cut_short)

    def _require_still_pulsing(self, train: Train, start: int) -> None:
        acquisition = self._acquisition
        now, seen = acquisition.ring.written, self._stimuli.between(start)
        if not seen:
            if now > start + FIRST_PULSE_WITHIN_S * acquisition.rate_hz:
                self._require_pulses((start, now), 0, len(train.onsets_ms))
            return
        per_ms = acquisition.rate_hz / 1000
        # Pulses may have been lost in a gap. Then time tells how far the train can have come.
        furthest = len(seen) - 1
        if acquisition.lost_between(start, seen[-1]):
            furthest = bisect_right(train.onsets_ms, (seen[-1] - start) / per_ms)
        allowed_ms = _longest_silence_ms(train, len(seen) - 1, furthest)
        if now > seen[-1] + allowed_ms * per_ms and not acquisition.lost_between(seen[-1], now):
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
        if seen > planned or not self._acquisition.lost_between(*span):
            self._warn("pulse_count", message)
            raise InstrumentError(message, SYNC_REMEDY)

    def _report_seam(self, before: int, after: int, planned_ms: float) -> None:
        pause_ms = (after - before) * 1000 / self._acquisition.rate_hz
        message = f"Between two uploads one cycle lasted {pause_ms:.0f} ms, not {planned_ms:.0f}."
        self._warn("upload_seam", message)

    def _warn(self, cause: str, message: str) -> None:
        self._journal.add("warning", cause=cause, message=message)


def _longest_silence_ms(train: Train, nearest: int, furthest: int) -> float:
    """For how long a sound train may show nothing, after a pulse whose index is in that range."""
    onsets_ms = train.onsets_ms
    indices = range(nearest, max(furthest, nearest) + 1)
    if indices[-1] + MISSED_PULSES >= len(onsets_ms):
        return math.inf  # the count at its end will tell
    return max(onsets_ms[at + MISSED_PULSES] - onsets_ms[at] for at in indices) + SYNC_LATENESS_MS
