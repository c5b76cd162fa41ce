"""A driver with a bug costs its own instrument, and never the stop of another."""

import pytest

from eprig.hal.errors import InstrumentError
from tests.hal.safety.rig import Rig


def break_driver(driver, *methods):
    def bug(*_):
        raise ZeroDivisionError("a bug")

    for method in methods:
        setattr(driver, method, bug)


def with_both_on():
    rig = Rig(pacing={"during_rf": True})
    rig.pace()
    rig.burn()
    return rig


@pytest.mark.parametrize(
    ("broken", "methods", "still_on"),
    [
        ("pedal", ("permit", "close"), None),
        ("rf", ("stop", "close"), "rf"),
        ("stimulator", ("stop", "close"), "stimulator"),
    ],
)
def test_a_stop_reaches_every_other_output(broken, methods, still_on):
    rig = with_both_on()
    break_driver(getattr(rig, broken), *methods)
    rig.guard.stop("a test")
    assert [name for name in ("rf", "stimulator") if getattr(rig, name).on] == (
        [still_on] if still_on else []
    )
    assert bool(rig.status["alarm"]) == bool(still_on)
    assert "ZeroDivisionError" in rig.status["failures"][broken]
    rig.guard.bench.close()
    assert not rig.thermometer.is_open


@pytest.mark.parametrize(
    ("broken", "method"),
    [("pedal", "read"), ("rf", "poll"), ("thermometer", "poll"), ("stimulator", "check_link")],
)
def test_a_bug_while_reading_trips_and_every_output_ends(broken, method):
    rig = with_both_on()
    break_driver(getattr(rig, broken), method)
    rig.run(1.1)  # the broken one is stopped when it is connected again
    assert not rig.anything_on
    assert rig.status["trip"]["cause"] == "instrument_lost"
    assert "ZeroDivisionError" in rig.status["trip"]["message"]


def test_a_bug_while_arming_is_an_error_and_one_while_starting_trips():
    rig = Rig()
    break_driver(rig.rf, "prepare")
    with pytest.raises(InstrumentError, match="rf driver failed"):
        rig.arm_rf()
    break_driver(rig.stimulator, "start")
    rig.try_pacing()
    assert rig.status["trip"]["cause"] == "start_failed"


def test_rf_is_stopped_before_the_permit_is_dropped():
    rig = Rig()
    rig.burn()
    permitted_at_stop = []
    rig.rf.on_stop = lambda: permitted_at_stop.append(rig.pedal.permitted)
    rig.guard.stop("a test")
    assert (permitted_at_stop, rig.pedal.permitted) == ([True], False)


def test_every_stop_drops_a_permit_that_something_else_raised():
    rig = Rig()
    rig.pedal.permitted = True
    rig.guard.stop("a test")
    assert not rig.pedal.permitted
