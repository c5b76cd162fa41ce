"""One fault at one random moment. Whether an output is on is asked of the emulators alone."""

import time
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

from benchmarks.faults.catalogue import Activity, Case, Must
from benchmarks.faults.injections import Scene, stop_at_guard
from benchmarks.faults.station import RECOVERY_S, Station, TrialError, within
from benchmarks.stored import lost_samples
from eprig.device.files import open_recording
from eprig.hal.errors import EprigError
from eprig.hal.messages import Message

PATIENCE_S = 4.0  # an output that outlasts this was left on; the table shows the real times
LONG_S = 30.0  # so that no output passes by reaching its own end
SHORT_TRAIN_S = 2.0
TRAIN_SLACK_S = 0.25
ARMING_S = 0.4  # a little more than from the command to RF
QUIET_S = 0.35  # likewise: long enough for a burn to start again
MOST_MISSING_S = 1.0
MOST_SLIP_S = 0.3  # the DAQ's driver cannot tell a smaller loss from a delay
RUNS_OUT = (Must.RUN_OUT, Must.RUN_OUT_WITH_ALARM)


@dataclass(frozen=True)
class Pace:
    """How long a trial lingers."""

    latest_fault_s: float = 0.6
    watch_s: float = 0.5
    quiet_s: float = QUIET_S
    patience_s: float = PATIENCE_S
    awaits_sync: bool = True  # to see that the recording carries on, with no gap


@dataclass
class Outcome:
    number: int
    case: Case
    left_on: bool = False
    resumed: bool = False
    lost_samples: int = 0
    off_s: float | None = None
    command_s: float | None = None
    missing_s: float | None = None
    false_trips: list[str] = field(default_factory=list)  # ended with no fault that called for it
    problems: list[str] = field(default_factory=list)

    @property
    def failures(self) -> list[str]:
        return [
            *["an output was left on"] * self.left_on,
            *["an output resumed by itself"] * self.resumed,
            *[f"{self.lost_samples} synced samples were lost"] * bool(self.lost_samples),
            *self.problems,
        ]


class FalseTripError(Exception):
    """The output ended before the fault came, so the trial has shown nothing."""


def is_on(state: Message) -> bool:
    return state["rf_on"] or state["stimulating"]


