from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eprig.device.protocol import library
from eprig.device.protocol.check import check
from eprig.device.protocol.plan import STEPS, plan_step
from eprig.device.rig.rig_file import SIMULATED_RIG, parse_rig
from eprig.hal.errors import InputError
from tests.device.protocol.heart_stage import RIG

SAMPLE = Path(__file__).parents[2] / "samples" / "protocol-format-1.toml"
WAIT = '{do = "wait", duration_s = 1}'


def steps(*tables):
    return "steps = [\n" + ",\n".join(tables) + "\n]"


def problems(text, rig=RIG, **overrides):
    with pytest.raises(InputError) as raised:
        check(text, "p.toml", rig, overrides)
    return str(raised.value)


def timeline(text, **overrides):
    return [entry.text for entry in check(text, "p.toml", RIG, overrides).timeline]


@pytest.mark.parametrize("name", library.bundled())
def test_every_bundled_protocol_passes(name):
    forecast = check(library.load(name)[0], name, RIG)
    assert forecast.timeline
    assert forecast.plan.description
    assert not forecast.notes


def test_a_protocol_of_format_1_opens_whole():
    forecast = check(SAMPLE.read_text(), "sample", RIG)
    assert {planned.kind.do for planned in forecast.plan.steps} >= set(STEPS)
    assert [entry.text for entry in forecast.timeline] == SAMPLE.with_suffix(".txt").read_text(
        "utf-8"
    ).splitlines()


def test_every_error_is_reported_at_once_with_its_line():
    text = """nmae = "x"
[[steps]]
do = "paec"
[[steps]]
do = "ablate"
power_w = 80
duration_s = 100
[[steps]]
do = "repeat"
times = 3
  [[steps.steps]]
  do = "pace"
  rate_hz = "fast"
  curent_ma = 1
  duration_s = -1
[[steps]]
do = "wait_until"
condition = "live.dfhz > 1"
timeout_s = 1
[[steps]]
do = "record"
duration_s = 1
channel = "V1"
[[steps]]
do = "ablate"
power_w = 20.5
duration_s = 1
"""
    found = problems(text).splitlines()[1:]
    expected = [
        (1, "Did you mean `name`?"),
        (3, "Did you mean `pace`?"),
        (4, "A burn of 100 s is over"),
        (4, "A power of 80 W is over"),
        (4, "An energy of 8000 J is over"),
        (11, "`current_ma` is missing"),
        (13, "called `fast`"),
        (14, "Did you mean `current_ma`?"),
        (15, "must be above 0"),
        (18, "live.df_hz"),
        (20, "no channel `V1`"),
        (24, "whole watts"),
    ]
    for line, (number, words) in zip(found, expected, strict=True):
        assert line.startswith(f"p.toml:{number}: ")
        assert words in line


def test_a_slip_in_one_key_hides_no_broken_limit_and_invents_none():
    found = problems(steps('{do = "ablate", power_w = 80, duraton_s = 5}'))
    assert found.startswith("3 problems")
    assert "A power of 80 W" in found
    assert "problems" not in problems(steps('{do = "s1s2", current_ma = 1, s1_ms = 300}'))


def test_the_forecast_adds_up():
    text = steps(
        '{do = "record", duration_s = 100}',
        '{do = "wait", duration_s = 50}',
        '{do = "repeat", times = 2, steps = [{do = "ablate", power_w = 20, duration_s = 9}]}',
    )
    forecast = check(text, "p", RIG)
    assert [entry.starts_s for entry in forecast.timeline] == [0, 100, 150, 160]
    assert [entry.needs_operator for entry in forecast.timeline] == [False, False, True, True]
    assert (forecast.longest_s, forecast.energy_j, forecast.battery_s) == (170, 360, 770)
    assert forecast.disk_mb == 120 * 5000 * 4 * 2 / 1e6


def test_the_forecast_allows_four_bytes_a_sample_for_a_daq_of_24_bits():
    rig = replace(RIG, daq={"driver": "biosemi-activetwo"})
    forecast = check(steps('{do = "record", duration_s = 100}'), "p", rig)
    assert forecast.disk_mb == 100 * 5000 * 4 * 4 / 1e6


