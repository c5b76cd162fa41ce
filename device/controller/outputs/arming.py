"""The controller's side of every arming: what it must be able to do before the guard is asked."""

import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from typing import Protocol, cast

from eprig.device.controller.acquisition.journal import Journal
from eprig.device.controller.acquisition.recorder import DISK_REMEDY, Recorder
from eprig.device.controller.acquisition.sampling import STALLED_S, Acquisition
from eprig.device.controller.outputs.guard_link import GUARD_ABANDONED, GUARD_LOST, GuardLink
from eprig.device.controller.pc import monitor as pc
from eprig.device.rig.rig_file import PcLimits
from eprig.hal.errors import EprigError, Refused, Stopped
from eprig.hal.instruments import Train
from eprig.hal.safety.guard import RESET_REMEDY
from eprig.hal.safety.rulebook import refuse
from eprig.hal.safety.state import Burn, Finding
from eprig.hal.safety.wire import GUARD_ENDING, Arm, GuardEvent, LatestReadings, OutputEnded


class OutputHolder(Protocol):
    """The job for which an output is armed."""

    wanted_at: float
    alive_at: float  # when its thread last ran
    energised: bool

    @property
    def commander(self) -> str: ...

    def excused(self) -> AbstractContextManager[None]:
        """While it waits for the guard, it does not count as stalled."""


@dataclass
class Arming:
    ticket: int
    job: OutputHolder
    started_at: float | None = None
    ended: OutputEnded | None = None

    @property
    def outcome(self) -> OutputEnded:
        """How it ended. Ask once it has."""
        assert self.ended
        return self.ended


