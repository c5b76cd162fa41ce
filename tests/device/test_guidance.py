"""Target and guidance, against a subject whose body the solver knows nothing of."""

import math
import threading
from dataclasses import astuple
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.guidance import Case, follow
from eprig.analysis import dipole
from eprig.analysis.dipole import targeting
from eprig.analysis.signals.checks import AnalysisError
from eprig.device.controller.live.guiding import Guiding
from eprig.device.rig.rig_file import BUNDLED, parse_rig
from eprig.hal.errors import InputError
from tests.device.controller.test_live import Bench
from tests.support.waiting import wait_until

pytestmark = pytest.mark.virtual_time

TORSO_RIG = (BUNDLED / "torso.toml").read_text()


@pytest.mark.parametrize("seed", [13, 1044])  # in both, the dipoles alone meet at a wrong place
def test_following_the_guidance_reaches_the_focus(seed):
    outcome = follow(seed)
    assert outcome.start_mm > 15
    assert outcome.end_mm < 2


def test_the_exit_of_a_raw_beat_is_the_target_s_instant():
    case = Case(1074)  # its late QRS is so sharp that the first deflection is easily overlooked
    signals_mv = case.listen(4)
    beat = case.locator.fit_beat(signals_mv)
    rate_hz, span_s = len(signals_mv) / 4, beat.prepared.times_s[[0, -1]]
    raw = dipole.prepare_beat(signals_mv, rate_hz, *span_s)
    found = dipole.find_deflection(signals_mv, rate_hz, raw)
    assert found.grown_s == pytest.approx(beat.exit.dipole.time_s, abs=0.003)
    assert math.dist(beat.exit.dipole.position_mm, case.subject.truth()["focus_mm"]) < 35
    assert beat.exit.dipole.size_ma_mm < 0.25 * np.nanmax(beat.trajectory.size_ma_mm)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_hum_of_either_mains_does_not_move_the_deflection(mains_hz):
    times_s, random = np.arange(3000)[:, None] / 1000, np.random.default_rng(0)
    ages = (times_s % 0.6 - 0.35) / 0.015
    clean_mv = ages * np.exp(-(ages**2) / 2) * random.normal(0, 1, 16)
    clean_mv += random.normal(0, 0.002, clean_mv.shape)
    beat = dipole.prepare_beat(clean_mv, 1000, 1.45, 1.65)
    hum_mv = np.sin(2 * np.pi * mains_hz * times_s) * random.normal(0, 0.1, 16)
    expected = dipole.find_deflection(clean_mv, 1000, beat, mains_hz=mains_hz)
    found = dipole.find_deflection(clean_mv + hum_mv, 1000, beat)
    assert astuple(found) == pytest.approx(astuple(expected), abs=0.0021)
    mistaken = dipole.find_deflection(clean_mv + hum_mv, 1000, beat, mains_hz=110 - mains_hz)
    assert mistaken is None or abs(mistaken.onset_s - expected.onset_s) > 0.003


@pytest.mark.filterwarnings("error")
def test_infinite_samples_are_a_gap_to_the_deflection():
    times_s, random = np.arange(3000)[:, None] / 1000, np.random.default_rng(0)
    ages = (times_s % 0.6 - 0.35) / 0.015
    signals_mv = ages * np.exp(-(ages**2) / 2) * random.normal(0, 1, 16)
    signals_mv += random.normal(0, 0.002, signals_mv.shape)
    signals_mv[930:960, 3] = np.nan
    beat = dipole.prepare_beat(signals_mv, 1000, 1.45, 1.65)
    expected = dipole.find_deflection(signals_mv, 1000, beat)
    signals_mv[930:960, 3] = np.inf
    assert expected is not None
    assert dipole.find_deflection(signals_mv, 1000, beat) == expected


def test_a_short_distance_with_another_shape_is_no_hit():
    assert "Not on target" in targeting.warning(0.3, 0.26)
    assert targeting.warning(0.3, 0.03) is targeting.warning(20, 0.9) is None


