from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from eprig.analysis.statistics.classical import (
    difference_interval,
    holm,
    paired_t,
    rank_sum,
    sign_test,
    two_sample_t,
)
from eprig.analysis.statistics.groups import contrast
from eprig.analysis.statistics.variance_analysis import anova


def test_the_published_hearts_are_too_few():
    before = dict(zip("abcd", (76.1, 79.9, 73.1, 43.5), strict=True))
    after = dict(zip("dcbae", (72.0, 66.9, 97.3, 85.9, 500), strict=True))
    found = contrast(before, after)
    assert found.t.p == pytest.approx(0.188, abs=5e-4)
    assert (found.rank.statistic, found.rank.p, found.least_p) == pytest.approx((3, 0.625, 0.125))
    assert (found.paired, found.left_out) == (True, ("e",))


def test_one_heart_is_never_in_both_of_two_unpaired_groups():
    found = contrast({"a": 1, "b": 2, "x": 9}, {"c": 4, "d": 6, "x": 9})
    assert (found.paired, found.hearts, found.difference) == (False, (2, 2), 3.5)
    alone = contrast({"a": 1}, {"a": 3})
    assert (alone.difference, alone.t.p, alone.rank.p) == (2, None, None)


@pytest.mark.parametrize("seed", range(8))
def test_the_tests_agree_with_scipy(seed):
    random = np.random.default_rng(seed)
    a, b = random.normal(0, 1, random.integers(2, 9)), random.normal(1, 2, random.integers(2, 9))
    c = a + random.normal(0.5, 1, a.size)
    for pooled in (False, True):
        ours, theirs = two_sample_t(a, b, pooled=pooled), stats.ttest_ind(b, a, equal_var=pooled)
        assert (ours.statistic, ours.p) == pytest.approx(tuple(theirs))
    welch = stats.ttest_ind(b, a, equal_var=False).confidence_interval()
    assert difference_interval(a, b, paired=False) == pytest.approx(tuple(welch))
    paired = stats.ttest_rel(c, a).confidence_interval()
    assert difference_interval(a, c, paired=True) == pytest.approx(tuple(paired))
    assert sign_test(a, c).p == pytest.approx(stats.binomtest(int(sum(c > a)), a.size).pvalue)
    for first, second, method in (
        (a, b, "exact"),
        (a[:4].round(), b[:4].round(), stats.PermutationMethod()),
        (random.normal(0, 2, 40).round(), random.normal(1, 2, 30).round(), "asymptotic"),
    ):
        ours, theirs = rank_sum(first, second), stats.mannwhitneyu(second, first, method=method)
        assert (ours.statistic, ours.p) == pytest.approx(tuple(theirs))


def test_students_sleep_data_give_the_known_answers():
    """Student 1908, with the figures that R's `t.test` prints."""
    first = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]
    second = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4]
    paired, welch = paired_t(first, second), two_sample_t(first, second)
    assert (paired.statistic, paired.p) == pytest.approx((4.0621, 0.002833), rel=1e-4)
    assert (welch.statistic, welch.p) == pytest.approx((1.8608, 0.07939), rel=1e-4)
    assert two_sample_t(first, second, pooled=True).p == pytest.approx(0.07919, rel=1e-4)
    assert difference_interval(first, second, paired=True) == pytest.approx((0.7001142, 2.4598858))
    unpaired = difference_interval(first, second, paired=False)
    assert unpaired == pytest.approx((-0.2054832, 3.3654832))
    assert sign_test(first, second).p == pytest.approx(2 / 2**9)  # nine rises and a tie


@pytest.mark.parametrize("second", [[2.5, 6, 7, 9, 3.5], [2, 6, 6, 9, 4]], ids=["distinct", "tied"])
def test_the_rank_sum_agrees_with_a_count_of_every_grouping(second):
    first = [1, 2, 4, 8]
    values = np.array([*second, *first])
    wins = (np.sign(values[:, None] - values) + 1) / 2
    groupings = combinations(range(values.size), len(second))
    all_u = np.array([np.delete(wins[list(each)], each, axis=1).sum() for each in groupings])
    tail = min(np.mean(all_u <= all_u[0]), np.mean(all_u >= all_u[0]))
    found = rank_sum(first, second)
    assert (found.statistic, found.p) == pytest.approx((all_u[0], 2 * tail))


def test_one_constant_group_is_tested_without_a_warning():
    constant, varied = [5.1] * 3, [6.1, 7.1, 8.1]
    assert two_sample_t(constant, varied).statistic == pytest.approx(2 * np.sqrt(3))
    assert two_sample_t(varied, constant).statistic == pytest.approx(-2 * np.sqrt(3))
    assert np.mean(difference_interval(constant, varied, paired=False)) == pytest.approx(2)


def test_equal_values_give_a_reason_and_no_p():
    for test in (two_sample_t, sign_test, rank_sum):
        found = test([0.1] * 3, [0.1] * 3)
        assert found.p is None
        assert found.reason


def test_holm_counts_only_the_tests_made():
    assert holm([0.04, None, 0.01, 0.03]) == pytest.approx([0.06, None, 0.03, 0.06])


def design():
    cells = [(r, s, h) for r in (3, 4, 5) for s in ("before", "after") for h in "abcd"]
    values = [
        60 + 2 * r + 5 * (s == "after") + (7 * i * i) % 11 for i, (r, s, _) in enumerate(cells)
    ]
    return np.array(values), dict(
        zip(("rate", "state", "heart"), zip(*cells, strict=True), strict=True)
    )


def test_with_the_heart_as_unit_anova_is_the_paired_t_of_each_hearts_mean():
    values, factors = design()
    t = stats.ttest_rel(*values.reshape(3, 2, 4).mean(axis=0))
    state = anova(values, factors, unit="heart")[1]
    assert (state.f, state.p, *state.freedom) == pytest.approx((t.statistic**2, t.pvalue, 1, 3))


def test_groups_of_different_hearts_are_compared_between_hearts():
    values, factors = design()
    factors["heart"] = list(zip(factors["state"], factors["heart"], strict=True))
    expected = stats.f_oneway(*values.reshape(3, 2, 4).mean(axis=0))
    state = anova(values, factors, unit="heart")[1]
    assert (state.f, state.p) == pytest.approx(tuple(expected))


def test_one_heart_at_many_rates_is_no_evidence():
    values, factors = design()
    found = anova(values[::4], {name: each[::4] for name, each in factors.items()}, unit="heart")
    assert [each.p for each in found] == [None] * 3


def test_anova_agrees_with_statsmodels():
    """Figures from statsmodels 0.15: AnovaRM, and anova_lm of type 2 with three cells missing."""
    values, factors = design()
    repeated = anova(values, factors, unit="heart")[:2]
    assert [each.p for each in repeated] == pytest.approx([0.29214200, 0.00429451], abs=1e-8)
    unbalanced = anova(values[3:], {name: each[3:] for name, each in factors.items()})
    assert [each.f for each in unbalanced] == pytest.approx([1.62751195, 4.79559387, 1.05134592])
    assert [each.p for each in unbalanced] == pytest.approx([0.23146605, 0.04596305, 0.40074499])