class Outputs:
    def __init__(
        self,
        guard: GuardLink,
        acquisition: Acquisition,
        recorder: Recorder,
        journal: Journal,
        monitor: pc.PcMonitor,
        limits: PcLimits,
        last_ticket: int = 0,
    ) -> None:
        self.on_news: Callable[[], None] = lambda: None
        self.broken: Finding | None = None  # no reset brings a dead thread back
        self._guard = guard
        self._acquisition = acquisition
        self._recorder = recorder
        self._journal = journal
        self._monitor = monitor
        self._limits = limits
        self._tickets = itertools.count(last_ticket + 1)
        self._armings: dict[int, Arming] = {}
        self._stopped_by = "someone"
        guard.supervise(self._take_event, self._objection)

    def interruption(self, since: float) -> EprigError | None:
        """The stop or trip that has come since a monotonic time."""
        with self._guard.changed:
            if self._guard.status["stopped_at"] < since:
                return None
            return self.tripped() or Stopped(f"Stopped by {self._stopped_by}.")

    def lost_guard_ended(self, job: OutputHolder) -> bool:
        """Whether the guard's own end, as at a power-off, is what stopped a job."""
        status = self._guard.status
        if status["stopped_at"] < job.wanted_at:
            return False
        if status["trip"]:
            return status["trip"]["cause"] in (GUARD_LOST.cause, GUARD_ABANDONED.cause)
        return self._stopped_by == GUARD_ENDING

    def tripped(self) -> Refused | None:
        status = self._guard.status
        if not (trip := status["trip"]):
            return None
        said = [trip["message"], status["alarm"] if status["alarm"] != trip["message"] else None]
        message = " ".join(["The guard is tripped.", *filter(None, said)])
        urgent = status["alarm"] and "emergency stop" not in trip["remedy"]
        steps = ["Press the emergency stop." if urgent else "", trip["remedy"], RESET_REMEDY]
        return Refused(message, " ".join(filter(None, steps)))

    @property
    def readings(self) -> LatestReadings:
        return self._guard.status["readings"]

    def burn_ended_at(self) -> float | None:
        """The monotonic time at which this experiment's last burn ended."""
        return self._guard.status["burn_ended_at"]

    def break_down(self, why: Finding) -> None:
        self.broken = self.broken or why
        self._guard.trip(why)

    def require_disk(self) -> None:
        free_mb = self._monitor.state.disk_free_mb
        if free_mb is not None and free_mb < self._limits.disk_reserve_mb:
            raise Refused(f"The disk has only {free_mb:.0f} MB left.", "Free some space.")

    @contextmanager
    def armed(self, settings: Burn | Train, job: OutputHolder) -> Iterator[Arming]:
        """However the block is left, the output is off by then."""
        self.admit(settings)
        arming = Arming(next(self._tickets), job)
        self._armings[arming.ticket] = arming
        why = Finding("cancelled", "The step ended.")
        try:
            with job.excused():
                self._guard.call(_arm_request(settings, arming.ticket, job.wanted_at))
            yield arming
        except EprigError as error:
            why = Finding("cancelled", error.message)
            raise
        finally:
            try:
                self.cancel(arming, why)
            finally:
                del self._armings[arming.ticket]
            # This outranks whatever else ended the block, such as an abort.
            if arming.ended and not arming.ended["confirmed_off"]:
                raise self.tripped() or Refused(
                    "The stop was not confirmed: OUTPUT MAY STILL BE ON.",
                    "Press the emergency stop.",
                )

    def fire(self, arming: Arming, confirmed: bool) -> None:
        # An arming that ended a moment ago has an event, which says why.
        with suppress(Refused), arming.job.excused():
            self._guard.call({"command": "fire", "ticket": arming.ticket, "confirmed": confirmed})

    def cancel(self, arming: Arming, why: Finding) -> None:
        if arming.ended is None:
            with suppress(Refused), arming.job.excused():
                self._guard.call(
                    {"command": "cancel", "ticket": arming.ticket, "why": why.as_cause()}
                )

    def admit(self, settings: Burn | Train) -> None:
        if tripped := self.tripped():
            raise tripped
        refuse(filter(None, [self.broken]))
        state = self._monitor.state
        refuse(pc.OUTPUT_RULES.findings(state, self._limits))
        if isinstance(settings, Burn):
            refuse(pc.BURN_RULES.findings(state, self._limits, settings.duration_s))
        self.require_disk()
        if failure := self._recorder.failure or self._journal.failure:
            raise Refused(failure, f"No output starts unrecorded. {DISK_REMEDY}")
        if failure := self._acquisition.trouble:
            raise Refused(failure, "No output starts unrecorded.")

    def _objection(self) -> Finding | None:
        now = time.monotonic()
        if self._acquisition.stalled:
            message = f"No samples came for {STALLED_S:g} s. {self._acquisition.failure or ''}"
            return Finding("acquisition_stalled", message.strip(), "Check the DAQ and its cable.")
        if any(now - each.job.alive_at > STALLED_S for each in list(self._armings.values())):
            message = "The step that holds an output stopped running."
            return Finding("step_stalled", message, "Look for what overloaded the PC.")
        return next(iter(pc.OUTPUT_RULES.findings(self._monitor.state, self._limits)), None)

    def _take_event(self, event: GuardEvent) -> None:
        details = {key: value for key, value in event.items() if key not in ("kind", "at")}
        arming = self._armings.get(cast(int, details.get("ticket", 0)))
        if arming and event["kind"] == "armed":
            details["by"] = arming.job.commander
        self._journal.append(event["kind"], details, at=event["at"])
        if event["kind"] == "stop":
            self._stopped_by = event["by"]
        elif arming and event["kind"] in ("rf_started", "train_started"):
            arming.started_at, arming.job.energised = event["at"], True
        elif arming and "outcome" in event:
            arming.ended = cast(OutputEnded, event)
        if event["kind"] != "rf_reading":
            self.on_news()


def _arm_request(settings: Burn | Train, ticket: int, wanted_at: float) -> Arm:
    request: Arm = {"command": "arm", "ticket": ticket, "wanted_at": wanted_at}
    if isinstance(settings, Burn):
        request["burn"] = {"power_w": settings.power_w, "duration_s": settings.duration_s}
    else:
        request["train"] = {
            "onsets_ms": list(settings.onsets_ms),
            "current_ma": settings.current_ma,
            "width_ms": settings.width_ms,
            "biphasic": settings.biphasic,
        }
    return request
