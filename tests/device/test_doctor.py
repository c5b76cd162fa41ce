"""`doctor` and the bench check, against the simulator's faults."""

from contextlib import closing

import numpy as np
import pytest

from eprig.device.client.home import Home
from eprig.device.client.launch import Options
from eprig.device.controller.simulation import Simulation
from eprig.device.rig.channels import Channel
from eprig.device.rig.rig_file import parse_rig
from eprig.device.setup import bench_check, doctor, first_rig
from eprig.device.setup.bench_check import BenchCheck, judge_timing
from eprig.device.setup.findings import judge_channels, judge_rate
from eprig.hal.drivers.cesar import Cesar
from eprig.hal.drivers.paramount import ParamountMf
from eprig.hal.errors import Refused
from eprig.hal.messages import ask
from tests.support.waiting import wait_until

pytestmark = pytest.mark.virtual_time

TEXT = first_rig.example_text("lesion")


@pytest.mark.parametrize("burst_s", [0.016, 0.5])
@pytest.mark.parametrize(("share", "verdict"), [(1, "ok"), (0.95, "problem"), (2, "problem")])
def test_the_rate_is_judged_through_bursts(burst_s, share, verdict):
    arrivals = [(t, round(t // burst_s * burst_s * 2000 * share)) for t in np.arange(0, 4, 0.02)]
    assert judge_rate(arrivals, 2000).verdict == verdict


def test_each_kind_of_bad_channel_is_named():
    time_s = np.arange(4000) / 2000
    beats = 3 * np.exp(-(((time_s % 0.5 - 0.2) / 0.01) ** 2))
    hum = 2 * np.sin(2 * np.pi * 50 * time_s)
    signals = {"a": beats, "b": 0 * beats, "c": (20 * beats).clip(max=10), "d": beats + hum}
    channels = [Channel(name=name, input=0) for name in signals]
    channels.append(Channel(name="sync", input=0, role="sync"))
    values = np.column_stack([*signals.values(), 0 * beats])
    said = [f.message.partition(" (")[0] for f in judge_channels(channels, values, [10] * 5, 2000)]
    assert said == ["No fault in 2 of 5.", "Flat: b", "Clipped: c", "Humming: d"]


@pytest.mark.real_time  # it looks in /proc for who holds a port
def test_doctor_finds_all_faults_at_once_and_energises_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(doctor, "LISTEN_S", 0.7)
    rig, home = parse_rig(TEXT, ""), Home(tmp_path)
    with closing(Simulation(rig, home, Options(tied=True))) as simulation:
        simulation.await_ready()

        def troubled():
            found = doctor.probe(rig, simulation.instruments, [], [simulation.pid])
            return {f.subject for f in found if f.verdict == "problem" and f.remedy}

        def sim(command, **arguments):
            return ask(home.simulator_socket, {"command": command, **arguments}, 10)

        assert troubled() <= {"rate", "channels"}  # which so short a look cannot judge
        for name in ("daq-wrong-rate", "rf-hardware-fault", "overheat", "pedal-stuck"):
            sim("fault", name=name)
        sim("fault", name="stimulator-silent")
        assert troubled() >= {"rate", "rf", "thermometer", "pedal", "stimulator"}
        state = sim("state")
        assert (state["rf_on_at"], state["pulses"], state["stimulating"]) == (None, 0, False)
        held = list(doctor.probe(rig, simulation.instruments, []))
        assert [f"process {simulation.pid}" in f.message for f in held] == [True] * 5


def test_doctor_finds_a_replays_file_beside_the_rig_and_its_flat_lead(tmp_path, monkeypatch):
    monkeypatch.setattr(doctor, "LISTEN_S", 0.3)
    rows = (f"{n / 1000},0\n" for n in range(5000))
    (tmp_path / "a.csv").write_text("".join(["time_s,a\n", *rows]))
    text = """name = "x"
        rate_hz = 1000
        daq = {driver = "replay", file = "a.csv"}
        channels = [{name = "lead", input = 1}]"""
    rig = parse_rig(text, "")
    found = doctor.probe(rig, rig.instruments, [], source=str(tmp_path / "rig.toml"))
    assert list(found)[-1].message.startswith("Flat: lead")


@pytest.mark.parametrize(("late", "passes"), [(0, True), (2, True), (3, False)])
def test_a_late_pulse_fails_the_timing(late, passes):
    stimuli = [1250 * n + late * (n == 4) for n in range(8)]
    assert judge_timing(stimuli, 5000)[0] is passes
    assert not judge_timing(stimuli[1:], 5000)[0]


@pytest.fixture
def bench(start_rig):
    return start_rig(text=TEXT)


class Hands:
    """Confirms, causes `fault` once RF is on, and says what the emulated generator shows."""

    def __init__(self, rig, fault=None, refuses="nothing"):
        self.rig, self.fault, self.refuses = rig, fault, refuses

    def ask(self, question):
        if "by itself in that time" in question:
            wait_until(lambda: not self.rig.sim()["rf_on"])
            return self.rig.sim()["rf_off_by"] == "watchdog"
        if "Clear the trip" in question:
            self.rig.sim("fault", name="all", clear=True)
        return self.refuses not in question

    def attend(self, start):
        def watch(job):
            if job["question"]:
                self.rig.link.call(
                    "answer", job=job["id"], question=job["question"]["id"], yes=True
                )
            elif self.fault and self.rig.status()["outputs"].get("rf", {}).get("on"):
                self.rig.sim("fault", name=self.fault)
                self.fault = None

        return self.rig.link.follow(start(), watch)


def check(rig, name, **hands):
    (outcome,) = BenchCheck(rig.link, Hands(rig, **hands), 5, 1).run([name])
    note = f"Bench check, {name}: {outcome.verdict}. {outcome.message}"
    wait_until(lambda: note in (rig.experiment / "events.jsonl").read_text().replace('\\"', '"'))
    return outcome


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("timing", None),
        ("pedal", "pedal-released"),
        ("emergency-stop", "emergency-stop"),
        ("watchdog", "rf-unplug"),
    ],
)
def test_a_sound_rig_passes_and_is_left_safe(bench, name, fault):
    outcome = check(bench, name, fault=fault)
    assert outcome.verdict == "passed", outcome.message
    assert bench.status()["state"] == "safe"


@pytest.mark.parametrize(
    ("name", "before", "hands", "why"),
    [
        ("timing", "stimulator-dead-output", {}, "0 of"),
        ("pedal", None, {"fault": "pedal-stuck"}, "full time"),
        ("emergency-stop", None, {"fault": "pedal-released"}, "Something else"),
        (
            "emergency-stop",
            None,
            {"fault": "emergency-stop", "refuses": "interlock"},
            "answered no",
        ),
        ("watchdog", None, {"fault": "thermometer-unplug"}, "nothing is proved"),
        ("watchdog", "rf-no-watchdog", {}, "did not read back"),
    ],
)
def test_each_check_can_fail(bench, monkeypatch, name, before, hands, why):
    if why == "full time":
        monkeypatch.setattr(bench_check, "BURN_S", 1.0)
    if before:
        bench.sim("fault", name=before)
    outcome = check(bench, name, **hands)
    assert outcome.verdict == "failed"
    assert why in outcome.message


def test_the_check_needs_a_dummy_load_and_keeps_to_the_limits(bench):
    armed = len(bench.events("armed"))
    with pytest.raises(Refused, match="dummy"):
        check(bench, "timing", refuses="dummy loads")
    outcomes = BenchCheck(bench.link, Hands(bench), 500, 50).run(bench_check.CHECKS)
    assert [outcome.verdict for outcome in outcomes] == ["failed"] * 4
    assert len(bench.events("armed")) == armed


def test_doctor_only_asks_a_running_controller(bench, monkeypatch):
    monkeypatch.setattr(doctor, "LISTEN_S", 0.5)
    monkeypatch.setattr(doctor, "probe", None)
    bench.sim("fault", name="emergency-stop")
    wait_until(lambda: bench.status()["trip"])
    found = {f.subject: f for f in doctor.examine(bench.home, TEXT, "rig.toml", bench.folder)}
    assert "emergency stop" in found["guard"].message
    assert "DI-2108" in found["daq"].message
    assert (bench.status()["trip"], bench.status()["lost_samples"]) == ("emergency_stop", 0)
    with pytest.raises(Refused, match="tripped"):
        check(bench, "timing")


def test_what_a_driver_cannot_read_is_asked_before_any_burn(bench, monkeypatch):
    monkeypatch.setattr(ParamountMf, "panel_questions", Cesar.panel_questions, raising=False)
    last_burn_at = bench.sim()["rf_on_at"]
    outcome = check(bench, "pedal", refuses="pulsing is off")
    assert (outcome.verdict, "pulsing is off" in outcome.message) == ("failed", True)
    assert bench.sim()["rf_on_at"] == last_burn_at
