"""Which deflection is timed, and when none may be."""

import json

import numpy as np
import pytest

from eprig.analysis import find_stimuli, stimulus_delay
from eprig.analysis.pacing.patterns import conduction_pattern
from tests.analysis import made, made_pacing
from tests.analysis.paced_mouse import paced_mouse
from tests.analysis.test_delay import DROPPED, delays, within_1_ms

RATE_HZ = 2000


def train(*waves, count=12, cycle_ms=300, first_ms=100, rest_ms=0, tail=(), **noise):
    """A signal and its stimuli. A wave is (delay or delays in ms, size, width in ms)."""
    at_s = (first_ms + cycle_ms * np.arange(count)) / 1000
    duration_s = at_s[-1] + (cycle_ms + rest_ms) / 1000
    signal = made.interference(duration_s, RATE_HZ, **{"noise_mv": 0.01, "hum_mv": 0.02} | noise)
    for delays_ms, size, width_ms in waves:
        times_s = at_s + np.asarray(delays_ms) / 1000
        signal += made.beats(times_s[~np.isnan(times_s)], duration_s, RATE_HZ, size, width_ms)
    stimuli = np.round(at_s * RATE_HZ).astype(int)
    return signal + made.artefacts(stimuli, signal.size, RATE_HZ, *tail), stimuli


def with_t_waves(paced, at_ms, width_ms=25):
    signal, stimuli = paced
    t_ms = np.arange(signal.size) * 1000 / RATE_HZ
    centres_ms = stimuli[:, None] * 1000 / RATE_HZ + at_ms
    return signal + 0.5 * made_pacing.hump((t_ms - centres_ms) / width_ms).sum(axis=0), stimuli


def ted(paced, **options):
    return stimulus_delay(*paced, RATE_HZ, **options)


def listed(result):
    return [(round(each.delay_ms), each.kind, each.timed) for each in result.components]


@pytest.mark.parametrize(
    ("waves", "components"),
    [
        ([(50, 2, 2)], [(50, "local", True)]),
        ([(50, 4, 7), (120, 2, 2)], [(50, "far_field", False), (120, "local", True)]),
        ([(50, 4, 5), (120, 0.6, 2)], [(50, "far_field", False), (120, "local", True)]),
        ([(60, 4, 8), (84, 2, 2)], [(60, "far_field", False), (84, "local", True)]),
        ([(50, 2, 2), (120, 4, 7)], [(50, "local", True), (120, "far_field", False)]),
        ([(50, 3, 2), (120, 1.5, 2)], [(50, "local", False), (120, "local", True)]),
        ([(50, 3, 2), (120, 2.5, 2.8)], [(50, "local", False), (120, "local", True)]),
        ([(50, 3, 2), (74, 2, 2)], [(50, "local", False), (74, "local", True)]),
        ([(50, 3, 2), (120, 0.6, 2)], [(50, "local", True), (120, "far_field", False)]),
        ([(50, 3, 2), (120, 0.15, 2)], [(50, "local", True)]),
        ([(50, 3, 1), (62, 2, 1)], [(50, "local", True), (62, "local", False)]),
        ([(80, 2, 8)], [(80, "unknown", True)]),
        ([(80, 2, 5)], [(80, "local", True)]),
        ([(80, 0.09, 2)], [(80, "unknown", True)]),
        ([(80, 0.2, 2)], [(80, "local", True)]),
        ([(80, 8, 8), (200, 0.2, 2)], [(80, "unknown", True)]),
        (
            [(50, 3, 2), (90, 2, 2), (170, 3, 7)],
            [(50, "local", False), (90, "local", True), (170, "far_field", False)],
        ),
    ],
    ids=str,
)
def test_each_locked_deflection_is_listed_and_the_local_one_timed(waves, components):
    result = ted(train(*waves, noise_mv=0.003))
    assert listed(result) == components
    (timed_ms,) = (delay_ms for delay_ms, _, timed in components if timed)
    assert delays(result) == within_1_ms([timed_ms] * 12)


def test_what_is_sharp_in_a_large_heart_is_blunt_in_a_mouse():
    kinds = [ted(train((40, 2, w)), species="mouse").response.kind for w in (2, 3.5)]
    assert kinds == ["local", "unknown"]


def test_a_far_field_is_no_response_in_a_beat_that_is_blocked():
    truth_ms = [130, 154, 166, DROPPED] * 4
    result = ted(train((50, 4, 7), (truth_ms, 2, 2), count=16))
    assert delays(result) == within_1_ms(truth_ms)
    assert (result.pattern, result.captured_fraction) == ("Wenckebach 4:3", 0.75)
    assert "no local response" in result.beats[3].reason


@pytest.mark.parametrize(("first", "surface"), [((50, 2, 2), False), ((50, 0.5, 4), True)])
def test_the_first_of_two_deflections_does_not_stand_in_for_a_blocked_second(first, surface):
    truth_ms = [130, 130, DROPPED] * 4
    assert delays(ted(train(first, (truth_ms, 2, 2)), surface=surface)) == within_1_ms(truth_ms)


