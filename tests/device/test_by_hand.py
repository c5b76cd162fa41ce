"""A rig whose generator and stimulator are worked by hand."""

import os
import signal

import pytest

from eprig.device.protocol import by_hand, library
from eprig.device.protocol.check import check
from eprig.device.rig.rig_file import BUNDLED, parse_rig
from eprig.hal.errors import InputError, InstrumentError, Refused
from eprig.hal.instruments import Train
from tests.device.protocol.test_check import steps
from tests.support.rig import finished
from tests.support.waiting import wait_until

pytestmark = pytest.mark.virtual_time

TEXT = (BUNDLED / "by-hand.toml").read_text() + "\n[operation]\nallow_yes = true\n"
STEADY = [300.0 * pulse for pulse in range(20)]


def checked(name):
    return check(library.bundled()[name].read_text(), name, parse_rig(TEXT, "rig"))


def test_check_says_what_is_lacking_and_gives_no_energy():
    forecast = checked("lesion-study-by-hand")
    assert forecast.energy_j is None
    assert {by_hand.RF_LACKS, by_hand.STIMULATOR_LACKS} <= set(forecast.notes)


@pytest.mark.parametrize(("name", "do"), [("lesion-study", "ramp"), ("excitability", "threshold")])
def test_check_refuses_what_no_hand_can_pace(name, do):
    with pytest.raises(InputError, match=f"cannot do `{do}"):
        checked(name)


def test_check_says_what_a_partial_rig_cannot_see():
    whole = (BUNDLED / "simulated.toml").read_text()
    partial = whole[: whole.index("[rf]")] + '[[channels]]\nname = "a"\ninput = 0\n'
    pace = steps('{do = "pace", rate_hz = 3, current_ma = 2, duration_s = 2}')
    assert check(pace, "p", parse_rig(whole, "rig")).notes == []
    no_sync, no_pedal = check(pace, "p", parse_rig(partial, "rig")).notes
    assert "no sync channel" in no_sync
    assert "emergency stop" in no_pedal


def test_a_hand_operated_stimulator_needs_its_sync():
    with pytest.raises(InputError, match="needs a channel"):
        parse_rig(TEXT.replace('role = "sync"', ""), "rig")


@pytest.mark.parametrize(
    ("seen_ms", "gaps", "words"),
    [
        (STEADY, False, None),
        ([onset * 1.04 for onset in STEADY], False, None),
        ([onset * 1.06 for onset in STEADY], True, "3.14 Hz where 3.33"),
        (STEADY[:17], False, "17 of the 20"),
        (STEADY[:1], True, "1 of the 20"),
        (STEADY[:5] + STEADY[6:], False, "unsteady"),
        (STEADY[:5] + STEADY[9:], True, None),
    ],
)
def test_the_pulses_seen_are_held_against_those_asked_for(seen_ms, gaps, words):
    departure = by_hand.departure(Train(tuple(STEADY), 2, 2), seen_ms, gaps=gaps)
    assert departure is None if words is None else words in departure


def test_the_lesion_study_runs_by_hand(start_rig):
    rig = start_rig(text=TEXT)
    short = "pace_s=1.5 burst_s=0.2 bursts=1 fibrillation_s=0.1 burn_s=0.6 settle_s=0 check_s=1"
    settings = [word for each in [*short.split(), "max_burns=1"] for word in ("--set", each)]
    rig.json("run", "lesion-study-by-hand", "--yes", *settings)
    assert rig.sim()["rf_off_by"] == "interlock"
    assert sum(event["pulses"] for event in rig.events("train_ended")) == rig.sim()["pulses"]
    assert rig.json("compare", rig.experiment)["ted"]["ratio"] == pytest.approx(1, abs=0.15)


def test_the_operators_slips_are_caught_on_the_sync_channel(start_rig):
    rig = start_rig(text=TEXT)
    rig.sim("fault", name="stimulator-wrong-rate")
    with pytest.raises(InstrumentError, match="4 Hz where 5 Hz"):
        rig.perform(do="pace", rate_hz=5, current_ma=2, duration_s=0.8)
    burn = rig.start_burn()
    rig.sim("stimulator", dials={"rate_hz": 3, "current_ma": 2})
    assert "shows pacing" in finished(burn).stderr
    assert not rig.sim()["rf_on"]
    assert "by hand" in rig.eprig("stop").stderr


def test_the_relay_opens_when_the_guard_is_killed_or_frozen_and_a_weld_is_an_alarm(start_rig):
    rig = start_rig(text=TEXT)
    controller = rig.pids["controller"]
    for sent, alone in ((signal.SIGSTOP, False), (signal.SIGKILL, True)):
        burn, guard = rig.start_burn(), rig.status()["pids"]["guard"]
        if alone:  # so that only the closing of the port can open the relay
            os.kill(controller, signal.SIGSTOP)
        os.kill(guard, sent)
        wait_until(lambda: not rig.sim()["rf_on"])
        assert rig.sim()["rf_off_by"] == "interlock"
        os.kill(controller, signal.SIGCONT)
        assert finished(burn).returncode != 0
        ended = rig.events("rf_ended")[-1]
        assert (ended["energy_j"], ended["delivered_s"], ended["confirmed_off"]) == (
            None,
            None,
            True,
        )
        assert rig.eprig("reset").returncode == 0
    rig.sim("fault", name="rf-welded")
    with pytest.raises(Refused, match="MAY STILL BE ON"):
        rig.perform(do="ablate", power_w=10, duration_s=0.5)
    rig.sim("fault", name="all", clear=True)
