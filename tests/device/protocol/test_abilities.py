"""A protocol that the rig's instruments cannot deliver is refused before it starts."""

import re

import pytest

from eprig.device.protocol.check import check
from eprig.device.rig.rig_file import SIMULATED_RIG, parse_rig
from tests.device.protocol.test_check import problems

STIMJIM = 'driver = "stimjim"\nusb_id = "16c0:0483"'
ANALOG = 'driver = "scpi-generator"\nisolator_ma_per_v = 1.0'
KNOB = 'driver = "scpi-generator"\nisolator_knob_ma = 1.0'
CESAR = 'driver = "ae-cesar"\nport = "p"\nfrequency_khz = 400\naccept_no_impedance_limits = true'
PACE = '{do = "pace", rate_hz = 3, duration_s = 60, current_ma = 1}'
THRESHOLD = '{do = "threshold", rate_hz = 3, from_ma = 1, save_as = "found"}'


def steps(*tables):
    """The second step begins on line 6."""
    return "\n".join("[[steps]]\n" + table[1:-1].replace(", ", "\n") for table in tables)


def swapped(text, kind, table):
    return re.sub(rf"(?s)\[{kind}\].*?\n\n", f"[{kind}]\n{table}\n\n", text)


def rig_with(kind, table):
    return parse_rig(swapped(SIMULATED_RIG.read_text(), kind, table), "rig.toml")


@pytest.mark.parametrize("table", [STIMJIM, ANALOG, KNOB])
@pytest.mark.parametrize(
    "step",
    [
        'do = "s1s2", s1_ms = 300, s2_ms = 200',
        'do = "ramp", from_ms = 300, to_ms = 100, duration_s = 5',
        'do = "frequency_sweep", from_hz = 2, to_hz = 4, duration_s = 5',
        'do = "refractory_period", s1_ms = 300, from_ms = 300',  # its first train is even
        'do = "restitution", s1_ms = 300, from_ms = 400, to_ms = 300',  # its last is
        'do = "s1s2", s1_ms = 300, s2_ms = "5 * live.ted_ms"',  # even at the typical delay alone
    ],
)
def test_uneven_trains_are_refused_once_and_at_their_line(table, step):
    found = problems(steps(PACE, f"{{{step}, current_ma = 1}}"), rig_with("stimulator", table))
    assert found.count("spaces its pulses evenly") == 1
    assert "p.toml:6:" in found
    assert "p.toml:1:" not in found


@pytest.mark.parametrize(
    "step",
    [THRESHOLD, PACE.replace("= 1}", "= 2}"), PACE.replace("= 1}", '= "live.ted_ms / 60"}')],
)
def test_a_knob_gives_one_current(step):
    found = problems(steps(PACE, step), rig_with("stimulator", KNOB))
    assert found.count("knob sets the current, to 1 mA") == 1
    assert "p.toml:6:" in found


@pytest.mark.parametrize("table", [STIMJIM, ANALOG])
def test_a_measured_current_is_allowed_where_eprig_sets_it(table):
    text = steps(THRESHOLD, PACE.replace("= 1}", '= "4 * found.current_ma"}'))
    forecast = check(text, "p.toml", rig_with("stimulator", table))
    assert len(forecast.timeline) == 2
    assert any("cannot give 4 mA" in note for note in forecast.notes) == (table == STIMJIM)


def test_a_function_generator_gives_no_biphasic_pulses():
    text = steps(PACE.replace("}", ", biphasic = true}"))
    assert "monophasic" in problems(text, rig_with("stimulator", ANALOG))
    assert check(text, "p.toml", rig_with("stimulator", STIMJIM)).timeline


def test_a_burn_with_the_cesar_is_told_what_does_not_guard_it():
    rig = rig_with("rf", CESAR)
    notes = check(steps('{do = "ablate", power_w = 30, duration_s = 5}'), "p.toml", rig).notes
    assert ["no impedance" in notes[0], "no watchdog" in notes[1]] == [True, True]
    assert not check(steps(PACE), "p.toml", rig).notes


@pytest.mark.parametrize(
    ("stimulator", "width_ms", "warned"),
    [(STIMJIM, 0.1, True), (ANALOG, 0.1, True), (STIMJIM, 0.2, False), (None, 0.1, False)],
)
def test_a_sync_pulse_that_can_fall_between_samples_is_noted(stimulator, width_ms, warned):
    text = SIMULATED_RIG.read_text()
    rig = parse_rig(swapped(text, "stimulator", stimulator) if stimulator else text, "rig")
    notes = check(f"{steps(PACE)}\nwidth_ms = {width_ms}", "p.toml", rig).notes
    assert any("under 0.2 ms" in note for note in notes) == warned