def test_a_t_wave_is_not_called_a_far_field():
    result = ted(with_t_waves(train((50, 0.4, 3)), 170, 12))
    assert [each.kind for each in result.components] == ["local", "unknown"]


@pytest.mark.parametrize(
    ("after", "kind"),
    [
        ((50, 0.6, 7), "far_field"),
        ((50, 4, 7), "far_field"),
        ((50, 0.4, 2), "far_field"),
        ((90, 0.68, 2), "unknown"),
        ((90, 1.2, 2.3), "local"),
    ],
)
def test_the_earlier_response_tells_a_lone_far_field(after, kind):
    result = ted(train(after), earlier=ted(train((50, 2, 2))).response)
    assert listed(result) == [(after[0], kind, kind != "far_field")]
    if kind == "far_field":
        assert (result.median_ms, result.captured_fraction) == (None, 0)
        assert "no local response" in result.reason


def test_a_far_field_inside_the_blanking_is_no_hidden_response():
    result = ted(train((20, 0.3, 2)), earlier=ted(train((50, 2, 2))).response)
    assert result.captured_fraction == 0


def test_a_surface_lead_keeps_its_delay():
    earlier = ted(train((50, 2, 2))).response
    result = ted(train((90, 2, 9), (150, 0.2, 1.5)), surface=True, earlier=earlier)
    assert (result.median_ms, result.response.kind) == (pytest.approx(90, abs=1), "far_field")


@pytest.mark.parametrize("delay_ms", [6, 12, 22, 29])
def test_a_response_inside_the_blanking_does_not_give_its_t_wave(delay_ms):
    result = ted(with_t_waves(train((delay_ms, 2, 2)), 170, 14))
    assert (result.median_ms, result.captured_fraction) == (None, None)
    assert f"at {delay_ms} ms is inside the blanking" in result.reason
    assert "--species" in result.notes[0]


def test_nor_does_one_that_moves_about_inside_the_blanking():
    result = ted(with_t_waves(train(([10, 17, 24] * 4, 2, 1.2)), 100, 10))
    assert (result.median_ms, "inside the blanking" in result.reason) == (None, True)


def test_nor_does_a_mouses_whose_t_wave_is_brief_enough_for_a_large_hearts_response():
    assert ted(with_t_waves(train((10, 3, 0.6), cycle_ms=110), 50, 4)).median_ms is None


@pytest.mark.parametrize("delay_ms", [31, 33, 36])
def test_a_response_that_the_blanking_cuts_into_is_timed(delay_ms):
    result = ted(with_t_waves(train((delay_ms, 2, 3)), 170))
    assert delays(result) == within_1_ms([delay_ms] * 12)


def test_a_t_wave_alone_gives_no_delay_but_a_broad_qrs_does():
    assert "T wave" in ted(with_t_waves(train(), 170)).reason
    assert "T wave" in ted(with_t_waves(train(cycle_ms=500), 250, 40)).reason
    assert ted(train((150, 2, 30), (335, -1.8, 30), cycle_ms=700)).median_ms
    assert ted(train((150, 2, 30))).median_ms == pytest.approx(150, abs=3)
    assert ted(with_t_waves(train(), 150, 14)).median_ms


@pytest.mark.parametrize("noise_mv", [0, 0.03])
@pytest.mark.parametrize("delay_ms", [50, 110])
def test_a_saturated_amplifier_hides_only_what_it_covers(delay_ms, noise_mv):
    signal, stimuli = with_t_waves(train((delay_ms, 2, 2), tail=(800, 12)), delay_ms + 130, 14)
    noise = np.random.default_rng(0).normal(0, noise_mv, signal.size)
    result = ted((np.clip(signal, -5, 5) + noise, stimuli))
    if delay_ms == 50:
        assert (result.median_ms, "saturated" in result.reason) == (None, True)
    else:
        assert delays(result) == within_1_ms([110] * 12)


