import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from eprig.analysis import AnalysisError, remove_drift
from eprig.analysis.frequency.morphology import compare_morphology
from eprig.analysis.frequency.sides import compare_sides
from eprig.analysis.signals import checks
from tests.analysis.made import beats, irregular, times


def train(hz, late_s=0.0, size=1.0):
    return beats(np.arange(0.06, 6, 1 / hz) + late_s, 6, 1000, size)


@pytest.mark.parametrize(("late_ms", "size"), [(23, 1), (-40, 0.3), (12, -2)])
def test_morphology_finds_the_delay_whatever_the_size_and_sign(late_ms, size):
    found = compare_morphology(train(2), train(2, late_ms / 1000, size), 1000)
    assert [each.delay_ms for each in found.segments] == [late_ms] * 6
    assert found.median_r > 0.99
    assert found.segments[2].overlap == 1 - abs(late_ms) / 1000
    assert found.segments[2].inverted == (size < 0)


@pytest.mark.parametrize(("shared_hz", "size_mv"), [(0.3, 2), (50, 1), (60, 2)])
def test_wander_or_hum_on_both_channels_does_not_hide_the_delay(shared_hz, size_mv):
    shared = size_mv * np.sin(2 * np.pi * shared_hz * times(6, 1000))
    found = compare_morphology(train(2.1) + shared, train(2.1, 0.033) + shared, 1000)
    assert [each.delay_ms for each in found.segments] == pytest.approx([33] * 6, abs=1)


def test_without_hum_or_wander_the_default_changes_no_wave():
    a, b = (np.sin(2 * np.pi * 3 * (times(6, 1000) - late_s)) for late_s in (0, 0.015))
    assert compare_morphology(a, b, 1000) == compare_morphology(a, b, 1000, method="plain")


def test_of_lags_a_cycle_apart_the_shortest_is_given_with_a_note():
    at_s = np.arange(0.11, 6, 0.125)
    a, b = beats(at_s, 6, 1000), beats(at_s + 0.02, 6, 1000)
    found = compare_morphology(a, b, 1000)
    assert [each.delay_ms for each in found.segments] == [20] * 6
    assert "whole cycle" in found.notes[0]
    assert compare_morphology(a, b, 1000, method="plain").median_delay_ms == -105


def test_a_long_delay_in_an_irregular_rhythm_is_kept():
    at_s = irregular(7, 6, 0.25, seed=1)
    found = compare_morphology(beats(at_s, 6, 1000), beats(at_s + 0.12, 6, 1000), 1000)
    assert (found.median_delay_ms, found.notes) == (120, ())


def test_the_delay_between_unlike_channels_is_doubted():
    noise = np.random.default_rng(0).normal(size=6000)
    assert "chance" in compare_morphology(train(2), noise, 1000).notes[0]


def test_morphology_matches_a_search_of_every_lag(fibrillation):
    a, b = fibrillation["CS56"][:2000], fibrillation["CS78"][:2000]
    found = compare_morphology(a, b, 1000, method="plain", rhythm="fibrillation")
    sections = butter(4, 50, fs=1000, output="sos")
    rows = (sosfiltfilt(sections, remove_drift(each)).reshape(10, 200) for each in (a, b))
    for segment, x, y in zip(found.segments, *rows, strict=True):
        x, y, pairs = x - x.mean(), y - y.mean(), {}
        for lag in range(-100, 101):
            pairs[lag] = np.array([(x[i], y[i + lag]) for i in range(200) if 0 <= i + lag < 200]).T
        lag = max(pairs, key=lambda each: abs(pairs[each][0] @ pairs[each][1]))
        assert segment.delay_ms == lag
        assert segment.r == pytest.approx(abs(np.corrcoef(pairs[lag])[0, 1]))


@pytest.mark.parametrize("compare", [compare_morphology, compare_sides])
def test_faults_cost_only_their_segments(compare):
    gapped = train(5)
    gapped[2500] = np.nan
    reasons = [each.reason for each in compare(train(5), gapped, 1000).segments if each.reason]
    assert len(reasons) == 1
    assert checks.GAP in reasons[0]
    assert checks.FLAT in compare(train(5), np.zeros(6000), 1000).reason
    assert "shorter" in compare(gapped[:100], gapped[:100], 1000).reason
    with pytest.raises(AnalysisError, match="6000 samples"):
        compare(gapped, gapped[1:], 1000)


@pytest.mark.parametrize("method", ["robust", "plain"])
@pytest.mark.parametrize("domain", ["spectral", "time"])
@pytest.mark.parametrize(("late_s", "cycles"), [(0.025, 0.2), (0.1, -0.2)])
def test_a_later_side_has_a_positive_wrapped_phase(late_s, cycles, domain, method):
    found = compare_sides(train(8), train(8, late_s), 1000, domain=domain, method=method)
    assert found.phase_rad == pytest.approx(2 * np.pi * cycles, abs=0.03)
    assert found.phase_locking > 0.99
    assert found.median_difference_hz == pytest.approx(0, abs=0.03)


def test_each_sides_power_is_relative_to_the_other_sides_peak():
    slow, fast = (2 * np.pi * hz * times(4, 200) for hz in (5, 8))
    a, b = np.sin(slow) + 0.2 * np.sin(fast + 1), 0.5 * np.sin(slow - 0.5) + 2 * np.sin(fast)
    first = compare_sides(a, b, 200, source="signal", method="plain").segments[0]
    assert first.df_difference_hz == pytest.approx(3, abs=0.03)
    assert (first.power_b_at_a, first.power_a_at_b) == pytest.approx((0.25, 0.01), rel=0.03)
    assert (first.phase_at_a_rad, first.phase_at_b_rad) == pytest.approx((0.5, 1), abs=0.02)


def test_unrelated_sides_are_not_locked_in_phase():
    a, b = (beats(irregular(hz, 20, 0.1, hz), 20, 1000) for hz in (6, 8))
    found = compare_sides(a, b, 1000, domain="time")
    assert found.phase_locking < 0.25
    assert found.median_difference_hz == pytest.approx(2, abs=0.3)


def test_the_three_methods_agree_on_the_delay_in_real_flutter(flutter):
    a, b = flutter["CS12"], flutter["CS34"]
    delay_ms = compare_morphology(a, b, 1000).median_delay_ms
    for domain in ("spectral", "time"):
        phase_rad = compare_sides(a, b, 1000, domain=domain).phase_rad
        assert phase_rad / (2 * np.pi) * 259 == pytest.approx(delay_ms, abs=4)
