"""A function generator on USB, in place of the bundled rig's stimulator."""

import os
import signal

import pytest

from eprig.device.rig.rig_file import SIMULATED_RIG
from tests.device.protocol.test_abilities import ANALOG, swapped
from tests.support.waiting import wait_until

pytestmark = pytest.mark.virtual_time


def test_it_reaches_the_heart_and_is_stopped_without_the_guard(start_rig):
    rig = start_rig(text=swapped(SIMULATED_RIG.read_text(), "stimulator", ANALOG))
    pace = {"do": "pace", "rate_hz": 4, "current_ma": 2}
    paced = rig.perform(**pace, duration_s=2)
    assert paced["pulses_seen"] == 8
    assert paced["ted_ms"]
    rig.connect().call("start", step=pace | {"duration_s": 300}, yes=True, present=True)
    wait_until(lambda: rig.sim()["stimulating"])
    os.kill(rig.pids["guard"], signal.SIGSTOP)  # it still holds the USB interface
    wait_until(lambda: not rig.sim()["stimulating"])
