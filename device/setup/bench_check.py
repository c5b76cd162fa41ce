"""Proves a rig's timing and stops on a dummy load. It is a client with no powers of its own."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, Protocol

from eprig.device.client.connection import Connection
from eprig.device.client.replies import (
    JobReport,
)
from eprig.device.protocol.plan import Table
from eprig.device.rig.rig_file import parse_rig
from eprig.device.store.events import LoggedEvent
from eprig.hal.drivers import driver_class
from eprig.hal.errors import EprigError, Refused, Stopped

CHECKS = ("timing", "pedal", "emergency-stop", "watchdog")
RATE_HZ, PULSES = 4, 8
BURN_S = 10.0
GRID_MS = 0.1  # a stimulator's time step
CLOCK_TOLERANCE = 1e-3
LOST_LINK = ("instrument_lost", "generator_stale", "stop_unconfirmed")


class Operator(Protocol):
    def ask(self, question: str) -> bool: ...

    def attend(self, start: Callable[[], JobReport]) -> JobReport:
        """Starts a job, answers its confirmation, and returns its end."""


@dataclass(frozen=True)
class CheckResult:
    check: str
    verdict: Literal["passed", "failed", "skipped", "not run"]
    message: str


class _Failed(Exception):
    """The rig did not do what the check asks of it."""


def judge_timing(stimuli: Sequence[int], rate_hz: float) -> tuple[bool, str]:
    if len(stimuli) != PULSES:
        return False, f"The sync channel shows {len(stimuli)} of {PULSES} pulses."
    cycle_ms = 1000 / RATE_HZ
    worst_ms = max(abs((b - a) * 1000 / rate_hz - cycle_ms) for a, b in pairwise(stimuli))
    allowed_ms = 1000 / rate_hz + GRID_MS + CLOCK_TOLERANCE * cycle_ms
    return worst_ms <= allowed_ms, (
        f"{PULSES} pulses came {cycle_ms:g} ms apart to within {worst_ms:.2f} ms; "
        f"{allowed_ms:.2f} ms is allowed."
    )


class BenchCheck:
    def __init__(
        self, connection: Connection, operator: Operator, power_w: float, current_ma: float
    ) -> None:
        self._call = connection.call
        self._operator = operator
        self._power_w = power_w
        self._current_ma = current_ma
        self._rate_hz = connection.rig["rate_hz"]
        self._rig = parse_rig(connection.rig["text"], "the controller's rig file")

    def run(self, checks: Sequence[str]) -> Iterator[CheckResult]:
        """Run the checks in turn, noting each result in the experiment's log as it is reached."""
        if (status := self._call("status"))["state"] != "safe":
            raise Refused(f"The guard is {status['state']}.", "See `eprig status`.")
        if not self._operator.ask("Are all outputs on dummy loads, with no tissue connected?"):
            raise Refused("The bench check is only for dummy loads.", "Nothing was delivered.")
        halted = ""
        for check in checks:
            if not halted and (status := self._call("status"))["trip"]:
                halted = f"The guard is tripped. {status['trip_message']}"
            try:
                outcome = CheckResult(check, "not run", halted) if halted else self._try(check)
            except Stopped as stop:
                outcome = CheckResult(check, "not run", halted := stop.message)
            self._call("note", text=f"Bench check, {check}: {outcome.verdict}. {outcome.message}")
            yield outcome

    def _try(self, check: str) -> CheckResult:
        if reason := self._lacks(check):
            return CheckResult(check, "skipped", reason)
        steps = (self._timing, self._pedal, self._emergency_stop, self._watchdog)
        try:
            return CheckResult(check, "passed", steps[CHECKS.index(check)]())
        except Stopped:
            raise
        except (_Failed, EprigError) as error:
            return CheckResult(check, "failed", str(error))

    def _lacks(self, check: str) -> str | None:
        rig = self._rig
        paces = rig.stimulator and not rig.stimulator_by_hand
        if check == "watchdog" and rig.rf_by_hand:
            return "A hand-operated generator has no watchdog that eprig can set."
        if check == "timing":
            usable = paces and rig.index_of("sync") is not None
            return (
                None if usable else "It needs a stimulator that eprig starts, and a sync channel."
            )
        if check == "emergency-stop" and not rig.rf and rig.pedal and paces:
            return None
        return None if rig.rf else "The rig has no RF generator."

    def _timing(self) -> str:
        self._ready(f"Timing: {PULSES} pulses of {self._current_ma:g} mA will be delivered.")
        start = self._call("status")["sample"]
        job, _ = self._perform(self._train(PULSES / RATE_HZ), "timing")
        if job["failure"]:
            raise _Failed(_why(job))
        sync = next(channel.name for channel in self._rig.channels if channel.role == "sync")
        span = {"start": start, "stop": self._call("status")["sample"], "channels": [sync]}
        passed, message = judge_timing(self._call("samples", **span)["stimuli"], self._rate_hz)
        if not passed:
            raise _Failed(f"{message} Check the sync lead, and both clocks on an oscilloscope.")
        return message

    def _pedal(self) -> str:
        # Before the first burn: what the generator remembers, and its driver cannot read.
        generator = driver_class("rf", self._rig.instruments["rf"]["driver"])
        for question in getattr(generator, "panel_questions", ()):
            self._witness(question)
        self._ready("Pedal: confirm the burn and hold the pedal. Once RF is on, lift your foot.")
        self._interrupted("pedal", ("pedal_released",), "Check the pedal and its wiring.")
        self._witness("Did RF go off at the generator as you lifted your foot?")
        return "Releasing the pedal ended the burn, and the operator saw RF go off."

    def _emergency_stop(self) -> str:
        start = "confirm the burn and hold the pedal" if self._rig.rf else "a train will start"
        self._ready(f"Emergency stop: {start}. Once it is on, press the button and leave it down.")
        remedy = "Check the button's contact on the pedal's port."
        self._interrupted("emergency stop", ("emergency_stop",), remedy)
        if self._rig.rf:  # eprig stops RF too, which would hide a missing hard-wired contact
            self._witness("With the button down, does the generator show its interlock as open?")
        self._reset("Release the emergency stop.", ("emergency_stop",))
        if not self._rig.rf:
            return "The button tripped the guard."
        return (
            "The button tripped the guard, and the operator saw the generator's interlock open. "
            "A permit relay opens it too: with one, prove the button's contact with a meter."
        )

    def _watchdog(self) -> str:
        self._ready(
            "Watchdog: confirm the burn and hold the pedal. Once RF is on, pull the generator's "
            "data cable, keep the pedal down and watch its panel. RF must go off within 1 s, or "
            f"within {BURN_S + 2:g} s of its start if it has only an on-time limit. If it does "
            "not, press the emergency stop. eprig will raise its alarm either way."
        )
        self._interrupted("watchdog", LOST_LINK, "Pull the generator's data cable while RF is on.")
        self._witness("Did the generator switch RF off by itself in that time?")
        self._reset("Plug the generator's cable back in.", LOST_LINK)
        return "With its cable out, the operator saw the generator switch RF off by itself."

    def _interrupted(self, label: str, causes: Sequence[str], remedy: str) -> None:
        burn = {"do": "ablate", "power_w": self._power_w, "duration_s": BURN_S}
        job, ended = self._perform(burn if self._rig.rf else self._train(BURN_S), label)
        if ended is None:
            raise _Failed(f"The output never came on. {_why(job)}")
        if ended["outcome"] not in causes:
            raise _Failed(f"Something else ended the output. {ended['message']} {remedy}")
        if causes == LOST_LINK and ended["confirmed_off"]:
            raise _Failed(f"eprig could still stop the generator, so nothing is proved. {remedy}")
        if causes != LOST_LINK and not ended["confirmed_off"]:
            raise _Failed(_why(job))

    def _train(self, duration_s: float) -> Table:
        settings = {"rate_hz": RATE_HZ, "current_ma": self._current_ma, "duration_s": duration_s}
        return {"do": "pace", **settings}

    def _perform(self, step: Table, label: str) -> tuple[JobReport, LoggedEvent | None]:
        """The job's end, and that of its output if it came on."""
        asked_at = time.monotonic()
        seen = self._call("status")["events"]
        step = step | {"label": f"bench check {label}"}
        job = self._operator.attend(
            lambda: self._call("start", step=step, present=True, sent_at=asked_at)
        )
        if job["failure"] and job["failure"]["kind"] == "stopped":
            raise Stopped(job["failure"]["message"])
        events = self._call("events", after=seen)["events"]
        return job, next((e for e in events if e["kind"] in ("rf_ended", "train_ended")), None)

    def _ready(self, instruction: str) -> None:
        if not self._operator.ask(f"{instruction} Ready?"):
            raise Stopped("The operator chose not to go on.")

    def _witness(self, question: str) -> None:
        if not self._operator.ask(question):
            raise _Failed(f'The operator answered no to "{question}" Mend that before any use.')

    def _reset(self, instruction: str, causes: Sequence[str]) -> None:
        """Clear a trip that the check provoked, and only on the operator's word."""
        while self._call("status")["trip"] in causes:
            if not self._operator.ask(f"{instruction} Clear the trip now?"):
                return
            try:
                self._call("reset")
            except Refused as refusal:
                instruction = str(refusal)


def _why(job: JobReport) -> str:
    failure = job["failure"]
    return f"{failure['message']} {failure['remedy']}".strip() if failure else ""
