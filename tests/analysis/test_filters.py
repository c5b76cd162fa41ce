import numpy as np
import pytest

from eprig.analysis import AnalysisError, envelope, remove_drift
from tests.analysis import literal, made


def test_envelope_matches_the_literal_method(flutter):
    signal = flutter["CS12"]
    slow = literal.envelope(signal, 1000)
    assert envelope(signal, 1000)[300:-300] == pytest.approx(slow[300:-300], abs=1e-5)


def test_a_gap_stays_a_gap_and_spreads_no_further(flutter):
    signal = flutter["CS12"].copy()
    signal[5000:5010] = np.nan
    assert np.array_equal(np.isnan(envelope(signal, 1000)), np.isnan(signal))
    assert np.array_equal(np.isnan(remove_drift(signal)), np.isnan(signal))


def test_drift_removal_leaves_the_beats():
    beats = made.beats(np.arange(0.1, 10, 0.2), 10, 1000)
    t = made.times(10, 1000)
    assert remove_drift(beats + 3 + 0.4 * t - 0.01 * t**2) == pytest.approx(beats, abs=0.03)


def test_a_rate_too_low_for_the_band_is_refused_with_the_remedy():
    with pytest.raises(AnalysisError, match="signal itself"):
        envelope(np.zeros(500), 100)
