import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eprig.device.protocol import trains
from eprig.device.protocol.induction_steps import Ramp
from eprig.device.protocol.pacing_steps import Extrastimulus, FrequencySweep
from eprig.hal.errors import InputError
from eprig.hal.instruments import Train


@pytest.mark.parametrize(
    ("rate_hz", "duration_s", "pulses"), [(2, 5, 10), (3.333, 60, 200), (0.1, 1, 1), (10, 0.3, 3)]
)
def test_a_fixed_rate_fills_its_duration_and_no_more(rate_hz, duration_s, pulses):
    assert len(trains.fixed_rate(rate_hz, duration_s)) == pulses


def test_extrastimuli_count_from_the_pulse_before():
    step = Extrastimulus(current_ma=1, s1_ms=300, s1_pulses=4, s2_ms=150, s3_ms=120)
    assert step.onsets_ms() == (0, 300, 600, 900, 1050, 1170)


def test_a_ramp_is_even_in_cycle_length_and_a_sweep_in_frequency():
    ramp = np.array(Ramp(current_ma=1, from_ms=500, to_ms=100, duration_s=100).onsets_ms())
    np.testing.assert_allclose(np.diff(ramp), 500 - 0.004 * ramp[:-1])
    sweep = np.array(FrequencySweep(current_ma=1, from_hz=6, to_hz=12, duration_s=60).onsets_ms())
    np.testing.assert_allclose(1000 / np.diff(sweep), 6 + sweep[:-1] / 10_000)


@given(st.lists(st.integers(5, 500), max_size=60), st.integers(1, 20))
def test_uploads_hold_every_pulse_once_at_its_own_spacing(cycles_ms, most):
    train = Train(tuple(np.cumsum([0, *cycles_ms]).tolist()), 1.0, 2.0)
    sent = 0
    for part in trains.uploads(train, most):
        planned = np.array(train.onsets_ms[sent:][: len(part.onsets_ms)])
        assert part.onsets_ms == tuple(planned - planned[0])
        assert len(planned) <= most or len(set(cycles_ms)) == 1
        sent += len(planned)
    assert sent == len(train.onsets_ms)


def test_an_endless_train_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="at most"):
        trains.fixed_rate(1e12, 1e4)
    with pytest.raises(InputError, match="at most"):
        trains.gliding(lambda _: 1e-9, 1e4)
