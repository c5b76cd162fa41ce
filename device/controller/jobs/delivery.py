"""Takes one output from arming through confirmation to its end, with the operator it needs."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict

from eprig.device.controller.acquisition.journal import Journal
from eprig.device.controller.jobs.job import Job
from eprig.device.controller.jobs.step_recording import StepRecording
from eprig.device.controller.outputs.arming import Arming, Outputs
from eprig.device.protocol.by_hand import RF_LACKS
from eprig.device.rig.rig_file import RigFile
from eprig.hal.errors import Refused, Stopped
from eprig.hal.instruments import Train
from eprig.hal.safety import setting_rules
from eprig.hal.safety.state import Burn, Finding

LOGGING_S = 3.0
OPERATOR_GONE = Finding(
    "operator_gone",
    "The client that commanded it left or stopped responding.",
    "Stay connected while it runs.",
)
ENOUGH = Finding("enough", "The step had what it needed.")


def await_log(job: Job, journal: Journal) -> bool:
    """Wait until every event so far is on disk. Returns False if the disk does not answer."""
    logged = journal.count
    return job.wait(LOGGING_S, lambda: journal.count - journal.unwritten >= logged)


class Deliverer:
    def __init__(
        self, job: Job, rig: RigFile, outputs: Outputs, journal: Journal, recording: StepRecording
    ) -> None:
        self._job = job
        self._rig = rig
        self._outputs = outputs
        self._journal = journal
        self._recording = recording
        self._confirmed_step: str | None = None

    @property
    def attended(self) -> bool:
        job = self._job
        return job.owner.present or (self._rig.operation.unattended and job.yes)

    def ask(self, text: str, *, in_person: bool = False) -> bool:
        """`--yes` never stands in for an answer that is needed `in_person`."""
        self._await_operator()
        if self._job.yes and not in_person:
            self._log_answer("prompt", text, True, in_person=False)
            return True
        answer = bool(self._job.ask("prompt", text, None, lambda: False))
        self._log_answer("prompt", text, answer, in_person=True)
        return answer

    def begin_step(self) -> None:
        self._confirmed_step = None

    def agree_by_hand(self, train: Train, instructions: str) -> None:
        """Returns once the operator is ready to give a train, and it will be recorded."""
        self._outputs.admit(train)
        if not self.ask(instructions):
            raise Stopped("The operator chose not to go on.")
        self._outputs.admit(train)  # the answer may have taken long
        self._recording.require()

    def deliver(
        self,
        settings: Burn | Train,
        *,
        check: Callable[[], None] = lambda: None,
        enough: Callable[[Arming], bool] = lambda _: False,
    ) -> Arming:
        """Returns once the output has been on and is off again, for whatever reason.

        `check` may raise, just before the start and while the output is on. `enough` may end it.
        """

        def checked_and_enough(arming: Arming) -> bool:
            check()
            return enough(arming)

        description = self._recording.step.describe() if self._recording.step else ""
        while True:
            needed = self._needs_confirmation(settings)
            # One confirmation covers all the trains of a step, but only ever one burn.
            asking = needed and (isinstance(settings, Burn) or self._confirmed_step != description)
            if isinstance(settings, Burn) and self._job.is_run:
                self._rest_the_tissue()
            if needed:
                self._await_operator()
            with self._outputs.armed(settings, self._job) as arming:
                if not asking or self._confirm(arming, settings, description):
                    self._recording.require()
                    check()
                    # On disk first, so that no run can repeat it after a crash.
                    if isinstance(settings, Burn) and not await_log(self._job, self._journal):
                        raise Refused("The disk does not answer.", "No output starts unrecorded.")
                    self._outputs.fire(arming, needed)
                    self._see_through(arming, isinstance(settings, Burn), checked_and_enough)
            self._job.wait(0)  # a stop or a trip says more than the arming's own end
            if arming.started_at is not None:
                return arming
            ended = arming.ended or OPERATOR_GONE.as_cause()
            self._offer_again(ended["message"], ended["remedy"])

    def _rest_the_tissue(self) -> None:
        """A run waits out the rest between burns, for which a single command is refused."""
        if (ended_at := self._outputs.burn_ended_at()) is not None:
            rest_s = self._rig.limits.rf.min_rest_s
            why = f"Resting the tissue for {rest_s:g} s between burns."
            self._job.hold(why, lambda: time.monotonic() > ended_at + rest_s)

    def _needs_confirmation(self, settings: Burn | Train) -> bool:
        return isinstance(settings, Burn) or bool(self._hazards(settings))

    def _hazards(self, settings: Burn | Train) -> list[str]:
        if isinstance(settings, Burn):
            return []
        return setting_rules.hazards_to_confirm(settings, self._rig.limits.pacing)

    def _await_operator(self) -> None:
        if self.attended:
            return
        if not self._job.is_run:
            raise Refused(OPERATOR_GONE.message, OPERATOR_GONE.remedy)
        # Whoever comes back is asked afresh.
        self._job.yes, self._confirmed_step = False, None
        self._job.hold(
            "Waiting for an operator, at `eprig attach` or a console.", lambda: self.attended
        )

    def _confirm(self, arming: Arming, settings: Burn | Train, description: str) -> bool:
        job, answer = self._job, True
        in_person = not job.yes
        by_hand = isinstance(settings, Burn) and self._rig.rf_by_hand
        if by_hand and not in_person:
            job.tell(RF_LACKS)
        if in_person:
            text = " ".join([f"{description}?", *self._hazards(settings)])
            frozen = _frozen(settings)
            if by_hand:
                text = f"{text} Set that power on the generator. {RF_LACKS}"
                frozen |= {"power_w": None, "energy_j": None}
            given = job.ask("confirm", text, frozen, lambda: arming.ended or not self.attended)
            if given is None:
                self._outputs.cancel(arming, OPERATOR_GONE)
                return False
            answer = given
        self._log_answer("confirm", description, answer, in_person=in_person)
        if not answer:
            raise Refused("It was not confirmed, and nothing was delivered.")
        self._confirmed_step = description
        return True

    def _see_through(self, arming: Arming, is_rf: bool, enough: Callable[[Arming], bool]) -> None:
        by_hand, told = is_rf and self._rig.rf_by_hand, False

        def over() -> bool:
            nonlocal told
            if by_hand and not told and arming.started_at is not None and not arming.ended:
                told = True
                self._job.tell("The relay is closed: start the generator now.")
            if is_rf and not (self.attended or self._rig.operation.unattended):
                self._outputs.cancel(arming, OPERATOR_GONE)
            elif arming.started_at is not None and not arming.ended and enough(arming):
                self._outputs.cancel(arming, ENOUGH)
            return arming.ended is not None

        self._job.wait(math.inf, over)

    def _offer_again(self, message: str, remedy: str) -> None:
        if not self._job.is_run:
            raise Refused(message, remedy)
        if not self.ask(f"{message} Nothing was delivered. Arm again?", in_person=True):
            raise Stopped("The operator chose not to go on.")

    def _log_answer(self, kind: str, text: str, yes: bool, *, in_person: bool) -> None:
        by = self._job.commander
        self._journal.add("answer", to=kind, text=text, yes=yes, in_person=in_person, by=by)


def _frozen(settings: Burn | Train) -> dict[str, float | None]:
    if isinstance(settings, Burn):
        return asdict(settings) | {"energy_j": settings.power_w * settings.duration_s}
    return {
        "pulses": len(settings.onsets_ms),
        "fastest_rate_hz": round(setting_rules.fastest_rate_hz(settings), 3),
        "current_ma": settings.current_ma,
        "width_ms": settings.width_ms,
        "biphasic": settings.biphasic,
        "duration_s": round(settings.duration_s, 3),
    }
