"""The simulated heart, judged from its electrodes and probe as an experimenter would."""

import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

from eprig.hal.sim.emulator import TICK_HZ
from eprig.hal.sim.heart import LEADS, Preparation
from eprig.hal.sim.heart.electrodes import BENCH_LEADS, NOISE_MV, Lead

TICKS_PER_MS = TICK_HZ // 1000
NEAR, FAR, ECG = (LEADS.index(name) for name in ("near", "far", "ecg"))
CYCLE_MS = 300


def pulses(onsets_ms, duration_ms, shape_ma=(2.0,) * 40):
    stimulus_ma = np.zeros(duration_ms * TICKS_PER_MS)
    for onset_ms in onsets_ms:
        stimulus_ma[onset_ms * TICKS_PER_MS :][: len(shape_ma)] = shape_ma
    return stimulus_ma


def record(heart, stimulus_ma, power_w=0.0):
    """One sample a millisecond."""
    heart.advance(stimulus_ma, power_w)
    return heart.sample(np.arange(len(stimulus_ma) // TICKS_PER_MS) / 1000)


def rest(heart, duration_ms, power_w=0.0):
    return record(heart, pulses([], duration_ms), power_w)


def activations_ms(lead_mv):
    return signal.find_peaks(-np.diff(lead_mv), height=0.12, distance=60)[0]


def rate_hz(lead_mv):
    return 1000 * len(activations_ms(lead_mv)) / len(lead_mv)


def pace(heart, beats=6, cycle_ms=CYCLE_MS, **pulse):
    """The delay to the far lead's steepest slope, for each beat after the first two."""
    duration_ms = beats * cycle_ms
    far_mv = record(heart, pulses(range(0, duration_ms, cycle_ms), duration_ms, **pulse))[:, FAR]
    return 30 + np.abs(np.diff(far_mv.reshape(beats, cycle_ms)[2:, 30:])).argmax(axis=1)


def is_locked(delays_ms):
    return np.ptp(delays_ms) <= 3


def burn(heart, power_w, duration_s):
    """Temperature and impedance at the start and after each second."""
    readings = [(heart.temperature_c, heart.impedance_ohm)]
    for _ in range(duration_s):
        heart.advance(pulses([], 1000), power_w)
        readings.append((heart.temperature_c, heart.impedance_ohm))
    return np.transpose(readings)


def burst(heart):
    return record(heart, pulses(range(0, 2000, 50), 2000, (9.9,) * 198))


def is_fibrillating(heart):
    leads_mv = rest(heart, 2000)[1000:]
    return min(rate_hz(leads_mv[:, NEAR]), rate_hz(leads_mv[:, FAR])) >= 5


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_pacemaker_beats_until_pacing_overdrives_it(seed):
    heart = Preparation(seed, "none")
    intervals_ms = np.diff(activations_ms(rest(heart, 2500)[:, FAR]))
    assert len(intervals_ms) >= 2
    assert all(intervals_ms > 480)
    assert all(intervals_ms < 690)
    delays_ms = pace(heart)
    assert is_locked(delays_ms)
    assert 45 <= np.median(delays_ms) <= 70


@pytest.mark.parametrize(
    ("shape_ma", "captures"),
    [
        ((0.3,) * 40, False),
        ((1.0,) * 40, True),
        ((1.0,) * 4, False),
        ((-2.0,) * 40, True),
        ((2.0,) * 20 + (-2.0,) * 20, True),
    ],
    ids=["weak", "enough", "brief", "negative", "biphasic"],
)
def test_capture_needs_enough_current_for_long_enough_of_either_sign(shape_ma, captures):
    assert is_locked(pace(Preparation(1, "none"), shape_ma=shape_ma)) == captures


@pytest.mark.parametrize("seed", range(2))
def test_an_early_beat_is_slowed_or_refused_and_starts_no_reentry(seed):
    delays_ms = {}
    for coupling_ms in (90, 170, 300):
        heart = Preparation(seed, "none")
        pace(heart, beats=3)
        far_mv = record(heart, pulses([0, coupling_ms], 420, (1.3,) * 40))[:, FAR]
        delays_ms[coupling_ms] = activations_ms(far_mv[coupling_ms + 5 :])  # past the artefact
        assert not is_fibrillating(heart)
    assert not delays_ms[90].size
    assert delays_ms[170].item() > delays_ms[300].item() + 2


def test_pacing_at_5_hz_captures_and_starts_no_reentry():
    heart = Preparation(2, "none")
    assert is_locked(pace(heart, beats=15, cycle_ms=200)[5:])
    assert not is_fibrillating(heart)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 42])
@pytest.mark.parametrize(
    ("lesion", "lowest", "highest"), [("complete", 2, 4), ("gap", 1.1, 1.6), ("none", 0.95, 1.05)]
)
def test_the_delay_after_a_burn_depends_on_how_the_coil_sat(seed, lesion, lowest, highest):
    heart = Preparation(seed, lesion)
    before_ms = np.median(pace(heart))
    temperature_c, impedance_ohm = burn(heart, 30, 30)
    after_ms = pace(heart, beats=8)[2:]

    assert is_locked(after_ms)
    assert lowest < np.median(after_ms) / before_ms < highest
    assert max(after_ms) < 220
    assert temperature_c[0] == 37
    assert 100 < impedance_ohm[0] < 130
    if lesion == "none":
        assert max(temperature_c) < 39
    else:
        assert temperature_c[4] > 39
        assert 58 < temperature_c[-1] < 66
        assert 5 < impedance_ohm[0] - impedance_ohm[-1] < 15
        assert heart.temperature_c < temperature_c[-1] - 3


