"""Real pyusb, on a backend that leads to an emulated device."""

import subprocess
import sys
from contextlib import closing

import pytest
from usb.backend import libusb1

from eprig.hal.errors import InputError, InstrumentError, LinkLost
from eprig.hal.sim.usb_cable import UsbCable
from eprig.hal.sim.usb_emulator import UsbEmulator
from eprig.hal.transport.usb_link import UsbLink, UsbSettings, UsbStall
from eprig.hal.transport.usb_socket import SocketBackend


class Echo(UsbEmulator):
    USB_ID = (0x1234, 0xABCD)

    def receive(self, data, now):
        self.outbox += data


def link_to(bench, **settings):
    return closing(UsbLink("DAQ", UsbSettings(port=f"usbsim://{bench.path}", **settings), "1234"))


@pytest.fixture
def link(bench):
    bench.plug(Echo())
    with link_to(bench) as link:
        link.open()
        yield link


@pytest.mark.parametrize("faults", [set(), {"split"}])
def test_a_short_packet_ends_a_read_and_a_timeout_keeps_what_came(bench, link, faults):
    bench.cable.faults |= faults
    link.write(bytes(range(70)))
    assert link.read(1.0, 256) == bytes(range(70))
    assert bench.now < 100.1
    link.write(bytes(128))
    assert link.read(1.0) == bytes(128)
    assert bench.now > 101
    assert link.read() == b""


def test_a_read_is_whole_packets_since_an_odd_size_loses_data(link):
    link.write(bytes(128))
    assert len(link.read(0.1, most=10)) == 64
    with pytest.raises(InstrumentError, match="sent too much"), link.device() as device:
        device.read(0x81, 10)


def test_a_stall_lasts_until_cleared(bench, link):
    with pytest.raises(UsbStall):
        link.control_in(0x77, 2)
    bench.cable.emulator.halted.add(0x81)
    link.write(b"x")
    for _ in range(2):
        with pytest.raises(UsbStall):
            link.read(0.1)
    link.clear_halt()
    assert link.read(0.1) == b"x"


def test_a_read_that_the_simulator_finishes_late_loses_nothing(bench, link, monkeypatch):
    link.write(b"abc")
    with monkeypatch.context() as frozen:
        frozen.setattr(bench.cable, "pump", lambda now: None)
        assert link.read(0.01) == b""
    link.write(b"def")
    assert link.drain(0.01) == b"abcdef"


def test_unplug_and_replug(bench, link):
    bench.cable.faults.add("unplug")
    with pytest.raises(LinkLost, match="is lost"):
        link.read(0.1)
    with pytest.raises(LinkLost, match=r"No USB device matches the DAQ \(1234\)"):
        link.open()
    bench.cable.faults.clear()
    bench.sleep(0)
    link.open()
    assert link.serial_number() == "SIM00001"


def test_a_held_device_is_busy_except_to_an_unowned_stop(bench, link):
    with link_to(bench) as second:
        with pytest.raises(LinkLost, match=r"in use.*Another program"):
            second.open()
        second.open(exclusive=False)
        second.write(b"off")
    with pytest.raises(LinkLost):
        link.write(b"on")
    assert bench.heard == b"off"


@pytest.mark.parametrize("usb_serial", ["", "SIM00001"])
def test_no_permission(bench, usb_serial):
    bench.plug(Echo())
    bench.cable.permitted = False
    with (
        link_to(bench, usb_serial=usb_serial) as link,
        pytest.raises(LinkLost, match=r"permission denied.*udev"),
    ):
        link.open()


def test_no_libusb(monkeypatch):
    monkeypatch.setattr(libusb1, "get_backend", lambda: None)
    with pytest.raises(LinkLost, match=r"needs libusb.*apt install"):
        UsbLink("DAQ", UsbSettings(), "1234").open()


def test_two_devices_are_told_apart_by_serial_number(bench, tmp_path, monkeypatch):
    bench.plug(Echo())
    other = Echo()
    other.usb_serial = "OTHER"
    with (
        closing(UsbCable(other, tmp_path / "other")) as cable,
        closing(SocketBackend(bench.path, cable.path)) as backend,
    ):
        bench.on_step = lambda: cable.pump(bench.now)
        monkeypatch.setattr(libusb1, "get_backend", lambda: backend)
        with pytest.raises(LinkLost, match=r"2 USB devices match.*`usb_serial`"):
            UsbLink("DAQ", UsbSettings(), "1234:abcd").open()
        bench.cable.permitted = False  # someone else's instrument
        with closing(UsbLink("DAQ", UsbSettings(usb_id="1234:ABCD", usb_serial="OTHER"))) as link:
            link.open()
            link.write(b"x")
        assert (other.outbox, bench.heard) == (b"x", b"")


@pytest.mark.parametrize("settings", [{"port": "/dev/ttyACM0"}, {"usb_id": "0x9db"}])
def test_bad_settings(settings):
    with pytest.raises(InputError):
        UsbSettings(**settings)


def test_the_link_is_light_enough_for_the_guard():
    code = """
import sys
import eprig.hal.transport.usb_link
assert "usb" not in sys.modules
import eprig.hal.transport.usb_socket
assert "usb" in sys.modules and "numpy" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
