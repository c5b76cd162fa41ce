"""Fills frozen dataclasses from parsed TOML or JSON, gathering every problem on the way."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from eprig.hal.errors import InputError

T = TypeVar("T")
Place = tuple[str | int, ...]

_TYPE_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    dict: "a table",
}


@dataclass(frozen=True)
class Problem:
    place: Place
    message: str


def within(low: float, high: float = math.inf, default: Any = MISSING) -> Any:
    """A field whose value must lie in a closed range."""
    return field(default=default, metadata={"range": (low, high)})


def positive(default: Any = MISSING, high: float = math.inf) -> Any:
    return within(math.ulp(0), high, default)


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest known word, or else all of them."""
    from difflib import get_close_matches

    choices = sorted(known)
    if close := get_close_matches(word.lower(), choices, n=1, cutoff=0.4):
        return f"Did you mean `{close[0]}`?"
    return f"Known: {', '.join(choices) or 'none'}."


def read_table(cls: type[T], table: object, place: Place, problems: list[Problem]) -> T | None:
    """An instance of `cls`, or None with the reasons added to `problems`."""
    if not isinstance(table, Mapping):
        problems.append(Problem(place, f"Expected a table, not {shown(table)}."))
        return None
    known = {spec.name: spec for spec in fields(cls)}  # type: ignore[arg-type]
    hints = get_type_hints(cls)
    earlier = len(problems)
    values = {}
    for key, value in table.items():
        if key in known:
            bounds = known[key].metadata.get("range")
            values[key] = _read_value(hints[key], value, bounds, (*place, key), problems)
        else:
            problems.append(Problem((*place, key), f"Unknown key `{key}`. {nearest(key, known)}"))
    for name, spec in known.items():
        if name not in table and spec.default is MISSING and spec.default_factory is MISSING:
            problems.append(Problem(place, f"`{name}` is missing."))
    if len(problems) > earlier:
        return None
    try:
        return cls(**values)
    except InputError as error:
        problems.append(Problem(place, str(error)))
        return None


def require_table(cls: type[T], table: object) -> T:
    """As `read_table`, for values that have no place in a file."""
    problems: list[Problem] = []
    instance = read_table(cls, table, (), problems)
    if instance is None:
        raise InputError(" ".join(problem.message for problem in problems))
    return instance


def _read_value(
    hint: Any, value: Any, bounds: tuple[float, float] | None, place: Place, problems: list[Problem]
) -> Any:
    origin, options = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        if value is None and NoneType in options:
            return None
        return _read_value(options[0], value, bounds, place, problems)
    if isinstance(hint, type) and is_dataclass(hint):
        return read_table(hint, value, place, problems)
    if origin is tuple and isinstance(value, list | tuple):
        return tuple(
            _read_value(options[0], item, bounds, (*place, index), problems)
            for index, item in enumerate(value)
        )
    if wanted := _unmet_need(hint, value, bounds):
        name = next((part for part in reversed(place) if isinstance(part, str)), "value")
        problems.append(Problem(place, f"`{name}` must be {wanted}, not {shown(value)}."))
        return None
    return float(value) if hint is float else value


def _unmet_need(hint: Any, value: Any, bounds: tuple[float, float] | None) -> str | None:
    kind = get_origin(hint) or hint
    if kind is Literal:
        choices = get_args(hint)
        listed = any(type(value) is type(choice) and value == choice for choice in choices)
        return None if listed else f"one of {', '.join(map(str, choices))}"
    if kind is tuple:
        return "a list"
    if type(value) is not kind and (kind, type(value)) != (float, int):
        return _TYPE_NAMES[kind]
    if kind in (int, float) and not -1e15 < value < 1e15:
        return "a finite number of at most 15 digits"
    if bounds and not bounds[0] <= value <= bounds[1]:
        low, high = bounds
        floor = "above 0" if low == math.ulp(0) else f"at least {low:g}"
        return floor if high == math.inf else f"{floor} and at most {high:g}"
    return None


def shown(value: object) -> str:
    try:
        text = str(value).lower() if isinstance(value, bool) else repr(value)
    except (ValueError, RecursionError):
        return "something too large to show"
    return text if len(text) <= 40 else f"{text[:37]}..."