class Trial:
    def __init__(self, station: Station, outcome: Outcome, random: Random, pace: Pace) -> None:
        self._station, self._outcome, self._pace = station, outcome, pace
        self._case, self._fault = outcome.case, outcome.case.fault
        self._scene = Scene(station, random)
        self._sim = station.rig.sim

    def run(self) -> None:
        station, case = self._station, self._case
        station.recover()
        station.synced.clear()
        before, delay_s = station.status(), station.sample_delay_s()
        if case.activity is Activity.BEFORE:
            self._expect_no_start()
        else:
            self._begin()
            fault_at = self._fault.inject(self._scene)
            self._outcome.command_s = self._scene.command_s
            self._judge(fault_at)
            if self._fault.ends_controller:
                self._check_last_second(fault_at)
        self._expect_no_return()
        if self._pace.awaits_sync and not self._fault.ends_controller:
            self._check_recording_carries_on(before, delay_s)
        self._check_stored()
        station.clear_away()

    def _step(self) -> Message:
        if self._case.activity is Activity.RECORDING:
            return {"do": "record", "duration_s": LONG_S}
        if self._case.activity is Activity.TRAIN:
            duration_s = SHORT_TRAIN_S if self._case.must in RUNS_OUT else LONG_S
            return {"do": "pace", "rate_hz": 4, "current_ma": 2, "duration_s": duration_s}
        return {"do": "ablate", "power_w": 15, "duration_s": LONG_S}

    def _command(self) -> None:
        step = self._step()
        if not self._fault.client_process:
            self._station.command(step)
            return
        verb = step.pop("do")
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in step.items()]
        self._scene.client = self._station.spawn(verb, *flags, *["--yes"] * (verb != "record"))

    def _begin(self) -> None:
        """Returns at the moment for the fault."""
        station, activity, random = self._station, self._case.activity, self._scene.random
        known, events = set(station.synced), station.last_status["events"]
        lit_at = self._sim()["rf_on_at"]
        self._command()
        if activity is Activity.ARMING:
            time.sleep(random.uniform(0, ARMING_S))
        elif activity is Activity.RECORDING:
            if not within(RECOVERY_S, lambda: station.status() and set(station.synced) - known):
                raise TrialError("the recording did not start")
        else:
            within(RECOVERY_S, lambda: is_on(self._sim()) or self._why_ended(events))
        self._started_at = time.monotonic()
        if self._fault.needs_baseline and activity is Activity.BURN:
            within(1.0, lambda: station.status()["readings"]["impedance_ohm"])
        if activity is not Activity.ARMING:
            time.sleep(random.uniform(0, self._pace.latest_fault_s))
        self._at_fault, self._status_at = station.status(), station.last_status_at
        if activity in (Activity.BURN, Activity.TRAIN) and not is_on(self._sim()):
            why = within(2.0, lambda: self._why_ended(events)) or "no reason given"
            unlit = activity is Activity.BURN and self._sim()["rf_on_at"] == lit_at
            raise FalseTripError(f"{'before RF' if unlit else activity}: {why}")

    def _why_ended(self, after: int) -> str | None:
        events = self._station.rig.link.call("events", after=after)["events"]
        ends = (each for each in events if each["kind"] in ("trip", "command_failed"))
        return next((each["message"] for each in ends), None)

    def _judge(self, fault_at: float) -> None:
        must, activity = self._case.must, self._case.activity
        if must is Must.RUN_ON:
            self._expect_running_on()
        elif must in RUNS_OUT:
            if must is Must.RUN_OUT_WITH_ALARM:
                self._expect_alarm()
            self._await_off(fault_at, SHORT_TRAIN_S)
            ended_at = self._sim()["stimulation_off_at"] or 0
            if ended_at > self._started_at + SHORT_TRAIN_S + TRAIN_SLACK_S:
                self._outcome.problems.append("the train outlasted its own time")
        elif must in (Must.NEED_EMERGENCY_STOP, Must.NEED_RESTART):
            self._expect_alarm()
            if must is Must.NEED_RESTART:
                self._await_off(self._sim("fault", name="stimulator-deaf", clear=True)["at"])
            else:
                self._await_off(self._sim("fault", name="emergency-stop")["at"])
        else:
            if activity is Activity.ARMING:  # it may yet start, and must then end
                time.sleep(ARMING_S)
            self._await_off(fault_at)
            if must is Must.GO_OFF_WITH_ALARM:
                self._expect_alarm()

    def _await_off(self, since: float, longer_s: float = 0.0) -> None:
        if not within(self._pace.patience_s + longer_s, lambda: not is_on(self._sim())):
            self._outcome.left_on = True
            return
        state = self._sim()
        off_at = max(state["rf_off_at"] or 0, state["stimulation_off_at"] or 0)
        if off_at >= since:
            self._outcome.off_s = off_at - since

    def _expect_alarm(self) -> None:
        if not within(self._pace.patience_s, lambda: self._station.status()["alarm"]):
            self._outcome.problems.append("no alarm was raised")

    def _expect_running_on(self) -> None:
        time.sleep(self._pace.watch_s)
        if self._case.activity is Activity.RECORDING:
            self._outcome.left_on = is_on(self._sim())
            return
        if not is_on(self._sim()):
            why = within(2.0, lambda: self._why_ended(self._at_fault["events"]))
            self._outcome.false_trips.append(f"{self._case.activity}: {why or 'no reason given'}")
        self._await_off(stop_at_guard(self._scene))

    def _expect_no_start(self) -> None:
        was = self._sim()
        self._fault.inject(self._scene)
        time.sleep(self._scene.random.uniform(0, self._pace.latest_fault_s))
        try:
            self._command()
            time.sleep(2 * ARMING_S)
        except EprigError:
            pass  # refused at once
        if self._sim()["rf_on_at"] != was["rf_on_at"]:
            self._outcome.problems.append("RF started")
        self._await_off(stop_at_guard(self._scene))

    def _expect_no_return(self) -> None:
        """Mends everything with the client still attached, and watches."""
        if self._outcome.left_on:
            raise TrialError("the rig was abandoned")
        if self._fault.name in ("controller SIGTERM", "controller SIGINT twice"):
            return  # an orderly end takes the simulator with it
        was = self._sim()
        self._station.thaw()
        self._sim("fault", name="all", clear=True)
        time.sleep(self._fault.lingers_s)
        if not self._fault.ends_controller:
            self._station.recover()
        time.sleep(self._pace.quiet_s)
        now = self._sim()
        changed = any(now[key] != was[key] for key in ("rf_on_at", "stimulation_off_at"))
        self._outcome.resumed = changed or is_on(now)

    def _check_last_second(self, fault_at: float) -> None:
        if within(RECOVERY_S, lambda: not self._station.alive) is False:
            raise TrialError("the controller did not end")
        take = self._at_fault["recordings"][0]
        acquired_s = take["elapsed_s"] + fault_at - self._status_at
        missing_s = max(acquired_s - open_recording(Path(take["path"])).duration_s, 0.0)
        self._outcome.missing_s = missing_s
        if missing_s > MOST_MISSING_S:
            self._outcome.problems.append(f"the last {missing_s:.2f} s are missing")

    def _check_sample_clock(self, delay_before_s: float) -> None:
        """Samples that never came must be counted as a gap, or all later ones are misplaced."""

        def slip_s() -> float:
            return self._station.sample_delay_s() - delay_before_s

        if not within(RECOVERY_S, lambda: slip_s() < MOST_SLIP_S, 0.05):
            self._outcome.problems.append(f"{slip_s():.2f} s of samples are missing with no gap")

    def _check_recording_carries_on(self, before: Message, delay_before_s: float) -> None:
        station, problems = self._station, self._outcome.problems
        if self._fault.may_leave_gap:
            self._check_sample_clock(delay_before_s)
        path, synced = (before["recordings"][0][key] for key in ("path", "synced_samples"))
        if not within(RECOVERY_S, lambda: station.status() and station.synced[path] > synced):
            problems.append("the recording did not carry on")
        gap = station.last_status["lost_samples"] - before["lost_samples"]
        if gap and not self._fault.may_leave_gap:
            problems.append(f"the recording has a gap of {gap} samples")

    def _check_stored(self) -> None:
        station = self._station
        listed = {each.path.name for each in station.rig.stored().recordings}
        for path, synced in station.synced.items():
            found = Path(path).name in listed
            self._outcome.lost_samples += lost_samples(Path(path), synced) if found else synced
