"""Real drivers and emulators on a real pseudo-terminal, but on a clock that the test turns."""

import select
from contextlib import ExitStack, closing

import pytest
from serial import serialposix

from eprig.hal.drivers import (
    ae_bus,
    ae_generator,
    dataq,
    fob100,
    permit_line,
    permit_relay,
    scpi_generator,
)
from eprig.hal.sim.cable import Cable
from eprig.hal.sim.usb_cable import UsbCable
from eprig.hal.sim.usb_emulator import UsbEmulator
from eprig.hal.transport import protocol_ptylines, serial_link, usb_link, usb_socket, usbtmc_link


class Bench:
    def __init__(self, path, cleanup):
        self.path = path
        self.now = 100.0
        self.step_s = 0.001
        self.heard = bytearray()  # all that has reached the emulator
        self.on_step = lambda: None
        self._cleanup = cleanup

    def plug(self, emulator):
        receive = emulator.receive

        def overhear(data, now):
            self.heard += data
            receive(data, now)

        emulator.receive = overhear
        cable = UsbCable if isinstance(emulator, UsbEmulator) else Cable
        self.cable = self._cleanup.enter_context(closing(cable(emulator, self.path)))
        return emulator

    def driver(self, cls, scheme="", **settings):
        scheme = usb_link.SIMULATED if self.path.is_socket() else scheme
        driver = cls(cls.Settings(port=f"{scheme}{self.path}", **settings))
        return self._cleanup.enter_context(closing(driver))

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.select([], [], [], seconds)

    def select(self, readers, writers, others, timeout_s):
        deadline = self.now + timeout_s
        while True:
            self.on_step()
            self.cable.pump(self.now)
            ready = select.select(readers, writers, others, 0)
            if any(ready) or self.now >= deadline:
                return ready
            self.now = min(self.now + self.step_s, deadline)


@pytest.fixture
def bench(tmp_path, monkeypatch):
    with ExitStack() as cleanup:
        bench = Bench(tmp_path / "port", cleanup)
        for module in (ae_bus, ae_generator, dataq, fob100, protocol_ptylines, serial_link):
            monkeypatch.setattr(module, "time", bench)
        for module in (permit_line, permit_relay, scpi_generator):
            monkeypatch.setattr(module, "time", bench)
        for module in (usb_link, usb_socket, usbtmc_link):
            monkeypatch.setattr(module, "time", bench)
        for module in (serial_link, usb_socket, serialposix):
            monkeypatch.setattr(module, "select", bench)
        yield bench


def say(emulator, data, now=0.0):
    """Speak to an emulator as a naive client would; returns its reply. Text is hex."""
    emulator.receive(bytes.fromhex(data) if isinstance(data, str) else data, now)
    reply = bytes(emulator.outbox)
    emulator.outbox.clear()
    return reply
