"""Gives one burn, and decides what follows if it ends early."""

from eprig.device.controller.jobs.delivery import Deliverer
from eprig.device.controller.jobs.hand_pacing import HandPacing
from eprig.device.controller.jobs.job import Job
from eprig.device.controller.jobs.step_recording import StepRecording
from eprig.device.controller.simulation import SimulatedOperator
from eprig.device.protocol.step import Result
from eprig.hal.errors import Refused, Stopped
from eprig.hal.safety.state import Burn

MEASURED = ("delivered_s", "energy_j", "permitted_s")  # of a burn's end, for the step's result


class Burning:
    def __init__(
        self,
        job: Job,
        deliverer: Deliverer,
        recording: StepRecording,
        hand_pacing: HandPacing | None,
        generator_hand: SimulatedOperator | None,
    ) -> None:
        """The last two are for a stimulator and a generator that are worked by hand."""
        self._job = job
        self._deliverer = deliverer
        self._recording = recording
        self._hand_pacing = hand_pacing
        self._generator_hand = generator_hand

    def burn(self, burn: Burn) -> Result:
        if self._hand_pacing:
            self._hand_pacing.await_quiet_for_rf()
        self._refuse_while_pacing()
        if self._generator_hand:
            self._generator_hand.do("generator", dials=vars(burn))
        ended = self._deliverer.deliver(burn, check=self._refuse_while_pacing).outcome
        result = {key: value for key, value in ended.items() if key in MEASURED}
        if ended["outcome"] == "done":
            return result | {"interrupted": False}
        lasted_s = ended.get("permitted_s", ended["delivered_s"])
        what = f"The burn ended after {lasted_s:.1f} s of {burn.duration_s:g}. {ended['message']}"
        if not self._job.is_run:
            raise Refused(what, ended["remedy"])
        self._recording.leave()
        question = f"{what} It will not be repeated. Go on with the run?"
        if not self._deliverer.ask(question, in_person=True):
            raise Stopped("The operator chose not to go on.")
        return result | {"interrupted": True}

    def _refuse_while_pacing(self) -> None:
        if self._hand_pacing:
            self._hand_pacing.refuse_rf_while_pacing()
