import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from eprig.analysis.beats import pressure
from eprig.analysis.beats.pressure import pressure_beats
from eprig.analysis.signals.checks import CLIPPED, GAP
from tests.analysis import made_beats as made
from tests.analysis.made_beats import values
from tests.support.wfdb_package import wfdb

RATE_HZ = 2000
hearts = pytest.mark.parametrize(("cycle_s", "systole_s"), [h[:2] for h in made.HEARTS.values()])


def catheter(data):
    table = np.loadtxt(
        data / "lv_pressure/Example.csv", delimiter=",", skiprows=3, encoding="cp1252"
    )
    return table[:, 3], table[1:, 1][np.diff(table[:, 0]) > 0]


@pytest.mark.parametrize("speed", [1, 2, 4, 7])
def test_a_real_ventricle_at_its_own_speed_and_up_to_a_mouses(data, speed):
    signal, counted_s = catheter(data)
    found = pressure_beats(signal, 250 * speed)
    # The instrument's counter misses the first contraction.
    assert (len(found.beats), len(counted_s)) == (31, 30)
    assert values(found, "end_diastole_s")[1:] * speed == pytest.approx(counted_s, abs=0.05)
    assert np.nanmedian(values(found, "cycle_ms")) * speed == pytest.approx(736, abs=4)
    assert np.median(values(found, "systolic_mmhg")) == pytest.approx(85.9, abs=2)
    assert np.median(values(found, "minimum_mmhg")) == pytest.approx(-2.0, abs=2)
    assert np.median(values(found, "max_rise_mmhg_per_s")) == pytest.approx(1030 * speed, rel=0.1)
    assert np.median(values(found, "max_fall_mmhg_per_s")) == pytest.approx(-1430 * speed, rel=0.1)
    at_r_wave = signal[np.round(counted_s * 250).astype(int)]
    assert np.median(values(found, "end_diastolic_mmhg")[1:] - at_r_wave) == pytest.approx(0, abs=2)


@pytest.mark.parametrize("name", ["ABP", "PAP"])
def test_a_real_dicrotic_wave_is_no_beat(data, name):
    record = wfdb.rdrecord(str(data / "fmt_wfdb/041s"), channel_names=[name])
    found = pressure_beats(record.p_signal[:, 0], record.fs)
    assert len(found.beats) >= 24
    assert values(found, "cycle_ms")[1:] == pytest.approx(630, rel=0.1)


@hearts
@pytest.mark.parametrize("trouble", ["none", "noise", "hum", "artefact", "drift", "steps", "ring"])
def test_the_values_hold_from_mouse_to_pig(cycle_s, systole_s, trouble):
    onsets_s = made.onsets(cycle_s)
    signal, times_s = made.pressure(onsets_s, systole_s, RATE_HZ), made.clock(onsets_s, RATE_HZ)
    rings = sum(made.bump(times_s, at + systole_s, systole_s / 6) for at in onsets_s)
    signal = {
        "none": signal,
        "noise": made.noisy(signal, 1),
        "hum": made.noisy(signal, 0.1) + 2 * np.sin(2 * np.pi * 50 * times_s + 1),
        "artefact": made.with_artefacts(made.noisy(signal, 0.1), onsets_s - 0.01, RATE_HZ, 150),
        "drift": signal + 20 * (times_s / times_s[-1] - 0.5),
        "steps": np.round(signal * 2) / 2,
        "ring": signal + 18 * rings,
    }[trouble]
    found = pressure_beats(signal, RATE_HZ)
    assert values(found, "time_s") == pytest.approx(onsets_s + systole_s / 4, abs=systole_s / 12)
    assert values(found, "developed_mmhg") == pytest.approx(90, abs=3)
    assert np.median(values(found, "end_diastolic_mmhg")) == pytest.approx(8, abs=1)
    steepest = 90 * np.pi / systole_s
    assert np.median(values(found, "max_rise_mmhg_per_s")) == pytest.approx(steepest, rel=0.06)
    if trouble != "ring":
        assert np.median(values(found, "max_fall_mmhg_per_s")) == pytest.approx(-steepest, rel=0.06)


