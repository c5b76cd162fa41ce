"""Drivers, by the name a rig file gives them. None has met real hardware."""

from importlib import import_module
from typing import Any

# Imported on demand: the guard must not load a DAQ driver's NumPy.
DRIVERS = {
    "daq": {"dataq-di2108": "dataq:Di2108"},
    "stimulator": {"pulse-pal-2": "pulse_pal:PulsePal"},
    "rf": {"ae-paramount-mf": "paramount:ParamountMf"},
    "thermometer": {"omega-fob100": "fob100:Fob100"},
    "pedal": {"modem-lines": "pedal:ModemLinePedal"},
}


def driver_class(kind: str, name: str) -> Any:
    """The class has a `Settings` dataclass, and is called with one instance of it."""
    module, _, class_name = DRIVERS[kind][name].partition(":")
    return getattr(import_module(f"{__name__}.{module}"), class_name)
