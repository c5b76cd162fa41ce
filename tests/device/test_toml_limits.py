"""TOML that would cost the parser far more than its size."""

import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eprig.device.text import toml_file
from eprig.hal.errors import InputError

PARTS = ["a", "1", '"a"', "'a'", r'"\"#"', "'\\'", '""', " a\t", "\u00a0a", "-"]
PLACES = ["{} = 1", "[{}]", "[[{}]]", "x = {{ {} = 1 }}", "x = [{{ y = '#', {} = 1 }}]", "{}"]
# Each would hide what follows it from a scanner that misread where strings end.
LINES_BEFORE = [
    "# it's",
    '# """',
    's = \'"""\'',
    's = """a""""',
    "s = '''a'''''",
    r's = """\""""',
    r's = "\\"',
]


@pytest.fixture
def no_parser(monkeypatch):
    monkeypatch.setattr(tomllib, "loads", lambda _: pytest.fail("it reached the parser"))


@pytest.mark.parametrize("place", PLACES)
def test_a_key_of_many_parts_is_refused_unparsed_wherever_it_stands(place, no_parser):
    for part in PARTS:
        text = place.format(".".join([part] * 12_000))
        with pytest.raises(InputError, match=r"12,000 dotted parts.*line 1\)"):
            toml_file.parse(text, "p.toml", 1)


@pytest.mark.parametrize("before", LINES_BEFORE)
def test_no_string_or_comment_hides_such_a_key(before):
    assert toml_file.loads(f"{before}\n{'a.' * 9}a = 1")["a"]
    with pytest.raises(ValueError, match=r"11 dotted parts.*line 2\)"):
        toml_file.loads(f"{before}\n{'a.' * 10}a = 1")


def test_very_many_dotted_keys_are_refused_unparsed(no_parser):
    text = "".join(f"[{number}{'.a' * 9}]\n" for number in range(9000))
    with pytest.raises(InputError, match="dots in all"):
        toml_file.parse(text, "p.toml", 1)


@pytest.mark.parametrize(
    "value", ["[" * 5000, "[" * 150 + "]" * 150, "{a.a.a.a.a=" * 90 + "1" + "}" * 90]
)
def test_deep_nesting_is_refused(value):
    with pytest.raises(InputError, match="nested more than 100 deep"):
        toml_file.parse(f"x = {value}", "p.toml", 1)


def test_long_lists_of_decimals_are_read():
    assert len(toml_file.loads("x = [" + "-1.5e-3," * 25_000 + "]")["x"]) == 25_000


@given(st.lists(st.sampled_from(["a." * 12, '"', "'", '"""', "'''", "\\", "#", "\n", " "])))
def test_dots_in_strings_and_comments_are_no_keys(pieces):
    for quote in ('"', "'", '"""', "'''"):
        text = f"x = {quote}{''.join(pieces)}{quote} # {'a.' * 12}"
        try:
            expected = tomllib.loads(text)
        except ValueError:
            continue
        assert toml_file.loads(text) == expected


def test_a_typed_value_cannot_bring_such_a_key_in(no_parser):
    typed = "{" + "a." * 12_000 + "a = 1}"
    assert toml_file.typed_value(typed) == typed
