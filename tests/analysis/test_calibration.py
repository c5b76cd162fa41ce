"""Comparisons find no change where there is none. `benchmarks/calibration.py` has larger runs."""

import math
from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats

from eprig.analysis import compare_delays, compare_df_variance, dominant_frequency
from eprig.analysis.statistics.spread import SpreadTest
from tests.analysis.made_series import (
    DELAY_COURSES,
    delay_pair,
    df_series,
    share_excluding_1,
    share_under_5_percent,
    stretch_pairs,
)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def compared(pairs):
    return [compare_df_variance(*pair, resamples=100) for pair in pairs]


@pytest.mark.parametrize(
    ("sizes", "settings"),
    [
        ((10, 10), {"stray": 0.05}),
        ((30, 30), {"correlation": 0.85}),
        ((60, 8), {"correlation": 0.7}),
    ],
)
def test_unchanged_df_fools_f_and_not_the_default(random, sizes, settings):
    found = compared([df_series(random, size, **settings) for size in sizes] for _ in range(45))
    assert share_under_5_percent(each.f_p for each in found) > 0.15
    assert share_under_5_percent(each.p for each in found) <= 0.07
    assert share_excluding_1(found) <= 0.07


def test_untreated_atrial_fibrillation_shows_no_change(fibrillation):
    results = [dominant_frequency(fibrillation[name], 1000) for name in ("CS56", "CS78")]
    values_hz = np.array([[each.df_hz for each in result.segments] for result in results], float)
    found = compared(stretch_pairs(values_hz, 10))
    assert share_under_5_percent(each.p for each in found) <= 0.07
    assert share_excluding_1(found) <= 0.07


def test_a_tenfold_fall_is_found_despite_strays_and_a_rise_is_no_fall(random):
    pairs = [
        [df_series(random, 30, sd_hz=sd_hz, correlation=0.5, stray=0.03) for sd_hz in (0.5, 0.158)]
        for _ in range(20)
    ]
    assert share_under_5_percent(each.p for each in compared(pairs)) >= 0.8
    assert min(each.p for each in compared(pair[::-1] for pair in pairs)) > 0.5


def test_the_interval_holds_the_true_ratio_and_excludes_1_only_with_the_test(random):
    found = compared([df_series(random, 30, sd_hz=sd) for sd in (0.5, 0.3)] for _ in range(40))
    lows, highs = np.array([each.ratio_interval for each in found]).T
    assert np.mean((lows < (0.5 / 0.3) ** 2) & (highs > (0.5 / 0.3) ** 2)) >= 0.9
    assert np.mean(lows > 1) > 0.3
    assert all(each.p < 0.025 for each in found if each.ratio_interval[0] > 1)


def test_on_independent_values_the_test_is_fligner_killeen(random):
    before, after = random.normal(7, 0.6, (200, 1)), random.normal(7, 0.5, (200, 1))
    two_sided = stats.fligner(before[:, 0], after[:, 0]).pvalue
    assert SpreadTest(before, after, 1).p_of_fall() == pytest.approx(two_sided / 2, rel=0.1)


def test_a_copy_of_a_channel_is_no_more_evidence(random):
    before, after = random.normal(7, 0.5, 30), random.normal(7, 0.3, 30)
    before[::4] = np.nan
    once, copied = (compare_df_variance([before] * n, [after] * n) for n in (1, 8))
    assert copied.p == pytest.approx(once.p, rel=0.1)
    assert copied.ratio_interval == pytest.approx(once.ratio_interval, rel=0.1)


def test_few_segments_give_no_smaller_p_than_their_order_can():
    assert compare_df_variance([[5, 9, 5.1, 8.9]], [[7, 7.1, 7, 7.1]]).p >= 1 / math.comb(8, 4)
    three = compare_df_variance([[5, 9, 6]], [[7, 7.1, 7.2, 7]])
    assert (three.p, three.reason) == (None, "too few segments before for an interval or p")
    assert three.f_p < 0.01


def test_ragged_tied_and_missing_values_give_finite_figures_or_a_reason(random):
    def side():
        sizes = random.integers(0, 14, random.integers(1, 4))
        return [random.choice([5.0, 5.0, 5.1, 10.0, np.nan], size) for size in sizes]

    for each in compared((side(), side()) for _ in range(100)):
        figures = asdict(each)
        reason = figures.pop("reason")
        assert (reason is not None) == (None in figures.values())
        assert all(np.isfinite(value).all() for value in figures.values() if value is not None)


@pytest.mark.parametrize("course", DELAY_COURSES)
def test_an_unchanged_delay_has_an_interval_that_holds_1(random, course):
    found = [compare_delays(*delay_pair(random, course, 33), resamples=100) for _ in range(40)]
    assert share_excluding_1(found) <= 0.07


@pytest.mark.parametrize("course", DELAY_COURSES)
def test_a_delay_that_rises_by_half_is_found(random, course):
    pairs = [delay_pair(random, course, 33) for _ in range(10)]
    found = [compare_delays(before, after + 30, resamples=100) for before, after in pairs]
    assert share_excluding_1(found) >= 0.9


def test_mere_scatter_does_not_hide_a_rise_of_a_tenth(random):
    pairs = [delay_pair(random, "scattered", 100) for _ in range(20)]
    found = [compare_delays(before, 1.1 * after, resamples=100) for before, after in pairs]
    assert share_excluding_1(found) >= 0.9


def test_no_number_of_beats_makes_a_delay_finer_than_its_samples():
    fine = compare_delays([63.4] * 500, [64.4] * 500)
    assert fine.before_interval_ms == pytest.approx((62.4, 64.4))
    assert fine.ratio_interval[0] < 1
    assert compare_delays([63.4] * 9, [66.0] * 9).ratio_interval[0] > 1
    assert compare_delays([63.4] * 9, [66.0] * 9, resolution_ms=4).ratio_interval[0] < 1


def test_a_first_beat_that_is_late_is_no_drift():
    low, high = compare_delays([75.0, *[60.0] * 19], []).before_interval_ms
    assert high - low < 2.5
