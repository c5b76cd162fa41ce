"""The equivalent radius, secondary peaks, and their summaries by region."""

import numpy as np
import pytest

from eprig.analysis.activations.lorenz import lorenz_plot
from eprig.analysis.frequency.secondary import secondary_peaks
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError
from eprig.analysis.statistics.regions import summarise_regions
from tests.analysis import made


def test_alternating_100_and_140_ms_give_0_236():
    assert lorenz_plot([100, 140] * 50).equivalent_radius == pytest.approx(0.236, abs=5e-4)


def test_independent_normal_intervals_give_1_253_times_their_variation():
    intervals_ms = np.random.default_rng(0).normal(150, 15, 50_000)
    assert lorenz_plot(intervals_ms).equivalent_radius == pytest.approx(0.1253, rel=0.01)


def test_no_point_spans_a_gap():
    found = lorenz_plot((100, 110, None, 200, 210, 220))
    assert found.points_ms.tolist() == [[100, 110], [200, 210], [210, 220]]


@pytest.mark.parametrize("intervals_ms", [(), (100, 110, 120), (100, None, 100, None, 100)])
def test_too_few_points_give_no_radius(intervals_ms):
    found = lorenz_plot(intervals_ms)
    assert found.equivalent_radius is None
    assert "needs 3 pairs" in found.reason


def test_an_interval_must_be_positive():
    with pytest.raises(AnalysisError, match="above 0"):
        lorenz_plot([100, 0, 100])


def modulated(depths, rate_hz=1000):
    t = made.times(12, rate_hz)
    swing = sum(depth * np.sin(2 * np.pi * hz * t) for hz, depth in depths.items())
    return (3 + swing) * np.sin(2 * np.pi * 113 * t)


@pytest.mark.parametrize("rate_hz", [500, 5000])
def test_only_peaks_above_the_ratio_are_listed(rate_hz):
    signal = modulated({5: 1, 6.5: 0.95, 3.1: 0.8}, rate_hz)
    signal[:100] = np.nan
    found = secondary_peaks(signal, rate_hz)
    assert found.highest_hz == pytest.approx(5)
    assert found.secondary == (pytest.approx((6.5, 0.95**2, False), abs=0.01),)
    assert len(secondary_peaks(signal, rate_hz, min_ratio=0.6).secondary) == 2


def test_a_harmonic_is_marked():
    (peak,) = secondary_peaks(modulated({4: 1, 8: 0.95}), 1000).secondary
    assert peak.harmonic


@pytest.mark.parametrize(("value", "reason"), [(1, checks.FLAT), (np.nan, checks.GAP)])
def test_a_dead_signal_has_no_peaks(value, reason):
    found = secondary_peaks(np.full(5000, value), 1000)
    assert (found.highest_hz, found.reason) == (None, reason)


def test_regions_are_set_against_the_highest():
    groups = {"right": [5, 6, 7, 6.5], "dead": [None], "left": [9, 10, 11, 10.5], "apex": [8]}
    values = [(name, value) for name in groups for value in groups[name]]
    left, apex, right, dead = summarise_regions([*values, (None, 99), ("left", np.nan)])
    assert (left.region, left.n, left.relative, left.p) == ("left", 4, 1, None)
    assert right.relative == pytest.approx(24.5 / 40.5)
    # Of the 70 ways to deal eight ranks into two fours, two separate them fully.
    assert (right.p, right.p_adjusted) == pytest.approx((2 / 70, 3 * 2 / 70))
    assert (apex.sd, apex.p) == (None, None)
    assert (dead.n, dead.mean, dead.reason) == (0, None, "no channel has a value")


def test_equal_regions_have_no_test():
    _, second = summarise_regions([("a", 0.0), ("b", 0.0)] * 3)
    assert (second.relative, second.p, second.reason) == (None, None, "all values are equal")
