"""Turns a protocol's text into a flat list of steps, with its loops unrolled."""

import keyword
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeVar, get_args, get_type_hints

from eprig.device.protocol import expressions
from eprig.device.protocol.ablation_steps import Ablate, AblateAndCheck
from eprig.device.protocol.basic_steps import Epoch, Note, Prompt, Record, Wait, WaitUntil
from eprig.device.protocol.capture_steps import RefractoryPeriod, Restitution, Threshold
from eprig.device.protocol.expressions import Scope
from eprig.device.protocol.induction_steps import Burst, Ramp
from eprig.device.protocol.pacing_steps import Extrastimulus, FrequencySweep, Pace
from eprig.device.protocol.step import LONGEST_STEP_S, Step
from eprig.device.text import toml_file
from eprig.hal.errors import InputError
from eprig.hal.settings import Place, Problem, nearest, positive, read_table, within

FORMAT_VERSION = 1
MOST_STEPS = 2000
DEEPEST = 4
LONGEST_TEXT = 2000

_KINDS: tuple[type[Step], ...] = (
    *(Record, Wait, WaitUntil, Prompt, Note),
    *(Pace, FrequencySweep, Extrastimulus, Burst, Ramp),
    *(Threshold, RefractoryPeriod, Restitution, Ablate, AblateAndCheck),
)
STEPS = {kind.do: kind for kind in _KINDS}
Table = dict[str, Any]
T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class _Repeat:
    times: int = within(0, MOST_STEPS)
    counter: str = ""
    every_s: float | None = positive(None, high=LONGEST_STEP_S)
    steps: tuple[Table, ...]

    def turns(self) -> list[Table]:
        return [{self.counter: turn} if self.counter else {} for turn in range(1, self.times + 1)]


@dataclass(frozen=True, kw_only=True)
class _Sweep:
    over: str
    values: tuple[float, ...] | None = None
    start: float | None = None
    stop: float | None = None
    by: float | None = positive(None)
    steps: tuple[Table, ...]

    def turns(self) -> list[Table]:
        if self.values is not None and (self.start, self.stop, self.by) == (None, None, None):
            return [{self.over: value} for value in self.values]
        if self.values is not None or self.start is None or self.stop is None or not self.by:
            raise InputError("Give either `values`, or all of `start`, `stop` and `by`.")
        count = math.floor(round(min(abs(self.stop - self.start) / self.by, MOST_STEPS), 6)) + 1
        stride = math.copysign(self.by, self.stop - self.start)
        return [{self.over: round(self.start + turn * stride, 9)} for turn in range(count)]


_LOOPS: dict[str, type[_Repeat | _Sweep]] = {"repeat": _Repeat, "sweep": _Sweep}


@dataclass(frozen=True, kw_only=True)
class _Header:
    name: str = ""
    description: str = ""
    parameters: Table = field(default_factory=dict)
    steps: tuple[Table, ...]


@dataclass(frozen=True)
class PlannedStep:
    """A step whose values may still depend on what the steps before it find."""

    kind: type[Step]
    table: Table
    place: Place
    bindings: Scope
    save_as: str = ""
    literal: bool = False  # its text is only text

    def names(self) -> set[str]:
        """Raises for an expression that cannot be read."""
        used: set[str] = set()
        for key, value in self.table.items():
            if isinstance(value, str):
                computed = key == "condition" or key in _numeric_keys(self.kind)
                used |= expressions.names_in(value) if computed else expressions.fields_in(value)
        return used

    def build(self, results: Scope, problems: list[Problem]) -> Step | None:
        if self.literal:
            return read_table(self.kind, self.table, self.place, problems)
        return _read(self.kind, self.table, self.place, {**self.bindings, **results}, problems)


@dataclass(frozen=True)
class Plan:
    name: str
    description: str
    text: str
    source: str
    parameters: Table
    steps: list[PlannedStep]


def plan_step(table: Table) -> PlannedStep:
    """A single command is a protocol of one step."""
    if str(table.get("do")) in _LOOPS:
        raise InputError(f"`{table['do']}` is a loop, which only a protocol can hold.")
    problems: list[Problem] = []
    planned = _plan_step(table, (), {}, problems)
    if planned is None:
        raise InputError(problems[0].message)
    return replace(planned, literal=True)


def read_plan(text: str, source: str, overrides: Scope, problems: list[Problem]) -> Plan:
    """As much of the plan as can be read; what cannot is added to `problems`."""
    document = toml_file.parse(text, source, FORMAT_VERSION)
    header = read_table(_Header, document, (), problems) or _salvage(document)
    parameters = _parameters(header.parameters, overrides, problems)
    steps: list[PlannedStep] = []
    for count, planned in enumerate(_unroll(header.steps, (), parameters, problems), 1):
        if count > MOST_STEPS:
            raise InputError(f"{source} unrolls to more than the limit of {MOST_STEPS} steps.")
        if planned:
            steps.append(planned)
    if not steps and not problems:
        problems.append(Problem(("steps",), "There is no step to run."))
    return Plan(header.name or source, header.description, text, source, parameters, steps)


