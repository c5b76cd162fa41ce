import numpy as np
import pytest

from eprig.analysis import dominant_frequency
from eprig.analysis.activations import cancelling
from eprig.analysis.activations.cancelling import cancel_ventricular
from eprig.analysis.signals.checks import AnalysisError
from tests.analysis import made
from tests.support.far_field import far_field, removed_db, ventricular_lead


@pytest.mark.parametrize("record", ["100", "102", "107", "207"])
@pytest.mark.parametrize("rhythm", ["flutter", "fibrillation"])
def test_a_real_far_field_falls_15_db_and_the_df_stays(data, flutter, fibrillation, record, rhythm):
    atrial = flutter["CS56"] if rhythm == "flutter" else fibrillation["CS90"][:20_000]
    reference = ventricular_lead(data, record, atrial.size // 1000)
    mixed = atrial + far_field(reference, atrial)
    cancelled = cancel_ventricular(mixed, reference, 1000)
    assert removed_db(atrial, mixed, cancelled) >= 15
    before, after = (dominant_frequency(each, 1000).median_hz for each in (atrial, cancelled))
    assert after == pytest.approx(before, abs=0.05)


def made_mixture(rate_hz, duration_s=8):
    reference = made.beats(made.irregular(2, duration_s, 0.2, 0), duration_s, rate_hz, width_ms=12)
    atrial = 0.3 * made.beats(made.irregular(7, duration_s, 0.2, 1), duration_s, rate_hz)
    return atrial, atrial + 2 * np.roll(reference, -round(0.008 * rate_hz)), reference


@pytest.mark.parametrize("rate_hz", [100, 977, 20_000])
def test_a_far_field_that_leads_its_offset_reference_is_cancelled_at_any_rate(rate_hz):
    atrial, mixed, reference = made_mixture(rate_hz)
    assert removed_db(atrial, mixed, cancel_ventricular(mixed - 40, reference + 90, rate_hz)) > 20


def test_the_filter_follows_a_change_of_path():
    atrial, mixed, reference = made_mixture(500, 20)
    mixed[2500:] = (atrial - reference)[2500:]
    cancelled = cancel_ventricular(mixed, reference, 500, memory_s=2)
    assert removed_db(atrial[7500:], mixed[7500:], cancelled[7500:]) > 15


@pytest.mark.parametrize("method", ["robust", "plain"])
def test_gaps_stay_gaps_and_spoil_nothing_else(method):
    atrial, mixed, reference = made_mixture(500)
    columns = np.column_stack([mixed, mixed, np.full(mixed.size, np.nan)])
    columns[1000:1300, 1] = reference[3000:3010] = np.nan
    cancelled = cancel_ventricular(columns, reference, 500, method=method)
    assert np.array_equal(np.isnan(cancelled), np.isnan(columns) | np.isnan(reference)[:, None])
    alone = cancel_ventricular(mixed, reference, 500, method=method)
    np.testing.assert_allclose(cancelled[:, 0], alone, atol=1e-9)
    known = ~np.isnan(cancelled[:, 1])
    assert removed_db(atrial[known], mixed[known], cancelled[known, 1]) > 15


@pytest.mark.parametrize("method", ["robust", "plain"])
def test_each_method_agrees_with_its_rule_applied_sample_by_sample(method):
    _, mixed, reference = made_mixture(500, 3)
    mixed[700:720] = np.nan
    wanted, steady = (cancelling._without_drift(each, 500) for each in (mixed, reference))
    padded, weights, expected = np.pad(steady, 10, "edge"), np.zeros(21), np.empty(1500)
    whole = np.pad(reference - reference.mean(), 10, "edge")
    correlation, gradient = np.zeros((21, 21)), np.zeros(21)
    ridge = 1e-5 * 21 * np.sum(padded[:1500] ** 2) * np.eye(21)
    for n in (*range(1500), *range(1500)):
        taps = padded[n : n + 21]
        expected[n] = mixed[n] - weights @ whole[n : n + 21]
        error = 0 if np.isnan(mixed[n]) else wanted[n] - weights @ taps
        if method == "plain":
            weights += 0.002 * error * taps / (21 * np.mean(steady**2) + 0.002 * taps @ taps)
            continue
        if n % 125 == 0:
            correlation, gradient = correlation * np.exp(-0.25 / 10), np.zeros(21)
        correlation += np.outer(taps, taps)
        gradient += error * taps
        if n % 125 == 124:
            change = np.linalg.inv(correlation + ridge) @ gradient
            weights += change
            for k in range(n - 124, n + 1):
                expected[k] -= k % 125 / 124 * change @ whole[k : k + 21]
    cancelled = cancel_ventricular(mixed, reference, 500, method=method)
    np.testing.assert_allclose(cancelled, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("size", "reference", "options", "message"),
    [
        (600, np.ones(600), {}, "flat"),
        (600, np.full(600, np.nan), {}, "missing"),
        (600, np.arange(700), {}, "700 samples"),
        (100, np.arange(100), {}, "at least 1 s"),
        (600, np.arange(600), {"step": 2}, "step"),
        (600, np.arange(600), {"span_ms": 1e6}, "span_ms"),
    ],
)
def test_bad_input_is_named(size, reference, options, message):
    with pytest.raises(AnalysisError, match=message):
        cancel_ventricular(np.zeros(size), reference, 500, **options)
