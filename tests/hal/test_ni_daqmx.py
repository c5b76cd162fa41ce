"""The real `nidaqmx` package, over a stand-in for NI's driver library."""

import sys

import nidaqmx
import numpy as np
import pytest

from eprig.hal.drivers import ni_daqmx
from eprig.hal.drivers.ni_daqmx import NiDaqmx
from eprig.hal.errors import InstrumentError
from eprig.hal.sim.emulators.ni_daqmx import NiDaqmxEmulator

VOLTS = np.linspace(-4, 4, 32)


@pytest.fixture
def board(bench, monkeypatch):
    monkeypatch.setattr(ni_daqmx, "time", bench)
    emulator = bench.plug(NiDaqmxEmulator("Dev1"))
    bench.step_s = 0.01
    bench.on_step = lambda: emulator.feed(0, bench.now, lambda at: np.tile(VOLTS, (len(at), 1)))
    return emulator


def started(bench, inputs=(20, 0, 10), rate_hz=3000, **settings):
    daq = bench.driver(NiDaqmx, **{"device": "Dev1", "wiring": "rse"} | settings)
    daq.connect()
    return daq, daq.start(inputs, rate_hz)


def test_it_gives_the_true_rate_saturates_at_its_range_and_outlasts_a_pause(board, bench):
    daq, scan = started(bench, range_v=2.0)
    assert scan.rate_hz == 20e6 / 6667
    bench.sleep(5)
    volts = np.concatenate([daq.read() for _ in range(25)]) * scan.volts_per_count
    assert len(volts) > 15000
    np.testing.assert_allclose(volts, [[VOLTS[20], -2, VOLTS[10]]] * len(volts), atol=1e-4)


@pytest.mark.parametrize(
    ("fault", "words"),
    [("overrun", "lost samples .-200279"), ("no-clock", "-200284"), ("removed", "is not there")],
)
def test_a_broken_stream_is_reported_and_resumes(board, bench, fault, words):
    daq, scan = started(bench)
    board.faults.add(fault)
    with pytest.raises(InstrumentError, match=words):
        [daq.read() for _ in range(100)]
    board.faults.clear()
    daq.connect()
    assert daq.start((20, 0, 10), 3000) == scan
    assert len(daq.read())


@pytest.mark.parametrize(
    ("options", "faults", "words"),
    [
        ({"device": "Dev2"}, [], "check `device`"),
        ({"range_v": 20.0}, [], "`range_v`"),
        ({"rate_hz": 90_000}, [], "Lower `rate_hz`"),
        ({"inputs": [40]}, [], "Dev1/ai40"),
        ({}, ["reserved"], "is in use"),
    ],
)
def test_the_drivers_refusals_are_explained(board, bench, options, faults, words):
    board.faults.update(faults)
    with pytest.raises(InstrumentError, match=words):
        started(bench, **options)
    assert not board.scanning


def test_what_is_missing_is_named(monkeypatch):
    def not_installed(*_):
        raise nidaqmx.errors.DaqNotFoundError("no library")

    daq = NiDaqmx(NiDaqmx.Settings(device="Dev1", wiring="rse"))
    monkeypatch.setattr(nidaqmx.utils, "_select_interpreter", not_installed)
    with pytest.raises(InstrumentError, match="NI-DAQmx, is not installed"):
        daq.connect()
    monkeypatch.setitem(sys.modules, "nidaqmx.stream_readers", None)
    with pytest.raises(InstrumentError, match="`ni` extra"):
        daq.connect()
