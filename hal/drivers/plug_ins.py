"""Drivers of other packages, named by entry points in the group `eprig.drivers.KIND`.

Reading the installed packages is slow, so the guard and `eprig stop` import this module only for
a name that is not built in.
"""

from contextlib import suppress
from dataclasses import is_dataclass
from functools import cache
from importlib.metadata import EntryPoint, EntryPoints, distributions, entry_points
from typing import Any

from eprig.hal import instruments
from eprig.hal.errors import InputError

GROUP = "eprig.drivers."
INTERFACES = {
    "daq": instruments.Daq,
    "stimulator": instruments.Stimulator,
    "rf": instruments.RfGenerator,
    "thermometer": instruments.Thermometer,
    "pedal": instruments.Pedal,
}


@cache
def _installed(kind: str) -> EntryPoints:
    try:
        return entry_points(group=GROUP + kind)
    except (OSError, TypeError, ValueError):  # one damaged package must not hide the rest
        return _installed_one_by_one(kind)


def _installed_one_by_one(kind: str) -> EntryPoints:
    found: dict[str, EntryPoints] = {}
    for package in distributions():
        with suppress(OSError, TypeError, ValueError):
            found.setdefault(package.name, package.entry_points.select(group=GROUP + kind))
    return EntryPoints(entry for entries in found.values() for entry in entries)


def plug_in_names(kind: str) -> list[str]:
    """The names of other packages' drivers. None is imported."""
    return sorted(_installed(kind).names)


def refuse_clash(kind: str, name: str, *, built_in: bool) -> None:
    owners = ["eprig"] * built_in + sorted(map(_owner, _installed(kind).select(name=name)))
    if len(owners) > 1:
        raise InputError(
            f"{' and '.join(owners)} each have a {kind} driver called `{name}`.",
            f"Uninstall {owners[-1]}, or have its author rename the driver.",
        )


def load_plug_in(kind: str, name: str) -> Any:
    refuse_clash(kind, name, built_in=False)
    entry = _installed(kind)[name]
    which = f"The {kind} driver `{name}` of {_owner(entry)}"
    remedy = "Reinstall that package, or tell its author."
    try:
        cls = entry.load()
    except (Exception, SystemExit) as error:
        why = f"{type(error).__name__}: {error}"
        raise InputError(f"{which} cannot be loaded ({why}).", remedy) from error
    by_hand = kind == "rf" and instruments.is_hand_operated(cls)
    interface = instruments.HandGenerator if by_hand else INTERFACES[kind]
    lacks = [f"`{n}`" for n in dir(interface) if not n.startswith("_") and not hasattr(cls, n)]
    if not is_dataclass(getattr(cls, "Settings", None)):
        lacks.insert(0, "a `Settings` dataclass")
    if lacks:
        raise InputError(f"{which} lacks {', '.join(lacks)}.", remedy)
    return cls


def _owner(entry: EntryPoint) -> str:
    return f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.module
