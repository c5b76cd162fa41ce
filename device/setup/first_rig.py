"""Writes a lab's first rig file, from what is plugged in or from a bundled example."""

import json
import re
from dataclasses import MISSING, dataclass, fields
from pathlib import Path

from eprig.device.rig.rig_file import BUNDLED, FORMAT_VERSION, parse_rig
from eprig.device.setup.plugged import (
    KnownInstrument,
    PluggedDevice,
    known_instruments,
    lasting_path,
)
from eprig.device.store.durable import create_file
from eprig.hal.drivers import DRIVERS, driver_class, driver_names
from eprig.hal.errors import InputError

EXAMPLES = {"lesion": "simulated", "array": "array", "torso": "torso"}
RATES_HZ = (2000, 2048, 1000)  # the first that the DAQ can do

_LIMITS = """
[limits.rf]  # all other limits are at their defaults
max_impedance_fall_percent = 17  # 20 ohm at 120 ohm, and more where a burn starts higher"""
_CHANNELS = """
# One table for each channel. `gain` is that of your amplifier: until it is right, so is no voltage.
[[channels]]
name = "near"  # on the pacing side of the lesion
input = 0
role = "near"
gain = 1

[[channels]]
name = "far"  # across the lesion
input = 1
role = "far"
gain = 1

# With a stimulator, wire its marker output to a spare input.
# [[channels]]
# name = "sync"
# input = 2
# role = "sync"
"""


@dataclass(frozen=True)
class FoundInstrument:
    kind: str
    driver: str
    usb_id: str
    usb_serial: str
    enabled: bool


def describe_plugged(plugged: list[PluggedDevice]) -> tuple[str, list[FoundInstrument]]:
    """A rig file for these devices, and the instruments found among them.

    Only a DAQ is enabled: an id does not prove what a board is, nor what it is wired to.
    """
    known = list(known_instruments())
    found: list[FoundInstrument] = []
    tables, strangers, rate_hz = [], [], None
    for device in plugged:
        matches = [each for each in known if device.shows(each.sign)]
        if not matches:
            strangers += [f"#   {lasting_path(port)}  {device.product}" for port in device.ports]
        for match in matches:
            lines, unknown = _table(match, device)
            enabled = match.kind == "daq" and not (rate_hz or unknown or match.sign.shared)
            if enabled:
                rate_hz = _usable_rate_hz(lines)
            else:
                lines = [f"# {line}" for line in lines]
            doubt = " Other products have this id too." if match.sign.shared else ""
            heading = f"# Found {device.product or 'a device'} ({device.usb_id}).{doubt}"
            tables += ["", heading, *lines]
            found.append(
                FoundInstrument(match.kind, match.driver, device.usb_id, device.serial, enabled)
            )
    if rate_hz is None:
        raise InputError(
            "No DAQ that eprig knows by its USB id is plugged in.",
            "Plug it in and switch it on, or edit a copy of an example: "
            f"`eprig init --example {'|'.join(EXAMPLES)}`.",
        )
    if strangers:
        tables += ["", "# Serial ports that were not recognised, to give as `port`:", *strangers]
    for kind in DRIVERS:
        if kind not in {each.kind for each in found}:
            names = ", ".join(driver_names(kind))
            tables += ["", f"# [{kind}]", f"# driver = ?  # one of {names}", "# port = ?"]
    head = [
        "# Written by `eprig init`. Check it with `eprig doctor --rig FILE` after each change.",
        "# To use a table that is commented out, remove its leading # signs and fill in each ?.",
        "# An RF generator also needs a thermometer and a pedal.",
        f"format_version = {FORMAT_VERSION}",
        'name = "My bench"',
        f"rate_hz = {rate_hz}  # samples a second on each channel",
    ]
    return "\n".join([*head, *tables, _LIMITS, _CHANNELS]), found


def _table(match: KnownInstrument, device: PluggedDevice) -> tuple[list[str], list[str]]:
    """Its lines, and the required keys that only the lab can give."""
    keys = fields(driver_class(match.kind, match.driver).Settings)
    where = {"usb_id": device.usb_id, "usb_serial": device.serial}
    given = {"driver": match.driver} | {k.name: where[k.name] for k in keys if where.get(k.name)}
    required = (k.name for k in keys if k.default is MISSING and k.default_factory is MISSING)
    further = {line.partition(" =")[0]: line for line in match.sign.lines}
    further |= {name: f"{name} = ?" for name in required if name not in given | further}
    unknown = [name for name, line in further.items() if " = ?" in line]
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in given.items()]
    return [f"[{match.kind}]", *lines, *further.values()], unknown


def _usable_rate_hz(daq_lines: list[str]) -> int:
    for rate_hz in RATES_HZ:
        try:
            parse_rig("\n".join(['name = "x"', f"rate_hz = {rate_hz}", *daq_lines, _CHANNELS]), "")
        except InputError:
            continue
        return rate_hz
    raise InputError(
        "This DAQ takes none of the usual rates.", "Use `eprig init --example lesion`."
    )


def example_text(name: str) -> str:
    """A bundled rig file, without what only a simulated rig should have."""
    text = (BUNDLED / f"{EXAMPLES[name]}.toml").read_text("utf-8")
    text = text[text.index("format_version") :]
    text = re.sub(r"(?ms)^\[operation\].*?(?=^\[|\Z)", "", text)
    text = re.sub(r'(?m)^name = "Simulated ', 'name = "My ', text)
    text = re.sub(r"(?m)^isolator_ma_per_v = \S+$", r"\g<0>  # measure your isolator's", text)
    return (
        f"# A copy of the example `{name}`. Its ports, gains and places are not yours: edit them,\n"
        "# delete the instruments that you lack, and run `eprig doctor --rig FILE`.\n"
        f"{text.rstrip()}\n"
    )


def write_rig(path: Path, text: str) -> None:
    parse_rig(text, str(path))
    try:
        create_file(path, text)
    except FileExistsError:
        raise InputError(f"{path} exists, and is left as it is.", "Give another name.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.", "Give another name.") from error
