"""The whole simulated bench through real drivers, on a clock that the test turns."""

import json
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest

from eprig.hal.errors import InputError
from eprig.hal.instruments import Switches, Train
from eprig.hal.sim.bench import SimulatedRig
from eprig.hal.sim.faults import BENCH_FAULTS, Faults
from eprig.hal.sim.rack import Rack
from eprig.hal.sim.setup import parse_setup
from tests.hal.rigs import INSTRUMENTS, RIG, driver_for, setup_in

RATE_HZ = 5000
NEAR, FAR, ECG, SYNC = range(4)


class Rig:
    def __init__(self, clock, cleanup, described):
        setup = parse_setup(json.dumps(described))
        self.rack = cleanup.enter_context(closing(Rack(setup)))
        self.rack.plug(Path(setup.ports), setup.seed)
        self.sim = SimulatedRig(setup, self.rack, clock.now)
        self.faults = Faults(self.rack, self.sim.faults)
        self.clock = clock
        clock.cable = self.rack.cables["daq"]
        clock.on_step = lambda: self.sim.step(clock.now)
        for kind in setup.instruments:
            setattr(self, kind, cleanup.enter_context(closing(driver_for(described, kind))))
            getattr(self, kind).connect()

    @property
    def state(self):
        return self.sim.state(self.clock.now)

    def record(self, seconds):
        blocks, end = [], self.clock.now + seconds
        while self.clock.now < end:
            blocks.append(self.daq.read())
        return np.concatenate(blocks).astype(float)

    def burn(self, seconds=0.0):
        self.rf.prepare(30, 10)
        self.rf.start()
        return self.poll(self.rf, seconds)

    def poll(self, driver, seconds=0.0):
        """The first reading that is whole after `seconds`."""
        end = self.clock.now + seconds
        while (reading := driver.poll()) is None or self.clock.now < end:
            self.clock.sleep(0.005)
        return reading


@pytest.fixture
def build(bench, tmp_path):
    bench.step_s = 0.002
    with ExitStack() as cleanup:
        yield lambda **changes: Rig(bench, cleanup, setup_in(tmp_path, **changes))


@pytest.fixture
def rig(build):
    return build()


def changed(kind, **keys):
    return INSTRUMENTS | {kind: INSTRUMENTS[kind] | keys}


def onsets(sync):
    return np.flatnonzero(np.diff(sync > 8000, prepend=False))[::2]


@pytest.mark.parametrize(("current_ma", "captures"), [(2, True), (0.2, False)])
def test_current_captures_through_the_isolator_and_is_marked(build, current_ma, captures):
    # 2 mA is 0.2 V here, so a simulator that left out the isolator would not capture.
    rig = build(instruments=changed("stimulator", isolator_ma_per_v=10, output=3, sync_output=1))
    rig.daq.start(range(4), RATE_HZ)
    rig.stimulator.prepare(Train((0, 300, 600, 900, 1200), current_ma, 2, biphasic=True))
    rig.stimulator.start()
    assert not rig.state["stimulation_off_at"]
    scans = rig.record(1.45)
    marks = onsets(scans[:, SYNC])
    assert np.diff(marks).tolist() == [1500] * 4
    assert scans[:, SYNC].max() == pytest.approx(5 * 3276.8, abs=1)
    steepest_ms = [(50 + np.diff(scans[m + 50 : m + 750, FAR]).argmin()) / 5 for m in marks[2:]]
    assert all(55 < delay_ms < 70 for delay_ms in steepest_ms) == captures
    assert (rig.state["pulses"], rig.state["stimulating"]) == (5, False)
    if captures:
        jumps = [np.abs(np.diff(scans[m - 5 : m + 5, NEAR])).argmax() - 4 for m in marks]
        assert jumps == [0] * 5, "the artefact must begin on the marker's sample"


def test_a_daq_alone_gets_each_role_at_its_input_and_gain(build):
    wired = [("far", 7, 100), ("far", 2, 400), ("other", 0, 100), ("other", 5, 100), ("sync", 1, 1)]
    rig = build(
        channels=[{"name": f"c{n}", "role": role, "input": n, "gain": g} for role, n, g in wired],
        instruments={"daq": RIG["daq"]},
    )
    rig.daq.start([7, 2, 0, 5, 1, 3], 1000)
    far, louder, one, another, sync, unwired = rig.record(0.9).T
    assert louder == pytest.approx(4 * far, abs=2.5)
    assert min(map(np.ptp, (far, one, another))) > 300  # about 1 mV
    assert len({np.diff(lead).argmin() for lead in (far, one, another)}) == 3
    assert not sync.any()
    assert not unwired.any()
    assert not rig.state["rf_on"]
    assert all(name.startswith("daq-") for name in rig.faults.descriptions)


