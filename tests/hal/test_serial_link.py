import os
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import serial
from serial.tools import list_ports

from eprig.hal.errors import InputError, InstrumentError, LinkLost
from eprig.hal.sim.emulator import Emulator
from eprig.hal.transport.serial_link import PortSettings, SerialLink


class Echo(Emulator):
    seconds_per_byte = 0.001

    def receive(self, data, now):
        self.outbox += data


@pytest.fixture
def link(bench):
    bench.plug(Echo())
    with closing(SerialLink("echo", PortSettings(port=str(bench.path)), 9600, parity="O")) as link:
        link.open()
        yield link


def line(received):
    return received if received.endswith(b"\n") else None


def test_bytes_take_their_time_and_waiting_input_is_not_the_reply(bench, link):
    link.write(b"stale\n")
    bench.sleep(0.05)
    asked_at = bench.now
    assert link.ask(b"123456789\n", line) == b"123456789\n"
    assert bench.now - asked_at == pytest.approx(0.02, abs=0.003)


def test_silence_times_out_and_names_the_instrument(bench, link):
    bench.cable.faults.add("silent")
    with pytest.raises(InstrumentError, match="The echo does not answer"):
        link.ask(b"?\n", line)
    assert bench.now == pytest.approx(100.08)


def test_the_port_is_read_once_more_after_the_deadline(bench, link):
    def deschedule(received):
        if received == b"a":
            bench.sleep(0.5)
        return line(received)

    bench.cable.faults.add("split")
    bench.cable._random = SimpleNamespace(randrange=lambda _: 1)
    assert link.ask(b"abc\n", deschedule) == b"abc\n"
    assert bench.now > 100.5


def test_a_pulled_cable_is_lost_and_comes_back_under_another_name(bench, link):
    link.ask(b"?\n", line)
    before = bench.path.resolve()
    bench.cable.faults.add("unplug")
    with pytest.raises(LinkLost, match="is lost"):
        link.read()
    with pytest.raises(LinkLost, match="Cannot open the echo"):
        link.open()
    bench.cable.faults.clear()
    bench.sleep(0.001)
    link.open()
    assert link.ask(b"?\n", line) == b"?\n"
    assert bench.path.resolve() != before


def test_a_usb_identity_must_match_exactly_one_port(monkeypatch):
    ports = [
        SimpleNamespace(device=device, vid=0x2341, pid=0x3E, serial_number=serial)
        for device, serial in (("first", "A"), ("second", "B"))
    ]
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    assert PortSettings(usb_id="2341:003E", usb_serial="B").locate("DAQ") == "second"
    with pytest.raises(LinkLost, match="first and second"):
        PortSettings(usb_id="2341").locate("DAQ")
    with pytest.raises(LinkLost, match="No USB port"):
        PortSettings(usb_id="0683").locate("DAQ")


@pytest.mark.parametrize("keys", [{}, {"port": "here", "usb_id": "0683"}])
def test_a_port_is_named_in_exactly_one_way(keys):
    with pytest.raises(InputError, match="either"):
        PortSettings(**keys)


def test_only_the_daq_drivers_load_numpy():
    script = """
import sys
from eprig.hal.drivers import DRIVERS, driver_class
[driver_class(kind, name) for kind in DRIVERS if kind != "daq" for name in DRIVERS[kind]]
sys.exit("numpy" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_port_with_parity_opens_again_though_nothing_was_ever_sent(link):
    for _ in range(3):
        link.open()
    assert link.ask(b"?\n", line) == b"?\n"


def test_any_other_port_is_asked_for_its_parity(monkeypatch):
    asked = {}
    monkeypatch.setattr(serial, "serial_for_url", lambda *_, **keys: asked.update(keys) or Mock())
    SerialLink("generator", PortSettings(port=os.devnull), 19200, parity="O").open()
    assert asked["parity"] == "O"
