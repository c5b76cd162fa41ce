import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.signal import lfilter, resample_poly

from eprig.analysis import AnalysisError, dominant_frequency, envelope, segment_spectrum
from tests.analysis import literal, made
from tests.support.wfdb_package import wfdb

FORMS = [{"method": m, "domain": d} for m in ("robust", "plain") for d in ("spectral", "time")]


def steady(beat_hz, sizes=(1.0,), width_ms=3.0, **noise):
    at_s = np.arange(0.07, 10, 1 / beat_hz)
    signal = made.beats(at_s, 10, 1000, np.resize(sizes, at_s.size), width_ms)
    return signal + made.interference(10, 1000, **noise)


@pytest.mark.parametrize(("name", "median_hz"), [("CS56", 5.64), ("CS78", 5.64), ("CS90", 5.61)])
@pytest.mark.parametrize("method", ["plain", "robust"])
def test_real_fibrillation_has_its_known_median(fibrillation, name, median_hz, method):
    result = dominant_frequency(fibrillation[name], 1000, method=method)
    assert len(result.segments) == 74
    assert len(result.values_hz) >= 70
    assert result.median_hz == pytest.approx(median_hz, abs=0.1)


def test_real_flutter_never_reads_as_a_harmonic(flutter):
    results = [dominant_frequency(flutter[name], 1000) for name in flutter.dtype.names[1:]]
    values_hz = [value for result in results for value in result.values_hz]
    assert sum(len(result.segments) for result in results) == 25
    assert len(values_hz) >= 23
    assert all(3.5 <= value <= 4.3 for value in values_hz)


def test_plain_keeps_the_published_fault(flutter):
    result = dominant_frequency(flutter["CS90"], 1000, method="plain")
    assert result.values_hz == pytest.approx([11.51, 3.74, 3.95, 11.63, 3.72], abs=0.02)
    assert result.variance_hz2 == pytest.approx(18, abs=0.5)


def test_plain_matches_a_padded_periodogram(fibrillation):
    signal = fibrillation["CS78"][:20_000]
    result = dominant_frequency(signal, 1000, method="plain", grid_hz=0.02)
    assert result.values_hz == pytest.approx(literal.highest_peaks_hz(envelope(signal, 1000), 1000))


@pytest.mark.parametrize("beat_hz", [1.5, 2, 3.333, 5, 8, 10, 12.5, 15])
@pytest.mark.parametrize("sizes", [(1,), (1, 0.5), (1, 0.3)])
def test_steady_rhythms_are_neither_halved_nor_doubled(beat_hz, sizes):
    result = dominant_frequency(steady(beat_hz, sizes), 1000)
    assert result.values_hz == pytest.approx([beat_hz] * 5, abs=0.15)


@pytest.mark.parametrize("beat_hz", [3.333, 6, 10, 12.5])
def test_ringing_between_broad_beats_is_not_a_beat(beat_hz):
    result = dominant_frequency(steady(beat_hz, width_ms=6), 1000)
    assert result.values_hz == pytest.approx([beat_hz] * 5, abs=0.1)


@pytest.mark.parametrize("beat_hz", [6, 10, 15])
def test_irregular_fibrillation_is_measured(beat_hz):
    at_s = made.irregular(beat_hz, 40, spread=0.2, seed=1)
    result = dominant_frequency(made.beats(at_s, 40, 1000) + made.interference(40, 1000), 1000)
    assert len(result.values_hz) >= 19
    assert result.median_hz == pytest.approx(beat_hz, rel=0.1)


@pytest.mark.parametrize("beat_hz", [6, 9, 12])
@pytest.mark.parametrize("sizes", [(1, 0.15, 0.15), (1, 0.3, 0.12)])
def test_small_beats_between_large_ones_still_count(beat_hz, sizes):
    result = dominant_frequency(steady(beat_hz, sizes, noise_mv=0.01), 1000)
    assert result.values_hz == pytest.approx([beat_hz] * 5, abs=0.15)


@pytest.mark.parametrize("beat_hz", [2.5, 4, 6])
@pytest.mark.parametrize("lag_cycles", [0.2, 1 / 3])
def test_a_double_deflection_is_one_beat(beat_hz, lag_cycles):
    seconds = made.beats(np.arange(0.07 + lag_cycles / beat_hz, 10, 1 / beat_hz), 10, 1000, 0.6)
    result = dominant_frequency(steady(beat_hz) + seconds, 1000)
    assert result.values_hz == pytest.approx([beat_hz] * 5, abs=0.15)