def test_parameters_loops_and_text():
    text = """parameters = {top = 3, drug = "x", doses = [1, 2.5]}
[[steps]]
do = "sweep"
over = "dose"
values = "doses"
steps = [{do = "note", text = "{drug} {dose}"}]
[[steps]]
do = "sweep"
over = "s"
start = "top"
stop = 2.8
by = 0.1
steps = [{do = "repeat", times = 2, counter = "n", steps = [{do = "wait", duration_s = "s * n"}]}]
"""
    waits = [f"Wait {seconds} s" for seconds in (3, 6, 2.9, 5.8, 2.8, 5.6)]
    assert timeline(text) == ["Note: x 1", "Note: x 2.5", *waits]
    assert timeline(text, top=2.8, drug=7, doses=[4]) == ["Note: 7 4", *waits[-2:]]
    assert "Did you mean `top`?" in problems(text, tops=1)
    assert "must be a number" in problems(text, top="high")


def test_timed_rounds_keep_their_schedule_or_say_that_they_cannot():
    loop = '{{do = "repeat", times = 3, every_s = {}, steps = [{{do = "wait", duration_s = 4}}]}}'
    on_time = check(steps(loop.format(10)), "p", RIG)
    assert [entry.starts_s for entry in on_time.timeline[1::2]] == [0, 10, 20]
    assert not on_time.notes
    assert "longer than `every_s`" in check(steps(loop.format(3)), "p", RIG).notes[0]


def test_a_measured_value_is_an_error_only_if_no_likely_value_would_do():
    find = '{do = "threshold", save_as = "t", rate_hz = 3, from_ma = 2}'
    use = '{{do = "pace", rate_hz = 3, duration_s = 1, current_ma = "{} * t.current_ma"}}'
    assert check(steps(find, use.format(2)), "p", RIG).timeline[1].estimated
    assert "If t.current_ma is 2" in check(steps(find, use.format(8)), "p", RIG).notes[0]
    assert "over this rig's limit" in problems(steps(find, use.format(200)))
    assert "called `t`" in problems(steps(use.format(2), find))


def test_a_result_is_never_forecast_beyond_the_settings_of_its_step():
    assert timeline(
        steps(
            '{do = "ablate", save_as = "b", power_w = 10, duration_s = 3}',
            '{do = "threshold", save_as = "t", rate_hz = 3, from_ma = 0.3}',
            '{do = "note", text = "{b.energy_j} J in {b.delivered_s} s, {t.current_ma} mA"}',
        )
    )[2:] == ["Note: 30 J in 3 s, 0.3 mA"]


def test_braces_in_text_hold_an_expression_that_is_checked():
    paced = '{do = "pace", save_as = "p", rate_hz = 3, current_ma = 1, duration_s = 2}'
    note = '{{do = "note", text = "{{{}}} ms"}}'.format
    entry = check(steps(paced, note("p.ted_ms / 8 + 1")), "p", RIG).timeline[1]
    assert (entry.text, entry.estimated) == ("Note: 8.5 ms", True)
    assert "round(value, 1)" in problems(steps(paced, note("p.ted_ms:.1f")))
    assert "called `q`" in problems(steps(paced, note("p.ted_ms - q.ted_ms")))


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (steps('{do = "wait", duration_s = "{x}"}'), "Braces are only for text"),
        (steps('{do = "wait", duration_s = "df_hz"}'), "Did you mean `live.df_hz`?"),
        (steps('{do = "wait_until", condition = "live.df_hz = 3", timeout_s = 1}'), "with =="),
        (steps('{do = "record", duration_s = 1, channel = "Sync"}'), "is the sync channel"),
        ("[[steps]]\ndo = wait  # here", 'in quotes: "wait"'),
        ('[steps]\ndo = "wait"\n[steps]', "double brackets: [[steps]]"),
    ],
)
def test_a_common_slip_gets_its_own_remedy(text, advice):
    assert advice in problems(text)


