"""Steps that steer by the electrograms, against what the cells of the tissue really did."""

from types import SimpleNamespace

import numpy as np
import pytest

from eprig.device.protocol.ablation_steps import AblateAndCheck
from eprig.device.protocol.capture_steps import RefractoryPeriod, Restitution, Threshold
from eprig.device.protocol.induction_steps import Burst, Ramp
from eprig.device.protocol.pacing_steps import Extrastimulus
from eprig.hal.errors import EprigError
from eprig.hal.instruments import Train
from eprig.hal.sim.heart import Preparation
from eprig.hal.sim.heart.sheet import distance_mm
from tests.device.protocol.heart_stage import HeartStage, waveform_ma

DISTANT_CELL = int(distance_mm((0.0, 7.0)).argmin())
DRIVE_MS = tuple(range(0, 1800, 300))
SEARCH = {"current_ma": 1.2, "s1_ms": 300, "s1_pulses": 6, "pause_s": 0.2}
BURST = {"rate_hz": 20, "duration_s": 2, "width_ms": 9.9, "attempts": 3}


def upstrokes_ms(seed, onsets_ms, current_ma):
    """When a cell 14 mm from the electrode fired, read from its own voltage."""
    heart, duration_ms = Preparation(seed, "none"), onsets_ms[-1] // 5 * 5 + 200
    excited = []
    for piece_ma in waveform_ma(Train(onsets_ms, current_ma, 2.0), duration_ms).reshape(-1, 100):
        heart.advance(piece_ma, 0.0)
        excited.append(heart._tissue._voltage[DISTANT_CELL] > 0.5)
    return 5 * np.flatnonzero(np.diff(np.array(excited, int)) > 0)


def follows_drive(seed, current_ma):
    fired_ms = upstrokes_ms(seed, DRIVE_MS, current_ma)
    return all(any((fired_ms > onset) & (fired_ms < onset + 150)) for onset in DRIVE_MS[2:])


def answers_s2(seed, s2_ms):
    fired_ms = upstrokes_ms(seed, (*DRIVE_MS, DRIVE_MS[-1] + s2_ms), SEARCH["current_ma"])
    return np.count_nonzero(fired_ms > DRIVE_MS[-1]) == 2


