import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eprig.analysis import AnalysisError, find_stimuli, stimulus_delay
from tests.analysis import made

DROPPED = np.nan


def delays(result):
    return [beat.delay_ms if beat.captured else DROPPED for beat in result.beats]


def within_1_ms(delays_ms):
    return pytest.approx(list(delays_ms), abs=1, nan_ok=True)


def test_real_pacing_has_its_known_delay(pacing):
    result = stimulus_delay(pacing["V1"], find_stimuli(pacing["RVa"], 977), 977)
    assert len(result.beats) == 9
    assert 105 <= result.median_ms <= 118
    assert all(109 <= delay <= 114 for delay in delays(result)[2:8])
    assert delays(result)[8] > result.median_ms
    assert result.pattern == "1:1"


def test_plain_is_misled_by_stray_spikes_as_published(pacing):
    result = stimulus_delay(pacing["V1"], find_stimuli(pacing["RVa"], 977), 977, method="plain")
    assert delays(result)[:6] == pytest.approx([471, 99, 332, 111, 193, 111], abs=1.5)
    assert result.captured_fraction is None


CONDITIONS = [
    {},
    {"hum_mv": 1},
    {"hum_mv": 0.5, "mains_hz": 60},
    {"hum_mv": 0.5, "mains_hz": 50.2},
    {"noise_mv": 0.15},
    {"noise_mv": 0, "hum_mv": 0},
    {"width_ms": 1},
    {"width_ms": 8},
    {"sizes": -0.1},
    {"rate_hz": 977},
    {"rate_hz": 10_000},
    {"cycle_s": 0.1},
    {"tail": (8, 20)},
    {"tail": (8, 60)},
    {"tail": (8, 10, 0.3)},
]


@pytest.mark.parametrize("conditions", CONDITIONS, ids=str)
def test_the_delay_is_right_within_1_ms(conditions):
    signal, stimuli = made.paced([68.3] * 8, **conditions)
    result = stimulus_delay(signal, stimuli, conditions.get("rate_hz", 5000))
    assert delays(result) == within_1_ms([68.3] * 8)
    assert (result.captured_fraction, result.reason, result.notes) == (1, None, ())


@pytest.mark.parametrize("conditions", CONDITIONS, ids=str)
def test_pacing_below_threshold_gives_no_delay(conditions):
    signal, stimuli = made.paced([DROPPED] * 12, **conditions)
    result = stimulus_delay(signal, stimuli, conditions.get("rate_hz", 5000))
    assert (result.median_ms, result.captured_fraction) == (None, 0)
    assert result.reason == "no response follows the stimulus"


@pytest.mark.parametrize(
    "truth_ms",
    [
        pytest.param([70, 70, DROPPED, 70, 70, 70, DROPPED, DROPPED, 70], id="dropped"),
        pytest.param([70, DROPPED] * 4, id="2:1 block"),
        pytest.param([70] * 5 + [DROPPED] * 30, id="capture lost"),
        pytest.param(np.linspace(50, 150, 60), id="drift"),
        pytest.param([50] * 4 + [130] * 4, id="step"),
        pytest.param([70, 76] * 5, id="alternans"),
        pytest.param([70, 92] * 5, id="strong alternans"),
        pytest.param([34] * 8, id="early"),
        pytest.param([280] * 8, id="late"),
    ],
)
def test_each_beat_is_followed(truth_ms):
    result = stimulus_delay(*made.paced(truth_ms), 5000)
    assert delays(result) == within_1_ms(truth_ms)
    assert result.captured_fraction == np.isfinite(truth_ms).mean()
    assert all(beat.captured != bool(beat.reason) for beat in result.beats)


def test_a_step_to_a_smaller_inverted_response_is_followed():
    truth_ms = [50] * 10 + [130] * 10
    signal, stimuli = made.paced(truth_ms, sizes=[1] * 10 + [-0.2] * 10)
    assert delays(stimulus_delay(signal, stimuli, 5000)) == within_1_ms(truth_ms)


def test_a_premature_beat_with_a_longer_delay_is_captured():
    at_s = np.append(0.1 + 0.4 * np.arange(8), 3.1)
    truth_ms = np.array([60] * 8 + [105])
    signal = made.beats(at_s + truth_ms / 1000, 3.6, 5000) + made.interference(3.6, 5000)
    assert delays(stimulus_delay(signal, np.round(at_s * 5000), 5000)) == within_1_ms(truth_ms)


@pytest.mark.parametrize("count", [8, 40])
@pytest.mark.parametrize("own_hz", [1.3, 2, 2.5, 3, 3.5, 4.1, 5, 20 / 3, 8, 10, None])
def test_pacing_unrelated_to_the_rhythm_gives_no_delay(own_hz, count):
    signal, stimuli = made.paced([DROPPED] * count, 1000)
    duration_s = signal.size / 1000
    fibrillation_s = made.irregular(9, duration_s, spread=0.2, seed=count)
    at_s = np.arange(0.17, duration_s, 1 / own_hz) if own_hz else fibrillation_s
    signal += made.beats(at_s, duration_s, 1000)
    result = stimulus_delay(signal, stimuli, 1000)
    assert (result.median_ms, result.captured_fraction) == (None, 0)
    assert stimulus_delay(signal, stimuli, 1000, method="plain").median_ms is not None


