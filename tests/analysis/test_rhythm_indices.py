import numpy as np
import pytest

from eprig.analysis import AnalysisError, dominant_frequency, stimulus_delay
from eprig.analysis.frequency.dominant import dominant_frequencies
from eprig.analysis.frequency.rhythm import judge_rhythm
from eprig.analysis.signals import checks
from tests.analysis.made import beats, paced, times
from tests.support.wfdb_package import wfdb


def test_regularity_counts_the_df_and_organisation_its_harmonics_too():
    phase = 2 * np.pi * times(8, 200)
    signal = 2 * np.sin(4 * phase) + np.sin(12 * phase) + np.sin(6.3 * phase)
    found = dominant_frequency(signal, 200, source="signal", method="plain", segment_s=8)
    assert found.segments[0].regularity == pytest.approx(4 / 6, abs=0.005)
    assert found.segments[0].organization == pytest.approx(5 / 6, abs=0.005)


def test_harmonics_that_cover_the_band_give_no_organisation():
    found = dominant_frequency(beats(np.arange(0.3, 8, 0.8), 8, 1000), 1000, segment_s=8)
    assert found.median_hz == pytest.approx(1.25, abs=0.02)
    assert found.segments[0].organization is None


def test_many_channels_give_what_each_gives_alone(fibrillation):
    table = np.column_stack([each[:4500] for each in fibrillation.values()])
    table[100, 5], table[:, 6] = np.nan, 0
    for together, column in zip(dominant_frequencies(table, 1000), table.T, strict=True):
        alone = dominant_frequency(column, 1000)
        assert together.values_hz == pytest.approx(alone.values_hz)
        assert [(s.start_s, s.reason) for s in together.segments] == [
            (s.start_s, s.reason) for s in alone.segments
        ]
    assert [each.segments for each in dominant_frequencies(table[:9], 1000)] == [()] * 8


@pytest.mark.parametrize("method", ["robust", "plain"])
@pytest.mark.parametrize("size", [1, -1])
def test_ted_gives_the_slopes_sign_and_a_velocity(size, method):
    signal, stimuli = paced([80] * 8, sizes=size, noise_mv=0.01, hum_mv=0)
    found = stimulus_delay(signal, stimuli, 5000, method=method)
    assert [beat.slope_sign for beat in found.beats] == [-size] * 8
    assert found.velocity_m_per_s(31.6) == pytest.approx(0.395, rel=0.02)
    with pytest.raises(AnalysisError, match="path_mm"):
        found.velocity_m_per_s(0)


def test_in_alternans_a_response_is_more_like_the_next_but_one():
    stimuli = np.arange(100, 2500, 300)
    signal = beats((stimuli + np.tile([80, 83], 4)) / 1000, 2.5, 1000)
    found = stimulus_delay(signal, stimuli, 1000).beats
    first, second = (signal[onset + 30 : onset + 298] for onset in stimuli[:2])
    assert found[0].r2_next == pytest.approx(np.corrcoef(first, second)[0, 1] ** 2)
    assert found[0].r2_next < 0.3
    assert found[0].r2_next_but_one == pytest.approx(1)
    assert (found[-1].r2_next, found[-2].r2_next_but_one) == (None, None)


@pytest.mark.parametrize(
    ("record", "start_s", "expected"),
    [("vfdb/426", 700, True), ("vfdb/426", 600, False), ("mitdb/100", 0, False)],
)
def test_the_ecg_setting_follows_the_labels(data, record, start_s, expected):
    rate_hz = wfdb.rdheader(str(data / record)).fs
    span = {"sampfrom": start_s * rate_hz, "sampto": (start_s + 10) * rate_hz}
    signal = wfdb.rdrecord(str(data / record), **span).p_signal[:, 0]
    assert judge_rhythm(signal, rate_hz, lead="ecg").fibrillating is expected


def test_the_ecg_setting_is_not_fooled_by_noise_hum_or_a_dead_lead():
    noise = np.random.default_rng(0).normal(size=(20, 500))
    assert not any(judge_rhythm(each, 250, lead="ecg").fibrillating for each in noise)
    hum = np.sin(2 * np.pi * 50.1 * times(2, 1000))
    assert not judge_rhythm(hum, 1000, lead="ecg").fibrillating
    dead = judge_rhythm(np.zeros(500), 250, lead="ecg")
    assert (dead.fibrillating, dead.reason) == (None, checks.FLAT)
