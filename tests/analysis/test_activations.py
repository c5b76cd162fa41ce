from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt

from eprig.analysis.activations.deflections import DeflectionFinder
from eprig.analysis.activations.detector import (
    ActivationStream,
    DetectorSettings,
    detect_activations,
    detect_in_columns,
)
from eprig.analysis.activations.lorenz import lorenz_plot
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError
from tests.analysis import made
from tests.support.beat_scoring import labelled_record, score


def electrogram(at_s, duration_s, rate_hz=1000, sizes=1.0, seed=0):
    noise = made.interference(duration_s, rate_hz, hum_mv=0.03, seed=seed)
    return made.beats(at_s, duration_s, rate_hz, sizes) + noise


def assert_found(signal, at_s, rate_hz=1000, options=None):
    found = detect_activations(signal, rate_hz, settings=options)
    assert found.times_s == pytest.approx(list(at_s), abs=0.006)
    return found


def radius(found):
    return lorenz_plot(found.intervals_ms).equivalent_radius


@pytest.mark.parametrize("channel", ["CS12", "CS34", "CS56", "CS78", "CS90"])
def test_real_flutter_is_steady(flutter, channel):
    found = detect_activations(flutter[channel], 1000)
    assert 254 <= found.median_interval_ms <= 264
    assert 38 <= len(found.times_s) <= 40
    assert radius(found) < 0.1


def test_real_fibrillation_has_a_larger_radius_and_beats_at_its_df(flutter, fibrillation):
    found = detect_activations(fibrillation["CS90"], 1000)
    assert radius(found) > 2 * radius(detect_activations(flutter["CS90"], 1000))
    assert 1000 / found.median_interval_ms == pytest.approx(5.61, rel=0.1)


@pytest.mark.slow  # half an hour of ECG
def test_the_ecg_preset_finds_the_labelled_beats_of_mitdb_100(data):
    signal, rate_hz, labels_s, _ = labelled_record(data / "mitdb" / "100")
    found = detect_activations(signal, rate_hz, settings=DetectorSettings.preset("ecg"))
    matched, missed, invented = score(labels_s, found.times_s)
    assert matched / (matched + missed) >= 0.99
    assert matched / (matched + invented) >= 0.99


@pytest.mark.parametrize("rate_hz", [100, 250, 977, 2000, 20_000])
@pytest.mark.parametrize("beat_hz", [0.5, 4, 15])
def test_each_beat_is_timed_at_its_apex(rate_hz, beat_hz):
    beat_hz = min(beat_hz, rate_hz / 12)  # closer beats leave no quiet sample between them
    at_s = np.arange(0.2, 5.9, 1 / beat_hz)
    width_s = max(0.004, 0.7 / rate_hz)
    t = made.times(6, rate_hz)
    signal = 5 - sum(np.exp(-(((t - each) / width_s) ** 2) / 2) for each in at_s)
    found = detect_activations(signal, rate_hz)
    assert found.times_s == pytest.approx(list(at_s), abs=0.002)
    assert bool(found.notes) == (rate_hz == 100)


def test_alternating_intervals_give_the_known_radius():
    at_s = np.cumsum(np.tile([0.1, 0.14], 40))
    assert radius(assert_found(electrogram(at_s, 9.7), at_s)) == pytest.approx(0.236, abs=0.005)


@pytest.mark.parametrize(("beat_hz", "spread"), [(6.5, 0.35), (10, 0.2), (14.6, 0.1)])
def test_irregular_beats_of_uneven_size_keep_their_radius(beat_hz, spread):
    at_s = made.irregular(beat_hz, 20, spread, seed=2)
    at_s = at_s[at_s < 19.9]
    sizes = np.random.default_rng(2).uniform(0.5, 1.5, at_s.size)
    found = detect_activations(electrogram(at_s, 20, sizes=sizes), 1000)
    true_radius = lorenz_plot(1000 * np.diff(at_s)).equivalent_radius
    assert len(found.times_s) == pytest.approx(at_s.size, rel=0.03)
    assert radius(found) == pytest.approx(true_radius, abs=0.03)


def test_the_search_back_finds_a_small_early_beat():
    at_s = np.arange(0.2, 7.9, 0.3)
    at_s[15] -= 0.08
    signal = electrogram(at_s, 8, sizes=np.where(np.arange(at_s.size) == 15, 0.22, 1))
    assert_found(signal, at_s)
    assert_found(signal, np.delete(at_s, 15), options=DetectorSettings(search_back=10))


def test_a_huge_artefact_does_not_blind_the_detector():
    at_s = np.arange(0.2, 7.9, 0.3)
    assert_found(electrogram(at_s, 8, sizes=np.where(np.arange(at_s.size) == 15, 50, 1)), at_s)


def test_the_detector_follows_a_twentyfold_fall_in_size():
    at_s = np.arange(0.2, 13.9, 0.3)
    signal = electrogram(at_s, 14, sizes=np.where(at_s < 4, 20, 1))
    late_s = [each for each in detect_activations(signal, 1000).times_s if each > 9]
    assert late_s == pytest.approx(list(at_s[at_s > 9]), abs=0.006)


def test_a_split_potential_counts_once_unless_that_is_turned_off():
    at_s = np.arange(0.2, 7.8, 0.26)
    both_s = np.sort(np.concatenate([at_s, at_s[1::3] + 0.085]))
    signal = electrogram(both_s, 8)
    assert_found(signal, at_s)
    assert_found(signal, both_s, options=DetectorSettings(split_ms=0))