def _salvage(document: Table) -> _Header:
    """So that one wrong key at the top does not hide the problems below it."""
    parameters, steps = document.get("parameters"), document.get("steps")
    readable = isinstance(steps, list) and all(isinstance(step, dict) for step in steps)
    return _Header(
        parameters=parameters if isinstance(parameters, dict) else {},
        steps=tuple(document["steps"]) if readable else (),
    )


def _parameters(defaults: Table, overrides: Scope, problems: list[Problem]) -> Table:
    for name, value in overrides.items():
        if name not in defaults:
            raise InputError(f"The protocol has no parameter `{name}`.", nearest(name, defaults))
        if _sort_of(value) != (wanted := _sort_of(defaults[name])) and wanted != "text":
            like = "Write it in brackets, as [1,3]." if wanted == "a list of numbers" else ""
            raise InputError(f"The parameter `{name}` must be {wanted}, not {value!r}.", like)
    for name, value in defaults.items():
        _require_name(name, {}, ("parameters", name), problems)
        if _sort_of(value) is None:
            message = f"`{name}` must be a number, a list of numbers, true, false or text."
            problems.append(Problem(("parameters", name), message))
    as_text = {name: str(new) for name, new in overrides.items() if type(defaults[name]) is str}
    return {**defaults, **overrides, **as_text}


def _sort_of(value: object) -> str | None:
    match value:
        case bool():
            return "true or false"
        case int() | float() if abs(value) < 1e15:
            return "a number"
        case str() if len(value) <= LONGEST_TEXT:
            return "text"
        case list() if all(_sort_of(item) == "a number" for item in value):
            return "a list of numbers"
    return None


def _require_name(name: object, taken: Scope, place: Place, problems: list[Problem]) -> None:
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
        problems.append(Problem(place, f"{name!r} cannot be a name: use letters, digits and _."))
    elif name == "live" or name in taken:
        problems.append(Problem(place, f"The name `{name}` is already in use."))


def _unroll(
    tables: tuple[Table, ...], parent: Place, scope: Scope, problems: list[Problem]
) -> Iterator[PlannedStep | None]:
    """Yields None for whatever gives no step, so that even empty loops count toward the limit."""
    for index, table in enumerate(tables):
        place = (*parent, "steps", index)
        if str(table.get("do")) not in _LOOPS:
            yield _plan_step(table, place, scope, problems)
            continue
        settings = {key: value for key, value in table.items() if key != "do"}
        loop = _read(_LOOPS[table["do"]], settings, place, scope, problems)
        try:
            if len(place) > 2 * DEEPEST:
                raise InputError(f"Loops may be nested at most {DEEPEST} deep.")
            turns = loop.turns() if loop and loop.steps else []
        except InputError as error:
            problems.append(Problem(place, str(error)))
            turns = []
        if not loop or not turns:
            yield None
            continue
        for name in turns[0]:
            _require_name(name, scope, place, problems)
        for done, turn in enumerate(turns):
            if isinstance(loop, _Repeat) and loop.every_s:
                timing = {"loop": str(place), "number": done + 1, "offset_s": done * loop.every_s}
                yield PlannedStep(Epoch, timing, place, {})
            yield from _unroll(loop.steps, place, {**scope, **turn}, problems)


def _plan_step(
    table: Table, place: Place, scope: Scope, problems: list[Problem]
) -> PlannedStep | None:
    settings = dict(table)
    do, save_as = str(settings.pop("do", "")), settings.pop("save_as", "")
    if do not in STEPS:
        what = f"There is no step `{do}`." if do else "`do` is missing."
        problems.append(Problem((*place, "do"), f"{what} {nearest(do, [*STEPS, *_LOOPS])}"))
        return None
    if "save_as" in table:
        _require_name(save_as, scope, (*place, "save_as"), problems)
    return PlannedStep(STEPS[do], settings, place, scope, str(save_as))


def _read(
    cls: type[T], table: Table, place: Place, scope: Scope, problems: list[Problem]
) -> T | None:
    values, failed = {}, set()
    for key, value in table.items():
        try:
            values[key] = _resolve(cls, key, value, scope)
        except InputError as error:
            problems.append(Problem((*place, key), str(error)))
            values[key] = None
            failed.add((*place, key))
    others: list[Problem] = []
    instance = read_table(cls, values, place, others)
    problems += [problem for problem in others if problem.place not in failed]
    return None if failed else instance


def _resolve(cls: type, key: str, value: Any, scope: Scope) -> Any:
    if not isinstance(value, str) or key == "condition":
        return value
    if key not in _numeric_keys(cls):
        if len(value) > LONGEST_TEXT or len(text := expressions.fill_in(value, scope)) > 10_000:
            raise InputError(f"`{key}` may have at most {LONGEST_TEXT} characters.")
        return text
    value = expressions.evaluate(value, scope)
    if isinstance(value, float):
        return int(value) if value.is_integer() else round(value, 9)
    return value


@cache
def _numeric_keys(cls: type) -> frozenset[str]:
    """The keys in which text is an expression."""

    def numeric(hint: Any) -> bool:
        return hint in (int, float, bool) or any(map(numeric, get_args(hint)))

    return frozenset(key for key, hint in get_type_hints(cls).items() if numeric(hint))
