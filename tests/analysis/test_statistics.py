import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from eprig.analysis import (
    AnalysisError,
    compare_delays,
    compare_df_variance,
    f_test,
    pool,
)
from eprig.analysis.statistics.classical import paired_t

# Abashian 2009: (n, mean, variance) of each side, then the pooled mean and variance.
STUDY = {
    "A before": ([(145, 8.077, 5.455), (145, 9.069, 4.833)], (8.573, 5.126)),
    "A complete": ([(145, 7.416, 5.019), (145, 8.082, 1.784)], (7.749, 3.390)),
    "B before": ([(85, 9.150, 2.275), (85, 8.853, 4.458)], (9.002, 3.347)),
    "B gap": ([(85, 9.774, 3.055), (85, 10.020, 1.767)], (9.897, 2.397)),
    "B complete": ([(85, 8.793, 2.451), (85, 9.133, 2.198)], (8.963, 2.311)),
}
F_TESTS = [
    ("A before", "A complete", 1.512, 0.000232),
    ("B before", "B gap", 1.396, 0.0153),
    ("B before", "B complete", 1.448, 0.00826),
    ("B gap", "B complete", 1.037, 0.406),
]


def values_like(name):
    random = np.random.default_rng(0)
    return [
        mean + np.sqrt(variance) * stats.zscore(random.normal(size=n), ddof=1)
        for n, mean, variance in STUDY[name][0]
    ]


@pytest.mark.parametrize(("sides", "published"), STUDY.values())
def test_pooling_gives_the_published_values(sides, published):
    assert pool(sides)[1:] == pytest.approx(published, abs=0.00051)


def test_the_textbook_denominator_takes_one_off_for_each_group():
    assert pool([(3, 1.0, 2.0), (5, 5.0, 8.0)], denominator="textbook") == (8, 3.5, 6.0)


@pytest.mark.parametrize(("before", "after", "f", "p"), F_TESTS)
def test_f_and_p_are_the_published_ones(before, after, f, p):
    test = f_test(pool(STUDY[before][0]), pool(STUDY[after][0]))
    comparison = compare_df_variance(values_like(before), values_like(after))
    assert (test.statistic, comparison.variance_ratio) == pytest.approx((f, f), abs=0.00051)
    assert (test.p, comparison.f_p) == pytest.approx((p, p), rel=0.005)
    plain = compare_df_variance(values_like(before), values_like(after), method="plain")
    assert (plain.f, plain.p) == (comparison.variance_ratio, comparison.f_p)
    assert comparison.ratio_interval[0] < f < comparison.ratio_interval[1]


def test_the_paired_t_gives_the_published_p():
    before, after = [76.1, 79.9, 73.1, 43.5], [85.9, 97.3, 66.9, 72.0]
    test, reference = paired_t(before, after), stats.ttest_rel(after, before)
    assert test.p == pytest.approx(0.188, abs=0.001)
    assert (test.statistic, test.p) == pytest.approx((reference.statistic, reference.pvalue))
    assert paired_t(before, after, alternative="rise").p == pytest.approx(test.p / 2)


def test_delays_are_compared_by_their_medians():
    random = np.random.default_rng(0)
    before, after = random.normal(50, 2, 30), random.normal(120, 2, 20)
    result = compare_delays([*before, None], after)
    assert result.ratio == np.median(after) / np.median(before)
    assert (result.n_before, result.n_after, result.reason) == (30, 20, None)
    assert 2 < result.ratio_interval[0] < 2.4 < result.ratio_interval[1] < 3


def test_the_interval_is_seeded_and_widens_for_dependent_segments():
    noise = np.random.default_rng(0).normal(size=(2, 1, 200))
    before, after = 8 + lfilter([1], [1, -0.9], noise)
    blocks = compare_df_variance(before, after).ratio_interval
    singles = compare_df_variance(before, after, block=1).ratio_interval
    assert blocks == compare_df_variance(before, after).ratio_interval
    assert blocks != compare_df_variance(before, after, seed=1).ratio_interval
    assert np.ptp(blocks) > 1.4 * np.ptp(singles)


def test_a_missing_side_leaves_the_other_and_gives_a_reason():
    delay = compare_delays([50, 51, 52], [])
    assert (delay.before_ms, delay.after_ms, delay.ratio) == (51, None, None)
    assert delay.reason == "no captured beats after"
    variance = compare_df_variance([[], [5]], [[5, 7]])
    assert (variance.variance_before_hz2, variance.variance_after_hz2) == (None, 2)
    assert (variance.p, variance.reason) == (None, "too few segments with a DF before")
    assert compare_df_variance([], []).reason.endswith("before or after")


def test_too_few_values_give_an_estimate_without_an_interval():
    result = compare_delays([50, 52], [100, 104])
    assert (result.ratio, result.ratio_interval) == (2, None)
    assert "too few" in result.reason


def test_values_that_do_not_vary_have_no_test():
    result = compare_df_variance([[5, 6, 7, 8]], [[5.1] * 7])
    assert (result.variance_ratio, result.p) == (None, None)
    assert result.reason == "the values after are equal"
    assert paired_t([1, 2], [2, 3]).p is None


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda: pool([]), "at least one"),
        (lambda: pool([(5, 1, -1)]), "variance"),
        (lambda: paired_t([1, 2], [1]), "as many"),
        (lambda: compare_delays([0], [1]), "above 0"),
        (lambda: compare_delays([1], [1], confidence=95), "confidence"),
        (lambda: compare_delays([1], [1], resolution_ms=0), "resolution_ms"),
        (lambda: compare_df_variance([], [], method="rank"), "method"),
        (lambda: compare_df_variance([5, 6], [5, 6]), "each channel"),
    ],
)
def test_bad_input_is_refused(call, word):
    with pytest.raises(AnalysisError, match=word):
        call()
