from itertools import accumulate

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eprig.device.measure.pacing import split_trains, steady_rates_hz, unpaced_spans

RATE_HZ = 1000


def onsets(cycles_ms):
    return [0, *accumulate(cycles_ms)]


@pytest.mark.parametrize(
    ("cycles_ms", "sizes"),
    [
        ([500] * 6 + [200] * 5, [6, 6]),
        ([200] * 6 + [500] * 5, [6, 6]),
        ([500] * 5 + [900] + [200] * 5, [6, 6]),
        ([300] * 5 + [3000] + [300] * 5, [6, 6]),
        ([300] * 7 + [180, 180, 180], [11]),  # three extrastimuli
        (([300] * 7 + [180, 1000]) * 2, [19]),  # S1-S2, with short pauses
        (list(range(400, 150, -3)), [85]),  # a ramp
        ([2500] * 5, [6]),  # slower than any pause
        ([3000, 7000, 4100, 5000], [5]),  # single pulses by hand
        ([250, 251, 249, 250, 252, 250, 251], [8]),
    ],
)
def test_what_a_train_is(cycles_ms, sizes):
    assert [len(each) for each in split_trains(onsets(cycles_ms), RATE_HZ)] == sizes


def test_an_extrastimulus_has_no_pacing_rate():
    assert steady_rates_hz(onsets([250] * 3 + [150, 140]), RATE_HZ) == [4] * 4 + [None] * 2


@given(st.lists(st.sampled_from([100, 101, 250, 400, 2300, 5000]), max_size=40))
def test_every_stimulus_is_in_one_train(cycles_ms):
    trains = split_trains(stimuli := onsets(cycles_ms), RATE_HZ)
    assert [onset for train in trains for onset in train] == stimuli
    assert all(len(steady_rates_hz(train, RATE_HZ)) == len(train) > 0 for train in trains)


@given(st.lists(st.tuples(st.integers(-500, 5500), st.integers(0, 900)), max_size=6))
def test_what_is_unpaced_is_all_that_lies_clear_of_pacing(starts_and_lengths):
    paced = [(start, start + length) for start, length in starts_and_lengths]
    left = {at for a, b in unpaced_spans((0, 5000), paced, RATE_HZ) for at in range(a, b)}
    assert left == set(range(5000)) - {at for a, b in paced for at in range(a, b + 300)}
