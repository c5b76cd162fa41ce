"""Starts jobs, each on its own thread, and lets only one client at a time command outputs."""

import itertools
import logging
import math
import threading
import time
from collections.abc import Callable
from typing import Unpack

from eprig.device.controller.acquisition.journal import Journal
from eprig.device.controller.jobs.delivery import await_log
from eprig.device.controller.jobs.job import Job, Session
from eprig.device.controller.jobs.stage import RigStage
from eprig.device.controller.outputs.arming import Outputs
from eprig.device.controller.pc.monitor import PcMonitor
from eprig.device.controller.recovery.interrupted_run import InterruptedRun
from eprig.device.protocol.basic_steps import Record
from eprig.device.protocol.check import Forecast, Inspector, check
from eprig.device.protocol.expressions import Scope
from eprig.device.protocol.plan import PlannedStep, Table, plan_step
from eprig.device.protocol.step import Result, Step
from eprig.device.store.events import EventKind, JobDetails
from eprig.device.store.experiment_writer import ExperimentWriter
from eprig.hal.errors import EprigError, InputError, Refused, Stopped
from eprig.hal.settings import Problem

MOST_ACTIVE = 8
MOST_REMEMBERED = 32
ENDING_S = 20.0

log = logging.getLogger("eprig")


class Jobs:
    def __init__(
        self,
        inspector: Inspector,
        outputs: Outputs,
        experiment: ExperimentWriter,
        journal: Journal,
        monitor: PcMonitor,
        stage_for: Callable[[Job], RigStage],
        last_job: int = 0,
    ) -> None:
        self._inspector = inspector
        self._rig = inspector.rig
        self._outputs = outputs
        self._experiment = experiment
        self._journal = journal
        self._monitor = monitor
        self._stage_for = stage_for
        self._ids = itertools.count(last_job + 1)
        self._jobs: list[Job] = []
        self._lock = threading.Lock()
        self._closing = False
        outputs.on_news = self.wake_all

    @property
    def active(self) -> list[Job]:
        return [job for job in self._jobs if not job.finished.is_set()]

    def find(self, job_id: int | None) -> Job:
        """With no id, the latest protocol run."""
        for job in reversed(self._jobs):
            if job.id == job_id or (job_id is None and job.is_run):
                return job
        raise EprigError("No protocol has been run." if job_id is None else "There is no such job.")

    def start_step(
        self, session: Session, table: Table, yes: bool, tethered: bool, wanted_at: float
    ) -> Job:
        planned = plan_step(table)
        step = self._build(planned, {})
        needs = step.needs()
        has_outputs = bool(needs.trains or needs.burns)
        yes = self._allowed(yes, self._inspector.needs_operator(needs))
        job = self._admit(session, step.do, 1, False, has_outputs, yes, tethered, wanted_at)
        self._launch(job, [planned], lambda: self._log(job, "command", step=table))
        return job

    def start_run(
        self,
        session: Session,
        text: str,
        source: str,
        values: Scope,
        yes: bool,
        tethered: bool,
        wanted_at: float,
    ) -> Job:
        forecast = check(text, source, self._rig, values)
        plan, has_outputs = forecast.plan, forecast.has_outputs
        yes = self._allowed(yes, any(entry.needs_operator for entry in forecast.timeline))
        steps = len(plan.steps)
        job = self._admit(session, plan.name, steps, True, has_outputs, yes, tethered, wanted_at)
        self._launch(job, plan.steps, lambda: self._open_run(job, forecast))
        return job

    def hold_interrupted(self, run: InterruptedRun) -> str:
        """Take up a run where it was cut short, paused. Returns what to tell the operator."""
        forecast = check(run.text, run.name, self._rig, run.parameters)
        steps = forecast.plan.steps
        nobody = Session("The interrupted run", closed=True)
        job = self._admit(
            nobody,
            run.name,
            len(steps),
            True,
            forecast.has_outputs,
            False,
            False,
            math.inf,
            run.job,
        )
        job.paused = True
        notice = f"The run of {run.name} is held at step {run.step} of {len(steps)}."
        if run.burn is None:
            notice += " `eprig resume` takes that step again from its start"
        else:
            notice += " That step's burn is never repeated: `eprig resume` goes on after it"
        notice += ", and `eprig abort` ends the run."
        job.tell(notice)
        self._launch(job, steps, lambda: self._log(job, "run_held", number=run.step), run)
        return notice

    def attach(self, session: Session, job: Job, yes: bool) -> None:
        with self._lock:
            if job.owner is not session and job.owner.present and not job.finished.is_set():
                raise Refused(f"{job.owner.name} is attending it.", "Close that client first.")
            job.yes, job.owner, job.tethered = self._allowed(yes, True), session, False
        self._log(job, "attached")
        job.wake()

    def wake_all(self) -> None:
        for job in self.active:
            job.wake()

    def stop_all(self, why: EprigError) -> None:
        for job in self.active:
            if (job.is_run or job.has_outputs) and not job.held:
                job.abort(why)

    def end_interrupted(self) -> None:
        """Before a reset, so that each job that the trip has ended still names it."""
        for job in self.active:
            if why := job.interrupted():
                job.abort(why)

    def session_ended(self, session: Session) -> None:
        session.closed = True
        for job in self.active:
            if job.owner is session and job.tethered and (job.is_run or job.has_outputs):
                job.abort(Stopped(f"{session.name} left."))
            job.wake()

    def begin_closing(self) -> None:
        """Admit no more jobs. A run that ends from now on is cut short, and can be resumed."""
        with self._lock:
            self._closing = True

    def close(self, by: str) -> None:
        self.begin_closing()
        for job in self.active:
            job.abort(Stopped(f"The controller was shut down by {by}."), end_recording=True)
        deadline = time.monotonic() + ENDING_S
        for job in self.active:
            job.finished.wait(max(deadline - time.monotonic(), 0))

    def _allowed(self, yes: bool, needed: bool) -> bool:
        if yes and needed and not self._rig.operation.allow_yes:
            raise Refused(
                "This rig does not let `--yes` stand in for the operator.",
                "Confirm when asked, or set `operation.allow_yes` in the rig file.",
            )
        return yes and self._rig.operation.allow_yes

    def _admit(
        self,
        session: Session,
        name: str,
        steps: int,
        is_run: bool,
        has_outputs: bool,
        yes: bool,
        tethered: bool,
        wanted_at: float,
        resumed_id: int | None = None,
    ) -> Job:
        # A resumed run is held, and must outlast the trip that it may come back with.
        if has_outputs and not resumed_id and (tripped := self._outputs.tripped()):
            raise tripped
        with self._lock:
            if self._closing:
                raise Refused("The controller is shutting down.")
            if len(self.active) >= MOST_ACTIVE:
                raise Refused(f"{MOST_ACTIVE} commands are running.", "Let one end first.")
            for other in self.active:
                both_runs = is_run and other.is_run
                shared = other.owner is session and not (is_run or other.is_run)
                if both_runs or (has_outputs and other.has_outputs and not shared):
                    raise _occupied_by(other)
            job = Job(
                id=resumed_id or next(self._ids),
                name=name,
                is_run=is_run,
                has_outputs=has_outputs,
                steps=steps,
                owner=session,
                yes=yes,
                tethered=tethered,
                interruption=self._outputs.interruption,
                wanted_at=wanted_at,
            )
            # One look at each job: with two, one that ended in between would be in neither list.
            old = [each for each in self._jobs if each.finished.is_set()][:-MOST_REMEMBERED]
            self._jobs = [*(each for each in self._jobs if each not in old), job]
        return job

    def _launch(
        self,
        job: Job,
        steps: list[PlannedStep],
        announce: Callable[[], None],
        resumed: InterruptedRun | None = None,
    ) -> None:
        arguments = (job, announce, lambda: self._perform(job, steps, resumed))
        threading.Thread(target=self._run, args=arguments, name=job.name, daemon=True).start()

    def _open_run(self, job: Job, forecast: Forecast) -> None:
        plan, pc = forecast.plan, self._monitor.state
        sha256 = self._experiment.add_protocol(plan.name, plan.text, plan.parameters)
        self._log(job, "run_started", name=plan.name, sha256=sha256, parameters=plan.parameters)
        await_log(job, self._journal)  # or a crash in its first step would lose the run
        if pc.disk_free_mb is not None and pc.disk_free_mb < forecast.disk_mb:
            job.tell(f"Warning: the run needs {forecast.disk_mb:.0f} MB, more than the disk has.")
        if pc.battery_left_s is not None and pc.battery_left_s < forecast.battery_s:
            job.tell("Warning: the battery may not last for the run and its reserve.")

    def _run(self, job: Job, announce: Callable[[], None], perform: Callable[[], None]) -> None:
        error = None
        try:
            announce()
            perform()
        except EprigError as expected:
            error = expected
        except OSError as failure:
            error = EprigError(f"{failure.filename or 'A file'}: {failure.strerror or failure}.")
        except Exception as bug:  # its outputs are off by now, and the rest of the rig is sound
            log.exception("%s failed", job.name)
            error = EprigError(f"{job.name} failed unexpectedly: {bug!r}.", "See the log.")
        # An abort is how an open-ended recording is meant to end.
        ended_by_hand = isinstance(error, Stopped) and job.name == Record.do
        message = error.message if error else None
        if job.is_run and error and (self._closing or self._outputs.lost_guard_ended(job)):
            self._log(job, "run_ended", name=job.name, message=message, interrupted=True)
        elif job.is_run:
            self._log(job, "run_ended", name=job.name, message=message)
        elif error and not ended_by_hand:
            self._log(job, "command_failed", name=job.name, message=message)
        job.finish(error)

    def _perform(self, job: Job, steps: list[PlannedStep], resumed: InterruptedRun | None) -> None:
        stage = self._stage_for(job)
        saved: Table = {}
        if resumed:
            stage.restore_marks(resumed.first_rounds)
        for number, planned in enumerate(steps, 1):
            if resumed and number < resumed.step:
                result = resumed.results[number - 1]
            else:
                held = resumed if resumed and number == resumed.step else None
                result = self._take_step(job, stage, number, planned, saved, held)
                logged = _portable(result)
                self._log(job, "step_ended", number=number, do=planned.kind.do, result=logged)
            job.results.append(
                {"do": planned.kind.do, "save_as": planned.save_as or None, **result}
            )
            if planned.save_as:
                saved[planned.save_as] = result

    def _take_step(
        self,
        job: Job,
        stage: RigStage,
        number: int,
        planned: PlannedStep,
        saved: Table,
        held: InterruptedRun | None,
    ) -> Result:
        job.wait(0)
        if held:
            job.begin_step(number, planned.kind.do, f"Interrupted: {planned.kind.do}", 0.0)
        job.hold("Paused, until `eprig resume` or a console resumes it.", lambda: not job.paused)
        if held and held.burn is not None:
            job.tell(f"[{number}/{job.steps}] Passed over, so that its burn is not repeated")
            unknown = dict.fromkeys(planned.kind.gives) | {"reason": "the step was interrupted"}
            return unknown | held.burn | {"interrupted": True}
        stage.scope = {**planned.bindings, **saved}
        try:
            step = self._build(planned, saved | {"live": stage.live()})
        except InputError as error:
            # The file passed its check, so a measurement is at fault and not the input.
            raise EprigError(f"Step {number} cannot run. {error.message}", error.remedy) from None
        job.begin_step(number, step.do, step.describe(), step.needs().duration_s)
        if job.is_run:
            job.tell(f"[{number}/{job.steps}] {step.describe()}")
            self._log(job, "step_started", number=number, do=step.do, settings=vars(step))
        result = stage.perform(step)
        if summary := step.summarise(result):
            job.tell(summary)
        return result

    def _build(self, planned: PlannedStep, results: Scope) -> Step:
        problems: list[Problem] = []
        if (step := planned.build(results, problems)) is None:
            raise InputError(" ".join(problem.message for problem in problems))
        if objections := list(self._inspector.objections_to(step, step.needs())):
            message = " ".join(dict.fromkeys(objection.message for objection in objections))
            self._journal.add("refused", message=message)
            raise type(objections[0])(message, objections[0].remedy)
        return step

    def _log(self, job: Job, kind: EventKind, **details: Unpack[JobDetails]) -> None:
        self._journal.add(kind, job=job.id, by=job.commander, **details)


def _occupied_by(job: Job) -> Refused:
    if job.paused:
        remedy = "Go on with it with `eprig resume`, or end it with `eprig abort`."
        return Refused(f"The run of {job.name} is paused, and still holds the rig.", remedy)
    message = f"{job.owner.name} is commanding the rig ({job.name})."
    return Refused(message, "Wait for that to end, or use `eprig stop`.")


def _portable(result: Table) -> Table:
    """An experiment's folder may move, so its log names records without it."""
    if "path" not in result:
        return result
    rest = {key: value for key, value in result.items() if key != "path"}
    return rest | {"record": result["path"].rpartition("/")[2]}
