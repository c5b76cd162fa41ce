"""Drivers, by the name a rig file gives them. None has met real hardware."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from eprig.hal.errors import InputError
from eprig.hal.settings import nearest, require_table

OUTPUTS = ("rf", "stimulator")  # in the order in which they are stopped
# Imported on demand: the guard must not load a DAQ driver's NumPy.
DRIVERS = {
    "daq": {
        "dataq-di2108": "dataq:Di2108",
        "dataq-di2108-libusb": "dataq:Di2108Libusb",
        "mcc-usb1608fs-plus": "mcc:Usb1608FsPlus",
        "intan-rhx": "intan:IntanRhx",
        "biosemi-activetwo": "biosemi:ActiveTwo",
        "ni-daqmx": "ni_daqmx:NiDaqmx",
    },
    "stimulator": {
        "pulse-pal-2": "pulse_pal:PulsePal",
        "scpi-generator": "scpi_generator:ScpiGenerator",
        "stimjim": "stimjim:StimJim",
    },
    "rf": {
        "ae-cesar": "cesar:Cesar",
        "ae-paramount-mf": "paramount:ParamountMf",
        "hand-operated": "permit_relay:PermitRelay",
    },
    "thermometer": {"omega-fob100": "fob100:Fob100"},
    "pedal": {"modem-lines": "pedal:ModemLinePedal"},
}


def driver_names(kind: str) -> list[str]:
    """The built-in drivers, then those of other packages. None is imported."""
    from eprig.hal.drivers.plug_ins import plug_in_names

    return list(dict.fromkeys([*DRIVERS[kind], *plug_in_names(kind)]))


def driver_class(kind: str, name: str) -> Any:
    """The class has a `Settings` dataclass, and is called with one instance of it.

    A built-in name never reaches another package. Looking for one that claims it is too slow
    for a stop, so that is left to the reader of the rig file.
    """
    if name not in DRIVERS[kind]:
        from eprig.hal.drivers.plug_ins import load_plug_in

        if name not in (known := driver_names(kind)):
            raise InputError(f"No {kind} driver `{name}` is installed.", nearest(name, known))
        return load_plug_in(kind, name)
    module, _, class_name = DRIVERS[kind][name].partition(":")
    return getattr(import_module(f"{__name__}.{module}"), class_name)


def build_drivers(tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    drivers = {}
    for kind, table in tables.items():
        cls = driver_class(kind, table["driver"])
        settings = {key: value for key, value in table.items() if key != "driver"}
        drivers[kind] = cls(require_table(cls.Settings, settings))
    return drivers
