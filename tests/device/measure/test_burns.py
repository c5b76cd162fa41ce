import numpy as np
import pytest

from eprig.device.measure.burns import impedance_floor_ohm
from eprig.hal.safety.limits import RfLimits

LIMITS = RfLimits(min_impedance_ohm=50, max_impedance_fall_ohm=20)


@pytest.mark.parametrize(
    ("ohms", "floor_ohm"), [([np.nan, 110, 95, 130], 90), ([60, 100], 50), ([np.nan], 50), ([], 50)]
)
def test_the_impedance_floor_follows_the_first_reading_down_to_the_limit(ohms, floor_ohm):
    assert impedance_floor_ohm(np.array(ohms, float), LIMITS) == floor_ohm
