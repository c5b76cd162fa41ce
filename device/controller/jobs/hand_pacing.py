"""Talks the operator through one train, and learns from the sync channel what it was."""

import time
from collections.abc import Callable

from eprig.device.controller.jobs.job import Job
from eprig.device.controller.parts import Parts
from eprig.device.protocol import by_hand
from eprig.device.protocol.step import Paced
from eprig.hal.errors import InstrumentError, Refused, Stopped
from eprig.hal.instruments import Train
from eprig.hal.safety import setting_rules

QUIET_CYCLES = 2.5
LEAST_QUIET_S = 0.5
QUIET_BEFORE_RF_S = 2.0
LONGEST_ANSWER_S = 1.0
STOP_IT = "Stop the stimulator by hand: eprig cannot."


def pacing_bars_rf(parts: Parts) -> bool:
    """The guard cannot see this stimulator, so its rule is kept here, from the sync channel."""
    if not parts.rig.stimulator_by_hand or parts.rig.limits.pacing.during_rf:
        return False
    since = parts.acquisition.ring.written - round(QUIET_BEFORE_RF_S * parts.measure.rate_hz)
    return bool(parts.measure.stimuli.between(since))


def refuse_rf_while_pacing(parts: Parts) -> None:
    if pacing_bars_rf(parts):
        message = "The sync channel shows pacing, which this rig does not allow with RF."
        raise Refused(message, STOP_IT)


class HandPacing:
    def __init__(self, job: Job, parts: Parts, train: Train) -> None:
        self._job, self._parts, self._train = job, parts, train
        self._ring, self._log = parts.acquisition.ring, parts.measure.stimuli
        self._rate_hz = parts.measure.rate_hz
        self._cycle_s = by_hand.cycle_ms(train) / 1000
        self._patience_s = parts.rig.limits.armed_for_s

    def run(self, ask: Callable[[str], bool], open_recording: Callable[[], None]) -> Paced:
        self._parts.outputs.admit(self._train)
        if not ask(self._instructions()):
            raise Stopped("The operator chose not to go on.")
        self._parts.outputs.admit(self._train)  # the answer may have taken long
        open_recording()
        start = self._ring.written
        try:
            self._start(start)
            self._stop()
        except BaseException:
            self._parts.journal.add("warning", cause="stimulator_by_hand", message=STOP_IT)
            self._log_end(start, "interrupted", "The step ended while the operator was pacing.")
            self._parts.assistant("stimulator")
            raise
        return self._verify(start)

    def _instructions(self) -> str:
        train = self._train
        hazards = setting_rules.hazards_to_confirm(train, self._parts.rig.limits.pacing)
        return (
            f"Set the stimulator to {1 / self._cycle_s:.4g} Hz ({self._cycle_s * 1000:.0f} ms), "
            f"{train.current_ma:g} mA × {train.width_ms:g} ms{' biphasic' * train.biphasic}, and "
            f"leave it off. {' '.join([*hazards, by_hand.STIMULATOR_LACKS])} Ready?"
        )

    def _start(self, start: int) -> None:
        train = self._train
        dials = {"current_ma": train.current_ma, "width_ms": train.width_ms}
        dials |= {"rate_hz": 1 / self._cycle_s, "biphasic": train.biphasic}
        self._parts.assistant("stimulator", dials=dials)
        if not self._await("Start the stimulator now.", lambda: self._log.between(start)):
            raise InstrumentError(
                f"The sync channel showed no pulse within {self._patience_s:g} s.",
                "Start the stimulator when told, and check the lead from its sync output.",
            )
        self._job.energised = True
        first = self._log.between(start)[0]
        asked = {f"asked_{key}": value for key, value in dials.items()}
        self._parts.journal.add(
            "train_started", sample=first, hand_operated=True, duration_s=train.duration_s, **asked
        )
        stop = first + train.duration_s * self._rate_hz
        while self._ring.written < stop and not self._is_quiet():
            self._job.wait(0.05)

    def _stop(self) -> None:
        self._parts.assistant("stimulator")
        if not self._await("Stop the stimulator now.", self._is_quiet):
            message = f"The stimulator still runs {self._patience_s:g} s after its time."
            raise InstrumentError(message, STOP_IT)

    def _verify(self, start: int) -> Paced:
        stimuli = self._log.between(start)
        stop = stimuli[-1] + round(min(self._cycle_s, LONGEST_ANSWER_S) * self._rate_hz)
        gaps = bool(self._parts.acquisition.lost_between(start, self._ring.written))
        onsets_ms = [onset * 1000 / self._rate_hz for onset in stimuli]
        if departure := by_hand.departure(self._train, onsets_ms, gaps=gaps):
            self._log_end(start, "not_as_asked", departure)
            raise InstrumentError(departure, "Check the stimulator's settings and its sync lead.")
        rate_hz = 1000 / by_hand.typical_cycle_ms(onsets_ms)
        seen = f"The sync channel shows {len(stimuli)} pulses at {rate_hz:.3g} Hz."
        seen += " Samples were lost, so there may have been more." * gaps
        self._log_end(start, "done", seen)
        self._job.tell(seen)
        return Paced((start, stop), stimuli, False)

    def _is_quiet(self) -> bool:
        """Lost samples are not silence."""
        stop = self._ring.written
        start = stop - round(max(QUIET_CYCLES * self._cycle_s, LEAST_QUIET_S) * self._rate_hz)
        return not (self._log.between(start) or self._parts.acquisition.lost_between(start, stop))

    def _await(self, instruction: str, obeyed: Callable[[], object]) -> bool:
        deadline = time.monotonic() + self._patience_s
        self._job.hold(instruction, lambda: obeyed() or time.monotonic() > deadline)
        return bool(obeyed())

    def _log_end(self, start: int, outcome: str, message: str) -> None:
        if stimuli := self._log.between(start):
            self._parts.journal.add(
                "train_ended",
                sample=stimuli[-1],
                hand_operated=True,
                outcome=outcome,
                message=message,
                pulses=len(stimuli),
                delivered_s=round((stimuli[-1] - stimuli[0]) / self._rate_hz, 3),
                confirmed_off=self._is_quiet(),
            )
