import pytest

from eprig.hal.drivers.cesar import Cesar
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.instruments import Backstop
from eprig.hal.sim.emulators.cesar import CesarEmulator
from tests.hal.bench import say

KEYS = {"frequency_khz": 400, "accept_no_impedance_limits": True}


@pytest.fixture
def unit(bench):
    return bench.plug(CesarEmulator())


@pytest.fixture
def rf(bench, unit):
    driver = bench.driver(Cesar, **KEYS)
    driver.connect()
    return driver


def reading(rf):
    return next(found for _ in range(5) if (found := rf.poll()))


def test_the_worked_bytes(bench, rf):
    assert say(CesarEmulator(), "0A 0A 3D 00 3D") == bytes.fromhex("06 09 0A 00 03")
    assert rf.prepare(30, 60) == Backstop(time_limit_s=61)
    for packet in ("09 0E 02 05", "0A 08 1E 00 1C", "0A 0A 3D 00 3D"):
        assert bytes.fromhex(packet) in bench.heard


@pytest.mark.parametrize("question", ["0B 27 01 F4 01 D8", "09 8B 00 82", "08 E1 E9"])
def test_the_emulator_has_no_watchdog_and_no_impedance(question):
    assert say(CesarEmulator(), question)[3] == 99


@pytest.mark.parametrize(("duration_s", "limit_s"), [(0.01, 2), (1, 2), (1.5, 3)])
def test_without_a_host_rf_stays_on_until_the_limit(bench, unit, rf, duration_s, limit_s):
    assert rf.prepare(30, duration_s).time_limit_s == limit_s <= duration_s + 2
    rf.start()
    bench.step_s = 0.01
    bench.sleep(limit_s + 0.1)
    assert unit.rf_off_by == "time-limit"
    assert unit.rf_off_at - unit.rf_on_at == pytest.approx(limit_s, abs=0.02)
    assert reading(rf).fault
    rf.stop()
    assert not reading(rf).fault


@pytest.mark.parametrize(
    ("fault", "words"), [("no-time-limit", "time limit reads"), ("wrong-model", "13.56 MHz")]
)
def test_an_unfit_unit_is_not_armed(unit, rf, fault, words):
    unit.faults.add(fault)
    with pytest.raises(InstrumentError, match=words):
        rf.prepare(30, 5)
    with pytest.raises(InstrumentError, match="No burn is prepared"):
        rf.start()
    assert unit.rf_on_at is None


def test_a_limit_lost_after_arming_bars_the_start(unit, rf):
    rf.prepare(30, 5)
    unit.faults.add("power-cycle")
    with pytest.raises(InstrumentError, match="time limit reads"):
        rf.start()
    assert unit.rf_on_at is None


@pytest.mark.parametrize("power_w", [3, 30])
@pytest.mark.parametrize(("ohm", "faulty"), [(2, True), (50, False), (250, False), (5000, True)])
def test_reflected_power_shows_a_short_or_an_open_lead(unit, rf, power_w, ohm, faulty):
    unit.load_ohm = ohm
    rf.prepare(power_w, 5)
    rf.start()
    found = reading(rf)
    assert (found.on, found.impedance_ohm, bool(found.fault)) == (True, None, faulty)


@pytest.mark.parametrize("polls_before", range(3))
def test_power_that_appears_in_mid_round_is_not_taken_for_a_bad_lead(unit, rf, polls_before):
    rf.prepare(30, 5)
    unit.faults.add("no-power")
    rf.start()
    assert not any(rf.poll() for _ in range(polls_before))
    unit.faults.clear()
    assert [reading(rf).fault for _ in range(2)] == [None, None]


def test_a_stop_that_changes_nothing_is_an_error(unit, rf):
    rf.prepare(30, 5)
    rf.start()
    unit.faults.add("stuck-on")
    with pytest.raises(InstrumentError, match="RF may still be on"):
        rf.stop()


def test_what_it_lacks_must_be_accepted_in_the_rig_file():
    with pytest.raises(InputError, match="accept_no_impedance_limits"):
        Cesar.Settings(port="p", frequency_khz=400)
    with pytest.raises(InputError, match="300 to 750"):
        Cesar.Settings(port="p", **KEYS | {"frequency_khz": 13560})
    with pytest.raises(InputError, match="3599 s"):
        Cesar(Cesar.Settings(port="p", **KEYS)).check(30, 3600)


@pytest.mark.parametrize(("ramp", "words"), [((25, 0), r"up in 2\.5 s"), ((0, 10), "down in 1 s")])
def test_a_ramp_left_in_memory_bars_a_burn(unit, rf, ramp, words):
    unit.ramp = ramp
    with pytest.raises(InstrumentError, match=words):
        rf.prepare(30, 10)