def test_a_beat_that_comes_before_its_stimulus_could_start_it_is_doubted():
    locked_s = (0.0135,) * targeting.LOCKED_BEATS
    assert targeting.doubt_of_capture(0.4, 0.3965, locked_s) is None
    assert "early" in targeting.doubt_of_capture(0.4, 0.3965, (*locked_s[1:], 0.0121))


def test_bad_leads_are_named_and_uncaptured_beats_give_no_reading():
    case = Case(1)
    beat = case.locator.fit_beat(case.listen(4))
    truth = case.subject.truth()
    assert sorted(beat.prepared.dropped) == sorted(truth["bad_leads"])
    assert 1000 * beat.cycle_s == pytest.approx(truth["cycle_ms"], abs=3)
    with pytest.raises(AnalysisError, match="first 70 ms"):
        case.locator.aim(beat, beat.trajectory.index_at(beat.onset_s + 0.085))
    target = case.locator.aim(beat, beat.exit.index)
    # The stimuli drift through every phase of the tachycardia, and are too weak to capture.
    cycle_s = 1 / targeting.pacing_rate_hz(beat.cycle_s)
    readings = [case.pace(target, cycle_s, current_ma=0.1) for _ in range(130)]
    assert any(reading.latencies_s for reading in readings)
    assert not any(reading.way for reading in readings)


def test_beats_dropped_by_a_late_thread_end_the_run_of_captured_ones():
    bench, cycles_s, over = Bench(stimuli=range(500, 4000, 400)), [], threading.Event()

    def read(target, signals_mv, cycle_s, earlier):
        cycles_s.append(cycle_s)
        bench.feed(1600 if len(cycles_s) == 2 else 400 * (len(cycles_s) == 1))
        if len(cycles_s) == 4:
            over.set()
        return targeting.PacedBeatFit("no beat")

    guiding = Guiding(
        SimpleNamespace(torso_leads=[0]), bench.measure, SimpleNamespace(crowded=True)
    )
    guiding._made = SimpleNamespace(read=read)
    bench.feed(700)
    guiding._run(None, over, 0)
    assert cycles_s == [None, 0.4, None, 0.4]


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('preset = "man"', "radius_mm = 15\nheight_mm = 30", "wrong unit"),
        ('preset = "man"', "radius_mm = 150", "needs a `preset`"),
        ("first_input = 0\n", "", "needs leads"),
        ("columns = 16\nrows = 4", "columns = 4\nrows = 2", "Too few leads"),
        ('name = "sync"', 'name = "T3"', "Another channel has name"),
    ],
)
def test_a_wrong_torso_is_refused_with_its_line(old, new, complaint):
    with pytest.raises(InputError, match=rf"rig:\d+: .*{complaint}"):
        parse_rig(TORSO_RIG.replace(old, new), "rig")


def test_a_target_is_stored_and_guides_the_catheter_on_a_running_rig(start_rig):
    rig = start_rig(text=TORSO_RIG)
    assert rig.eprig("guide").returncode == 2
    wait_until(lambda: rig.status()["time_s"] > 3)
    target = rig.json("target", "--accept")["target"]
    rig.json("sim", "tachycardia", "stop")
    readings = rig.json("guide", "--current-ma", 2, "--duration-s", 5.5, "--yes")["readings"]
    assert readings[0]["distance_mm"] is None
    step_mm, before = np.multiply(readings[-1]["offset_mm"], 0.4), rig.sim("truth")["distance_mm"]
    rig.json("sim", "catheter", *(f"--{a}-mm={mm}" for a, mm in zip("xyz", step_mm, strict=True)))
    assert rig.sim("truth")["distance_mm"] < before - 0.6 * math.hypot(*step_mm)
    assert [event["position_mm"] for event in rig.events("target")] == [target["position_mm"]]
    assert len(rig.events("guidance")) >= len(readings)
    with pytest.raises(InputError, match="can be read"):
        rig.link.call("target", start_s=900.0, end_s=900.2)
    assert rig.link.call("guidance")["target"] == target
