"""The emulated instruments that a rig file asks for, each on its cable."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eprig.hal.drivers import DRIVERS, driver_class
from eprig.hal.errors import InputError
from eprig.hal.settings import nearest, require_table
from eprig.hal.sim.cable import Cable
from eprig.hal.sim.emulators.biosemi import ActiveTwoEmulator
from eprig.hal.sim.emulators.cesar import CesarEmulator
from eprig.hal.sim.emulators.dataq import Di2108Emulator, Di2108LibusbEmulator
from eprig.hal.sim.emulators.fob100 import Fob100Emulator
from eprig.hal.sim.emulators.hand import HandGeneratorEmulator, HandStimulator, RelayCable
from eprig.hal.sim.emulators.intan import RhxEmulator
from eprig.hal.sim.emulators.intan_ports import RhxPorts
from eprig.hal.sim.emulators.mcc import Usb1608FsPlusEmulator
from eprig.hal.sim.emulators.ni_daqmx import NiDaqmxEmulator
from eprig.hal.sim.emulators.paramount import ParamountEmulator
from eprig.hal.sim.emulators.pedal import PedalEmulator
from eprig.hal.sim.emulators.pulse_pal import PulsePalEmulator
from eprig.hal.sim.emulators.stimjim import StimJimEmulator
from eprig.hal.sim.emulators.usbtmc import UsbtmcGeneratorEmulator
from eprig.hal.sim.setup import SimulatorSetup
from eprig.hal.sim.usb_cable import UsbCable
from eprig.hal.sim.usb_emulator import UsbEmulator
from eprig.hal.transport.serial_link import PortSettings


@dataclass(frozen=True)
class EmulatorFactory:
    """How one driver's emulator and its cable are made.

    `build` takes the driver's settings and the setup; `cable` the emulator, a path and a seed.

    Without a `cable`, a USB device gets a `UsbCable` and any other a pseudo-terminal.
    """

    build: Callable[[Any, SimulatorSetup], Any]
    cable: Callable[[Any, Path, int], Any] | None = None


def _rhx(_: Any, setup: SimulatorSetup) -> RhxEmulator:
    return RhxEmulator(setup.rate_hz, [channel.input for channel in setup.channels])


def _active_two(settings: Any, setup: SimulatorSetup) -> ActiveTwoEmulator:
    wired = [channel.input for channel in setup.channels]
    return ActiveTwoEmulator(setup.rate_hz, settings.electrodes, wired)


def _fob100(settings: Any, _: SimulatorSetup) -> Fob100Emulator:
    highest = max(settings.channels)
    return Fob100Emulator(highest if highest <= 2 else 4)


EMULATED: dict[str, dict[str, EmulatorFactory]] = {
    "daq": {
        "dataq-di2108": EmulatorFactory(lambda *_: Di2108Emulator()),
        "dataq-di2108-libusb": EmulatorFactory(lambda *_: Di2108LibusbEmulator()),
        "mcc-usb1608fs-plus": EmulatorFactory(lambda *_: Usb1608FsPlusEmulator()),
        "intan-rhx": EmulatorFactory(_rhx, RhxPorts),
        "biosemi-activetwo": EmulatorFactory(_active_two),
        "ni-daqmx": EmulatorFactory(lambda settings, _: NiDaqmxEmulator(settings.device)),
    },
    "stimulator": {
        "pulse-pal-2": EmulatorFactory(lambda *_: PulsePalEmulator()),
        "scpi-generator": EmulatorFactory(
            lambda settings, _: UsbtmcGeneratorEmulator(settings.model)
        ),
        "stimjim": EmulatorFactory(lambda *_: StimJimEmulator()),
    },
    "rf": {
        "hand-operated": EmulatorFactory(lambda *_: HandGeneratorEmulator(), RelayCable),
        "ae-cesar": EmulatorFactory(
            lambda settings, _: CesarEmulator(settings.address, settings.baud)
        ),
        "ae-paramount-mf": EmulatorFactory(
            lambda settings, _: ParamountEmulator(settings.address, settings.baud)
        ),
    },
    "thermometer": {
        "omega-fob100": EmulatorFactory(_fob100),
    },
    "pedal": {
        "modem-lines": EmulatorFactory(lambda *_: PedalEmulator()),
    },
}


class Rack:
    """A rig's emulators and their cables. An instrument that the rig lacks is None."""

    def __init__(self, setup: SimulatorSetup) -> None:
        tables = setup.instruments
        if "daq" not in tables:
            raise InputError("The simulator needs a `daq`.")
        self.settings = {kind: _read_settings(kind, table) for kind, table in tables.items()}
        self._models = {kind: EMULATED[kind][table["driver"]] for kind, table in tables.items()}
        built = {kind: self._models[kind].build(self.settings[kind], setup) for kind in tables}
        self.daq: Any = built["daq"]  # has `inputs` and `feed`
        self.stimulator: Any = (
            HandStimulator() if setup.stimulator_by_hand else built.get("stimulator")
        )
        self.rf: Any = built.get("rf")
        self.thermometer: Fob100Emulator | None = built.get("thermometer")
        self.pedal: PedalEmulator | None = built.get("pedal")
        if unknown := {channel.input for channel in setup.channels} - set(self.daq.inputs):
            raise InputError(f"The emulated DAQ has no `input` {min(unknown)}.")
        self.cables: dict[str, Cable | UsbCable | RhxPorts] = {}

    def plug(self, ports: Path, seed: int) -> None:
        ports.mkdir(mode=0o700, parents=True, exist_ok=True)
        for kind, model in self._models.items():
            if (emulator := getattr(self, kind)) is None:  # the PC has no link to it
                (ports / kind).unlink(missing_ok=True)
                continue
            cable = model.cable or (UsbCable if isinstance(emulator, UsbEmulator) else Cable)
            self.cables[kind] = cable(emulator, ports / kind, seed)

    def close(self) -> None:
        for cable in self.cables.values():
            cable.close()


def _read_settings(kind: str, table: object) -> Any:
    if kind not in EMULATED:
        raise InputError(f"There is no instrument of the kind `{kind}`.", nearest(kind, DRIVERS))
    if not isinstance(table, dict) or (name := str(table.get("driver"))) not in EMULATED[kind]:
        raise InputError(
            f"The simulator has no emulator for this {kind} driver.",
            f"Use {' or '.join(EMULATED[kind])}.",
        )
    settings = driver_class(kind, name).Settings
    wiring = {key: value for key, value in table.items() if key != "driver"}
    if issubclass(settings, PortSettings):  # where the real instrument is does not matter here
        wiring |= {"port": kind, "usb_id": "", "usb_serial": ""}
    return require_table(settings, wiring)
