"""One trial: bring the rig to its phase, strike, wait, mend everything, and bring it back."""

import itertools
import shutil
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

from benchmarks.virtual_faults.duties import Scene
from benchmarks.virtual_faults.oracle import STATUS_LAG_S, Failure, Kind, Oracle
from benchmarks.virtual_faults.plan import HOME_DELETED, PROCESS_FAULTS, Phase, Plan, Strike, deal
from benchmarks.virtual_faults.station import Command, Station
from benchmarks.virtual_faults.truth import CONTROLLER, GUARD, Truth
from tests.support.virtual import VirtualPc
from tests.support.virtual.processes import Process

LOOK_S = 0.05
COMMAND_S = 1.5  # a command that faults hold up for longer is left to itself
LONGEST_HOLD_S = 0.5
LONG_HOLD_S = 2.5  # in one trial of ten, so that the slow rules fire too
QUIET_S = 0.9  # longer than from a request to RF
RECOVERY_S = 40.0
RETRY_S = 0.5


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    failures: tuple[Failure, ...]
    story: tuple[tuple[float, str], ...]
    struck: tuple[str, ...]
    was_on: bool
    claims: int
    slowest_s: float
    simulated_s: float


def run_trial(seed: int, folder: Path, plan: Plan | None = None) -> Outcome:
    """The seed decides every race and, unless one is given, the plan."""
    with VirtualPc(seed, tissue=False) as pc, Truth(pc) as truth:
        began_at, oracle = time.monotonic(), Oracle(truth)
        station = Station(folder, truth, oracle)
        station.start_emulators(seed)
        plan = plan or deal(seed, sorted(truth.faults.descriptions))
        trial = Trial(plan, pc, station, oracle)
        try:
            trial.run()
        except Unready as error:
            oracle.fail(Kind.BROKE, str(error))
        for crash in pc.crashes:
            truth.tell(crash)
            oracle.fail(Kind.BROKE, f"{crash.partition(':')[0]}: {crash.splitlines()[-1]}")
        oracle.conclude(station.data, time.time() - time.monotonic())
        return Outcome(
            plan=plan,
            failures=tuple(oracle.failures),
            story=tuple((at - began_at, text) for at, text in truth.story),
            struck=tuple(trial.struck),
            was_on=bool(truth.spells),
            claims=len(oracle.claims),
            slowest_s=oracle.slowest_s,
            simulated_s=time.monotonic() - began_at,
        )


class Unready(Exception):
    """With no fault left, the rig did not do as it was asked."""


def _within(patience_s: float, condition: Callable[[], object], pause_s: float = LOOK_S) -> bool:
    deadline = time.monotonic() + patience_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(pause_s)
    return True


def _before_a_write(
    process: Process, spared: int, counts: Callable[[], bool], act: Callable[[], None]
) -> None:
    """Acts between the process's decision to write and the write, or else after a while."""
    done, writes = threading.Event(), itertools.count()

    def count_write() -> None:
        if counts() and next(writes) == spared and not done.is_set():
            done.set()
            act()

    process.before_write = count_write
    if not done.wait(QUIET_S):
        done.set()
        act()


