"""Talks the operator through one train, and learns from the sync channel what it was."""

import time
from collections.abc import Callable

from eprig.device.controller.acquisition.journal import Journal
from eprig.device.controller.acquisition.sampling import Acquisition
from eprig.device.controller.jobs.guarded_pacing import LONGEST_RESPONSE_S
from eprig.device.controller.jobs.job import Job
from eprig.device.controller.live.stimulus_log import StimulusLog
from eprig.device.controller.simulation import SimulatedOperator
from eprig.device.protocol import by_hand
from eprig.device.protocol.step import Paced
from eprig.hal.errors import InstrumentError, Refused
from eprig.hal.instruments import Train
from eprig.hal.safety import setting_rules
from eprig.hal.safety.limits import Limits

QUIET_CYCLES = 2.5
LEAST_QUIET_S = 0.5
QUIET_BEFORE_RF_S = 2.0
STOP_IT = "Stop the stimulator by hand: eprig cannot."


class HandPacing:
    def __init__(
        self,
        job: Job,
        limits: Limits,
        acquisition: Acquisition,
        stimuli: StimulusLog,
        journal: Journal,
        operator: SimulatedOperator,
    ) -> None:
        self._job = job
        self._limits = limits
        self._acquisition = acquisition
        self._stimuli = stimuli
        self._journal = journal
        self._operator = operator
        self._ring, self._rate_hz = acquisition.ring, acquisition.rate_hz
        self._patience_s = limits.armed_for_s
        self._cycle_s = 0.0  # of the present train

    def await_quiet_for_rf(self) -> None:
        """The step before may only just have ended its train."""
        self._job.wait(QUIET_BEFORE_RF_S, lambda: not self._bars_rf())

    def refuse_rf_while_pacing(self) -> None:
        """The guard cannot see this stimulator, so its rule is kept here, from the sync channel."""
        if self._bars_rf():
            message = "The sync channel shows pacing, which this rig does not allow with RF."
            raise Refused(message, STOP_IT)

    def instructions(self, train: Train) -> str:
        cycle_ms = by_hand.cycle_ms(train)
        shape = " biphasic" if train.biphasic else ""
        hazards = setting_rules.hazards_to_confirm(train, self._limits.pacing)
        return (
            f"Set the stimulator to {1000 / cycle_ms:.4g} Hz ({cycle_ms:.0f} ms), "
            f"{train.current_ma:g} mA × {train.width_ms:g} ms{shape}, and "
            f"leave it off. {' '.join([*hazards, by_hand.STIMULATOR_LACKS])} Ready?"
        )

    def pace(self, train: Train) -> Paced:
        """Have the operator give a train that they have already set up."""
        self._cycle_s = by_hand.cycle_ms(train) / 1000
        start = self._ring.written
        try:
            self._start(train, start)
            self._stop()
        except BaseException:
            self._journal.add("warning", cause="stimulator_by_hand", message=STOP_IT)
            self._log_end(start, "interrupted", "The step ended while the operator was pacing.")
            self._operator.do("stimulator")
            raise
        return self._verify(train, start)

    def _bars_rf(self) -> bool:
        since = self._ring.written - round(QUIET_BEFORE_RF_S * self._rate_hz)
        return not self._limits.pacing.during_rf and bool(self._stimuli.between(since))

    def _start(self, train: Train, start: int) -> None:
        rate_hz = 1 / self._cycle_s
        dials = {"current_ma": train.current_ma, "width_ms": train.width_ms, "rate_hz": rate_hz}
        self._operator.do("stimulator", dials=dials | {"biphasic": train.biphasic})
        if not self._await("Start the stimulator now.", lambda: self._stimuli.between(start)):
            raise InstrumentError(
                f"The sync channel showed no pulse within {self._patience_s:g} s.",
                "Start the stimulator when told, and check the lead from its sync output.",
            )
        self._job.energised = True
        first = self._stimuli.between(start)[0]
        self._journal.add(
            "train_started",
            sample=first,
            hand_operated=True,
            duration_s=train.duration_s,
            asked_current_ma=train.current_ma,
            asked_width_ms=train.width_ms,
            asked_rate_hz=rate_hz,
            asked_biphasic=train.biphasic,
        )
        stop = first + train.duration_s * self._rate_hz
        while self._ring.written < stop and not self._is_quiet():
            self._job.wait(0.05)

    def _stop(self) -> None:
        self._operator.do("stimulator")
        if not self._await("Stop the stimulator now.", self._is_quiet):
            message = f"The stimulator still runs {self._patience_s:g} s after its time."
            raise InstrumentError(message, STOP_IT)

    def _verify(self, train: Train, start: int) -> Paced:
        stimuli = self._stimuli.between(start)
        stop = stimuli[-1] + round(min(self._cycle_s, LONGEST_RESPONSE_S) * self._rate_hz)
        gaps = bool(self._acquisition.lost_between(start, self._ring.written))
        onsets_ms = [onset * 1000 / self._rate_hz for onset in stimuli]
        if departure := by_hand.departure(train, onsets_ms, gaps=gaps):
            self._log_end(start, "not_as_asked", departure)
            raise InstrumentError(departure, "Check the stimulator's settings and its sync lead.")
        rate_hz = 1000 / by_hand.typical_cycle_ms(onsets_ms)
        seen = f"The sync channel shows {len(stimuli)} pulses at {rate_hz:.3g} Hz."
        if gaps:
            seen += " Samples were lost, so there may have been more."
        self._log_end(start, "done", seen)
        self._job.tell(seen)
        return Paced((start, stop), stimuli, False)

    def _is_quiet(self) -> bool:
        """Lost samples are not silence."""
        stop = self._ring.written
        start = stop - round(max(QUIET_CYCLES * self._cycle_s, LEAST_QUIET_S) * self._rate_hz)
        return not (self._stimuli.between(start) or self._acquisition.lost_between(start, stop))

    def _await(self, instruction: str, obeyed: Callable[[], object]) -> bool:
        deadline = time.monotonic() + self._patience_s
        self._job.hold(instruction, lambda: obeyed() or time.monotonic() > deadline)
        return bool(obeyed())

    def _log_end(self, start: int, outcome: str, message: str) -> None:
        if stimuli := self._stimuli.between(start):
            self._journal.add(
                "train_ended",
                sample=stimuli[-1],
                hand_operated=True,
                outcome=outcome,
                message=message,
                pulses=len(stimuli),
                delivered_s=round((stimuli[-1] - stimuli[0]) / self._rate_hz, 3),
                confirmed_off=self._is_quiet(),
            )
