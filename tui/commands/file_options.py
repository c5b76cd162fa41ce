"""The flags of every command that takes a recording."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from eprig.hal.errors import InputError

if TYPE_CHECKING:
    from eprig.device.files import ReadOptions

# One for each field of ReadOptions, which checks the values and is too heavy for start-up.
_FLAGS: dict[str, tuple[Any, str, str]] = {
    "rate_hz": (float, "R", "samples a second"),
    "unit": (str, "U", "the unit of the values, such as mV, uV or V"),
    "scale": (float, "K", "units per stored number"),
    "time_unit": (str, "s|ms", "the unit of the time column"),
    "decimal": (str, ".|,", "the decimal mark"),
    "encoding": (str, "NAME", "the text encoding, such as cp1252"),
    "variable": (
        str,
        "NAME",
        "the MATLAB or NumPy variable, the TDMS group, or the number of a LabChart block "
        "or LVM segment",
    ),
    "channels_in": (str, "rows|columns", "which way the channels lie in an array"),
    "raw_channels": (int, "N", "read raw 16-bit samples of N interleaved channels"),
    "raw_offset_bytes": (int, "N", "bytes before the first raw sample"),
    "raw_byte_order": (str, "little|big", "of raw samples (default: little)"),
}


def add_file_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for a file that does not state it")
    for name, (kind, metavar, text) in _FLAGS.items():
        group.add_argument("--" + name.replace("_", "-"), type=kind, metavar=metavar, help=text)


def file_options(arguments: argparse.Namespace) -> ReadOptions:
    from eprig.device.files import ReadOptions

    return ReadOptions(**given_file_options(arguments))


def given_file_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Unchecked, for commands that need not load the readers."""
    return {name: value for name in _FLAGS if (value := getattr(arguments, name)) is not None}


def refuse_file_options(arguments: argparse.Namespace, remedy: str) -> None:
    """For a command that was given no file."""
    if name := next(iter(given_file_options(arguments)), None):
        raise InputError(f"`--{name.replace('_', '-')}` is for a file under review.", remedy)
