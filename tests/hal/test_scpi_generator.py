from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eprig.hal.codecs import usbtmc
from eprig.hal.drivers.scpi_generator import ScpiGenerator
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.instruments import Train
from eprig.hal.sim.emulator import TICK_HZ
from eprig.hal.sim.emulators import scpi_generator as sim
from eprig.hal.sim.emulators.scpi_generator import ScpiGeneratorEmulator
from eprig.hal.sim.emulators.usbtmc import UsbtmcGeneratorEmulator
from tests.hal.bench import say

EIGHT = Train(tuple(500.0 * n for n in range(8)), 2.0, 2.0)
ARM = (
    b"OUTP OFF\n*RST\n*CLS\nOUTP:LOAD INF\nFUNC PULS\nFUNC:PULS:HOLD WIDT\nFUNC:PULS:PER 0.5\n"
    b"FUNC:PULS:WIDT 0.002\nVOLT:HIGH 2\nVOLT:LOW 0\nBURS:MODE TRIG\nBURS:NCYC 8\nTRIG:SOUR BUS\n"
    b"BURS:STAT ON\nOUTP ON\n"
)


@pytest.fixture
def unit(bench):
    return bench.plug(UsbtmcGeneratorEmulator())


@pytest.fixture
def stimulator(bench, unit):
    driver = bench.driver(ScpiGenerator, isolator_ma_per_v=1.0)
    driver.connect()
    return driver


def test_the_worked_frames():
    idn = "01 01 FE 00 06 00 00 00 01 00 00 00 2A 49 44 4E 3F 0A 00 00"
    off = "01 03 FC 00 09 00 00 00 01 00 00 00 4F 55 54 50 20 4F 46 46 0A 00 00 00"
    reply = bytes.fromhex("02 02 FD 00 02 00 00 00 01 00 00 00 31 0A")
    assert usbtmc.message(1, b"*IDN?\n") == bytes.fromhex(idn)
    assert usbtmc.message(3, b"OUTP OFF\n") == bytes.fromhex(off)
    assert usbtmc.reply_request(2) == bytes.fromhex("02 02 FD 00 00 04 00 00 00 00 00 00")
    assert usbtmc.find_reply(reply, 2) == (b"1\n", True)
    assert usbtmc.find_reply(reply, 3) is None
    unit = UsbtmcGeneratorEmulator()
    say(unit, usbtmc.message(1, b"*OPC?\n"))
    assert say(unit, usbtmc.reply_request(2), 0.01) == reply + bytes(2)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(1, 255), st.binary(min_size=1, max_size=30))
def test_a_reply_is_found_only_when_whole(tag, text):
    unit = UsbtmcGeneratorEmulator()
    unit.generator.outbox += text
    frame = say(unit, usbtmc.reply_request(tag))
    for cut in range(len(frame) + 1):
        whole = cut >= 12 + len(text)
        assert usbtmc.find_reply(frame[:cut], tag) == ((text, True) if whole else None)


@pytest.mark.parametrize(
    ("commands", "pulses", "high_v", "rest_v"),
    [
        (ARM + b"*TRG\n", 8, 2, 0),
        (ARM.replace(b"OUTP:LOAD INF\n", b"") + b"*TRG\n", 8, 4, 0),
        (ARM + b"TRIG:SOUR IMM\n", 12, 2, 0),
        (ARM + b"burst:state off\n", 12, 2, 0),
        (ARM + b"APPL:PULS\n", 12, 2, 0),
        (ARM + b"VOLT:LOW -1\n*TRG\n", 8, 2, -1),
        (ARM + b"VOLT:HIGH 12\n*TRG\n", 8, 10, 0),
    ],
)
def test_the_emulator_has_the_hazards(commands, pulses, high_v, rest_v):
    unit = ScpiGeneratorEmulator()
    say(unit, commands, -1.0)
    unit.tick(0)
    volts = unit.output.levels(0, 6 * TICK_HZ)
    assert (np.count_nonzero(volts > 1), volts.max(), volts[-1]) == (40 * pulses, high_v, rest_v)


