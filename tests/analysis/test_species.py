"""Each species' settings, and what happens to a heart that lies outside those in force."""

import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

from benchmarks import species as benchmark
from benchmarks.made_rhythms import HEARTS, KINDS, make
from eprig.analysis import (
    AnalysisError,
    DetectorSettings,
    detect_activations,
    dominant_frequency,
    judge_rhythm,
    static_nse,
)
from eprig.analysis.frequency.stream import DfStream
from eprig.analysis.signals.species import DEFAULT, SPECIES, species_profile
from tests.analysis import made


def electrogram(at_s, duration_s=10, sizes=1.0, width_ms=1.5):
    signal = made.beats(at_s, duration_s, 2000, sizes, width_ms)
    return signal + made.interference(duration_s, 2000, hum_mv=0.02)


def fibrillating(beat_hz, seed=0):
    at_s = made.irregular(beat_hz, 10, 0.08, seed)
    return electrogram(at_s, sizes=np.random.default_rng(seed).lognormal(0, 0.3, at_s.size))


def at_rates(*rates_hz):
    """One 2 s segment at each rate."""
    return np.concatenate([2 * n + np.arange(0.03, 2, 1 / hz) for n, hz in enumerate(rates_hz)])


def test_the_profiles_load_without_numpy():
    script = "import sys, eprig.analysis.signals.species; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize("species", SPECIES)
def test_every_profile_suits_every_method(species):
    signal = electrogram(np.arange(0.1, 10, 0.25))
    assert dominant_frequency(signal, 2000, species=species).median_hz == pytest.approx(4, abs=0.05)
    for lead in ("electrogram", "ecg"):
        settings = DetectorSettings.preset(lead, species=species)
        assert detect_activations(signal, 2000, settings=settings).median_interval_ms == (
            pytest.approx(250, abs=1)
        )
        assert judge_rhythm(signal, 2000, species=species, lead=lead).fibrillating is False


