"""Starts jobs, each on its own thread, and lets only one client at a time command outputs."""

import itertools
import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from eprig.device.controller.jobs.job import Job, Session
from eprig.device.controller.jobs.stage import RigStage
from eprig.device.controller.parts import Parts
from eprig.device.protocol.basic_steps import Record
from eprig.device.protocol.check import Forecast, check
from eprig.device.protocol.expressions import Scope
from eprig.device.protocol.plan import PlannedStep, Table, plan_step
from eprig.device.protocol.step import Step
from eprig.hal.errors import EprigError, InputError, Refused, Stopped
from eprig.hal.settings import Problem

MOST_ACTIVE = 8
MOST_REMEMBERED = 32
ENDING_S = 20.0

log = logging.getLogger("eprig")


class Jobs:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._ids = itertools.count(1)
        self._jobs: list[Job] = []
        self._lock = threading.Lock()
        self._closing = False
        parts.outputs.on_news = self.wake_all

    @property
    def active(self) -> list[Job]:
        return [job for job in self._jobs if not job.finished.is_set()]

    def find(self, job_id: int | None) -> Job:
        """With no id, the latest protocol run."""
        for job in reversed(self._jobs):
            if job.id == job_id or (job_id is None and job.is_run):
                return job
        raise EprigError("No protocol has been run." if job_id is None else "There is no such job.")

    def start_step(self, session: Session, table: Table, yes: bool, tethered: bool) -> Job:
        began_at = time.monotonic()
        planned = plan_step(table)
        step = self._build(planned, {})
        needs = step.needs()
        has_outputs = bool(needs.trains or needs.burns)
        yes = self._allowed(yes, self._parts.inspector.needs_operator(needs))
        job = self._admit(session, step.do, began_at, 1, False, has_outputs, yes, tethered)
        self._launch(job, [planned], lambda: self._log(job, "command", step=table))
        return job

    def start_run(
        self, session: Session, text: str, source: str, values: Scope, yes: bool, tethered: bool
    ) -> Job:
        began_at = time.monotonic()
        forecast = check(text, source, self._parts.rig, values)
        plan, has_outputs = forecast.plan, forecast.has_outputs
        yes = self._allowed(yes, any(entry.needs_operator for entry in forecast.timeline))
        steps = len(plan.steps)
        job = self._admit(session, plan.name, began_at, steps, True, has_outputs, yes, tethered)
        self._launch(job, plan.steps, lambda: self._open_run(job, forecast))
        return job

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
            if job.is_run or job.has_outputs:
                job.abort(why)

    def session_ended(self, session: Session) -> None:
        session.closed = True
        for job in self.active:
            if job.owner is session and job.tethered and (job.is_run or job.has_outputs):
                job.abort(Stopped(f"{session.name} left."))
            job.wake()

    def close(self, by: str) -> None:
        with self._lock:
            self._closing = True
        for job in self.active:
            job.abort(Stopped(f"The controller was shut down by {by}."), end_recording=True)
        deadline = time.monotonic() + ENDING_S
        for job in self.active:
            job.finished.wait(max(deadline - time.monotonic(), 0))

    def _allowed(self, yes: bool, needed: bool) -> bool:
        if yes and needed and not self._parts.rig.operation.allow_yes:
            raise Refused(
                "This rig does not let `--yes` stand in for the operator.",
                "Confirm when asked, or set `operation.allow_yes` in the rig file.",
            )
        return yes and self._parts.rig.operation.allow_yes

    def _admit(
        self,
        session: Session,
        name: str,
        began_at: float,
        steps: int,
        is_run: bool,
        has_outputs: bool,
        yes: bool,
        tethered: bool,
    ) -> Job:
        if has_outputs and (tripped := self._parts.outputs.tripped()):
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
                    raise Refused(
                        f"{other.owner.name} is commanding the rig ({other.name}).",
                        "Wait for that to end, or use `eprig stop`.",
                    )
            job = Job(
                id=next(self._ids),
                name=name,
                is_run=is_run,
                has_outputs=has_outputs,
                steps=steps,
                owner=session,
                yes=yes,
                tethered=tethered,
                interruption=self._parts.outputs.interruption,
                began_at=began_at,
            )
            # One look at each job: with two, one that ended in between would be in neither list.
            old = [each for each in self._jobs if each.finished.is_set()][:-MOST_REMEMBERED]
            self._jobs = [*(each for each in self._jobs if each not in old), job]
        return job

    def _launch(self, job: Job, steps: list[PlannedStep], announce: Callable[[], None]) -> None:
        arguments = (job, steps, announce)
        threading.Thread(target=self._run, args=arguments, name=job.name, daemon=True).start()

    def _open_run(self, job: Job, forecast: Forecast) -> None:
        plan, pc = forecast.plan, self._parts.monitor.state
        sha256 = self._parts.experiment.add_protocol(plan.name, plan.text, plan.parameters)
        self._log(job, "run_started", name=plan.name, sha256=sha256, parameters=plan.parameters)
        if pc.disk_free_mb is not None and pc.disk_free_mb < forecast.disk_mb:
            job.tell(f"Warning: the run needs {forecast.disk_mb:.0f} MB, more than the disk has.")
        if pc.battery_left_s is not None and pc.battery_left_s < forecast.battery_s:
            job.tell("Warning: the battery may not last for the run and its reserve.")

    def _run(self, job: Job, steps: list[PlannedStep], announce: Callable[[], None]) -> None:
        error = None
        try:
            announce()
            self._perform(job, steps)
        except EprigError as expected:
            error = expected
        except OSError as failure:
            error = EprigError(f"{failure.filename or 'A file'}: {failure.strerror or failure}.")
        except Exception as bug:  # its outputs are off by now, and the rest of the rig is sound
            log.exception("%s failed", job.name)
            error = EprigError(f"{job.name} failed unexpectedly: {bug!r}.", "See the log.")
        # An abort is how an open-ended recording is meant to end.
        ended_by_hand = isinstance(error, Stopped) and job.name == Record.do
        if job.is_run or (error and not ended_by_hand):
            kind = "run_ended" if job.is_run else "command_failed"
            self._log(job, kind, name=job.name, message=error.message if error else None)
        job.finish(error)

    def _perform(self, job: Job, steps: list[PlannedStep]) -> None:
        stage = RigStage(job, self._parts)
        saved: Table = {}
        for number, planned in enumerate(steps, 1):
            job.wait(0)
            job.hold(
                "Paused, until `eprig resume` or a console resumes it.", lambda: not job.paused
            )
            stage.scope = {**planned.bindings, **saved}
            try:
                step = self._build(planned, saved | {"live": stage.live()})
            except InputError as error:
                # The file passed its check, so a measurement is at fault and not the input.
                message = f"Step {number} cannot run. {error.message}"
                raise EprigError(message, error.remedy) from None
            job.begin_step(number, step.do, step.describe(), step.needs().duration_s)
            if job.is_run:
                job.tell(f"[{number}/{len(steps)}] {step.describe()}")
                self._log(job, "step_started", number=number, do=step.do, settings=vars(step))
            result = stage.perform(step)
            if summary := step.summarise(result):
                job.tell(summary)
            self._log(job, "step_ended", number=number, do=step.do, result=_portable(result))
            job.results.append({"do": step.do, "save_as": planned.save_as or None, **result})
            if planned.save_as:
                saved[planned.save_as] = result

    def _build(self, planned: PlannedStep, results: Scope) -> Step:
        problems: list[Problem] = []
        if (step := planned.build(results, problems)) is None:
            raise InputError(" ".join(problem.message for problem in problems))
        if objections := list(self._parts.inspector.objections_to(step, step.needs())):
            message = " ".join(dict.fromkeys(objection.message for objection in objections))
            self._parts.journal.add("refused", message=message)
            raise type(objections[0])(message, objections[0].remedy)
        return step

    def _log(self, job: Job, kind: str, **details: Any) -> None:
        self._parts.journal.add(kind, job=job.id, by=job.commander, **details)


def _portable(result: Table) -> Table:
    """An experiment's folder may move, so its log names records without it."""
    if "path" not in result:
        return result
    rest = {key: value for key, value in result.items() if key != "path"}
    return rest | {"record": result["path"].rpartition("/")[2]}