@pytest.mark.parametrize("seed", range(3))
def test_the_threshold_is_the_tissues_own_within_one_step(seed):
    found_ma = Threshold(rate_hz=1000 / 300, from_ma=2, pulses=6).run(HeartStage(seed))[
        "current_ma"
    ]
    assert follows_drive(seed, found_ma + 0.01)
    assert not follows_drive(seed, found_ma - 0.05 - 0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_refractory_period_is_the_tissues_own_within_one_step(seed):
    erp_ms = RefractoryPeriod(from_ms=170, **SEARCH).run(HeartStage(seed))["erp_ms"]
    assert answers_s2(seed, round(erp_ms) + 10 + 1)
    assert not answers_s2(seed, round(erp_ms) - 1)


def test_conduction_slows_as_the_beat_comes_earlier():
    curve = Restitution(from_ms=280, step_ms=60, **SEARCH).run(HeartStage(1))["curve"]
    assert [point["s2_ms"] for point in curve] == [280, 220, 160]
    delays_ms = [point["delay_ms"] for point in curve]
    assert delays_ms == sorted(delays_ms)
    assert delays_ms[-1] > delays_ms[0] + 5


def test_s3_is_the_beat_that_is_judged():
    drive = {"current_ma": 1.2, "s1_ms": 300, "s1_pulses": 5, "s2_ms": 220}
    assert Extrastimulus(s3_ms=200, **drive).run(HeartStage(1))["captured"] is True
    assert Extrastimulus(s3_ms=70, **drive).run(HeartStage(1))["captured"] is False


@pytest.mark.parametrize(
    ("step", "key", "reason"),
    [
        (Threshold(rate_hz=3.3, from_ma=0.2), "current_ma", "0.2 mA did not capture"),
        (RefractoryPeriod(from_ms=80, **SEARCH), "erp_ms", "already too early"),
        (RefractoryPeriod(from_ms=250, to_ms=250, **SEARCH), "erp_ms", "even S2 at 250"),
        (RefractoryPeriod(from_ms=200, **SEARCH | {"current_ma": 0.1}), "erp_ms", "S1 did not"),
    ],
)
def test_a_search_that_never_crosses_the_edge_gives_a_reason_and_no_value(step, key, reason):
    result = step.run(HeartStage(0))
    assert result[key] is None
    assert reason in result["reason"]


def test_dead_leads_are_not_taken_for_a_heart_that_does_not_answer():
    stage = HeartStage(0)
    stage.dead_leads = True
    assert "flat" in Threshold(rate_hz=3.3, from_ma=2).run(stage)["reason"]
    assert Burst(current_ma=9.9, **BURST).run(stage)["fibrillating"] is None
    assert len(stage.trains) == 2


def test_bursts_end_with_fibrillation_or_with_their_count():
    assert Burst(current_ma=9.9, **BURST).run(stage := HeartStage(0))["fibrillating"]
    assert len(stage.trains) == 1
    with pytest.raises(EprigError, match="No fibrillation"):
        Burst(current_ma=0.01, on_failure="fail", **BURST).run(stage := HeartStage(0))
    assert len(stage.trains) == 3


@pytest.mark.parametrize("seed", range(2))
def test_a_ramp_stops_once_the_heart_fibrillates(seed):
    stage = HeartStage(seed)
    result = Ramp(from_ms=200, to_ms=40, duration_s=16, current_ma=2).run(stage)
    assert result["fibrillating"]
    assert result["cycle_ms"] > 60
    assert len(stage.measure.stimuli.between(0)) < 0.8 * len(stage.trains[0].onsets_ms)


def test_a_ramp_that_induces_nothing_delivers_each_pulse_once():
    stage = HeartStage(0)
    step = Ramp(from_ms=250, to_ms=150, duration_s=6, current_ma=0.05)
    assert step.run(stage)["fibrillating"] is False
    assert len(stage.trains) > 1
    assert len(stage.measure.stimuli.between(0)) == len(step.onsets_ms())


def test_a_deflection_that_may_be_a_far_field_calls_for_no_burn():
    paced = {"ted_ms": 55, "captured_fraction": 1, "may_be_far_field": True, "reason": None}
    stage = SimpleNamespace(perform=lambda _: paced, wait=lambda _: None, ask=lambda _: True)
    burn = {"power_w": 30, "duration_s": 30, "before_ms": 60, "min_ratio": 2, "max_burns": 3}
    step = AblateAndCheck(**burn, rate_hz=3, current_ma=2)
    result = step.run(stage)
    assert (result["reached"], result["burns"]) == (None, 1)
    assert "may be a far field" in step.summarise(result)


def test_a_surface_lead_is_judged_as_one():
    stage = HeartStage(0)
    times_s = np.arange(8000) / 2000
    waves_mv = np.sin(2 * np.pi * 7 * times_s + 2 * np.sin(2 * np.pi * 0.9 * times_s))
    start = stage.ring.written
    stage.ring.append((waves_mv[:, None] * [0, 0, 327, 0]).astype(np.int16))
    assert stage.measure.fibrillation((start, start + 8000), "ecg", None)["fibrillating"]


@pytest.mark.parametrize(
    ("ted_ms", "share", "reached"), [(180, 1, True), (180, 0.5, None), (70, 0.5, None)]
)
def test_a_ted_from_few_beats_neither_reaches_the_aim_nor_calls_for_a_burn(ted_ms, share, reached):
    paced = {"ted_ms": ted_ms, "captured_fraction": share, "reason": None}
    stage = SimpleNamespace(perform=lambda _: paced, wait=lambda _: None, ask=lambda _: True)
    burn = {"power_w": 30, "duration_s": 30, "before_ms": 60, "min_ratio": 2, "max_burns": 3}
    result = AblateAndCheck(**burn, rate_hz=3, current_ma=2).run(stage)
    assert (result["reached"], result["burns"]) == (reached, 1)
