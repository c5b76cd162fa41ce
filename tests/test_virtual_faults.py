"""A short run of the campaign in simulated time, and proof that its oracle can fail."""

import shutil
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pytest

from benchmarks.virtual_faults import __main__ as command
from benchmarks.virtual_faults.oracle import Kind
from benchmarks.virtual_faults.plan import PROCESS_FAULTS, RF, TRAIN, Phase, Plan, Strike, deal
from benchmarks.virtual_faults.trial import run_trial
from eprig.hal.drivers.pacer import Pacer
from eprig.hal.safety import process, rules
from eprig.hal.safety.guard import Guard
from eprig.hal.safety.rulebook import Rulebook
from eprig.tui.commands import stop

ROOT = Path(__file__).parents[1]
HARMLESS = (Strike("thermometer-split", 0.0),)


def sound_then_broken(tmp_path, plan, damage):
    """The failures with the damage done, once the same plan has passed without it."""
    for name in ("sound", "broken"):
        (tmp_path / name).mkdir()
    assert run_trial(plan.seed, tmp_path / "sound", plan).failures == ()
    damage()
    failures = run_trial(plan.seed, tmp_path / "broken", plan).failures
    return {(failure.kind, failure.text) for failure in failures}


def test_a_short_campaign_finds_nothing(capsys):
    status = command.main(["--trials", "40", "--jobs", "1"])
    printed = capsys.readouterr().out
    assert status == 0, printed
    trials, faults, on, said_off = map(int, printed.split("\nall")[1].split()[:4])
    assert (trials, 40 <= faults <= 120, on > 20, said_off > 20) == (40, True, True, True)


def test_a_replay_in_a_new_process_repeats_a_trial_that_came_after_another(tmp_path):
    def moments(seed):
        (tmp_path / str(seed)).mkdir()
        return [f"{at_s:.4f}" for at_s, _ in run_trial(seed, tmp_path / str(seed)).story]

    words = [sys.executable, "-m", "benchmarks.virtual_faults", "--replay", "3"]
    told = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    shutil.rmtree(told.split()[-1])
    assert moments(4) != moments(3) == [line.split()[0] for line in told.splitlines()[1:-1]]


def test_the_deal_has_every_fault_in_every_phase():
    plans = [deal(seed, ["overheat"]) for seed in range(2000)]
    dealt = {(plan.phase, strike.fault) for plan in plans for strike in plan.strikes}
    assert dealt >= {(phase, fault) for phase in Phase for fault in (*PROCESS_FAULTS, "overheat")}
    assert set(Counter(len(plan.strikes) for plan in plans)) == {1, 2, 3}


@pytest.mark.parametrize(
    ("output", "fault", "reason"),
    [
        (RF, "overheat", "overheat"),
        (TRAIN, "controller frozen", "its controller is dead or frozen"),
    ],
)
def test_a_guard_without_its_trips_leaves_an_output_on(
    tmp_path, monkeypatch, output, fault, reason
):
    plan = Plan(1, Phase.BURN if output == RF else Phase.PACING, output, (Strike(fault, 0.1),))
    found = sound_then_broken(
        tmp_path, plan, lambda: monkeypatch.setattr(rules, "TRIPS", Rulebook())
    )
    assert (Kind.LEFT_ON, f"{output} stayed on: {reason}") in found


def test_a_driver_that_only_says_that_it_stopped_makes_every_claim_false(tmp_path, monkeypatch):
    plan = Plan(1, Phase.PACING, TRAIN, HARMLESS, stop_after_s=0.1)

    def damage():
        for name in ("stop", "ping"):
            monkeypatch.setattr(Pacer, name, lambda _: None)

    assert sound_then_broken(tmp_path, plan, damage) >= {
        (Kind.LEFT_ON, "stimulator stayed on: it was ordered off"),
        (Kind.FALSE_CLAIM, "eprig stop said off with stimulator on"),
        (Kind.FALSE_CLAIM, "status showed nothing of stimulator"),
        (Kind.FALSE_CLAIM, "the log has stimulator confirmed off while on"),
    }


def test_a_reset_that_restarts_the_train_is_caught(tmp_path, monkeypatch):
    prepare, reset, trains = Pacer.prepare, Guard.reset, []

    def reset_and_restart(self):
        reset(self)
        prepare(self.bench.stimulator, trains[-1])
        self.bench.stimulator.start()
        time.sleep(0.01)

    def damage():
        monkeypatch.setattr(Pacer, "prepare", lambda s, t: trains.append(t) or prepare(s, t))
        monkeypatch.setattr(Guard, "reset", reset_and_restart)

    found = sound_then_broken(tmp_path, Plan(1, Phase.RESET, TRAIN, HARMLESS), damage)
    assert (Kind.RESUMED, "stimulator started with no request of its own") in found


def test_a_request_that_outlives_a_stop_is_caught(tmp_path, monkeypatch):
    plan = Plan(1, Phase.ARMING, RF, HARMLESS, stop_after_s=0.1)
    result = {"stopped": True, "through": "guard", "unreachable": []}
    found = sound_then_broken(
        tmp_path, plan, lambda: monkeypatch.setattr(stop, "stop_everything", lambda *_: result)
    )
    assert (Kind.RESUMED, "rf started after eprig stop had said off") in found


def test_a_traceback_fails_the_command_and_names_the_seed(monkeypatch, capsys):
    monkeypatch.setattr(process.GuardProcess, "_leave_farewell", lambda _: 1 / 0)
    monkeypatch.setattr("benchmarks.virtual_faults.trial.deal", lambda seed, _: shutdown(seed))

    def shutdown(seed):
        return Plan(seed, Phase.SHUTDOWN, TRAIN, HARMLESS)

    assert command.main(["--trials", "1", "--seed", "7", "--jobs", "1"]) == 1
    assert "ZeroDivisionError: division by zero (--replay 7)" in capsys.readouterr().out
