"""Instruments: interfaces, wire codecs, drivers, the guard and the simulator.

The public names are what the author of a driver needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eprig.hal.conformance.checks import CONFORMANCE_CHECKS, check_conformance
    from eprig.hal.conformance.specimen import Specimen
    from eprig.hal.errors import InputError, InstrumentError, LinkLost, SamplesLost, Unable
    from eprig.hal.instruments import (
        Backstop,
        Daq,
        Identity,
        Pedal,
        RfGenerator,
        RfReading,
        Scan,
        Stimulator,
        Switches,
        Thermometer,
        Train,
    )
    from eprig.hal.sim.emulator import Emulator
    from eprig.hal.transport.serial_link import PortSettings, SerialLink

__all__ = [
    "CONFORMANCE_CHECKS",
    "Backstop",
    "Daq",
    "Emulator",
    "Identity",
    "InputError",
    "InstrumentError",
    "LinkLost",
    "Pedal",
    "PortSettings",
    "RfGenerator",
    "RfReading",
    "SamplesLost",
    "Scan",
    "SerialLink",
    "Specimen",
    "Stimulator",
    "Switches",
    "Thermometer",
    "Train",
    "Unable",
    "check_conformance",
]

# Loaded on first use: the guard imports this package, and must not load the checks' NumPy.
_MODULES = {
    "conformance.checks": ("CONFORMANCE_CHECKS", "check_conformance"),
    "conformance.specimen": ("Specimen",),
    "errors": ("InputError", "InstrumentError", "LinkLost", "SamplesLost", "Unable"),
    "sim.emulator": ("Emulator",),
    "transport.serial_link": ("PortSettings", "SerialLink"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = next((m for m, names in _MODULES.items() if name in names), "instruments")
        return getattr(import_module(f"{__name__}.{module}"), name)
