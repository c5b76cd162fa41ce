"""Parses JSON that a person or a failing disk may have changed."""

import json
import math
from typing import Any

# Far more than eprig writes, and far less than makes code that walks the value overflow its stack.
DEEPEST_NESTING = 100

TOO_DEEP = f"it is nested more than {DEEPEST_NESTING} deep"


def parse_json(content: bytes | str) -> Any:
    """The value of a JSON text. Raises ValueError, and nothing else, if it is unusable.

    A number that is not finite reads as None, which is how eprig stores one.
    """
    try:
        value = json.loads(content, parse_constant=_finite, parse_float=_finite)
    except RecursionError:
        raise ValueError(TOO_DEEP) from None
    # Each level takes two brackets, so a short text needs no walk.
    if len(content) > 2 * DEEPEST_NESTING and nests_too_deep(value):
        raise ValueError(TOO_DEEP)
    return value


def _finite(text: str) -> float | None:
    number = float(text)
    return number if math.isfinite(number) else None


def nests_too_deep(value: object) -> bool:
    """Whether lists and tables lie more than `DEEPEST_NESTING` deep. Does not recurse."""
    level = [value]
    for _ in range(DEEPEST_NESTING + 1):
        inner: list[object] = []
        for item in level:
            if isinstance(item, dict):
                inner += item.values()
            elif isinstance(item, list):
                inner += item
        if not inner:
            return False
        level = inner
    return True
