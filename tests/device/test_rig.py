import codecs
import os
import re
import subprocess
import tomllib
from dataclasses import MISSING, asdict, fields
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eprig.device.rig.channels import Channel, Grid
from eprig.device.rig.rig_file import (
    SIMULATED_RIG,
    Operation,
    PcLimits,
    RigFile,
    parse_rig,
    read_rig_text,
)
from eprig.device.text import toml_file
from eprig.hal.drivers import build_drivers
from eprig.hal.errors import InputError
from eprig.hal.safety.limits import Limits, PacingLimits, RfLimits
from tests.support.rig import EPRIG

SAMPLE = Path(__file__).parents[1] / "samples" / "rig-format-1.toml"
TEXT = SAMPLE.read_text("utf-8")
BUNDLED_LIMITS = Limits(rf=RfLimits(max_impedance_fall_percent=17))
MANUAL = (Path(__file__).parents[2] / "docs" / "rig-file.md").read_text("utf-8")
SMALLEST = """\
name = "a"
rate_hz = 1000
daq = {driver = "dataq-di2108", port = "/dev/ttyACM0"}
channels = [{name = "a", input = 0}]
"""


def open_rig(path):
    return parse_rig(toml_file.read_text(path, "rig file"), path.name)


def complaint(text):
    with pytest.raises(InputError) as raised:
        parse_rig(text, "rig.toml")
    return str(raised.value)


def at_line_of(words, text):
    return f"rig.toml:{text[: text.index(words)].count(chr(10)) + 1}: "


def leaves(value, place=()):
    if isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for key, item in items for k, v in leaves(item, (*place, key)).items()}
    return {place: value}


def test_the_stored_sample_of_format_1_opens_whole():
    rig = open_rig(SAMPLE)
    written = leaves(tomllib.loads(TEXT))
    assert written.pop(("format_version",)) == 1
    assert written.items() <= leaves(asdict(rig)).items()
    assert len(written) == 74
    assert [rig.index_of(role) for role in ("near", "far", "sync")] == [0, 1, 3]
    assert set(build_drivers(rig.instruments)) == set(rig.instruments)
    assert len(rig.instruments) == 5


def test_the_simulated_rig_runs_under_the_default_limits_but_for_the_impedance_fall():
    assert open_rig(SIMULATED_RIG).limits == BUNDLED_LIMITS


def test_a_rig_that_says_nothing_allows_nothing_extra():
    rig = parse_rig(SMALLEST, "rig.toml")
    assert list(rig.instruments) == ["daq"]
    assert rig.index_of("sync") is None
    assert not any([rig.operation.allow_yes, rig.operation.unattended, rig.limits.pacing.during_rf])


def test_counts_are_scaled_to_the_electrode():
    # At 1 mV a count, a gain of 500 makes 1 mV into 500 counts; a marker of 1 V is 1000 counts.
    assert Channel(name="a", input=0, gain=500).counts_per_unit(0.001) == pytest.approx(500)
    assert Channel(name="a", input=0, role="sync").counts_per_unit(0.001) == pytest.approx(1000)


@pytest.mark.parametrize("newline", ["\n", "\r\n"], ids=["LF", "CRLF"])
def test_every_problem_is_told_at_once_with_its_line(newline):
    slips = [
        ("isolator_ma_per_v = 0.5", "isolator_ma_per_v = '1'", "must be a number, not '1'"),
        ("baud =", "buad =", "Did you mean `baud`?"),
        ('driver = "omega-fob100"', 'driver = "omega"', "Did you mean `omega-fob100`?"),
        ('role = "far"', 'role = "distal"', "one of near, far, sync, ecg, ventricular, other"),
        ('name = "bath"', 'name = "la NEAR"', "Another channel has name"),
        ("input = 4", "input = 7 # again", "Another channel has input `7`"),
        ("max_power_w", "max_power", "Did you mean `max_power_w`?"),
        ("max_temperature_c = 65", "max_temperature_c = 81", "at most 80, not 81"),
        ("[operation]", "[operations]", "Did you mean `operation`?"),
    ]
    text = TEXT.replace("\n", newline)
    for right, wrong, _ in slips:
        text = text.replace(right, wrong)
    heading, *lines = complaint(text).splitlines()
    assert heading == "9 problems:"
    for line, (_, wrong, words) in zip(lines, slips, strict=True):
        assert line.startswith(at_line_of(wrong, text))
        assert words in line


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("rate_hz = 2000", "rate_hz = 99", "at least 100"),
        ("max_power_w = 30", "max_power_w = nan", "finite"),
        ("max_power_w = 30", "max_power_w = inf", "finite"),
        ("max_power_w = 30", "max_power_w = 0", "above 0"),
        pytest.param("max_power_w = 30", f"max_power_w = 0x{'f' * 5000}", "finite", id="huge"),
        ("generator_stale_s = 0.4", "generator_stale_s = 60", "at most 2"),
        ("armed_for_s = 20", "armed_for_s = 301", "at most 300"),
        ("during_rf = true", 'during_rf = "false"', "true or false"),
        ("input = 7", "input = -1", "at least 0"),
        ('role = "ecg"', "role = 'near'", "Another channel has role `near`"),
        ('driver = "modem-lines"', "driver = 3", "no pedal driver `3`"),
    ],
)
def test_a_wrong_value_is_refused_at_its_line(right, wrong, words):
    text = TEXT.replace(right, wrong)
    assert complaint(text).startswith(at_line_of(wrong, text))
    assert words in complaint(text)


