from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eprig.hal.codecs import stimjim as codec
from eprig.hal.drivers.stimjim import StimJim
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.instruments import Train
from eprig.hal.sim.emulators.stimjim import StimJimEmulator
from tests.hal.bench import say

EIGHT = Train(tuple(500.0 * n for n in range(8)), 1.0, 2.0)
WIRING = SimpleNamespace(output=0)
LISTING = """\
----------------------------------
Parameters for PulseTrain[0]
  mode[ch0]: 1 (Current output)
  mode[ch1]: 3 (No output (grounded))
  period:    500000 usec (0.500 sec, 2.000 Hz)
  duration:  3750000 usec (3.750 sec)

  stage    duration     output0   output1
    0     2000 usec     1000uA        0uA
----------------------------------

""".replace("\n", "\r\n").encode()


def booted():
    unit = StimJimEmulator()
    assert say(unit, b"").endswith(b"Ready to go!\r\n")
    return unit


@pytest.fixture
def unit(bench):
    return bench.plug(StimJimEmulator())


@pytest.fixture
def stimulator(bench, unit):
    driver = bench.driver(StimJim)
    driver.connect()
    return driver


def test_the_worked_example():
    assert codec.define(codec.plan(EIGHT, 0)) == b"S0,1,0,500000,3750000;1000,3300,2000\n"
    assert bytes.fromhex("54 2D 31 0A 55 2D 31 0A") in codec.SAFE_STATE
    unit = booted()
    assert say(unit, b"S0,1,3,500000,3750000;1000,0,2000\n") == LISTING
    assert codec.confirms_start(say(unit, "54 30 0A"))
    assert say(unit, b"", 3.99) == b""
    assert say(unit, b"", 4.0).startswith(b"Train complete. Delivered 8 pulses.\r\n")


def test_a_summary_may_land_anywhere_in_a_listing():
    unit = booted()
    say(unit, b"S0,0,0,1000,1000;-10000,0,100\nT0\n")
    summary = say(unit, b"", 1.0)
    assert b"Stage 0-10000mV" in summary
    wanted = codec.Program((1, 3), 500_000, 3_750_000, ((1000, 0, 2000),))
    for cut in range(len(LISTING)):
        assert codec.find_listing(LISTING[:cut], 0) is None
        assert codec.find_listing(LISTING[:cut] + summary + LISTING[cut:], 0) == wanted


@pytest.mark.parametrize(("asked_ua", "given_ua"), [(3333, -3332), (5000, -1665), (10000, -3330)])
def test_too_much_current_wraps_round_and_so_is_refused(asked_ua, given_ua):
    unit = booted()
    assert b"%duA" % asked_ua in say(unit, b"S0,1,3,9000,9000;%d,0,2000\nT0\n" % asked_ua)
    assert unit.stimulus(WIRING, 0, 1)[0][0] * 1000 == pytest.approx(given_ua, abs=1)
    with pytest.raises(InputError, match=r"3\.3 mA"):
        codec.plan(Train((0.0,), asked_ua / 1000, 2.0), 0)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.integers(1, 9),
    st.integers(20, 90),
    st.floats(0.01, 3.3) | st.floats(-3.3, -0.01),
    st.integers(1, 5),
    st.booleans(),
)
def test_every_planned_pulse_comes_with_its_marker(count, cycle_ms, ma, width_ms, biphasic):
    train = Train(tuple(float(cycle_ms * n) for n in range(count)), ma, width_ms, biphasic=biphasic)
    unit, program = booted(), codec.plan(train, 0)
    assert codec.find_listing(say(unit, codec.define(program) + codec.START), 0) == program
    wanted = np.zeros(20_000)
    for onset_ms in train.onsets_ms:
        pulse = np.repeat([ma, -ma][: 1 + biphasic], 20 * width_ms)
        wanted[round(20 * onset_ms) :][: len(pulse)] = pulse
    current_ma, sync_v = unit.stimulus(WIRING, 0, len(wanted))
    np.testing.assert_allclose(current_ma, wanted, atol=0.001)
    np.testing.assert_allclose(sync_v, 3.3 * (wanted != 0), atol=0.001)
    assert program.last_pulse_ends_us / 1e6 == pytest.approx(train.duration_s)


def test_a_stop_waits_for_the_pulse_in_progress():
    unit = booted()
    say(unit, b"S0,1,3,500000,3750000;1000,0,30000\nT0\n")
    assert say(unit, b"T-1\n", 0.01) == b""
    assert say(unit, b"", 0.031) == b"Forcing T train to stop\r\n"
    assert not unit.playing(0.031)


def test_connecting_ends_a_half_sent_line_and_a_standing_voltage(bench, unit):
    say(unit, b"V0,5000\nM0,0\nS0,1,3,500000,37", bench.now)
    assert unit.playing(bench.now)
    bench.driver(StimJim).connect()
    assert not unit.playing(bench.now)


def test_a_damaged_definition_is_never_started(unit, stimulator):
    unit.faults.add("damaged-line")
    with pytest.raises(InstrumentError, match="another train"):
        stimulator.prepare(EIGHT)
    with pytest.raises(InstrumentError, match="No train is prepared"):
        stimulator.start()


def test_firmware_that_cannot_stop_is_refused(bench, unit):
    unit.faults.add("old-firmware")
    assert say(unit, b"T-1\nS99\n").endswith(b"Invalid PulseTrain index.\r\n" * 2)
    with pytest.raises(InstrumentError, match="October 2020 has none: update it"):
        bench.driver(StimJim).connect()


def test_late_answers_to_earlier_stops_confirm_nothing(bench, unit, stimulator):
    bench.cable.faults.add("late")
    for _ in range(9):  # longer than the answers are late
        with pytest.raises(InstrumentError, match="Pacing may still be on"):
            stimulator.stop()
