"""The guard with a hand-operated generator."""

import pytest

from eprig.hal.errors import Refused
from eprig.hal.instruments import Backstop
from tests.hal.safety.rig import Rig
from tests.hal.safety.scenarios import trips


def test_the_relay_opens_on_time_and_nothing_unknown_gets_a_number():
    rig = Rig(by_hand=True)
    rig.burn(power_w=20.0, duration_s=2.0)
    rig.run(1.9)
    assert rig.rf.on
    seen = [rig.status["outputs"]["rf"], rig.status["readings"]]
    rig.run(0.11)
    assert not rig.rf.on
    (ended,) = rig.events("rf_ended")
    assert (ended["outcome"], ended["permitted_s"]) == ("done", pytest.approx(2, abs=0.011))
    assert rig.events("rf_started")[0]["asked_power_w"] == 20
    assert [event["temperature_c"] for event in rig.events("rf_reading")][:15] == [37] * 15
    for told in (*seen, *rig.guard.events):
        for key in ("power_w", "energy_j", "impedance_ohm", "delivered_s"):
            assert told.get(key) is None, told


@pytest.mark.parametrize(
    ("part", "key", "value", "cause", "words"),
    [
        ("thermometer", "temperature_c", 70.1, "over_temperature", "70.1"),
        ("thermometer", "link", "silent", "temperature_stale", "thermometer"),
        ("pedal", "emergency_stop", True, "emergency_stop", "pressed"),
        (None, "controller_alive", False, "lease_expired", "controller"),
    ],
)
def test_what_can_be_seen_still_opens_the_relay(part, key, value, cause, words):
    rig = Rig(by_hand=True)
    rig.burn()
    setattr(getattr(rig, part) if part else rig, key, value)
    trips(rig, cause, words, within_s=1.05)


def test_a_welded_relay_is_an_alarm_that_no_reset_clears():
    rig = Rig(by_hand=True)
    rig.burn(duration_s=0.5)
    rig.rf.ignores_stop = True
    rig.run(0.6)
    assert rig.events("rf_ended")[0]["confirmed_off"] is False
    assert "MAY STILL BE ON" in rig.status["alarm"]
    with pytest.raises(Refused):
        rig.guard.reset()


def test_the_limits_refuse_what_the_operator_would_be_told_to_set():
    with pytest.raises(Refused, match="51 W is over"):
        Rig(by_hand=True).arm_rf(power_w=51.0)


@pytest.mark.parametrize("declared", [False, None, "yes", 1])
def test_only_a_declaration_excuses_a_generator_from_its_backstop(declared, monkeypatch):
    target = "tests.hal.safety.fakes.FakeGenerator.hand_operated"
    monkeypatch.setattr(target, declared, raising=False)
    rig = Rig()
    rig.rf.backstop = Backstop()
    with pytest.raises(Refused, match="watchdog"):
        rig.arm_rf()
