"""The public names, against `public_api.txt`. Nothing in that listing may be lost or changed.

After a deliberate addition, `python -m tests.test_public_api` adds the new lines to it.
"""

import argparse
import dataclasses
import inspect
import re
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from eprig import analysis, device, hal
from eprig.device.controller import assembly  # noqa: F401 (it brings in every command)
from eprig.device.controller.server import requests
from eprig.device.files import ReadOptions
from eprig.tui.parser import COMMANDS, build_parser

LISTING = Path(__file__).with_name("public_api.txt")
# Of the classes that hold fields, users make these. The rest they only read, so those may gain
# fields in any place.
MADE_BY_USERS = ("DetectorSettings", "Group", "Torso", *hal.__all__)
NEVER_MADE_BY_USERS = ("Activity", "Recording", "Rig")
# Members that only eprig's own modules use, and that the manual does not offer.
UNLISTED = {
    "across",
    "count_scales",
    "depth_mm",
    "later_by",
    "nearest_inside",
    "outline",
    "surface_mm",
}
PUBLIC_CLASSES = {
    thing: name
    for package in (analysis, device, hal)
    for name in package.__all__
    if inspect.isclass(thing := getattr(package, name))
}


def parameters(name, function):
    """The positional ones in order, then a line for each option, so that adding one breaks none."""
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    bare = [each.replace(annotation=each.empty) for each in listed]
    yield f"{name}({', '.join(str(p) for p in bare if p.kind is not p.KEYWORD_ONLY)})"
    yield from (f"{name}(*, {p})" for p in bare if p.kind is p.KEYWORD_ONLY)


def hints_of(thing):
    """`hal` imports NumPy only for type checkers."""
    return get_type_hints(thing, localns={"np": np, "NDArray": NDArray})


def classes_in(hint):
    if getattr(hint, "__module__", "").startswith("eprig.") and inspect.isclass(hint):
        yield hint
    for each in get_args(hint):
        yield from classes_in(each)


def returned(name, hint, within):
    """What a result holds is public, though the name of its class may not be."""
    for cls in classes_in(hint):
        if public := PUBLIC_CLASSES.get(cls):
            yield f"{name} -> {public}"
        elif cls not in within:
            yield from members(f"{name} -> ", cls, within)


def described(name, function, within=()):
    yield from parameters(name, function)
    yield from returned(f"{name}()", hints_of(function).get("return"), within)


def is_declared(cls):
    return dataclasses.is_dataclass(cls) or getattr(cls, "_is_protocol", False)


def members(prefix, cls, within=()):
    within = (*within, cls)
    ours = [base for base in cls.__mro__ if base.__module__.startswith("eprig.")]
    hints = hints_of(cls)
    names = {*hints, *(name for base in ours for name in vars(base))}
    for base in ours:
        if "__init__" in vars(base) and not is_declared(base):
            source = inspect.getsource(base.__init__)
            names |= set(re.findall(r"self\.(\w+)(?::[^=]+)? =", source))
    for name in names - UNLISTED:
        member = getattr(cls, name, None)
        if name.startswith("_") and name not in ("__enter__", "__getitem__"):
            continue
        if inspect.isfunction(member) or inspect.ismethod(member):
            yield from described(prefix + name, member, within)
        else:
            yield prefix + name
            if isinstance(member, property):
                hints[name] = hints_of(member.fget).get("return")
            yield from returned(prefix + name, hints.get(name), within)


def surface():
    for package in (analysis, device, hal):
        for short in package.__all__:
            name, thing = f"{package.__name__}.{short}", getattr(package, short)
            yield name
            if inspect.isfunction(thing):
                yield from described(name, thing)
            elif inspect.isclass(thing):
                yield from of_class(name, short, thing)
    yield from (
        f"eprig.device.open_recording(*, {f.name})" for f in dataclasses.fields(ReadOptions)
    )
    for command, keys in requests.KEYS.items():
        yield f"socket {command}"
        for key in dataclasses.fields(keys):
            yield f"socket {command} {key.name}" + " (required)" * (
                key.default is dataclasses.MISSING
            )
    for command in COMMANDS:
        yield from flags(build_parser(command))


def flags(parser):
    yield parser.prog
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for each in action.choices.values():
                yield from flags(each)
        elif action.dest != "help":
            yield from (f"{parser.prog} {flag}" for flag in action.option_strings)


def of_class(name, short, cls):
    yield from members(f"{name}.", cls)
    if issubclass(cls, Exception):
        yield from (f"{name} is a {base.__name__}" for base in cls.__mro__[1:-3])
    elif dataclasses.is_dataclass(cls) or issubclass(cls, tuple):
        if short in MADE_BY_USERS:
            yield from parameters(name, cls)
    elif short not in NEVER_MADE_BY_USERS and not is_declared(cls):
        yield from parameters(name, cls)


def listed():
    return set(LISTING.read_text("utf-8").splitlines())


def test_the_public_api_is_as_listed():
    present = set(surface())
    assert sorted(listed() - present) == [], "This would break scripts that use it."
    assert sorted(present - listed()) == [], "If it is to be kept for ever, list it."


if __name__ == "__main__":
    LISTING.write_text("\n".join(sorted(listed() | set(surface()))) + "\n", "utf-8")