def test_a_stop_held_back_by_another_program_gets_through_by_a_device_clear(
    bench, unit, stimulator
):
    stimulator.prepare(EIGHT)
    stimulator.start()
    unit.generator.receive(b"*WAI\nOUTP OFF\n", bench.now)
    bench.sleep(0.1)
    assert unit.playing(bench.now)
    stimulator.stop()
    assert not unit.playing(bench.now)
    assert b"*WAI" not in bench.heard


def test_arming_waits_for_a_change_of_function_but_not_for_ever(bench, stimulator, monkeypatch):
    began = bench.now
    stimulator.prepare(EIGHT)
    assert bench.now - began > sim.SLOW_COMMANDS_S["*RST"] + 0.2
    monkeypatch.setitem(sim.SLOW_COMMANDS_S, "FUNC", 5.0)
    began = bench.now
    with pytest.raises(InstrumentError, match="does not answer"):
        stimulator.prepare(EIGHT)
    assert bench.now - began < 1.25
    stimulator.stop()


def test_burst_mode_switched_off_after_arming_bars_the_start(bench, unit, stimulator):
    stimulator.prepare(EIGHT)
    unit.faults.add("burst-off")
    bench.sleep(0.01)
    with pytest.raises(InstrumentError, match="BURS:STAT reads 0"):
        stimulator.start()
    assert b"OUTP ON" not in bench.heard


@pytest.mark.parametrize("fault", ["stuck-on", "deaf"])
def test_a_stop_that_changes_nothing_is_an_error(bench, unit, stimulator, fault):
    stimulator.prepare(EIGHT)
    stimulator.start()
    bench.sleep(0.01)
    unit.faults.add(fault)
    asked_at = bench.now
    with pytest.raises(InstrumentError, match="Pacing may still be on"):
        stimulator.stop()
    assert bench.now - asked_at < 1


def test_a_stop_goes_out_although_no_answer_comes_back(bench, unit, stimulator):
    stimulator.prepare(EIGHT)
    stimulator.start()
    bench.cable.faults.add("silent")
    with pytest.raises(InstrumentError):
        bench.driver(ScpiGenerator, isolator_ma_per_v=1.0).stop_unowned()
    assert not unit.playing(bench.now)


@pytest.mark.parametrize("model", ["33500B", "33220A"])
def test_a_knob_set_isolator_gives_its_own_current_and_each_pulse_is_marked(bench, model):
    unit = bench.plug(UsbtmcGeneratorEmulator(model))
    stimulator = bench.driver(ScpiGenerator, model=model, isolator_knob_ma=2.0)
    stimulator.connect()
    assert stimulator.prepare(EIGHT) == pytest.approx(3.502)
    stimulator.start()
    bench.sleep(0.01)
    wiring = SimpleNamespace(isolator_knob_ma=2.0)
    current_ma, sync_v = unit.stimulus(wiring, bench.now - 0.1, 6 * TICK_HZ)
    assert np.count_nonzero(current_ma == 2) == 8 * 40
    assert np.array_equal(sync_v > 1, current_ma > 0)


def test_the_wrong_model_and_an_unclear_isolator_are_refused(bench, unit):
    with pytest.raises(InstrumentError, match="not a 33220A"):
        bench.driver(ScpiGenerator, model="33220A", isolator_knob_ma=2.0).connect()
    for keys in ({}, {"isolator_ma_per_v": 1.0, "isolator_knob_ma": 2.0}):
        with pytest.raises(InputError, match="either"):
            ScpiGenerator.Settings(**keys)


def test_the_kernels_driver_gets_the_instrument_back(bench, stimulator):
    assert not bench.cable.kernel_driver_active
    stimulator.close()
    assert bench.cable.kernel_driver_active
    stimulator.stop_unowned()
    assert bench.cable.kernel_driver_active
