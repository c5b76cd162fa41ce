import termios
import tty

import pytest

from eprig.hal.drivers import permit_line
from eprig.hal.drivers.pedal import ModemLinePedal
from eprig.hal.errors import InstrumentError, LinkLost
from eprig.hal.instruments import Switches
from eprig.hal.sim.emulators.pedal import PedalEmulator
from tests.hal.bench import say


@pytest.fixture
def unit(bench):
    return bench.plug(PedalEmulator())


@pytest.fixture
def pedal(bench, unit):
    pedal = bench.driver(ModemLinePedal, scheme="ptylines://")
    pedal.connect()
    return pedal


@pytest.mark.parametrize("cable_faults", [set(), {"split"}])
@pytest.mark.parametrize("idle_s", [0.005, 2])
def test_each_contact_is_read_as_it_is_now(bench, unit, pedal, cable_faults, idle_s):
    bench.cable.faults |= cable_faults
    for contacts in [(True, False), (True, True), (False, True), (False, False)]:
        unit.pedal_down, unit.emergency_stop = contacts
        bench.sleep(idle_s)
        assert pedal.read() == Switches(*contacts)


def test_the_permit_starts_off_and_close_takes_it_away(bench, unit, pedal):
    assert not unit.permitted
    pedal.permit(True)
    bench.sleep(0.005)
    assert unit.permitted
    pedal.close()
    bench.sleep(0.005)
    assert not unit.permitted


def test_the_permit_lasts_only_while_the_host_is_heard_and_makes_sense(bench, unit, pedal):
    pedal.permit(True)
    for _ in range(20):
        bench.sleep(0.1)
        pedal.read()
        assert unit.permitted
    bench.sleep(1.1)
    assert not unit.permitted
    pedal.permit(True)
    bench.sleep(0.005)
    say(unit, b">11garbage\n", bench.now)
    assert not unit.permitted


@pytest.mark.parametrize("fault", ["silent", "garbage", "late", "unplug"])
def test_a_held_pedal_is_not_believed_over_a_bad_link(bench, unit, pedal, fault):
    def keep_reading():
        for _ in range(50):
            bench.sleep(0.01)
            pedal.read()

    unit.pedal_down = True
    bench.cable.faults.add(fault)
    with pytest.raises(LinkLost):
        keep_reading()
    while bench.now < 103:
        bench.sleep(0.05)
        with pytest.raises(LinkLost):
            pedal.connect()
    bench.cable.faults.clear()
    bench.sleep(2)
    pedal.connect()
    assert pedal.read().pedal_down


def test_the_port_is_set_to_drop_its_lines_on_a_crash(bench, unit):
    attributes = termios.tcgetattr(bench.cable.fd)
    attributes[tty.CFLAG] &= ~termios.HUPCL
    termios.tcsetattr(bench.cable.fd, termios.TCSANOW, attributes)
    bench.driver(ModemLinePedal, scheme="ptylines://").connect()
    assert termios.tcgetattr(bench.cable.fd)[tty.CFLAG] & termios.HUPCL


def test_a_port_that_ignores_hupcl_is_refused(bench, unit, monkeypatch):
    monkeypatch.setattr(permit_line.termios, "tcsetattr", lambda *_: None)
    with pytest.raises(InstrumentError, match="HUPCL"):
        bench.driver(ModemLinePedal, scheme="ptylines://").connect()


def test_a_port_without_modem_lines_is_refused(bench, unit):
    with pytest.raises(LinkLost):
        bench.driver(ModemLinePedal).connect()