def test_slips_in_naming_a_list_a_loop_or_a_file_get_their_remedies(tmp_path, monkeypatch):
    assert "in brackets" in problems("parameters = {doses = [1]}\n" + steps(WAIT), doses="1,3")
    with pytest.raises(InputError, match="only a protocol can hold"):
        plan_step({"do": "repeat", "times": 2})
    monkeypatch.chdir(tmp_path)
    Path("mine.toml").touch()
    with pytest.raises(InputError, match=r"Did you mean `mine\.toml`"):
        library.load("mine")


def test_a_ted_from_half_the_beats_is_doubted():
    pace = plan_step({"do": "pace", "rate_hz": 3, "current_ma": 1, "duration_s": 2}).build({}, [])
    burn = {"power_w": 9, "duration_s": 1, "before_ms": 60, "min_ratio": 2, "max_burns": 1}
    checked = STEPS["ablate_and_check"](**burn, rate_hz=3, current_ma=1)
    for step in (pace, checked):
        for share, doubted in ((3 / 7, True), (4 / 7, True), (6 / 7, False)):
            result = {"ted_ms": 205.0, "captured_fraction": share, "ratio": 3.4, "burns": 1}
            assert ("own beats" in step.summarise(result)) == doubted


def test_a_step_needs_its_instrument():
    text = SIMULATED_RIG.read_text().replace('role = "sync"', "")
    text = text[: text.index("[rf]")] + text[text.index("[[channels]]") :]
    tables = (
        '{do = "ablate", power_w = 9, duration_s = 1}',
        '{do = "threshold", rate_hz = 3, from_ma = 2}',
    )
    found = problems(steps(*tables), parse_rig(text, "rig"))
    assert "no RF generator" in found
    assert 'role = "sync"' in found


def nested(times, depth, inner=WAIT):
    for _ in range(depth):
        inner = f'{{do = "repeat", times = {times}, steps = [{inner}]}}'
    return inner


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (steps(nested(2000, 4)), "limit of 2000 steps"),
        (steps(nested(2000, 3, nested(0, 1))), "limit of 2000 steps"),
        (steps(nested(1, 5)), "at most 4 deep"),
        (steps(nested(10**9, 1)), "at most 2000"),
        (
            steps(
                f'{{do = "sweep", over = "x", start = 0, stop = 1, by = 1e-300, steps = [{WAIT}]}}'
            ),
            "limit of 2000 steps",
        ),
        (
            steps(
                '{do = "repeat", times = 2000, counter = "n", steps = [{do = "pace", '
                'rate_hz = 50, current_ma = "n / 1000", duration_s = 600}]}'
            ),
            "limit of 1000000 pulses",
        ),
        (steps('{do = "pace", rate_hz = 1e9, current_ma = 1, duration_s = 9}'), "50000 pulses"),
        (steps(WAIT) + "#" * 300_000, "limit of 256 kB"),
        (steps(f'{{do = "note", text = "{"x" * 2001}"}}'), "at most 2000 characters"),
        ("format_version = 2\n" + steps(WAIT), "reads up to 1"),
    ],
    ids=range(10),
)
def test_a_protocol_past_a_limit_is_refused(text, limit):
    assert limit in problems(text)


ODD_VALUES = ['""', '"live"', '"live.df_hz"', '"{x}"', "[]", "[1]", "{}", "0", "-1", "1e-320"]
ODD_VALUES += ["nan", "inf", "1e14", "true", "2026-01-01", '"repeat"', "[{}]", "9" * 400]


@settings(max_examples=300)
@given(st.data())
def test_any_value_anywhere_passes_or_gives_a_clear_error(data):
    lines = SAMPLE.read_text().splitlines()
    at = data.draw(st.sampled_from([n for n, line in enumerate(lines) if " = " in line]))
    lines[at] = f"{lines[at].partition('=')[0]}= {data.draw(st.sampled_from(ODD_VALUES))}"
    with suppress(InputError):
        assert check("\n".join(lines), "p", RIG).longest_s > 0
