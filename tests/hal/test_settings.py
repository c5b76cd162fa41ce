import math
from dataclasses import asdict, dataclass, field
from typing import Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eprig.hal.errors import InputError
from eprig.hal.settings import nearest, positive, read_table, require_table, within


@dataclass(frozen=True, kw_only=True)
class Window:
    low_ms: float = within(0, default=1.0)
    high_ms: float = positive(2.0, high=100)

    def __post_init__(self):
        if self.low_ms >= self.high_ms:
            raise InputError("`low_ms` must be below `high_ms`.")


@dataclass(frozen=True, kw_only=True)
class Step:
    name: str
    count: int = within(1, 10, 3)
    shape: Literal["mono", "bi"] = "mono"
    bits: Literal[1, 16] = 16
    quiet: bool = False
    pause_s: float | None = positive(None)
    levels_ma: tuple[float, ...] = within(-5, 5, ())
    window: Window = field(default_factory=Window)
    windows: tuple[Window, ...] = ()


def problems_of(table):
    problems = []
    assert read_table(Step, table, (), problems) is None
    return {problem.place: problem.message for problem in problems}


def test_values_take_the_declared_types_and_the_rest_their_defaults():
    table = {"name": "a", "pause_s": 2, "levels_ma": [-5, 5.0], "windows": [{"high_ms": 100}]}
    step = require_table(Step, table)
    assert step == Step(name="a", pause_s=2.0, levels_ma=(-5, 5), windows=(Window(high_ms=100),))
    assert type(step.pause_s) is type(step.levels_ma[0]) is float
    assert require_table(Step, asdict(Step(name="b"))) == Step(name="b")


@pytest.mark.parametrize(
    ("key", "value", "wanted"),
    [
        ("name", 3, "text in quotes, not 3"),
        ("name", None, "text in quotes"),
        ("count", 2.0, "a whole number, not 2.0"),
        ("count", True, "a whole number, not true"),
        ("count", 0, "at least 1 and at most 10, not 0"),
        ("count", 11, "at least 1 and at most 10, not 11"),
        ("quiet", 1, "true or false"),
        ("shape", "tri", "one of mono, bi, not 'tri'"),
        ("bits", True, "one of 1, 16, not true"),
        ("pause_s", 0, "above 0, not 0"),
        ("pause_s", "2", "a number, not '2'"),
        ("pause_s", math.nan, "a finite number"),
        ("pause_s", math.inf, "a finite number"),
        pytest.param("pause_s", 1 << 20000, "a finite number", id="huge"),
        ("levels_ma", "12", "a list"),
    ],
)
def test_a_wrong_value_is_refused_with_what_is_wanted(key, value, wanted):
    assert f"`{key}` must be {wanted}" in problems_of({"name": "a", key: value})[key,]


def test_every_problem_is_gathered_with_its_place():
    table = {"cuont": 1, "levels_ma": [0, 6], "window": 4, "windows": [{}, {"low_ms": 3}]}
    assert problems_of(table) == {
        (): "`name` is missing.",
        ("cuont",): "Unknown key `cuont`. Did you mean `count`?",
        ("levels_ma", 1): "`levels_ma` must be at least -5 and at most 5, not 6.",
        ("window",): "Expected a table, not 4.",
        ("windows", 1): "`low_ms` must be below `high_ms`.",
    }
    with pytest.raises(InputError, match=r"cuont.*levels_ma.*missing"):
        require_table(Step, table)


def test_a_word_like_none_gets_the_whole_list():
    assert nearest("POWER", ["power_w", "time_s"]) == "Did you mean `power_w`?"
    assert nearest("xyz", ["time_s", "power_w"]) == "Known: power_w, time_s."


def test_a_long_value_is_cut_short():
    assert len(problems_of({"name": ["x" * 10_000]})["name",]) < 100


keys = st.sampled_from([*asdict(Step(name="")), *asdict(Window())])
scalars = st.none() | st.booleans() | st.integers(-2, 12) | st.floats() | st.text(max_size=3)
values = st.recursive(scalars, lambda v: st.lists(v) | st.dictionaries(keys, v), max_leaves=4)


@given(st.dictionaries(keys, values, max_size=2))
def test_any_table_is_refused_or_read_unchanged(table):
    try:
        step = require_table(Step, {"name": "a"} | table)
    except InputError as error:
        refusal = str(error)
    else:
        assert 1 <= step.count <= 10
        assert step.pause_s is None or 0 < step.pause_s < math.inf
        assert all(getattr(step, k) == v for k, v in table.items() if type(v) not in (list, dict))
        return
    assert "`" in refusal or "Expected a table" in refusal