@pytest.mark.parametrize(
    ("right", "wrong", "table", "words"),
    [
        ("min_impedance_ohm = 70", "min_impedance_ohm = 200", "[limits.rf]", "must be below"),
        ("watchdog_ms = 300", "watchdog_ms = 0", "[rf]", "100 to 500"),
        ("input = 7", "input = 8", "[daq]", "inputs 0 to 7"),
        ("isolator_ma_per_v = 0.5", "", "[stimulator]", "`isolator_ma_per_v` is missing"),
        ('driver = "modem-lines"', "", "[pedal]", "`driver` is missing"),
        ('"LA near"', '"LA\\nnear"', "[[channels]]", "printable"),
        ('[pedal]\ndriver = "modem-lines"\nport = "/dev/ttyUSB2"', "", "[rf]", "needs a [pedal]"),
    ],
)
def test_a_problem_of_a_whole_table_is_told_at_its_heading(right, wrong, table, words):
    text = TEXT.replace(right, wrong)
    assert complaint(text).startswith(at_line_of(table, text))
    assert words in complaint(text)


@pytest.mark.parametrize(
    "ending",
    [
        "limits.rf.slip = 1",
        "slip . rf . max_power_w = 1",
        "[slip.rf.more]",
        '[ "limits" . rf ] # ours\n"slip" = 1',
        "# it's ''' odd\n[limits]\nslip = 1",
        "[pc]\npower_supplies = '''\n[limits]\n'''\nslip = 1",
    ],
)
def test_lines_are_right_in_other_spellings_of_toml(ending):
    text = SMALLEST + ending
    assert complaint(text).startswith(at_line_of("slip", text) + "Unknown key `slip`")


@pytest.mark.parametrize("version", ["2", "0", "true", "1.0", "'1'"])
def test_another_format_version_is_refused(version):
    remedy = "Write it without quotes" if version == "'1'" else "Upgrade"
    assert f"reads up to 1. {remedy}" in complaint(f"format_version = {version}\n{SMALLEST}")


def test_broken_toml_an_empty_file_and_no_channels_get_plain_messages():
    assert re.match(r"rig.toml is not valid TOML: .*line 5", complaint(SMALLEST + "a = = 1\n"))
    assert complaint("").count("is missing") == 3
    assert "at least one channel" in complaint(SMALLEST.replace('{name = "a", input = 0}', ""))


def test_a_flood_of_problems_is_cut_short():
    lines = complaint(SMALLEST + "".join(f"key{n} = 1\n" for n in range(60))).splitlines()
    assert (lines[0], lines[-1], len(lines)) == ("60 problems:", "... and 10 more.", 52)


@pytest.mark.parametrize("newline", ["\n", "\r\n"], ids=["LF", "CRLF"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_files_from_windows_editors_open(tmp_path, encoding, newline):
    path = tmp_path / "rig.toml"
    path.write_bytes(("\ufeff" + TEXT.replace("\n", newline)).encode(encoding))
    assert open_rig(path) == open_rig(SAMPLE)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "Cannot read the rig file .*No such file"),
        ('\n\nname = "Стенд"'.encode("cp1251"), "rig.toml:3: this is not UTF-8"),
        (codecs.BOM_UTF16_LE + b"a", "Save it as UTF-8"),
        (b"#" * 300_000, "larger than the limit of 256 kB"),
    ],
    ids=["missing", "cyrillic", "torn", "large"],
)
def test_an_unreadable_file_gets_a_plain_message(tmp_path, content, words):
    path = tmp_path / "rig.toml"
    if content:
        path.write_bytes(content)
    with pytest.raises(InputError, match=words):
        open_rig(path)


GRID = """\
[[grids]]
name = "LA"
region = "left atrium"
first_input = 2
columns = 3
rows = 2
position_mm = [1, 2, 3]
column_step_mm = [0.1, 0, 0]
row_step_mm = [0, -2, 1]
"""


