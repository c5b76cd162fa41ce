"""Each driver with its emulator, for the conformance checks. Every module here is searched."""

import pkgutil
from importlib import import_module

from eprig.hal.conformance.specimen import Specimen


def find_specimens():
    modules = [
        import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    ]
    return [
        cls
        for module in modules
        for cls in vars(module).values()
        if isinstance(cls, type) and issubclass(cls, Specimen)
        if cls.__module__ == module.__name__ and hasattr(cls, "driver")
    ]