@pytest.mark.parametrize("pulse_ms", [5, 10])
def test_the_end_of_a_long_pulse_is_no_hidden_response(pulse_ms):
    signal, stimuli = train((80, 1, 8), tail=(0,))
    for onset in stimuli:
        signal[onset : onset + pulse_ms * RATE_HZ // 1000] += np.linspace(9, 6, 2 * pulse_ms)
    assert ted((signal, stimuli)).median_ms == pytest.approx(80, abs=1)


@pytest.mark.parametrize("delay_ms", [243, 423])
def test_a_delay_longer_than_the_cycle_is_given_whole(delay_ms):
    result = ted(train((delay_ms, 2, 2), cycle_ms=180, first_ms=200, rest_ms=400))
    lag = delay_ms // 180
    assert delays(result) == within_1_ms([delay_ms] * (12 - lag) + [DROPPED] * lag)
    assert (result.captured_fraction, listed(result)) == (1, [(delay_ms, "local", True)])


def test_the_end_of_a_train_alone_shows_a_delay_longer_than_the_cycle():
    signal, stimuli = train((243, 2, 2), cycle_ms=180, rest_ms=400)
    cut = stimuli[3] - 10
    assert ted((signal[cut:], stimuli[3:] - cut)).median_ms == pytest.approx(243, abs=1)
    assert ted((signal[cut:], stimuli[3:8] - cut)).median_ms == pytest.approx(63, abs=1)


@pytest.mark.parametrize(
    ("cycle_ms", "rest_ms", "own_beat_ms", "median_ms"),
    [
        (180, 0, None, None),
        (180, 200, None, 63),
        (180, 0, -60, 63),
        (180, 0, 15, 63),
        (300, 0, None, 63),
    ],
)
def test_a_first_stimulus_that_fails_casts_doubt_unless_it_is_explained(
    cycle_ms, rest_ms, own_beat_ms, median_ms
):
    first_ms = [DROPPED if own_beat_ms is None else own_beat_ms]
    paced = train((first_ms + [63] * 11, 2, 2), cycle_ms=cycle_ms, first_ms=400, rest_ms=rest_ms)
    result = ted(paced)
    assert result.median_ms == pytest.approx(median_ms, abs=1)
    assert median_ms or "longer than the cycle" in result.reason


@pytest.mark.parametrize(
    ("delays_ms", "name"),
    [
        ([60] * 8, "1:1"),
        ([None] + [60] * 7, "1:1"),
        ([60] * 9 + [None] + [60] * 9, "1:1"),
        ([60, 66] * 4, "1:1 with alternans"),
        ([60, 85, 70, 62, 90, 88, 64, 75], "1:1 with a varying delay"),
        ([60, None] * 4, "2:1 block"),
        ([60, None, None] * 4, "3:1 block"),
        ([60, 60, None] * 4, "3:2 block"),
        ([60, 80, None] * 3, "Wenckebach 3:2"),
        ([80, 90, None, 60, 80, 90, None, 60], "Wenckebach 4:3"),
        ([60, 80, None, 60, 80, 90, None, 60, 80, None, 60, 80, 90, 95, None], "Wenckebach"),
        ([60, None, 60, 60, 60, None, None, 60, 60, 60], "intermittent"),
        ([60] * 4 + [None] * 4, "intermittent"),
        ([None] * 4, None),
    ],
)
def test_the_pattern_is_named(delays_ms, name):
    assert conduction_pattern(delays_ms) == name


@pytest.mark.parametrize("species", made_pacing.HEARTS)
@pytest.mark.parametrize("kind", made_pacing.KINDS)
def test_each_kind_in_each_species(kind, species):
    recording = made_pacing.recording(kind, species, seed=1)
    verdict = made_pacing.verdict(recording, made_pacing.measured(recording, species))
    if made_pacing.KINDS[kind] in made_pacing.VISIBLE:
        assert verdict == "right"
    else:
        assert verdict != "wrong"


@pytest.mark.parametrize("species", ["mouse", None])
def test_a_real_mouse_with_a_varying_delay(data, species):
    signal, stimuli, rate_hz, labelled_ms = paced_mouse(data)
    for beats in (slice(None), slice(72, None)):
        result = stimulus_delay(signal, stimuli[beats], rate_hz, species=species)
        assert np.mean(np.abs(delays(result) - labelled_ms[beats]) <= 3) > 0.95
        assert result.pattern == "1:1 with a varying delay"


def test_real_surface_leads_keep_their_delays_beside_a_ringing_artefact(pacing):
    stimuli = find_stimuli(pacing["RVa"], 977)
    for surface in (False, True):
        found_ms = [
            stimulus_delay(pacing[lead], stimuli, 977, surface=surface).median_ms
            for lead in ("V1", "II")
        ]
        assert found_ms == pytest.approx([111.4, 177], abs=1)


@pytest.mark.parametrize("case", ["isolated_far_site", "complete_far_site"])
def test_beyond_a_line_in_another_simulator(data, case):
    def leads(name):
        stored = np.load(data / "finitewave_lesion" / f"{name}.npz")
        return dict(zip(map(str, stored["names"]), stored["signals"].T, strict=True))

    before, after = leads("before_far_site"), leads(case)
    truth = json.loads((data / "finitewave_lesion" / f"{case}.json").read_text())
    stimuli = find_stimuli(after["sync"], 1000)
    for lead in (f"g{row}{column}" for row in "56" for column in range(1, 9)):
        earlier = stimulus_delay(before[lead], stimuli, 1000).response
        result = stimulus_delay(after[lead], stimuli, 1000, earlier=earlier)
        assert result.median_ms == pytest.approx(truth["activation_after_stimulus_ms"][lead], abs=2)