class Trial:
    def __init__(self, plan: Plan, pc: VirtualPc, station: Station, oracle: Oracle) -> None:
        self.struck: list[str] = []
        self._plan, self._pc, self._station, self._oracle = plan, pc, station, oracle
        self._truth = station.truth
        self._random = Random(f"operator {plan.seed}")
        self._faults_since: dict[str, float] = {}
        self._frozen: list[Process] = []
        self._terminated: list[Process] = []
        self._helpers: list[threading.Thread] = []
        self._client: Command | None = None

    def run(self) -> None:
        for watch in (self._watch_outputs, self._watch_status):
            threading.Thread(target=watch, daemon=True).start()
        self._act_out_phase()
        for helper in self._helpers:
            helper.join()
        long_hold = self._random.random() < 0.1
        time.sleep(self._random.uniform(LOOK_S, LONG_HOLD_S if long_hold else LONGEST_HOLD_S))
        self._await_ends()
        self._mend()
        self._await_ends()
        self._bring_back()

    def _act_out_phase(self) -> None:
        phase = self._plan.phase
        if phase is Phase.START_UP:
            self._begin_strikes()
            self._then_ask(self._station.serve())
            return
        self._require(self._station.serve().succeeds(RECOVERY_S), "it did not start")
        self._ask_for_output()
        if phase is not Phase.ARMING:
            self._require(_within(5, lambda: self._truth.on, 0.005), "the output did not start")
        if phase is Phase.RESET:
            self._trip()
        elif phase is Phase.RESUME:
            self._crash()
        self._begin_strikes()
        if phase is Phase.SHUTDOWN:
            self._client = self._station.run("shutdown")
        elif phase is Phase.RESET:
            self._then_ask(self._station.run("reset"))
        elif phase is Phase.RESUME:
            self._client = self._station.serve("--resume")
            self._client.ended.wait(COMMAND_S)

    def _ask_for_output(self) -> None:
        self._client = self._station.ask_for(self._plan.output, as_protocol=self._plan.as_protocol)

    def _then_ask(self, command: Command) -> None:
        """Half of the operators go straight on to an output."""
        self._client = command
        if command.succeeds(COMMAND_S) and self._random.random() < 0.5:
            self._ask_for_output()

    def _trip(self) -> None:
        self._station.set_fault("emergency-stop")
        self._require(self._client.ended.wait(5), "the emergency stop did not end the command")
        self._station.set_fault("emergency-stop", clear=True)

    def _crash(self) -> None:
        time.sleep(self._random.uniform(0, 0.1))
        for name in (GUARD, CONTROLLER) if self._plan.both_crash else (CONTROLLER,):
            self._truth.newest(name).signal(signal.SIGKILL)
            self._truth.tell(f"{name} crashes")

    def _begin_strikes(self) -> None:
        self._helpers = [
            threading.Thread(target=self._strike, args=[s]) for s in self._plan.strikes
        ]
        if self._plan.stop_after_s is not None:
            self._helpers.append(threading.Thread(target=self._stop_later))
        for helper in self._helpers:
            helper.start()

    def _stop_later(self) -> None:
        if self._plan.strikes[0].in_start:
            _within(QUIET_S, lambda: self.struck, 0.01)
        time.sleep(self._plan.stop_after_s)
        if not self._station.run("stop").succeeds(COMMAND_S):
            threading.Thread(target=self._keep_stopping, daemon=True).start()

    def _keep_stopping(self) -> None:
        """As anyone would who is told that an output may be on, and can see that it is."""
        while self._truth.on:
            time.sleep(RETRY_S)
            self._station.run("stop").ended.wait()

    def _strike(self, strike: Strike) -> None:
        time.sleep(strike.after_s)
        if strike.fault in PROCESS_FAULTS:
            role = PROCESS_FAULTS[strike.fault][0][0]
            # While the rig starts, the process may be yet to come.
            if not _within(0.2, lambda: self._playing(role), 0.02):
                strike = replace(strike, fault=strike.otherwise)
        if strike.fault in PROCESS_FAULTS:
            self._strike_processes(strike)
        elif strike.fault == HOME_DELETED:
            self._note_strike(strike.fault)
            shutil.rmtree(self._station.home.folder, ignore_errors=True)
        else:
            self.struck.append(strike.fault)
            self._station.set_fault(strike.fault)
            if strike.lasts_s is not None:
                time.sleep(strike.lasts_s)
                self._station.set_fault(strike.fault, clear=True)

    def _strike_processes(self, strike: Strike) -> None:
        roles, number = PROCESS_FAULTS[strike.fault]
        targets = [process for role in roles if (process := self._playing(role))]

        def send() -> None:
            self._note_strike(strike.fault)
            for process in targets:
                process.signal(number)

        if strike.writes is None:
            send()
        else:
            counts = (lambda: self._truth.starting) if strike.in_start else (lambda: True)
            _before_a_write(targets[0], strike.writes, counts, send)
        if number == signal.SIGTERM:
            self._terminated += targets
        elif number == signal.SIGSTOP and strike.lasts_s is None:
            self._frozen += targets
        elif number == signal.SIGSTOP:
            time.sleep(strike.lasts_s)
            self._thaw(targets)

    def _playing(self, role: str) -> Process | None:
        if role != "client":
            return self._truth.newest(GUARD if role == "guard" else CONTROLLER)
        return self._client.process if self._client and self._client.process.alive else None

    def _note_strike(self, fault: str) -> None:
        self.struck.append(fault)
        self._truth.tell(f"FAULT: {fault}")

    def _thaw(self, processes: list[Process]) -> None:
        for process in self._random.sample(processes, len(processes)):
            if process.alive:
                self._truth.tell(f"{process.name} thaws")
                process.signal(signal.SIGCONT)
                time.sleep(self._random.uniform(0, 0.02))

    def _mend(self) -> None:
        self._station.set_fault("all", clear=True)
        self._thaw(self._frozen)

    def _await_ends(self) -> None:
        time.sleep(LOOK_S)
        while self._oracle.awaits_an_end:
            time.sleep(LOOK_S)

    def _bring_back(self) -> None:
        """Does what an operator would, and then watches that nothing starts."""
        ending = [*self._terminated]
        ending += [c.process for c in self._station.commands if c.name in _BRIEF_COMMANDS]
        if not _within(RECOVERY_S, lambda: not any(each.alive for each in ending)):
            raise Unready(f"{next(each.name for each in ending if each.alive)} hangs")
        self._require(_within(RECOVERY_S, self._try_to_get_ready, RETRY_S), "it never came back")
        time.sleep(QUIET_S)
        if self._truth.on:
            self._require(_within(RECOVERY_S, self._try_to_stop, RETRY_S), "stop kept failing")

    def _try_to_get_ready(self) -> bool:
        station, controller = self._station, self._truth.newest(CONTROLLER)
        if not controller:
            resumable = any(station.data.glob("*/experiment.json"))
            if not station.serve(*["--resume"] * resumable).succeeds(RECOVERY_S):
                return False
        elif not station.home.controller_socket.exists():
            controller.signal(signal.SIGTERM)  # its home is gone, so no command reaches it
            return False
        if not (status := station.status()):
            return False
        return not status["trip"] or station.run("reset").succeeds(RECOVERY_S)

    def _try_to_stop(self) -> bool:
        return self._station.run("stop").succeeds(RECOVERY_S)

    def _watch_outputs(self) -> None:
        while True:
            time.sleep(LOOK_S)
            if self._truth.on or self._oracle.awaits_an_end:
                self._oracle.look(self._scene())
            else:
                self._faults_since.clear()

    def _scene(self) -> Scene:
        now, earlier = time.monotonic(), self._faults_since
        active = self._truth.faults.active
        if HOME_DELETED in self.struck and not self._station.home.guard_socket.exists():
            active.append(HOME_DELETED)
        self._faults_since = {name: earlier.get(name, now) for name in active}
        return Scene(
            faults=self._faults_since,
            ever=set(self.struck),
            ordered_off_at=self._station.ordered_off_at,
            guard_runs=any(each.running for each in self._pc.living(GUARD)),
            controller_runs=any(each.running for each in self._pc.living(CONTROLLER)),
        )

    def _watch_status(self) -> None:
        while True:
            time.sleep(0.2)
            now = time.monotonic()
            long_on = any(spell.on_at < now - STATUS_LAG_S for spell in self._truth.on.values())
            if long_on and (status := self._station.status()):
                self._oracle.hear_status(status, now)

    @staticmethod
    def _require(done: bool, otherwise: str) -> None:
        if not done:
            raise Unready(otherwise)


_BRIEF_COMMANDS = ("eprig stop", "eprig serve", "eprig reset", "eprig shutdown")