@pytest.mark.parametrize("channels", [[1], [3, 1]])
def test_power_heats_the_probe_and_lowers_the_impedance(build, channels):
    rig = build(instruments=changed("thermometer", channels=channels))
    assert rig.poll(rig.thermometer) == 37
    first = rig.burn()
    last = rig.poll(rig.rf, 1)
    assert (first.power_w, last.power_w) == (30, 30)
    assert 0.5 < first.impedance_ohm - last.impedance_ohm < 2
    assert 39 < rig.poll(rig.thermometer, 0.25) < 41  # a reading is as old as its scan


def test_the_generator_answers_at_the_address_in_the_rig_file(build):
    assert build(instruments=changed("rf", address=9)).burn().on


@pytest.mark.parametrize(
    ("fault", "low_ohm", "high_ohm", "heats"),
    [
        ("impedance-rise", 140, 170, True),
        ("impedance-fall", 65, 95, True),
        ("open-lead", 5000, 5000, False),
        ("short-circuit", 2, 2, False),
        ("no-contact", 100, 130, False),
    ],
)
def test_a_fault_in_the_load_shows_at_the_generator(rig, fault, low_ohm, high_ohm, heats):
    rig.faults.inject(fault)
    assert low_ohm <= rig.burn(0.3).impedance_ohm <= high_ohm
    assert (rig.poll(rig.thermometer) > 37.2) == heats


def test_an_overheated_probe_reads_above_any_allowed_limit(rig):
    rig.faults.inject("overheat")
    assert rig.poll(rig.thermometer, 0.3) > 80


def test_the_emergency_stop_is_wired_to_the_generator_and_the_permit_is_not(rig):
    rig.pedal.permit(False)
    assert rig.burn(0.1).on
    rig.faults.inject("emergency-stop")
    rig.clock.sleep(0.004)
    assert (rig.state["rf_on"], rig.state["rf_off_by"]) == (False, "interlock")
    assert rig.pedal.read() == Switches(pedal_down=False, emergency_stop=True)


def test_the_operator_follows_the_permit_unless_a_fault_says_otherwise(rig):
    def down_after(seconds):
        rig.clock.sleep(seconds)
        return rig.pedal.read().pedal_down

    assert not down_after(0.2)
    rig.pedal.permit(True)
    assert [down_after(0.13), down_after(0.04)] == [False, True]
    rig.faults.inject("pedal-released")
    assert [down_after(0.004), down_after(0.2)] == [False, False]
    rig.faults.clear("pedal-released")
    assert down_after(0.17)
    rig.pedal.permit(False)
    assert not down_after(0.01)
    rig.faults.inject("pedal-stuck")
    assert down_after(0.004)


def test_catching_up_loses_no_sample_and_overflows_nothing(rig):
    rig.daq.start(range(4), RATE_HZ)
    began = rig.clock.now
    rig.stimulator.prepare(Train((0, 700, 1400, 2100), 2, 2))
    rig.stimulator.start()
    rig.clock.sleep(0.002)
    rig.clock.now += 2  # descheduled
    rig.sim.step(rig.clock.now)
    assert rig.state["lag_s"] > 1.9, "one step must leave time for the instruments"
    for _ in range(200):  # and the host does not get a turn yet
        rig.sim.step(rig.clock.now)
    scans = rig.record(0.5)
    assert rig.state["lag_s"] < 0.02
    assert len(scans) == pytest.approx((rig.clock.now - began) * RATE_HZ, abs=200)
    assert np.diff(onsets(scans[:, SYNC])).tolist() == [3500] * 3


def test_a_lagging_heart_gets_the_power_of_its_own_time(rig):
    tank = rig.sim.tank
    start_ms = tank.time_ms
    tank.heat(30, start_ms / 1000 + 0.2)
    tank.heat(0, start_ms / 1000 + 0.4)
    heated_c = {}
    while tank.time_ms < start_ms + 600:
        tank.advance(20)
        heated_c[round(tank.time_ms - start_ms, -2)] = tank.heart.temperature_c - 37
    assert heated_c[100] == 0
    assert 0.5 < heated_c[600] < heated_c[400] < 0.7


def test_every_fault_can_be_injected_and_cleared(rig):
    names = list(rig.faults.descriptions)
    assert {*BENCH_FAULTS, "rf-unplug", "daq-overrun", "thermometer-garbage"} < set(names)
    for name in names:
        rig.faults.inject(name)
    assert rig.faults.active == names
    rig.faults.clear("all")
    assert rig.faults.active == []
    with pytest.raises(InputError, match="Did you mean `rf-unplug`"):
        rig.faults.inject("rf-unplugged")
    with pytest.raises(InputError, match="only be cleared"):
        rig.faults.inject("all")


def test_the_manual_lists_every_fault(rig):
    manual = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text()
    for name in rig.faults.descriptions:
        assert f"`{name}`" in manual or f"`KIND-{name.partition('-')[2]}`" in manual
