"""Signal quality, on made faults and on real recordings."""

from collections import Counter

import numpy as np
import pytest

from eprig.analysis import AnalysisError
from eprig.analysis.signals.quality import judge_quality
from eprig.device.files import open_recording


def beats(rate_hz, per_s=2.5):
    times_s = np.arange(4 * rate_hz) / rate_hz
    x = (times_s % (1 / per_s) - 0.05) / 0.008
    noise = np.random.default_rng(0).normal(0, 0.01, times_s.size)
    return times_s, -x * np.exp(0.5 - x**2 / 2) + noise


FAULTS = [
    ("good", lambda t, x: x + 3 + 0.5 * t),
    ("gapped", lambda t, x: np.where(t == 1, np.nan, x)),
    ("flat", lambda t, x: np.full(t.size, 2.5)),
    ("flat", lambda t, x: 0.003 * (x > 0)),
    ("clipped", lambda t, x: np.clip(x, -0.4, 0.4)),
    ("humming", lambda t, x: x + 0.5 * np.sin(2 * np.pi * 50.13 * t)),
    ("humming", lambda t, x: 0.5 * np.sin(2 * np.pi * 59.9 * t)),
    ("noisy", lambda t, x: x + np.random.default_rng(1).normal(0, 0.4, t.size)),
]


@pytest.mark.parametrize("rate_hz", [250, 977, 5000])
@pytest.mark.parametrize(("verdict", "spoil"), FAULTS)
def test_each_fault_is_named(verdict, spoil, rate_hz):
    found = judge_quality(spoil(*beats(rate_hz)), rate_hz)
    assert (found.verdict, found.reason is None) == (verdict, verdict == "good")


def test_the_figures_are_those_that_went_in():
    times_s, signal = beats(2000)
    found = judge_quality(signal + 0.2 * np.sin(2 * np.pi * 60 * times_s), 2000)
    assert (found.size_mv, found.hum_mv) == pytest.approx((2, 0.4), rel=0.2)
    assert judge_quality(signal, 2000).noise_mv == pytest.approx(0.01, rel=0.25)


@pytest.mark.parametrize("per_s", [2, 2.5, 5, 10])
def test_a_rhythm_with_a_harmonic_at_the_mains_is_not_hum(per_s):
    assert judge_quality(beats(1000, per_s)[1], 1000).hum_mv == 0


def test_a_channel_stuck_at_a_known_rail_is_clipped():
    assert judge_quality(np.full(100, 10.0), 1000, rails_mv=(-10, 10)).verdict == "clipped"


@pytest.mark.parametrize("bad", [{"signal": [1, 2]}, {"rate_hz": 0}, {"rails_mv": (1, -1)}])
def test_bad_input_is_refused(bad):
    with pytest.raises(AnalysisError, match=next(iter(bad))):
        judge_quality(**{"signal": np.zeros(100), "rate_hz": 1000} | bad)


@pytest.mark.parametrize(
    ("file", "channel", "usual"),
    [
        ("iafdb/iaf1_afw.hea", "CS12", "noisy"),
        ("iafdb/iaf1_afw.hea", "CS90", "good"),
        ("iafdb/iaf5_flutter.csv", "CS12", "good"),
        ("ep_prucka/paced.csv", "RVa", "clipped"),
        ("ep_prucka/paced.csv", "II", "good"),
        ("mitdb/100.hea", "MLII", "good"),
    ],
)
def test_real_recordings(data, file, channel, usual):
    recording = open_recording(data / file)
    signal, size = recording.read([channel])[:, 0], round(4 * recording.rate_hz)
    starts = range(0, signal.size - size + 1, size)[:15]
    found = Counter(judge_quality(signal[n : n + size], recording.rate_hz).verdict for n in starts)
    assert found[usual] > len(starts) / 2 if usual == "noisy" else found.keys() == {usual}
