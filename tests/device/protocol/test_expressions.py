from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eprig.device.protocol.expressions import Absent, evaluate, fill_in
from eprig.hal.errors import InputError

SCOPE = {"x": 4, "drug": "text", "found": {"ma": 0.55, "hz": None, "reason": "it is flat"}}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 * found.ma", 1.1),
        ("1 + 2 * (x - 1) / 3", 3),
        ("-x + 1e1 + 2.5e-1", 6.25),
        ("round(min(x, found.ma, 9), 1)", 0.6),
        ("1 < x <= 4 and not x == 5", True),
        ("(x > 9) == false and true", True),
        ("found.hz > 1 or x > 1", True),
        ("found.hz > 1 and x > 9", False),
    ],
)
def test_values(text, value):
    assert evaluate(text, SCOPE) == pytest.approx(value)


def test_a_missing_measurement_is_never_a_number():
    for text in ("found.hz", "0 * found.hz", "not found.hz > 1", "found.hz > 1 or x > 9"):
        with pytest.raises(Absent, match="it is flat"):
            evaluate(text, SCOPE)
    assert fill_in("{found.hz} at {found.ma} {drug} {}", SCOPE) == "(not measured) at 0.55 text {}"
    assert fill_in("{2 * found.hz}, {2 * found.ma}", SCOPE) == "(not measured), 1.1"


@pytest.mark.parametrize(
    "text",
    [
        *("__import__('os')", "open(x)", "x.__class__", "found.ma.real", "found.__class__"),
        *("(lambda: 1)()", "[x for x in x]", "x if x else x", "(y := 1)", "min", "max(*x)"),
        *("9 ** 9 ** 9", "drug * 99", "round(x, -99999999)", "1 / 0", "1e308 * 10", "1e999"),
        *("", "2 mA", "2mA", "1,5", "50%", "-" * 199 + "x" * 2, "None", "1j", "x in x"),
    ],
)
def test_anything_else_is_a_clear_error(text):
    with pytest.raises(InputError):
        evaluate(text, SCOPE)


WORDS = [*"+-*/()<>,.'\\ 019e", "==", "x", "drug", "found.", "ma", "hz", " or ", "not ", "min("]


@settings(max_examples=500)
@given(st.lists(st.sampled_from(WORDS), max_size=10).map("".join) | st.text(max_size=12))
def test_no_text_gives_another_kind_of_failure(text):
    with suppress(InputError):
        assert isinstance(evaluate(text, SCOPE), int | float | str)