def test_a_rhythm_is_found_under_hum_larger_than_itself():
    result = dominant_frequency(steady(7, hum_mv=2, mains_hz=59.9), 1000)
    assert result.values_hz == pytest.approx([7] * 5, abs=0.05)


@pytest.mark.parametrize("rate_hz", [250, 977, 5000])
@pytest.mark.parametrize("noise", [(0.03, 0, 50), (0.03, 0.1, 60), (0.01, 1, 49.8), (0, 1, 60.1)])
def test_noise_and_hum_have_no_df(rate_hz, noise):
    result = dominant_frequency(made.interference(30, rate_hz, *noise), rate_hz)
    assert (result.values_hz, result.median_hz, result.variance_hz2) == ((), None, None)
    assert "noise" in result.reason


@pytest.mark.parametrize(("source", "memory"), [("envelope", 0.999), ("signal", 0.0)])
def test_coloured_noise_and_a_bare_noise_spectrum_have_no_df(source, memory):
    noise = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=60_000))
    assert dominant_frequency(noise, 1000, source=source).values_hz == ()


def test_a_real_noisy_channel_is_withheld_and_its_neighbour_is_not(data):
    rows = loadmat(data / "iafdb" / "iaf4_afwm.mat")["val"]
    assert dominant_frequency(rows[7], 1000).values_hz == ()
    assert dominant_frequency(rows[5], 1000).median_hz == pytest.approx(7.06, abs=0.3)


def test_one_spike_is_not_a_rhythm():
    signal = made.beats([0.9], 2, 1000) + made.interference(2, 1000)
    assert dominant_frequency(signal, 1000).reason == "nothing repeats within the segment"


def test_a_segment_gives_the_same_value_alone_as_in_its_record(fibrillation):
    signal = fibrillation["CS90"][:20_000]
    alone = [dominant_frequency(piece, 1000).median_hz for piece in signal.reshape(10, -1)]
    assert dominant_frequency(signal, 1000).values_hz == pytest.approx(alone, abs=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_a_gap_voids_only_what_it_touches(flutter, form):
    signal = flutter["CS34"].copy()
    signal[4900:4950] = np.nan
    result = dominant_frequency(signal, 1000, **form)
    (void,) = [segment for segment in result.segments if segment.df_hz is None]
    assert void.reason == "samples are missing"
    assert 4 <= void.start_s < 4.9
    assert result.median_hz == pytest.approx(3.86, abs=0.06)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("signal", "word"),
    [
        (np.full(4000, 1.5), "flat"),
        (np.full(4000, np.nan), "missing"),
        (np.clip(9 * np.sin(np.arange(4000) / 30), -2, 2), "clipped"),
        (np.arange(100), "shorter"),
        ([], "shorter"),
    ],
)
def test_an_unusable_signal_gives_a_reason(signal, word, form):
    result = dominant_frequency(signal, 1000, **form)
    assert (result.median_hz, result.variance_hz2) == (None, None)
    assert word in result.reason


@pytest.mark.parametrize("method", ["plain", "robust"])
def test_the_time_domain_gives_each_interval(method):
    at_s = np.cumsum(np.resize([0.15, 0.16, 0.17], 11))
    result = dominant_frequency(made.beats(at_s, 2, 1000), 1000, method=method, domain="time")
    assert result.values_hz == pytest.approx(1 / np.diff(at_s), abs=0.05)


def test_the_default_time_domain_keeps_small_beats():
    signal = steady(6, sizes=(1, 0.2), noise_mv=0.01, hum_mv=0)
    robust, plain = (
        dominant_frequency(signal, 1000, method=method, domain="time").median_hz
        for method in ("robust", "plain")
    )
    assert (robust, plain) == pytest.approx((6, 3), abs=0.1)


@pytest.mark.parametrize("method", ["plain", "robust"])
def test_surface_fibrillation_is_read_from_the_signal_itself(data, method):
    record = wfdb.rdrecord(str(data / "vfdb" / "426"), sampfrom=162_000, sampto=291_000)
    result = dominant_frequency(record.p_signal[:, 0], 250, source="signal", method=method)
    assert result.median_hz == pytest.approx(4.45, abs=0.4)


def test_a_lowered_band_is_noted():
    assert "112.5 Hz" in dominant_frequency(np.zeros(500), 250).notes[0]


