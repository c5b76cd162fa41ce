"""What a job's steps are given to work with on the running rig: the protocols' `Stage`."""

from collections.abc import Callable

from eprig.device.controller.acquisition.journal import Journal
from eprig.device.controller.acquisition.recorder import Recorder
from eprig.device.controller.acquisition.sampling import Acquisition
from eprig.device.controller.jobs.burning import Burning
from eprig.device.controller.jobs.delivery import Deliverer
from eprig.device.controller.jobs.guarded_pacing import GuardedPacing
from eprig.device.controller.jobs.hand_pacing import HandPacing
from eprig.device.controller.jobs.job import Job
from eprig.device.controller.jobs.step_recording import StepRecording
from eprig.device.controller.live.measurements import Measurements
from eprig.device.controller.live.metrics import LiveMetrics
from eprig.device.controller.outputs.arming import Outputs
from eprig.device.controller.simulation import SimulatedOperator
from eprig.device.protocol import expressions
from eprig.device.protocol.check import Inspector
from eprig.device.protocol.expressions import Absent, Scope
from eprig.device.protocol.step import LIVE, Paced, Result, Span, Step
from eprig.hal.instruments import Train
from eprig.hal.safety.state import Burn


class RigStage:
    def __init__(
        self,
        job: Job,
        *,
        inspector: Inspector,
        acquisition: Acquisition,
        recorder: Recorder,
        journal: Journal,
        outputs: Outputs,
        measure: Measurements,
        live: LiveMetrics,
        operator: SimulatedOperator,
    ) -> None:
        self.measure = measure
        self.scope: Scope = {}
        self.marks: dict[str, float] = {}
        self._job = job
        self._acquisition = acquisition
        self._journal = journal
        self._outputs = outputs
        self._live = live
        self._operator = operator
        rig, stimuli = inspector.rig, measure.stimuli
        recording = self._recording = StepRecording(job, recorder, acquisition)
        deliverer = self._deliverer = Deliverer(job, rig, outputs, journal, recording)
        self._pacing = GuardedPacing(
            deliverer, recording, acquisition, stimuli, journal, inspector.uploads
        )
        self._hand_pacing = None
        if rig.stimulator_by_hand:
            self._hand_pacing = HandPacing(job, rig.limits, acquisition, stimuli, journal, operator)
        generator_hand = operator if rig.rf_by_hand else None
        self._burning = Burning(job, deliverer, recording, self._hand_pacing, generator_hand)

    def restore_marks(self, samples: dict[str, int]) -> None:
        """For a resumed run, whose earlier times are known only on the sample clock."""
        self.marks = {name: self._acquisition.time_at(sample) for name, sample in samples.items()}

    def live(self) -> Result:
        """The present values that a step's expressions may use."""
        latest = self._live.latest()
        values = {**latest, **self._outputs.readings}
        reason = "; ".join(filter(None, (latest["df_reason"], latest["ted_reason"])))
        return {key: values[key] for key in LIVE} | {"reason": reason}

    def perform(self, step: Step) -> Result:
        with self._recording.of(step):
            self._deliverer.begin_step()
            result = step.run(self)
            return result | self._recording.close()

    def record(self, duration_s: float) -> Span:
        self._outputs.require_disk()
        return self._recording.record(duration_s)

    def watch(self, duration_s: float) -> Span:
        return self._recording.watch(duration_s)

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
            self._operator.do(task)
        return yes

    def note(self, text: str) -> None:
        self._journal.add("note", text=text, by=self._job.name)

    def tell(self, progress: str) -> None:
        self._job.tell(progress)

    def burn(self, burn: Burn) -> Result:
        self.measure.earlier.freeze()
        return self._burning.burn(burn)

    def pace(self, train: Train, until: Callable[[int], bool] | None = None) -> Paced:
        if self._hand_pacing is None:
            return self._pacing.pace(train, until)
        self._deliverer.agree_by_hand(train, self._hand_pacing.instructions(train))
        return self._hand_pacing.pace(train)
