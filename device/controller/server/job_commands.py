"""The commands that start, steer and stop jobs."""

import time

from eprig.device.client.replies import Done, JobReport, ResetReply
from eprig.device.controller.acquisition.journal import Journal
from eprig.device.controller.jobs.job import Job, Session
from eprig.device.controller.jobs.runner import Jobs
from eprig.device.controller.outputs.arming import Outputs
from eprig.device.controller.outputs.guard_link import GuardLink
from eprig.device.controller.server.requests import LONGEST_WAIT_S, bounded, command
from eprig.device.protocol.plan import Table
from eprig.hal.errors import InputError, Stopped
from eprig.hal.safety.wire import StopReply


class JobCommands:
    def __init__(self, jobs: Jobs, guard: GuardLink, outputs: Outputs, journal: Journal) -> None:
        self._jobs = jobs
        self._guard = guard
        self._outputs = outputs
        self._journal = journal

    @command
    def stop(self, session: Session) -> StopReply:
        try:
            return self._guard.stop(session.name)
        finally:
            self._jobs.stop_all(self._outputs.tripped() or _by("Stopped", session))

    @command
    def reset(self, session: Session) -> ResetReply:
        trip = self._guard.status["trip"]
        if trip:
            self._jobs.end_interrupted()
            self._guard.reset()
            self._journal.add("reset", cause=trip["cause"], by=session.name)
        return {"cleared": trip["cause"] if trip else None}

    @command
    def start(
        self,
        session: Session,
        *,
        step: Table,
        yes: bool = False,
        tethered: bool = True,
        sent_at: float | None = None,
    ) -> JobReport:
        wanted_at = self._wanted_at(session, sent_at)
        return self._jobs.start_step(session, step, yes, tethered, wanted_at).describe(session)

    @command
    def run(
        self,
        session: Session,
        *,
        text: str,
        source: str = "protocol",
        parameters: Table | None = None,
        yes: bool = False,
        tethered: bool = True,
        sent_at: float | None = None,
    ) -> JobReport:
        wanted_at = self._wanted_at(session, sent_at)
        job = self._jobs.start_run(
            session, text, source[:200], parameters or {}, yes, tethered, wanted_at
        )
        return job.describe(session)

    @command
    def follow(
        self,
        session: Session,
        *,
        job: int | None = None,
        revision: int = -1,
        told: int = 0,
        wait_s: float = 0.0,
    ) -> JobReport:
        return self._jobs.find(job).follow(session, revision, told, bounded(wait_s))

    @command
    def answer(self, session: Session, *, job: int, question: int, yes: bool) -> Done:
        self._jobs.find(job).answer(session, question, yes)
        return {}

    @command
    def attach(self, session: Session, *, job: int | None = None, yes: bool = False) -> JobReport:
        found = self._jobs.find(job)
        self._jobs.attach(session, found, yes)
        return found.describe(session)

    @command
    def pause(self, session: Session, *, job: int | None = None) -> JobReport:
        return self._set_paused(session, self._running(job), True)

    @command
    def resume(self, session: Session, *, job: int | None = None) -> JobReport:
        found = self._running(job)
        if found.has_outputs and (tripped := self._outputs.tripped()):
            raise tripped
        if found.held:
            found.wanted_at = self._wanted_at(session, None)
        return self._set_paused(session, found, False)

    @command
    def abort(self, session: Session, *, job: int | None = None) -> JobReport:
        found = self._running(job) if job is None else self._jobs.find(job)
        found.abort(_by("Aborted", session), end_recording=True)
        found.finished.wait(LONGEST_WAIT_S)
        return found.describe(session)

    def _wanted_at(self, session: Session, sent_at: float | None) -> float:
        """When a request was asked for. Any stop since then refuses it.

        A client that does not say may have been waiting, for this or an earlier reply, for as
        long as the controller was held up.
        """
        if sent_at is not None and sent_at <= time.monotonic():
            return sent_at
        return min(session.sent_after, self._guard.held_up_at())

    def _running(self, job_id: int | None) -> Job:
        job = self._jobs.find(job_id)
        if job.finished.is_set():
            raise InputError(f"{job.name} has already ended.")
        return job

    def _set_paused(self, session: Session, job: Job, paused: bool) -> JobReport:
        job.paused = paused
        job.wake()
        self._journal.add("paused" if paused else "resumed", job=job.id, by=session.name)
        return job.describe(session)


def _by(what: str, session: Session) -> Stopped:
    return Stopped(f"{what} by {session.name}.")