@pytest.mark.parametrize(
    "intervals_s",
    [[0.24] * 12 + [0.12] * 30, [0.24] * 12 + [0.08] * 45, [0.08, 0.16] * 25],
    ids=["doubling", "tripling", "bigeminy"],
)
def test_a_faster_rhythm_is_not_taken_for_split_potentials(intervals_s):
    at_s = np.cumsum(intervals_s)
    assert_found(electrogram(at_s, at_s[-1] + 0.1), at_s)


@pytest.mark.parametrize("length", [1, 100, 3000])
def test_no_interval_spans_a_gap_and_its_edges_are_not_beats(length):
    at_s = np.arange(0.2, 9.9, 0.25)
    signal = electrogram(at_s, 10)
    signal[4010 : 4010 + length] = np.nan
    signal[4010:] += 30
    found = assert_found(signal, at_s[(at_s < 4.01) | (at_s > 4.01 + length / 1000)])
    assert [i for i, each in enumerate(found.intervals_ms) if each is None] == [15]


@pytest.mark.parametrize(
    ("signal", "reason"),
    [
        (np.full(3000, 2.0), checks.FLAT),
        (np.full(3000, np.nan), checks.GAP),
        ([], checks.GAP),
        (np.sin(2 * np.pi * 60 * made.times(3, 1000)), "no activation stands out from the noise"),
    ],
)
def test_a_signal_without_beats_says_why(signal, reason):
    found = detect_activations(signal, 1000)
    assert (found.times_s, found.median_interval_ms, found.reason) == ((), None, reason)


@pytest.mark.parametrize(("rate_hz", "most_per_s"), [(100, 0.5), (250, 0.2), (2000, 0.02)])
def test_noise_seldom_passes_for_a_beat(rate_hz, most_per_s):
    noise = np.random.default_rng(0).normal(size=(20 * rate_hz, 10))
    false = sum(len(each.times_s) for each in detect_in_columns(noise, rate_hz))
    assert false / 200 <= most_per_s


def mixed_channels():
    at_s = np.arange(0.2, 5.9, 0.26)
    fast_s = made.irregular(9, 6, 0.35, seed=1)
    columns = np.column_stack(
        [
            electrogram(np.sort(np.concatenate([at_s, at_s[::3] + 0.08])), 6),
            electrogram(fast_s, 6, sizes=np.random.default_rng(1).uniform(0.1, 2, fast_s.size)),
            electrogram(at_s[at_s < 3], 6),
            np.zeros(6000),
        ]
    )
    columns[2500:2900, 1] = np.nan
    return columns


@pytest.fixture(scope="module")
def detected_singly():
    """The mixed channels, and the activations found in each by itself."""
    columns = mixed_channels()
    return columns, [detect_activations(column, 1000) for column in columns.T]


@settings(max_examples=20)
@given(cuts=st.lists(st.integers(0, 6000), max_size=40))
def test_the_split_into_blocks_and_the_other_channels_change_nothing(detected_singly, cuts):
    columns, singly = detected_singly
    stream = ActivationStream(1000, 4)
    batches = [*map(stream.push, np.split(columns, sorted(cuts))), stream.finish()]
    for index, alone in enumerate(singly):
        streamed = [each for batch in batches for each in batch[index]]
        assert tuple(each.time_s for each in streamed) == alone.times_s
        assert tuple(each.interval_ms for each in streamed[1:]) == alone.intervals_ms


def test_a_stream_gives_each_beat_within_half_a_second_once_it_has_learnt():
    stream = ActivationStream(1000, 1)
    signal = electrogram(np.arange(0.2, 7.9, 0.15), 8)[:, None]
    lags_s = [
        (start + 20) / 1000 - each.time_s
        for start in range(0, 8000, 20)
        for each in stream.push(signal[start : start + 20])[0]
        if each.time_s > 3
    ]
    assert len(lags_s) > 25
    assert max(lags_s) < 0.5


def test_the_framed_peaks_agree_with_a_literal_pan_tompkins_chain():
    signal = electrogram(made.irregular(7, 4, 0.2, seed=3), 4, rate_hz=1200)
    sections = butter(2, (10, 80), "bandpass", fs=1200, output="sos")
    squared = np.diff(sosfilt(sections, signal - signal[0]), prepend=0) ** 2
    heights = [1200 * squared[end - 24 : end].mean() ** 0.5 for end in range(24, signal.size, 4)]
    literal = [
        height
        for index, height in enumerate(heights[:-15])
        if index > 15 and height == max(heights[index - 6 : index + 7])
    ]
    finder = DeflectionFinder(1200, 1, (10, 80), 20, 45)
    fast = [each.height for _, each in (*finder.push(signal[:, None]), *finder.finish())]
    first = np.argmin(np.abs(np.array(fast) - literal[0]))
    assert len(literal) > 25
    assert len(fast) - len(literal) <= 4
    assert fast[first : first + len(literal)] == pytest.approx(literal)


@pytest.mark.parametrize(
    "change",
    [
        {"band_hz": (80, 10)},
        {"threshold": 1},
        {"refractory_ms": 0},
        {"integration_ms": 1e9},
        {"split_ms": -1},
        {"search_back": np.nan},
    ],
)
def test_a_bad_setting_is_named(change):
    with pytest.raises(AnalysisError, match=next(iter(change))):
        replace(DetectorSettings(), **change)


def test_a_stream_refuses_a_wrong_shape_and_samples_after_its_end():
    stream = ActivationStream(1000, 2)
    with pytest.raises(AnalysisError, match="2 columns"):
        stream.push(np.zeros((10, 3)))
    stream.finish()
    with pytest.raises(AnalysisError, match="finished"):
        stream.push(np.zeros((10, 2)))
