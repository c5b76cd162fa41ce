"""Drivers, by the name a rig file gives them. None has met real hardware."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from eprig.hal.settings import require_table

OUTPUTS = ("rf", "stimulator")  # in the order in which they are stopped
# Imported on demand: the guard must not load a DAQ driver's NumPy.
DRIVERS = {
    "daq": {"dataq-di2108": "dataq:Di2108", "intan-rhx": "intan:IntanRhx"},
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


def driver_class(kind: str, name: str) -> Any:
    """The class has a `Settings` dataclass, and is called with one instance of it."""
    module, _, class_name = DRIVERS[kind][name].partition(":")
    return getattr(import_module(f"{__name__}.{module}"), class_name)


def build_drivers(tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    drivers = {}
    for kind, table in tables.items():
        cls = driver_class(kind, table["driver"])
        settings = {key: value for key, value in table.items() if key != "driver"}
        drivers[kind] = cls(require_table(cls.Settings, settings))
    return drivers
