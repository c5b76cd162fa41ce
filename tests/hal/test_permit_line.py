"""Linux raises DTR at every open of a port, and drops it only at the last close."""

import pytest
import serial

from eprig.hal.drivers.pedal import ModemLinePedal
from eprig.hal.drivers.permit_relay import PermitRelay
from eprig.hal.errors import LinkLost
from eprig.hal.sim.emulators.hand import HandGeneratorEmulator
from eprig.hal.sim.emulators.pedal import PedalEmulator


class PedalPort:
    def __init__(self, bench):
        self.unit = bench.plug(PedalEmulator())
        self.driver = bench.driver(ModemLinePedal, scheme="ptylines://")
        self.read = self.driver.read
        self.permit = lambda: self.driver.permit(True)
        self.stop = lambda: self.driver.permit(False)
        self.is_raised = lambda: self.unit.permitted


class RelayPort:
    def __init__(self, bench):
        self.unit = bench.plug(HandGeneratorEmulator())
        self.driver = bench.driver(PermitRelay, scheme="ptylines://")
        self.read, self.permit = self.driver.relay_closed, self.driver.start
        self.stop = self.driver.stop
        self.is_raised = lambda: self.unit.relay_closed


@pytest.fixture(params=[PedalPort, RelayPort])
def port(request, bench):
    port = request.param(bench)
    port.driver.connect()
    bench.sleep(0.05)
    assert not port.is_raised()
    return port


def another_program(bench, port):
    serial.serial_for_url(f"ptylines://{bench.path}").close()


def a_second_controller(bench, port):
    with pytest.raises(LinkLost, match="in use"):
        bench.driver(type(port.driver), scheme="ptylines://").connect()


@pytest.mark.parametrize("opener", [another_program, a_second_controller])
@pytest.mark.parametrize("then", ["read", "stop"])
def test_a_permit_that_a_second_open_raised_is_lowered(bench, port, opener, then):
    opener(bench, port)
    bench.sleep(0.1)
    assert port.is_raised()
    getattr(port, then)()
    bench.sleep(0.02)
    assert not port.is_raised()


def test_reading_leaves_a_permit_that_was_given(bench, port):
    port.permit()
    for _ in range(10):
        bench.sleep(0.03)
        port.read()
        assert port.is_raised()


def test_quick_reading_seldom_drives_the_line(bench, port):
    bench.heard.clear()
    for _ in range(100):
        bench.sleep(0.002)
        port.read()
    assert 5 <= bench.heard.count(b">10") <= 11


def test_only_the_last_close_drops_the_line(bench, port):
    other = serial.serial_for_url(f"ptylines://{bench.path}")
    port.driver.close()
    other.dtr = True
    another_program(bench, port)
    bench.sleep(0.02)
    assert port.is_raised()
    other.close()
    bench.sleep(0.02)
    assert not port.is_raised()


def test_a_second_driver_takes_away_the_permit_of_a_frozen_one(bench, port):
    port.permit()
    bench.sleep(0.05)
    assert port.is_raised()
    bench.driver(type(port.driver), scheme="ptylines://").stop_unowned()
    bench.sleep(0.02)
    assert not port.is_raised()