def test_a_grid_becomes_channels_row_after_row():
    single, *grid = parse_rig(SMALLEST + GRID, "rig.toml").channels
    assert (single.region, single.position_mm) == ("", None)
    assert [(c.name, c.input) for c in grid] == [(f"LA{n}", n + 1) for n in range(1, 7)]
    assert [c.position_mm for c in grid[2:4]] == [(1.2, 2, 3), (1, 0, 4)]
    assert {c.region for c in grid} == {"left atrium"}


def test_a_grid_without_positions_is_a_range_and_can_be_the_whole_rig():
    text = SMALLEST.split("channels")[0] + GRID.split("position_mm")[0]
    assert [c.position_mm for c in parse_rig(text, "rig.toml").channels] == [None] * 6


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("first_input = 2", "first_input = 0", "rig.toml:5: Another channel has input `0`"),
        ("first_input = 2", "first_input = 3", "Use inputs 0 to 7"),
        ('name = "a", input', 'name = "la4", input', "rig.toml:6: Another channel has name"),
        ("[1, 2, 3]", "[1, 2]", "three numbers"),
        ("input = 0}", "input = 0, position_mm = []}", "three numbers"),
        ("[0.1, 0, 0]", "[0, 0, 0]", "share a place"),
        ("row_step_mm = [0, -2, 1]", "", "share a place"),
        ("position_mm = [1, 2, 3]", "", "needs `position_mm`"),
        ("rows = 2", "rows = 1000", "at most 1024 electrodes"),
        ("left atrium", "left ", "`region` must be printable"),
    ],
)
def test_a_wrong_grid_is_told_once(right, wrong, words):
    (line,) = complaint((SMALLEST + GRID).replace(right, wrong)).splitlines()
    assert words in line


def test_a_bundled_rig_is_found_by_name_unless_a_file_has_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("array").mkdir()  # as `--data array` leaves
    rig = parse_rig(read_rig_text(Path("array")), "array")
    assert (len(rig.channels), rig.limits, rig.daq["command_port"]) == (132, BUNDLED_LIMITS, 0)
    assert None not in map(rig.index_of, ("near", "far", "sync", "ventricular"))
    Path("simulated").write_text(SMALLEST)
    assert read_rig_text(Path("simulated")) == SMALLEST
    with pytest.raises(InputError, match=r"bundled rigs are: array, .*simulated"):
        read_rig_text(Path("aray"))


ODD_VALUES = ["-1", "0", "1e400", "nan", "true", "''", "[]", "[[1]]", "[{}]", "{}", "1979-05-27"]


@given(st.data())
def test_a_damaged_file_opens_or_gets_a_plain_message(data):
    lines = data.draw(st.sampled_from([TEXT, SMALLEST + GRID])).splitlines()
    for index in data.draw(st.lists(st.integers(0, len(lines) - 1), min_size=1, max_size=3)):
        key = lines[index].partition("=")[0]
        lines[index] = data.draw(st.sampled_from(["", *(f"{key}= {v}" for v in ODD_VALUES)]))
    try:
        outcome = parse_rig("\n".join(lines), "rig.toml")
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, RigFile) or "rig.toml" in outcome


@pytest.mark.parametrize(
    ("heading", "cls"),
    [
        ("`[[channels]]`", Channel),
        ("`[[grids]]`", Grid),
        ("`[limits]`", Limits),
        ("`[limits.rf]`", RfLimits),
        ("`[limits.pacing]`", PacingLimits),
        ("`[operation]`", Operation),
        ("`[pc]`", PcLimits),
    ],
)
def test_the_manual_gives_every_key_with_its_default(heading, cls):
    section = MANUAL.split(f"## {heading}\n")[1].split("\n## ")[0]
    words = {"required": MISSING, "none": None}
    documented = {
        key: words[default] if default in words else tomllib.loads(f"a = {default}")["a"]
        for key, default in re.findall(r"^\| `(\w+)` \| (.+?) \|", section, re.MULTILINE)
    }
    assert documented == {f.name: f.default for f in fields(cls) if f.default_factory is MISSING}


def test_the_manuals_example_opens_and_its_slips_read_as_shown():
    example, shown, grid = re.findall(r"```\w*\n(.*?)```", MANUAL, re.DOTALL)
    assert parse_rig(example, "bench.toml").limits.pacing.max_current_ma == 5
    assert parse_rig(example + grid, "bench.toml").channels[-1].position_mm == (4, 2, 0)
    slipped = example.replace("current", "curent") + "\n[limits.rf]\nmax_temperature_c = 95\n"
    assert complaint(slipped).replace("rig.toml", "bench.toml") == shown.strip()


def test_a_bundled_rig_is_never_served_on_real_instruments(tmp_path):
    environment = os.environ | {"EPRIG_HOME": str(tmp_path)}
    words = [EPRIG, "serve", "--rig", "array"]
    done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, check=False)
    assert (done.returncode, b"Add `--sim`" in done.stderr) == (2, True)
