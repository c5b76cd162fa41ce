import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eprig.analysis import AnalysisError
from eprig.analysis.frequency.dominant import NOISE
from eprig.analysis.frequency.nse.estimator import MEASURES, continuous_nse, static_nse
from eprig.analysis.frequency.nse.stream import NseStream
from eprig.analysis.signals import checks
from tests.analysis import literal
from tests.analysis.made import beats, irregular, times


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


@pytest.mark.parametrize("rate_hz", [100, 112, 116])
def test_noise_has_no_df_at_a_low_rate(rate_hz):
    assert static_nse(noise(240 * rate_hz), rate_hz).df_hz is None


def test_the_static_spectrum_is_the_published_one_and_white_noise_is_flat_at_1():
    signal = 3 + 2 * noise(8 * 977)
    periods = range(81, 326)
    spectrum = literal.static_nse(signal, periods)
    found = static_nse(signal, 977, method="plain")
    (window,) = found.windows
    assert found.frequencies_hz == pytest.approx([977 / w for w in periods])
    assert window.spectrum == pytest.approx(spectrum)
    assert [found.median(each) for each in MEASURES] == pytest.approx(
        literal.nse_measures(spectrum, periods, 977)
    )
    assert [part.mean() for part in np.split(window.spectrum, 5)] == pytest.approx(
        [1] * 5, abs=0.04
    )


def test_the_continuous_spectrum_matches_an_update_for_each_sample():
    signal, periods = noise(1300), np.arange(16, 67)
    slow = literal.continuous_nse(signal, periods, 400, 200)
    found = continuous_nse(signal, 200, method="plain", window_s=2)
    fast = np.column_stack([getattr(found, each) for each in MEASURES])
    np.testing.assert_allclose(fast[70:], slow[70:], rtol=1e-8)  # before that, periods tie


@pytest.mark.parametrize("rate_hz", [100, 977, 20_000])
@pytest.mark.parametrize("hz", [3.3, 8, 10, 11.3])
@pytest.mark.parametrize("shape", ["sine", "pulses"])
def test_the_default_finds_the_fundamental_of_plain_signals(shape, hz, rate_hz):
    t = times(6, rate_hz)
    signal = np.sin(2 * np.pi * hz * t)
    if shape == "pulses":
        signal = np.diff(np.floor(hz * t), prepend=0)
    assert static_nse(signal, rate_hz).df_hz == pytest.approx(hz, rel=0.02)


@pytest.mark.parametrize("hz", [4.1, 7.3, 11.3])
def test_the_continuous_df_holds_the_fundamental_between_whole_periods(hz):
    found = continuous_nse(beats(np.arange(0.05, 16, 1 / hz), 16, 977), 977)
    assert found.df_hz.size == 16 * 977
    assert np.abs(found.df_hz / hz - 1).max() < 0.02


def test_real_flutter_reads_its_rate_on_the_envelope(flutter):
    for name in flutter.dtype.names[1:]:
        assert static_nse(flutter[name], 1000).df_hz == pytest.approx(3.86, abs=0.01)
    assert static_nse(flutter["CS12"], 1000, method="plain").df_hz > 5  # the published fault


def test_flutter_varies_less_than_fibrillation(flutter, fibrillation):
    steady = continuous_nse(flutter["CS56"], 1000)
    varying = continuous_nse(fibrillation["CS56"][:32_000], 1000)
    assert steady.variability("df_hz")[1] < 0.02 < varying.variability("df_hz")[1]
    mean, sd = steady.variability("da")
    assert sd < 0.05 * mean  # no climb from zero


@pytest.mark.parametrize(
    ("signal", "reason"),
    [
        (noise(8000), NOISE),
        (np.ones(8000), checks.FLAT),
        (np.clip(noise(8000), -0.5, 0.5), checks.CLIPPED),
        (noise(500), "the signal is shorter than 1 s"),
        ([], "the signal is shorter than 1 s"),
        (beats(np.arange(0.1, 8, 0.5), 8, 1000), "the rhythm is under 3 Hz"),
    ],
)
def test_what_cannot_be_measured_has_a_reason(signal, reason):
    static, course = static_nse(signal, 1000), continuous_nse(signal, 1000)
    assert (static.df_hz, static.reason) == (None, reason)
    assert (course.variability("da"), course.reason) == (None, reason)


def test_a_gap_costs_only_its_window():
    signal = beats(np.arange(0.05, 9, 0.2), 9, 1000)
    signal[4000] = np.nan
    found = static_nse(signal, 1000, window_s=3)
    assert [each.df_hz for each in found.windows] == [5, None, 5]
    course = continuous_nse(signal, 1000, window_s=3)
    assert course.times_s.size == 6000
    assert set(course.df_hz) == {5}


@settings(max_examples=15)
@given(
    st.lists(st.floats(0, 1), max_size=12),
    st.sampled_from([(250, "signal"), (977, "envelope"), (3000, "envelope"), (2000, "smoothed")]),
)
def test_streaming_does_not_depend_on_the_blocks(cuts, setting):
    rate_hz, source = setting
    signal = beats(irregular(7, 3, 0.1, 1), 3, rate_hz) + 0.02 * noise(3 * rate_hz)
    signal[rate_hz : rate_hz + 5] = np.nan
    edges = sorted(int(cut * signal.size) + step for cut in cuts for step in (0, 1))
    whole, split = (NseStream(rate_hz, source=source, settle_s=0.5) for _ in range(2))
    expected, parts = whole.push(signal), [split.push(each) for each in np.split(signal, edges)]
    assert expected.times_s.size > 1500
    for name in ("times_s", *MEASURES):
        joined = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_allclose(joined, getattr(expected, name), rtol=1e-6)


def test_a_stream_follows_flutter_and_falls_silent_on_a_dead_lead(flutter):
    stream = NseStream(1000)
    assert stream.push(flutter["CS12"]).df_hz[-3000:] == pytest.approx(3.86, abs=0.04)
    stream.push(np.zeros(1001))
    assert stream.push(np.zeros(100)).reason == checks.FLAT


@pytest.mark.parametrize(
    "bad", [{"search_hz": (12, 3)}, {"search_hz": (3, 600)}, {"window_s": 0.2}, {"source": "x"}]
)
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(AnalysisError, match=next(iter(bad))):
        static_nse(noise(2000), 1000, **bad)
