import numpy as np
import pytest

from eprig.analysis.activations.detector import detect_activations
from eprig.analysis.frequency.nse.estimator import static_nse
from eprig.analysis.maps.beat_map import map_beat
from eprig.analysis.signals.hum import without_hum
from tests.analysis.made import beats, times


def hum(duration_s, rate_hz, mains_hz=50.03):
    phase = 2 * np.pi * mains_hz * times(duration_s, rate_hz) + 1
    return np.sin(phase) + 0.2 * np.sin(2 * phase)


def noisy(at_s, duration_s, rate_hz, width_ms=3.0):
    signal = beats(at_s, duration_s, rate_hz, width_ms=width_ms)
    return signal + np.random.default_rng(0).normal(0, 0.01, signal.size)


@pytest.mark.parametrize("rate_hz", [300, 977, 20000])
@pytest.mark.parametrize("mains_hz", [50, 60.05])
def test_hum_goes_and_the_harmonics_of_a_rhythm_at_10_hz_stay(rate_hz, mains_hz):
    signal = noisy(np.arange(0.05, 2, 0.1), 2, rate_hz) + 300
    signal[rate_hz : rate_hz + 10] = np.nan
    assert without_hum(signal, rate_hz) is signal
    cleaned = without_hum(signal + hum(2, rate_hz, mains_hz), rate_hz)
    np.testing.assert_allclose(cleaned, signal, atol=0.03)


def test_hum_alone_has_no_activations():
    assert detect_activations(hum(4, 1000), 1000).times_s == ()


def test_hum_of_their_own_size_hides_no_activations():
    at_s = np.arange(0.1, 4, 0.2)
    found = detect_activations(noisy(at_s, 4, 1000) + hum(4, 1000), 1000)
    assert found.times_s == pytest.approx(at_s, abs=0.005)


def test_hum_does_not_move_the_nse_of_wide_beats():
    signal = noisy(np.arange(0.1, 8, 1 / 4.4), 8, 1000, 12) + 0.2 * hum(8, 1000)
    assert static_nse(signal, 1000).df_hz == pytest.approx(4.4, abs=0.05)


def test_hum_moves_neither_the_times_nor_the_voltages_of_a_map():
    at_s = 0.2 + 0.005 * np.arange(6)
    signals = np.column_stack([noisy([at], 0.5, 1000, 12) + 0.3 * hum(0.5, 1000) for at in at_s])
    sites = map_beat(signals, 1000).sites
    assert [site.activation_s for site in sites] == pytest.approx(at_s, abs=0.002)
    assert [site.voltage_mv for site in sites] == pytest.approx([2] * 6, abs=0.06)