@pytest.mark.parametrize(
    "bad",
    [
        {"species": "Mouse"},
        {"blank": 3},
        {"blank_ms": -1},
        {"lowpass_hz": True},
        {"above_hz": np.nan},
        {"search_hz": (5, 2)},
        {"band_hz": 40},
    ],
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(AnalysisError, match=next(iter(bad))):
        species_profile(**bad)


def test_an_argument_overrides_the_species_even_with_the_usual_value():
    signal = fibrillating(26)
    assert dominant_frequency(signal, 2000, species="rat").median_hz == pytest.approx(26, rel=0.05)
    narrowed = dominant_frequency(signal, 2000, species="rat", search_hz=(1.0, 20.0))
    assert narrowed.median_hz is None
    assert species_profile("rat", blank_ms=None, above_hz=11).changes() == {"above_hz": 11}
    assert species_profile() == DEFAULT


@pytest.mark.parametrize("species", HEARTS)
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_made_signal_is_read(species, kind):
    signal = make(species, kind, 200)
    counts = Counter(benchmark.df_outcomes(signal, benchmark.cancelled(signal), species))
    assert counts["right"] >= 9


@pytest.mark.parametrize("beat_hz", [24, 30, 40, 47])
def test_without_a_species_a_faster_rhythm_is_withheld_or_warned_of(beat_hz):
    signal = fibrillating(beat_hz)
    df, verdict = dominant_frequency(signal, 2000), judge_rhythm(signal, 2000)
    assert (df.values_hz, verdict.fibrillating) == ((), None)
    for said in (df.reason, verdict.reason, static_nse(signal, 2000).reason):
        assert "--species" in said
    assert "--species" in detect_activations(signal, 2000).notes[0]
    assert judge_rhythm(signal, 2000, species="mouse").fibrillating


def test_an_ecg_too_quick_for_the_human_setting_is_warned_of():
    signal = electrogram(np.arange(0.06, 10, 0.125), width_ms=3)
    human, mouse = (
        detect_activations(signal, 2000, settings=DetectorSettings.preset("ecg", species=species))
        for species in (None, "mouse")
    )
    assert "--species" in human.notes[0]
    assert (len(mouse.times_s), mouse.notes) == (80, ())


@pytest.mark.parametrize("lead", ["electrogram", "ecg"])
@pytest.mark.parametrize("sizes", [(1,), (1, 0.5)])
def test_a_fast_regular_rhythm_is_not_fibrillation(lead, sizes):
    at_s = np.arange(0.1, 10, 1 / 8.5)
    signal = electrogram(at_s, sizes=np.resize(sizes, at_s.size))
    assert judge_rhythm(signal, 2000, lead=lead).fibrillating is False
    tone = np.sin(2 * np.pi * 7 * made.times(4, 2000))
    assert "regular" in judge_rhythm(tone, 2000, lead=lead).reason


@pytest.mark.parametrize("lead", ["electrogram", "ecg"])
@pytest.mark.parametrize("species", [None, "mouse"])
def test_noise_has_no_verdict(lead, species):
    verdict = judge_rhythm(made.interference(6, 2000), 2000, lead=lead, species=species)
    assert verdict.fibrillating is None
    assert "noise" in verdict.reason


@pytest.mark.parametrize("lag_cycles", [1 / 6, 0.27])
@pytest.mark.parametrize("beat_hz", [2, 3])
def test_two_equal_potentials_are_one_beat(beat_hz, lag_cycles):
    at_s = np.arange(0.1, 10, 1 / beat_hz)
    signal = electrogram(np.r_[at_s, at_s + lag_cycles / beat_hz], width_ms=3)
    assert dominant_frequency(signal, 2000).values_hz == pytest.approx([beat_hz] * 5, rel=0.05)


@pytest.mark.parametrize("rates_hz", [(8, 8, 8, 4, 8, 8), (5, 5, 5, 10, 5, 5), (6, 6, 6, 12, 12)])
def test_a_true_change_stands_however_brief(rates_hz):
    signal = electrogram(at_rates(*rates_hz), 2 * len(rates_hz))
    assert dominant_frequency(signal, 2000).values_hz == pytest.approx(rates_hz, rel=0.05)


def test_real_strays_yield_to_their_neighbours_and_a_real_slowing_does_not(fibrillation_channels):
    for signal in fibrillation_channels:
        found = dominant_frequency(signal, 1000)
        assert max(found.values_hz) < 7.5
        assert found.variance_hz2 < 0.3
    assert found.segments[27].alone_hz > 11
    # Its nine clear beats in this segment do come this slowly.
    assert found.segments[58].df_hz == pytest.approx(4.3, abs=0.1)


def test_a_stream_revises_its_segments_to_those_of_the_whole(fibrillation):
    table = np.column_stack([fibrillation[name][:60_000] for name in ("V1", "CS90")])
    stream, followed = DfStream(1000, 2, DEFAULT), ([], [])
    for count, segment in enumerate(table.reshape(30, 2000, 2), 1):
        for values_hz, latest in zip(followed, stream.push(segment), strict=True):
            values_hz[count - len(latest) :] = [each.df_hz for each in latest]
    for values_hz, signal in zip(followed, table.T, strict=True):
        whole = dominant_frequency(signal, 1000, source="auto").segments
        assert any(each.df_hz != each.alone_hz for each in whole)
        assert values_hz == pytest.approx([each.df_hz for each in whole])


@pytest.fixture
def fibrillation_channels(fibrillation):
    return [fibrillation[name] for name in ("CS56", "CS78", "CS90")]


def test_real_mouse_hearts_meet_their_targets(data):
    figures = [
        *benchmark.mouse_fibrillation(data / "mouse_langendorff_fib"),
        *benchmark.paced_mouse(data / "mouse_laser_pacing"),
    ]
    assert [each.verdict for each in figures if each.target] == ["met"] * 3
    assert figures[2].note.endswith(" 0 more have no label")
