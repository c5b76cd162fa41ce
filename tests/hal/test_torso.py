"""The simulated subject behaves as a body, a focus and a catheter should."""

import numpy as np
import pytest

from eprig.hal.errors import InputError
from eprig.hal.sim.emulator import TICK_HZ
from eprig.hal.sim.torso import Subject
from eprig.hal.sim.torso.conductor import bounded_field, directions

TICKS_PER_MS = TICK_HZ // 1000


@pytest.fixture
def subject():
    return Subject(3, 150, 260, directions(24) * (150, 150, 100))


def pace(subject, cycle_ms, beats, current_ma=2.0):
    """Returns how many beats were captured."""
    before = subject.truth()["captures"]
    for _ in range(beats):
        ticks = np.zeros(round(cycle_ms) * TICKS_PER_MS)
        ticks[: 2 * TICKS_PER_MS] = current_ma
        subject.advance(ticks, 0)
    return subject.truth()["captures"] - before


def rest(subject, seconds, power_w=0.0):
    for _ in range(round(seconds * 10)):
        subject.advance(np.zeros(TICK_HZ // 10), power_w)


def test_a_dipole_in_an_insulated_sphere_matches_franks_formula():
    radius, site, skin, leads = (
        100.0,
        np.array([10.0, -20.0, 30.0]),
        directions(900),
        directions(20),
    )
    found = bounded_field(site[None], radius * leads, radius * skin, skin, 140 * directions(300))[0]
    offsets = radius * leads - site
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    along = (offsets * leads).sum(1, keepdims=True)
    exact = (2 * offsets / lengths**3 + (leads + offsets / lengths) / radius / (lengths + along)).T
    found, exact = (each - each.mean(1, keepdims=True) for each in (found, exact))
    assert np.abs(found - exact).max() < 1e-3 * np.abs(exact).max()


def test_capture_needs_enough_current_and_rested_muscle(subject):
    subject.set_tachycardia(False)
    assert pace(subject, 400, 1, current_ma=0.5) == 0
    assert pace(subject, 400, 4, current_ma=0.7) == 4
    assert pace(subject, 150, 8) == 4


def test_only_faster_pacing_entrains_the_tachycardia(subject):
    cycle_ms = subject.truth()["cycle_ms"]
    assert pace(subject, cycle_ms * 1.1, 12) < 10
    pace(subject, cycle_ms * 0.9, 10)
    assert pace(subject, cycle_ms * 0.9, 10) == 10
    assert subject.truth()["tachycardia"]


def test_a_burn_ends_the_tachycardia_only_if_it_covers_the_focus(subject):
    truth = subject.truth()
    offset = np.subtract(truth["focus_mm"], truth["tip_mm"])
    way = offset / np.linalg.norm(offset)
    subject.move_catheter(offset - 4 * way)
    rest(subject, 30, power_w=25)
    assert subject.truth()["tachycardia"]
    assert 55 < subject.temperature_c < 70
    subject.move_catheter(2 * way)
    rest(subject, 30, power_w=25)
    assert not subject.truth()["tachycardia"]
    assert not subject.set_tachycardia(True)


@pytest.mark.parametrize("by_mm", [(0, 0), (np.nan, 0, 0), (60, 0, 0), (0, 0, np.inf)])
def test_an_impossible_move_is_refused_and_moves_nothing(subject, by_mm):
    before = subject.truth()["tip_mm"]
    with pytest.raises(InputError):
        subject.move_catheter(by_mm)
    assert subject.truth()["tip_mm"] == before
