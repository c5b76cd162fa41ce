"""What changes between the guard's decision to start and the start itself."""

import pytest

from tests.hal.safety.rig import Rig


def hold_up(rig):
    rig.clock.now += 0.25
    rig.controller_alive = False


CHANGES = {
    "the lease runs out": hold_up,
    "the emergency stop is pressed": lambda rig: setattr(rig.pedal, "emergency_stop", True),
    "the pedal is released": lambda rig: setattr(rig.pedal, "down", False),
    "a stop comes": lambda rig: rig.guard.stop("a test"),
}


@pytest.mark.parametrize("change", [None, *CHANGES])
def test_the_guard_looks_once_more_before_a_start(change):
    rig = Rig()
    rig.guard.fire(rig.arm_rf(), True)
    rig.pedal.down = True
    rig.tick()
    looks = []

    def at_each_look():
        looks.append(rig.clock.now)
        if len(looks) == 2 and change:
            CHANGES[change](rig)

    rig.tick(at_each_look, after_s=0.05)
    assert len(looks) == 2
    assert ("start" in rig.rf.heard) == (change is None)