@pytest.mark.parametrize(("power_w", "duration_s"), [(30, 5), (10, 30)])
def test_a_short_or_weak_burn_leaves_conduction_as_it_was(power_w, duration_s):
    heart = Preparation(3, "complete")
    before_ms = np.median(pace(heart))
    burn(heart, power_w, duration_s)
    assert np.median(pace(heart)) == pytest.approx(before_ms, abs=2)


def test_too_much_power_overheats_and_only_then_forms_coagulum():
    temperature_c, impedance_ohm = burn(Preparation(4, "complete"), 70, 18)
    assert all(np.diff(impedance_ohm[temperature_c < 80]) < 0)
    assert impedance_ohm[-1] > min(impedance_ohm) + 30


def test_50_w_passes_70_c_in_10_to_20_s():
    temperature_c, _ = burn(Preparation(5, "complete"), 50, 20)
    assert temperature_c[10] < 70 < temperature_c[20]


@pytest.mark.slow
def test_bursts_start_lasting_irregular_reentry_that_a_shock_ends():
    lasting = 0
    for seed in range(4):
        heart = Preparation(seed, "none")
        before_ms = np.median(pace(heart))
        assert np.abs(burst(heart)).max() < 50
        if not is_fibrillating(heart):
            continue
        far_mv = rest(heart, 23_000)[-6000:, FAR]
        lasting += 5 < rate_hz(far_mv) < 12 and np.diff(activations_ms(far_mv)).std() > 3
        heart.defibrillate()
        assert not is_fibrillating(heart)
        assert np.median(pace(heart)) == pytest.approx(before_ms, abs=2)
    assert lasting >= 3


def test_a_ramp_to_under_100_ms_starts_reentry():
    onsets_ms = np.cumsum(np.geomspace(500, 80, 45)).astype(int)
    heart = Preparation(1, "none")
    heart.advance(pulses(onsets_ms, onsets_ms[-1] + 10), 0)
    assert is_fibrillating(heart)


@pytest.mark.parametrize("sampling_hz", [500, 3001, 10_000])
def test_signals_do_not_depend_on_how_time_is_cut(sampling_hz):
    stimulus_ma = pulses([3, 303], 600)
    times_s = np.arange(int(0.6 * sampling_hz)) / sampling_hz
    whole = Preparation(6, "complete")
    whole.advance(stimulus_ma, 30)

    cut, pieces_mv = Preparation(6, "complete"), []
    edges_ms = np.unique([0, 4, 600, *np.random.default_rng(0).integers(600, size=150)])
    for start_ms, end_ms in pairwise(edges_ms):
        cut.advance(stimulus_ma[start_ms * TICKS_PER_MS : end_ms * TICKS_PER_MS], 30)
        inside = (start_ms / 1000 <= times_s) & (times_s < end_ms / 1000)
        pieces_mv.append(cut.sample(times_s[inside] - start_ms / 1000))

    np.testing.assert_allclose(np.vstack(pieces_mv), whole.sample(times_s), atol=1e-6)
    assert (cut.time_s, cut.temperature_c) == (0.6, whole.temperature_c)


def test_leads_carry_electrograms_artefact_hum_and_rf_pick_up():
    heart = Preparation(7, "none")
    paced_mv = record(heart, pulses(range(0, 1200, CYCLE_MS), 1200))[900:]
    assert all(np.abs(paced_mv[1] - paced_mv[-1]) > 10 * NOISE_MV)
    assert all(np.ptp(paced_mv[5:, [NEAR, FAR]], axis=0) > 2)
    assert np.ptp(paced_mv[5:, ECG]) > 0.3
    assert activations_ms(paced_mv[5:, NEAR]).item() < activations_ms(paced_mv[5:, FAR]).item()

    heart.defibrillate()  # silence for a while
    quiet_mv, burning_mv = rest(heart, 200)[:, FAR], rest(heart, 200, 30)[:, FAR]
    frequencies_hz, power = signal.periodogram(quiet_mv, 1000, detrend="linear")
    assert frequencies_hz[power.argmax()] == 60
    assert np.diff(burning_mv).std() > 2 * np.diff(quiet_mv).std()


def test_added_electrodes_see_the_wave_arrive_in_order_of_distance():
    row = [Lead.local(f"e{y_mm}", (0, y_mm)) for y_mm in range(0, 24, 4)]
    heart = Preparation(0, "none", [*BENCH_LEADS, *row])
    pace(heart, beats=3)
    row_mv = record(heart, pulses([0], CYCLE_MS))[5:, len(BENCH_LEADS) :]
    assert all(np.diff(np.diff(row_mv, axis=0).argmin(axis=0)) > 8)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda _: Preparation(0, "partial"), "complete, gap, none"),
        (lambda heart: heart.advance(np.zeros(30), 0), "whole milliseconds"),
        (lambda heart: heart.advance(np.full(20, np.nan), 0), "finite currents"),
        (lambda heart: heart.advance(np.zeros(20), -1), "0 or more"),
        (lambda heart: heart.advance(np.zeros(20), np.nan), "0 or more"),
        (lambda heart: heart.sample([0.006]), "last advanced"),
        (lambda heart: heart.sample([-0.001]), "last advanced"),
    ],
)
def test_bad_input_is_refused_and_no_time_passes(misuse, message):
    heart = Preparation(0, "none")
    rest(heart, 5)
    with pytest.raises(ValueError, match=message):
        misuse(heart)
    assert heart.time_s == 0.005


def test_the_heart_loads_without_scipy():
    code = "import sys, eprig.hal.sim.heart; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
