"""Cases on either side of each limit in capture detection, so that none can move far unseen."""

import numpy as np
import pytest

from tests.analysis import made
from tests.analysis.test_delay import DROPPED, delays, within_1_ms
from tests.analysis.test_delay_components import RATE_HZ, ted, train


def scattered(count, seed, low_ms=50, high_ms=280):
    """Delays of an unrelated rhythm, none of them near the one before."""
    random, delays_ms = np.random.default_rng(seed), [low_ms]
    while len(delays_ms) <= count:
        if abs((delay_ms := random.uniform(low_ms, high_ms)) - delays_ms[-1]) > 30:
            delays_ms.append(delay_ms)
    return delays_ms[1:]


def found(delays_ms, sizes=2, width_ms=2, **options):
    sizes = np.broadcast_to(sizes, len(delays_ms))[~np.isnan(delays_ms)]
    return delays(ted(train((delays_ms, sizes, width_ms), count=len(delays_ms), **options)))


@pytest.mark.parametrize(
    ("delays_ms", "options"),
    [
        pytest.param([70] * 3, {}, id="three beats"),
        pytest.param([70, 77, 77, 70], {}, id="jitter within the tolerance"),
        pytest.param(np.arange(8) * 3 + 60.0, {}, id="a drift of 3 ms a beat"),
        pytest.param(np.linspace(50, 150, 60), {}, id="a drift through a third of the cycle"),
        pytest.param([70] * 8, {"sizes": [2, 2, 2, 0.9, 2, 2, 2, 2]}, id="one smaller beat"),
        pytest.param([70, DROPPED, DROPPED] * 4, {}, id="3:1"),
        pytest.param([120, 144, 156, DROPPED] * 2, {}, id="two Wenckebach periods"),
        pytest.param([60, 100, DROPPED] * 4, {}, id="3:2 Wenckebach"),
        pytest.param([60, 80, 90, 96, 100, DROPPED] * 2, {}, id="6:5 Wenckebach"),
        pytest.param([70, 160, 100, 130, 80, 150, 120, 90, 155, 75] * 2, {}, id="a wide scatter"),
        pytest.param([70, 135, 90, 120, 80, 130, 100], {}, id="close by a chance of 0.0007"),
    ],
)
def test_these_are_captured(delays_ms, options):
    assert found(delays_ms, **options) == within_1_ms(delays_ms)


@pytest.mark.parametrize(
    ("delays_ms", "options"),
    [
        pytest.param([70, 70, DROPPED, DROPPED], {}, id="two beats"),
        pytest.param([40, 45, 40], {"cycle_ms": 100}, id="jitter in a short cycle"),
        pytest.param(np.arange(8) * 6 + 60.0, {}, id="a drift of 6 ms a beat"),
        pytest.param(np.linspace(50, 220, 60), {}, id="a drift through most of the cycle"),
        pytest.param([70, DROPPED, DROPPED, DROPPED] * 4, {}, id="every fourth stimulus"),
        pytest.param([150] * 5 + scattered(14, 1), {}, id="five alike by chance"),
        pytest.param([150] * 3 + [60, 270, 90], {}, id="half alike by chance"),
        pytest.param([70, 130, 90, 150, 80], {}, id="a short scatter"),
        pytest.param([70, 143, 90, 120, 80, 130, 100], {}, id="close by a chance of 0.0015"),
        pytest.param([60, 72, 88, 79, 95, 110, 101, 118, 135, 126, 144, 156], {}, id="wandering"),
        pytest.param([120, 220, DROPPED, DROPPED] * 6, {}, id="3 to 4, one hidden"),
        pytest.param([60, 110, 160] + [DROPPED] * 4, {}, id="a slow slide"),
        pytest.param([70, DROPPED, 100, DROPPED, 85, DROPPED] * 4, {}, id="2:1 that varies"),
    ],
)
def test_these_may_be_the_hearts_own_rhythm(delays_ms, options):
    assert np.isnan(found(delays_ms, **options)).all()


def test_a_rhythm_with_a_period_of_its_own_is_no_wenckebach():
    # At 340 ms, with the beats that fall late in the cycle too small to see.
    delays_ms = (np.arange(45) * 340 + 50.0) % 300
    signal, stimuli = train(count=51)
    times_s = (100 + np.arange(45) * 340 + 50) / 1000
    signal += made.beats(times_s[delays_ms < 220], signal.size / RATE_HZ, RATE_HZ, 2, 2)
    assert ted((signal, stimuli)).median_ms is None