def test_the_displayed_spectrum_peaks_at_the_df(flutter):
    segment = flutter["CS12"][:2000]
    spectrum = segment_spectrum(segment, 1000)
    assert spectrum.df_hz == dominant_frequency(segment, 1000).median_hz
    peak_hz = spectrum.frequencies_hz[spectrum.power.argmax()]
    assert peak_hz == pytest.approx(spectrum.df_hz, abs=0.02)
    assert segment_spectrum(np.zeros(2000), 1000).reason == "the signal is flat"


@pytest.mark.parametrize(
    "options",
    [
        {"rate_hz": 0},
        {"rate_hz": np.nan},
        {"method": "best"},
        {"segment_s": 0.01},
        {"search_hz": (20, 1)},
        {"search_hz": (1, 600)},
        {"grid_hz": 30},
        {"order": 0},
        {"signal": np.zeros((2, 4000))},
        {"signal": ["a"]},
    ],
)
def test_a_bad_parameter_is_named(options):
    with pytest.raises(AnalysisError, match=next(iter(options))):
        dominant_frequency(**{"signal": np.zeros(4000), "rate_hz": 1000} | options)


@settings(max_examples=60)
@given(
    st.lists(st.floats(-1e3, 1e3) | st.sampled_from([np.nan, np.inf]), min_size=1, max_size=30),
    st.integers(1, 200),
    st.sampled_from([125, 360, 977]),
    st.sampled_from([0.2, 2.0]),
    st.sampled_from([*FORMS, {"source": "signal"}]),
)
def test_any_signal_gives_a_value_in_the_band_or_a_reason(levels, hold, rate_hz, segment_s, form):
    signal = np.resize(np.repeat(levels, hold), 2100) + made.interference(2.1, 1000)
    for segment in dominant_frequency(signal, rate_hz, segment_s=segment_s, **form).segments:
        assert segment.reason if segment.df_hz is None else 0 < segment.df_hz <= 20


def test_a_coarsely_sampled_tone_is_not_taken_for_clipping():
    tone = np.sin(2 * np.pi * 10 * np.arange(400) / 100).round(6)
    assert dominant_frequency(tone, 100, source="signal").median_hz == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize("rate_hz", [100, 112, 120, 128, 150])
def test_noise_has_no_df_at_a_low_rate(rate_hz):
    noise = np.random.default_rng(0).normal(size=200 * rate_hz)
    assert len(dominant_frequency(noise, rate_hz).values_hz) <= 1


@pytest.mark.parametrize("rate_hz", [100, 112, 128])
def test_real_fibrillation_keeps_its_df_at_a_low_rate(data, rate_hz):
    record = wfdb.rdrecord(str(data / "iafdb" / "iaf1_afw"), channel_names=["CS78"], sampto=60_000)
    signal = record.p_signal[:, 0]
    full = dominant_frequency(signal, 1000).segments
    slow = dominant_frequency(resample_poly(signal, rate_hz, 1000), rate_hz).segments
    pairs = [(a.df_hz, b.df_hz) for a, b in zip(full, slow, strict=True) if a.df_hz]
    kept = [b == pytest.approx(a, rel=0.15) for a, b in pairs]
    assert sum(kept) >= 27


def test_a_chosen_band_keeps_its_bottom_and_may_be_narrower_than_the_smoothing():
    signal = made.beats(np.arange(0.05, 4, 0.2), 4, 100, width_ms=10)
    assert dominant_frequency(signal, 100, band_hz=(10, 25)).median_hz == pytest.approx(5, abs=0.1)
    with pytest.raises(AnalysisError, match="too low"):
        dominant_frequency(signal, 100, band_hz=(40, 200))


@pytest.mark.parametrize(("rate_hz", "beat_hz"), [(100, 8), (100, 8.5), (150, 7.01)])
def test_a_narrow_band_does_not_double_the_rate(rate_hz, beat_hz):
    pulses = np.diff(np.floor(beat_hz * made.times(6, rate_hz)), prepend=0)
    assert dominant_frequency(pulses, rate_hz).values_hz == pytest.approx([beat_hz] * 3, rel=0.02)


@pytest.mark.parametrize("beat_hz", [1.2, 1.5, 2])
def test_a_slow_rhythm_in_noise_is_not_read_as_a_harmonic(beat_hz):
    signal = made.beats(np.arange(0.1, 60, 1 / beat_hz), 60, 1000)
    signal += np.random.default_rng(0).normal(0, 0.06, signal.size)
    assert dominant_frequency(signal, 1000).values_hz == pytest.approx([beat_hz] * 30, rel=0.1)
