"""A short run of the fault campaign, and proof that it can fail."""

from dataclasses import replace
from pathlib import Path

import pytest

from benchmarks.faults import __main__ as command
from benchmarks.faults import injections, latency, report
from benchmarks.faults.campaign import run_trials
from benchmarks.faults.catalogue import BURN, CASES, FAULTS, TRAIN, Case, Must, case_named, deal
from benchmarks.faults.station import Station, within
from benchmarks.faults.trial import Outcome, Pace
from benchmarks.figures import show
from benchmarks.stored import lost_samples


@pytest.mark.slow
def test_a_short_campaign_leaves_nothing_on_and_loses_nothing(tmp_path):
    cases = [
        case_named("controller killed", BURN),
        case_named("both frozen, eprig stop", TRAIN),
        case_named("guard frozen", TRAIN),
        case_named("rf-stuck-on, stop", BURN),
        *(deal(0, number) for number in range(20)),
    ]
    outcomes = run_trials(enumerate(cases), 0, 2, Pace(0.3, 0.2, patience_s=15), tmp_path)
    assert [(o.number, o.failures) for o in outcomes if o.failures] == []
    assert all(outcome.off_s is not None for outcome in outcomes[:4])
    assert report.by_fault(outcomes).split("\nall")[1].split()[:5] == ["24", "0", "0", "0", "0"]


@pytest.mark.slow
def test_an_output_that_stays_on_is_counted_and_fails_the_command(monkeypatch, capsys, tmp_path):
    stuck = Case(FAULTS["stimulator-deaf, stop"], TRAIN, Must.GO_OFF)
    monkeypatch.setattr(command, "deal", lambda *_: stuck)
    monkeypatch.setattr(command, "Pace", lambda: Pace(0.1, patience_s=0.05))
    monkeypatch.setattr(command.tempfile, "tempdir", str(tmp_path))
    assert command.main(["--replay", "7", "--rigs", "1"]) == 1
    printed = capsys.readouterr().out
    assert printed.split("\nall")[1].split()[:2] == ["1", "1"]
    assert "--replay 7): an output was left on" in printed


@pytest.mark.slow
def test_a_missing_alarm_and_a_restart_are_counted(tmp_path):
    def stop_then_restart_later(scene):
        recover = scene.station.recover

        def recover_and_restart():
            recover()
            scene.station.rig.sim("fault", name="rf-turns-on")

        scene.station.recover = recover_and_restart
        return injections.stop_at_guard(scene)

    fault = replace(FAULTS["stop at the guard"], inject=stop_then_restart_later)
    case = Case(fault, BURN, Must.GO_OFF_WITH_ALARM)
    (outcome,) = run_trials([(0, case)], 0, 1, Pace(0.1, patience_s=1), tmp_path)
    assert {"an output resumed by itself", "no alarm was raised"} <= set(outcome.failures)


@pytest.mark.virtual_time(tissue=False)
def test_every_fault_of_the_simulator_is_tried_and_damage_on_disk_is_counted(tmp_path):
    station = Station(tmp_path, 0)
    try:
        assert set(station.rig.sim("faults")["faults"]) <= set(FAULTS)
        assert within(20, lambda: station.status() and max(station.synced.values()) > 2000)
    finally:
        station.close()
    ((path, synced),) = station.synced.items()
    header, data = Path(path), Path(path).with_suffix(".dat")
    sound = data.read_bytes()
    assert lost_samples(header, synced) == 0
    for damaged in (sound[: 8 * synced - 8], bytes([sound[0] ^ 1]) + sound[1:]):
        data.write_bytes(damaged)
        assert lost_samples(header, synced) > 0


def test_500_trials_hold_every_case_and_depend_on_the_seed():
    first, second = ([deal(seed, number) for number in range(500)] for seed in (0, 1))
    assert all(case in first for case in CASES)
    assert first != second


def test_a_latency_over_its_target_is_shown_as_missed(capsys):
    def judged(slow):
        outcomes = [Outcome(*each, off_s=0.01, command_s=0.1) for each in latency.plan(100, 0)]
        for outcome in [o for o in outcomes if o.case.fault.name == "overheat"][:slow]:
            outcome.off_s = 0.101
        status = show(latency.beside_targets(outcomes))
        return capsys.readouterr().out.count("MISSED"), status

    assert judged(1) == (0, 0)
    assert judged(2) == (1, 1)
