"""Reads experiment.json, and refuses values that no experiment can have."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from eprig.device.store.layout import FORMAT_VERSION, MANIFEST_NAME, ROLES
from eprig.device.text.json_text import parse_json
from eprig.hal.errors import InputError

Manifest = dict[str, Any]

# Wider than any DAQ or replayed file, yet narrow enough that times stay finite.
_LOWEST_RATE_HZ = 1e-3
_HIGHEST_RATE_HZ = 1e9


def read_manifest(folder: Path) -> Manifest:
    """The manifest with every key as stored, once those that eprig relies on are checked."""
    path = folder / MANIFEST_NAME
    try:
        manifest = parse_json(path.read_bytes())
    except ValueError as error:
        raise _damaged(path, f"it is not usable JSON ({error})") from error
    if not isinstance(manifest, dict):
        raise _damaged(path, "it is not a JSON object")
    version = manifest.get("format_version")
    if type(version) is not int or version < 1:
        raise _damaged(path, "format_version must be a whole number from 1")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} is stored in format {version}, "
            f"and this eprig reads formats up to {FORMAT_VERSION}.",
            "Install a newer eprig.",
        )
    manifest.setdefault("instruments", {})
    for key, is_valid, expected in _REQUIRED:
        if not is_valid(manifest.get(key)):
            raise _damaged(path, f"{key} must be {expected}")
    return manifest


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is damaged: {cause}.",
        "Correct it, or restore it from a copy. "
        "Each record (.hea) in the folder still opens by itself.",
    )


def _has_texts(value: object, *keys: str) -> bool:
    return isinstance(value, dict) and all(isinstance(value.get(key), str) for key in keys)


def _is_rate(value: Any) -> bool:
    return type(value) in (int, float) and _LOWEST_RATE_HZ <= value <= _HIGHEST_RATE_HZ


def _are_channels(value: object) -> bool:
    if not isinstance(value, list) or not value:
        return False
    if not all(_has_texts(each, "name", "unit", "role") for each in value):
        return False
    names = {each["name"] for each in value}
    return len(names) == len(value) and all(each["role"] in ROLES for each in value)


def _are_protocols(value: object) -> bool:
    if not isinstance(value, list):
        return False
    return all(
        _has_texts(each, "name", "sha256", "text") and isinstance(each.get("parameters"), dict)
        for each in value
    )


def _are_instruments(value: object) -> bool:
    if not isinstance(value, dict):
        return False
    return not value.get("replay") or _has_texts(value["replay"], "file")


_REQUIRED: tuple[tuple[str, Callable[[Any], bool], str], ...] = (
    ("rate_hz", _is_rate, f"a number from {_LOWEST_RATE_HZ:g} to {_HIGHEST_RATE_HZ:,.0f}"),
    ("simulated", lambda value: isinstance(value, bool), "true or false"),
    ("subject", lambda value: isinstance(value, dict), "an object"),
    ("rig", lambda value: _has_texts(value, "text"), "an object with the rig file's text"),
    (
        "channels",
        _are_channels,
        f"a list, each with a name of its own, a unit and a role ({', '.join(ROLES)})",
    ),
    ("protocols", _are_protocols, "a list, each with a name, sha256, parameters and text"),
    ("instruments", _are_instruments, "an object, in which a replay names its file"),
)