@pytest.mark.parametrize("count", [9, 40])
@pytest.mark.parametrize("own_cycle_s", [0.594, 0.597, 0.603, 0.606, 0.897, 0.903])
def test_a_rhythm_near_a_half_or_a_third_of_the_pacing_rate_is_not_capture(own_cycle_s, count):
    signal, stimuli = made.paced([DROPPED] * count, 1000)
    duration_s = signal.size / 1000
    signal += made.beats(np.arange(0.25, duration_s, own_cycle_s), duration_s, 1000)
    assert stimulus_delay(signal, stimuli, 1000).median_ms is None


@pytest.mark.parametrize("block", [2, 3])
def test_steady_block_with_some_jitter_keeps_its_delay(block):
    truth_ms = np.full(18, DROPPED)
    truth_ms[::block] = np.random.default_rng(0).normal(150, 1, 18 // block)
    assert delays(stimulus_delay(*made.paced(truth_ms, 1000), 1000)) == within_1_ms(truth_ms)


def test_imagined_pacing_of_real_arrhythmias_gives_no_delay(flutter, fibrillation):
    for signal in (flutter["CS12"], flutter["CS90"], fibrillation["CS78"][:60_000]):
        assert stimulus_delay(signal, np.arange(50, signal.size, 300), 1000).median_ms is None


def test_leaving_saturation_is_not_a_response():
    signal, stimuli = made.paced([DROPPED] * 8, tail=(100, 12))
    assert stimulus_delay(np.clip(signal, -2, 2), stimuli, 5000).median_ms is None


def test_a_gap_voids_only_its_beat():
    signal, stimuli = made.paced([70] * 8)
    signal[stimuli[3] + 400] = np.nan
    result = stimulus_delay(signal, stimuli, 5000)
    assert delays(result) == within_1_ms([70] * 3 + [DROPPED] + [70] * 4)
    assert (result.beats[3].reason, result.captured_fraction) == ("samples are missing", 1)


@pytest.mark.parametrize("kept_ms", [1, 40, 66, 71])
def test_a_beat_cut_off_by_the_end_is_not_a_dropped_beat(kept_ms):
    signal, stimuli = made.paced([70] * 8)
    result = stimulus_delay(signal[: stimuli[-1] + 5 * kept_ms], stimuli, 5000)
    assert "ends too soon" in result.beats[-1].reason
    assert result.captured_fraction == 1


def test_a_delay_at_the_edge_of_blanking_is_noted_and_less_blanking_finds_it():
    signal, stimuli = made.paced([28] * 8, tail=(2, 3))
    assert "blanking" in stimulus_delay(signal, stimuli, 5000).notes[0]
    assert delays(stimulus_delay(signal, stimuli, 5000, blank_ms=10)) == within_1_ms([28] * 8)


@pytest.mark.parametrize(
    ("signal", "stimuli", "word"),
    [
        (np.zeros(3000), range(0, 3000, 300), "flat"),
        (np.clip(9 * np.sin(np.arange(3000) / 9), -2, 2), range(0, 3000, 300), "clipped"),
        (made.interference(3, 1000), [], "no stimuli"),
        (made.interference(3, 1000), [10, 900], "at least 3"),
        (made.interference(3, 1000), range(0, 3000, 20), "no time"),
    ],
)
def test_an_unusable_run_gives_a_reason(signal, stimuli, word):
    result = stimulus_delay(signal, stimuli, 1000)
    assert (result.median_ms, result.captured_fraction) == (None, None)
    assert word in result.reason


@pytest.mark.parametrize(
    "options",
    [
        {"stimuli": [0.5]},
        {"stimuli": [9, 3]},
        {"stimuli": [-1]},
        {"stimuli": [1000]},
        {"blank_ms": -1},
        {"blank_ms": 2000},
        {"method": "best"},
        {"rate_hz": np.inf},
    ],
)
def test_a_bad_parameter_is_named(options):
    with pytest.raises(AnalysisError, match=next(iter(options))):
        stimulus_delay(**{"signal": np.zeros(1000), "stimuli": [1], "rate_hz": 1000} | options)


@settings(max_examples=60)
@given(
    st.sets(st.integers(0, 2499), max_size=6),
    st.sampled_from([100, 250, 1000, 5000]),
    st.sampled_from([0, 30]),
    st.sampled_from(["plain", "robust"]),
)
def test_any_stimuli_give_a_delay_or_a_reason_for_each(extra, rate_hz, blank_ms, method):
    signal, regular = made.paced([70] * 8, 1000)
    stimuli = sorted(extra | set(regular.tolist()))
    result = stimulus_delay(signal, stimuli, rate_hz, blank_ms=blank_ms, method=method)
    assert len(result.beats) == len(stimuli)
    for beat in result.beats:
        assert beat.delay_ms >= blank_ms if beat.captured else beat.reason


def test_beats_that_alternate_widely_in_shape_are_captured():
    narrow, stimuli = made.paced([90, DROPPED] * 8)
    wide = made.beats(stimuli[1::2] / 5000 + 0.09, narrow.size / 5000, 5000, width_ms=7)
    found = stimulus_delay(narrow + wide, stimuli, 5000)
    assert delays(found) == within_1_ms([90] * 16)


@pytest.mark.parametrize("multiple", [1.5, 2.5])
@pytest.mark.parametrize("first_s", [0.13, 0.16, 0.2])
def test_an_own_rhythm_that_repeats_every_second_stimulus_is_not_alternans(multiple, first_s):
    quiet, stimuli = made.paced([DROPPED] * 20)
    own = made.beats(np.arange(first_s, 6, 0.3 / multiple), quiet.size / 5000, 5000)
    assert stimulus_delay(quiet + own, stimuli, 5000).captured_fraction == 0
