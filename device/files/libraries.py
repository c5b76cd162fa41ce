"""Other people's readers: importing them when needed, and wording their failures."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from eprig.hal.errors import InputError


def require(module: str, purpose: str) -> Any:
    """Imports a library of the `formats` extra. `purpose` reads like "Reading a.tdms"."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return importlib.import_module(module)
    except (ImportError, OSError) as error:
        missing = isinstance(error, ModuleNotFoundError)
        state = "is not installed" if missing else f"does not load ({error})"
        raise InputError(
            f"{purpose} needs the {module.partition('.')[0]} package, which {state}.",
            "Add the `formats` extra: in eprig's checkout, run pip install '.[formats]'.",
        ) from error


@contextmanager
def reading(file_name: str, format_name: str) -> Iterator[None]:
    """Turns whatever a library raises on a damaged file into a plain error."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:160].rstrip(".") or type(error).__name__
        raise InputError(
            f"{file_name} cannot be read as {format_name}: {detail}.",
            "It may be damaged or cut short. Copy or export it again.",
        ) from error