def test_eight_steady_beats_count_among_many_unrelated_ones():
    unrelated_ms = [50, 250, 95, 280, 65, 215, 110, 265, 40, 230]
    delays_ms = unrelated_ms + [160] * 8 + unrelated_ms
    assert found(delays_ms) == within_1_ms([DROPPED] * 10 + [160] * 8 + [DROPPED] * 10)


def test_a_few_steady_beats_count_if_they_are_most():
    assert found([70] * 6 + [200, 260]) == within_1_ms([70] * 6 + [DROPPED] * 2)


def test_an_ectopic_beat_among_steady_ones_has_no_delay():
    assert found([70] * 6 + [110] + [70] * 6) == within_1_ms([70] * 6 + [DROPPED] + [70] * 6)


def test_an_ectopic_beat_among_varying_ones_has_no_delay():
    varying_ms = [70, 110, 85, 120, 95]
    expected_ms = [*varying_ms, DROPPED, *varying_ms]
    assert found([*varying_ms, 270, *varying_ms]) == within_1_ms(expected_ms)


def test_a_faint_response_is_followed_and_noise_is_not():
    delays_ms = [70] * 20 + [DROPPED] * 60
    assert found(delays_ms, sizes=0.12, width_ms=1, noise_mv=0.03) == within_1_ms(delays_ms)


def test_a_small_deflection_in_a_dropped_beat_is_no_response():
    assert np.isnan(found([70] * 8, sizes=[2, 2, 2, 0.4, 2, 2, 2, 2])[3])


@pytest.mark.parametrize(("misses", "captured"), [(3, True), (5, False)])
def test_a_track_is_followed_across_only_a_few_unrelated_beats(misses, captured):
    last_ms = found([70] * 12 + [200, 260, 210, 280, 230][:misses] + [70])[-1]
    assert np.isfinite(last_ms) == captured


def test_one_large_artefact_does_not_silence_its_neighbours():
    spike_ms = [DROPPED] * 3 + [200] + [DROPPED] * 3
    assert delays(ted(train((70, 1, 2), (spike_ms, 9, 2), count=7))) == within_1_ms([70] * 7)


@pytest.mark.parametrize(("gap", "reason"), [(2, "no response"), (5, "not locked")])
def test_a_small_deflection_is_activity_only_far_from_large_ones(gap, reason):
    small_ms = [DROPPED] * 14
    small_ms[5 + gap] = 200
    paced = train(([70] * 6 + [DROPPED] * 8, 2, 2), (small_ms, 0.3, 2), count=14)
    assert reason in ted(paced).beats[5 + gap].reason


@pytest.mark.parametrize("multiple", [2, 3, 4, 5, 7])
def test_a_rhythm_at_a_multiple_of_the_pacing_rate_is_not_capture(multiple):
    waves = [(42 + n * 300 / multiple, 2 - 0.5 * (n % 2), 2) for n in range(multiple)]
    assert ted(train(*waves)).median_ms is None


def test_a_smaller_deflection_half_a_cycle_on_is_no_faster_rhythm():
    assert ted(train((50, 1, 2), (200, 2.2, 2))).median_ms == pytest.approx(200, abs=1)


def test_two_responses_that_both_vary_are_a_faster_rhythm():
    first_ms, second_ms = [50, 80, 62, 90, 55, 75] * 3, [230, 190, 215, 180, 240, 200] * 3
    assert ted(train((first_ms, 2, 2), (second_ms, 1.7, 2), count=18)).median_ms is None


@pytest.mark.parametrize(("apart_ms", "captured"), [(22, True), (50, False)])
def test_unlike_beats_alternate_only_within_a_tenth_of_the_cycle(apart_ms, captured):
    result = ted(train(([90, DROPPED] * 6, 1, 2), ([DROPPED, 90 + apart_ms] * 6, -3, 7)))
    assert result.captured_fraction == captured


@pytest.mark.parametrize(
    ("coupling_ms", "late_ms", "captured"),
    [(300, 80, True), (300, 150, False), (360, 60, True), (396, 60, False)],
)
def test_only_a_premature_beat_may_be_late(coupling_ms, late_ms, captured):
    at_s = np.append(0.1 + 0.4 * np.arange(8), 2.9 + coupling_ms / 1000)
    truth_ms = np.array([60] * 8 + [60 + late_ms])
    signal = made.beats(at_s + truth_ms / 1000, 3.8, RATE_HZ) + made.interference(3.8, RATE_HZ)
    assert ted((signal, np.round(at_s * RATE_HZ))).beats[-1].captured == captured