@hearts
@pytest.mark.parametrize(
    "heights", [[90, 15] * 12, np.geomspace(100, 12, 24), [100] * 12 + [20] * 12]
)
def test_alternans_and_a_failing_heart_lose_no_beat(cycle_s, systole_s, heights):
    signal = made.pressure(made.onsets(cycle_s), systole_s, RATE_HZ, heights)
    found = pressure_beats(made.noisy(signal, 0.1), RATE_HZ)
    assert values(found, "developed_mmhg") == pytest.approx(heights, abs=1)


def test_a_notched_systole_is_one_beat():
    onsets_s = made.onsets(0.8)
    signal = (
        made.pressure(onsets_s, 0.4, RATE_HZ)
        - made.pressure(onsets_s + 0.16, 0.08, RATE_HZ, 40, 0)[:39200]
    )
    assert len(pressure_beats(signal, RATE_HZ).beats) == 24


@hearts
@pytest.mark.parametrize("limits", [(-50, 80), (12, 200)])
def test_a_clipped_beat_keeps_only_its_time(cycle_s, systole_s, limits):
    signal = made.noisy(made.pressure(made.onsets(cycle_s), systole_s, RATE_HZ), 0.2)
    found = pressure_beats(signal.clip(*limits), RATE_HZ)
    assert {(beat.reason, beat.developed_mmhg) for beat in found.beats} == {(CLIPPED, None)}
    assert np.nanmedian(values(found, "cycle_ms")) == pytest.approx(1000 * cycle_s, rel=0.02)


def test_no_span_gives_a_part_of_a_beat_or_a_cycle_across_a_gap(data):
    signal, _ = catheter(data)
    whole = pressure_beats(signal, 250)
    for start in range(1000, 1190, 7):
        gapped = signal.copy()
        gapped[start : start + 300] = np.nan
        found = pressure_beats(gapped, 250)
        own = np.searchsorted(values(whole, "time_s"), values(found, "time_s") - 0.1)
        assert len(found.beats) >= 28
        assert np.nanmax(values(found, "cycle_ms")) < 800
        for name in ("developed_mmhg", "max_fall_mmhg_per_s"):
            assert values(found, name) == pytest.approx(values(whole, name)[own], rel=0.03)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("sigma", [0.1, 20, 60])
def test_noise_and_fibrillation_give_no_value(seed, sigma):
    ripples = gaussian_filter1d(made.noisy(np.zeros(40_000), 1, seed), sigma)
    found = pressure_beats(30 + 1.5 * ripples / ripples.std(), RATE_HZ)
    assert np.isnan(values(found, "developed_mmhg")).all()


def test_a_flush_is_no_beat_and_hides_none():
    onsets_s = made.onsets(0.35, 40)
    signal = made.noisy(made.pressure(onsets_s, 0.22, RATE_HZ), 0.1)
    signal[12_050:14_800] = made.noisy(np.full(2750, 300.0), 0.1)
    found = pressure_beats(signal, RATE_HZ)
    assert [beat.reason for beat in found.beats if beat.reason] == [pressure.NOT_A_CONTRACTION]
    assert len(found.beats) == 37


def test_a_mouse_sampled_slowly_has_no_dp_dt():
    found = pressure_beats(made.pressure(made.onsets(0.1), 0.07, 125), 125)
    assert {beat.reason for beat in found.beats} == {pressure.TOO_SLOWLY_SAMPLED}


@pytest.mark.parametrize(
    ("signal", "reason"),
    [([np.nan] * 500, GAP), ([5.0] * 500, pressure.NO_BEATS), ([1, 9], pressure.NO_BEATS)],
)
def test_an_empty_signal_says_why(signal, reason):
    assert pressure_beats(signal, 1000).reason == reason


def test_a_large_atrial_wave_is_no_beat():
    onsets_s = made.onsets(0.4)
    times_s = made.clock(onsets_s, RATE_HZ)
    atrial = sum(8 * made.bump(times_s, at - 0.12, 0.12) for at in onsets_s)
    found = pressure_beats(made.pressure(onsets_s, 0.18, RATE_HZ, 40) + atrial, RATE_HZ)
    assert values(found, "cycle_ms")[1:] == pytest.approx([400] * 23, abs=2)
