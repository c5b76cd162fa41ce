"""The emulated instruments that a rig file asks for, each on its cable."""

from pathlib import Path
from typing import Any

from eprig.hal.drivers import DRIVERS, driver_class
from eprig.hal.errors import InputError
from eprig.hal.settings import nearest, require_table
from eprig.hal.sim.cable import Cable
from eprig.hal.sim.dataq import Di2108Emulator
from eprig.hal.sim.emulator import Emulator
from eprig.hal.sim.fob100 import Fob100Emulator
from eprig.hal.sim.intan import RhxEmulator
from eprig.hal.sim.intan_ports import RhxPorts
from eprig.hal.sim.paramount import ParamountEmulator
from eprig.hal.sim.pedal import PedalEmulator
from eprig.hal.sim.pulse_pal import PulsePalEmulator
from eprig.hal.sim.setup import Setup
from eprig.hal.transport.serial_link import PortSettings

EMULATED = {
    "daq": ("dataq-di2108", "intan-rhx"),
    "stimulator": ("pulse-pal-2",),
    "rf": ("ae-paramount-mf",),
    "thermometer": ("omega-fob100",),
    "pedal": ("modem-lines",),
}


class Rack:
    """An instrument that the rig lacks is None."""

    def __init__(self, setup: Setup) -> None:
        tables = setup.instruments
        if "daq" not in tables:
            raise InputError("The simulator needs a `daq`.")
        settings = {kind: _read_settings(kind, table) for kind, table in tables.items()}
        self.settings = settings
        self.daq: Di2108Emulator | RhxEmulator = Di2108Emulator()
        if tables["daq"]["driver"] == "intan-rhx":
            self.daq = RhxEmulator(setup.rate_hz, [channel.input for channel in setup.channels])
        if unknown := {channel.input for channel in setup.channels} - set(self.daq.inputs):
            raise InputError(f"The emulated DAQ has no `input` {min(unknown)}.")
        self.stimulator = PulsePalEmulator() if "stimulator" in settings else None
        self.rf = ParamountEmulator(settings["rf"].address) if "rf" in settings else None
        self.pedal = PedalEmulator() if "pedal" in settings else None
        self.thermometer = None
        if "thermometer" in settings:
            highest = max(settings["thermometer"].channels)
            self.thermometer = Fob100Emulator(highest if highest <= 2 else 4)
        self.cables: dict[str, Cable | RhxPorts] = {}

    def plug(self, ports: Path, seed: int) -> None:
        ports.mkdir(mode=0o700, parents=True, exist_ok=True)
        for kind in self.settings:
            emulator: Emulator = getattr(self, kind)
            if isinstance(emulator, RhxEmulator):
                self.cables[kind] = RhxPorts(emulator, ports / kind, seed)
            else:
                self.cables[kind] = Cable(emulator, ports / kind, seed)

    def close(self) -> None:
        for cable in self.cables.values():
            cable.close()


def _read_settings(kind: str, table: object) -> Any:
    if kind not in EMULATED:
        raise InputError(f"There is no instrument of the kind `{kind}`.", nearest(kind, DRIVERS))
    if not isinstance(table, dict) or (name := table.get("driver")) not in EMULATED[kind]:
        raise InputError(
            f"The simulator has no emulator for this {kind} driver.",
            f"Use {' or '.join(EMULATED[kind])}.",
        )
    settings = driver_class(kind, str(name)).Settings
    wiring = {key: value for key, value in table.items() if key != "driver"}
    if issubclass(settings, PortSettings):  # where the real instrument is does not matter here
        wiring |= {"port": kind, "usb_id": "", "usb_serial": ""}
    return require_table(settings, wiring)
