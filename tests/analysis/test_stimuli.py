import numpy as np
import pytest

from eprig.analysis import find_stimuli
from tests.analysis import made


def sync(onsets, width, size):
    line = np.zeros(size)
    for onset in onsets:
        line[onset : onset + width] = 5.0
    return line


def test_a_real_clipped_artefact_gives_its_nine_onsets(pacing):
    found = find_stimuli(pacing["RVa"], 977)
    assert found.tolist() == [5, 493, 981, 1469, 1957, 2446, 2934, 3422, 3744]


@pytest.mark.parametrize("train_hz", [1, 3.333, 20, 50])
@pytest.mark.parametrize("width_ms", [0.1, 2, 10])
@pytest.mark.parametrize(("gain", "noise"), [(1, 0), (1, 0.02), (-1000, 0.02)])
def test_each_sync_pulse_counts_once(train_hz, width_ms, gain, noise):
    onsets = np.arange(50, 29_800, 10_000 / train_hz).astype(int)
    line = sync(onsets, round(width_ms * 10), 30_000)
    line += np.random.default_rng(0).normal(0, noise, line.size)
    assert find_stimuli(gain * line, 10_000).tolist() == onsets.tolist()


def test_a_pulse_under_way_at_the_start_or_after_a_gap_is_left_out():
    line = sync(range(0, 1000, 200), 100, 1000)
    line[390:410] = np.nan
    assert find_stimuli(line, 10_000).tolist() == [200, 600, 800]


def test_an_artefact_is_found_among_beats_and_hum():
    signal, stimuli = made.paced([70] * 10)
    assert find_stimuli(signal, 5000).tolist() == stimuli.tolist()


@pytest.mark.parametrize(
    "channel",
    [
        made.interference(20, 5000, noise_mv=1, hum_mv=0),
        made.interference(20, 5000, noise_mv=0, hum_mv=100),
        made.interference(20, 5000, noise_mv=0.1, hum_mv=3, mains_hz=60),
        0.3 * np.round(np.random.default_rng(0).normal(0, 0.2, 50_000)),
        0.3 * np.round(np.random.default_rng(0).normal(0.3, 0.1, 50_000)),
        0.3 * np.round(np.sin(2 * np.pi * 50 * made.times(2, 5000)) * 3),
        np.zeros(100),
        np.full(100, np.nan),
        [],
    ],
)
def test_a_channel_without_pulses_gives_none(channel):
    assert find_stimuli(channel, 5000).size == 0
