"""How commands speak: results on standard output, progress and warnings on standard error."""

from __future__ import annotations

import json
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Mapping

    from rich.console import Console

_CONTROL_CHARACTERS = dict.fromkeys([*range(10), *range(11, 32), *range(127, 160)], "?")


def plain(text: object) -> str:
    """Users' text with nothing left in it that a terminal would obey."""
    return str(text).translate(_CONTROL_CHARACTERS)


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(result, allow_nan=False))


def warn(message: str) -> None:
    print(f"warning: {plain(message)}", file=sys.stderr)


def rich_console(*, stderr: bool = False) -> Console:
    """A console that reads no markup, since names and labels come from users."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def print_result(result: Mapping[str, object], text: str, as_json: bool) -> None:
    if as_json:
        print_json(result)
    else:
        print(plain(text))
