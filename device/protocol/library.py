"""Finds a protocol: a file, one that comes with eprig, or one stored in an experiment."""

import hashlib
import os
from pathlib import Path
from typing import Any

from eprig.device.store.layout import MANIFEST_NAME
from eprig.device.text import toml_file
from eprig.hal.errors import InputError
from eprig.hal.settings import nearest

_FOLDER = Path(__file__).with_name("bundled")


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"), key=lambda p: p.stem)}


def load(protocol: str | os.PathLike[str]) -> tuple[str, str, dict[str, Any]]:
    """Its text, what to call it in messages, and any parameters that were stored with it."""
    name, path = os.fspath(protocol), Path(protocol)
    if (path / MANIFEST_NAME).is_file():
        return _last_run(path)
    if not path.is_file() and name in bundled():
        path = bundled()[name]
    elif not path.exists() and not path.suffix and path.name == name:
        known = [*bundled(), *(file.name for file in Path().glob("*.toml") if file.stem == name)]
        raise InputError(f"No file or bundled protocol is called {name}.", nearest(name, known))
    return toml_file.read_text(path, "protocol"), name, {}


def _last_run(folder: Path) -> tuple[str, str, dict[str, Any]]:
    from eprig.device.store.experiment import open_experiment

    if not (protocols := open_experiment(folder).protocols):
        raise InputError(f"No protocol was run in {folder}.")
    last = protocols[-1]
    if hashlib.sha256(last["text"].encode()).hexdigest() != last["sha256"]:
        raise InputError(f"The protocol stored in {folder} no longer matches its hash.")
    return last["text"], last["name"], dict(last["parameters"])
