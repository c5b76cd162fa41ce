"""Who may command an output, and what ends one."""

import signal
import threading
import time
from datetime import datetime, timedelta

import pytest

from eprig.device.controller.acquisition import journal
from eprig.device.controller.jobs.job import Job
from eprig.hal.errors import Refused
from tests.device.controller.inside import (
    BURN,
    PACE,
    Attended,
    let_pass,
    refusal,
    start_recording,
    still_recording,
    switch_on,
)
from tests.support.rig import finished
from tests.support.waiting import wait_until

pytestmark = pytest.mark.virtual_time(tissue=False)


def test_one_client_commands_and_any_can_stop(inside):
    path = start_recording(inside)
    for step, key in ((BURN, "rf_on"), (PACE, "stimulating")):
        first, other = switch_on(inside, step, "first"), inside.connect("other")
        for wish in (BURN, PACE):
            with pytest.raises(Refused, match=r"first .* is commanding"):
                other.call("start", step=wish, yes=True, present=True)
        with pytest.raises(Refused, match="is attending"):
            other.call("attach", job=first.job["id"])
        assert inside.sim()[key]
        other.call("stop")
        assert not inside.sim()[key]
        assert "Stopped by other" in first.failure()
    assert still_recording(inside, path)


@pytest.mark.parametrize("allowed", [False, True])
def test_no_pacing_during_rf_unless_the_rig_allows_it(start_inside, allowed):
    rig = start_inside(f"[limits.pacing]\nduring_rf = {str(allowed).lower()}\n")
    link = switch_on(rig, BURN).link
    job = link.call("start", step=PACE | {"duration_s": 0.5}, yes=True, present=True)
    failure = link.follow(job, lambda _: None)["failure"]
    assert (rig.sim()["pulses"] > 0) == allowed
    assert allowed or "pacing and RF together" in failure["message"]
    assert rig.sim()["rf_on"]


def test_rf_ends_when_its_client_is_killed_or_frozen(inside):
    path = start_recording(inside)
    for number in (signal.SIGKILL, signal.SIGTERM, signal.SIGHUP, signal.SIGSTOP):
        client = inside.start_burn(80, 10)
        client.send_signal(number)
        wait_until(lambda: not inside.sim()["rf_on"])
        wait_until(lambda: len(inside.status()["jobs"]) == 1)
        assert inside.events("rf_ended")[-1]["outcome"] == "operator_gone"
    client.send_signal(signal.SIGCONT)
    assert "left or stopped responding" in finished(client).stderr
    assert len(inside.events("rf_started")) == 4
    assert still_recording(inside, path)


def test_unattended_rf_outlives_its_client_and_a_train_does_not(start_inside):
    rig = start_inside("unattended = true\n")
    rig.start_burn(80, 10).kill()
    wait_until(lambda: not rig.status()["jobs"][0]["attended"])
    let_pass(rig, 0.5)
    assert rig.sim()["rf_on"]
    rig.link.call("stop")
    wait_until(lambda: not rig.status()["jobs"])

    client = rig.spawn("pace", "--rate-hz", 3, "--current-ma", 2, "--duration-s", 80)
    wait_until(lambda: rig.sim()["stimulating"])
    client.kill()
    wait_until(lambda: not rig.sim()["stimulating"])


def test_two_interrupts_end_a_burn_and_the_next_one_starts(inside):
    for apart_s in (0, 0.02, 0.2):
        client = inside.start_burn(80, 10)
        client.send_signal(signal.SIGINT)
        time.sleep(apart_s)
        client.send_signal(signal.SIGINT)
        done = finished(client)
        assert done.returncode == 1, done.stderr
        assert not inside.sim()["rf_on"]
        assert inside.status()["state"] == "safe"


def test_nothing_resumes_after_a_trip_a_reconnect_and_a_reset(inside):
    burn = switch_on(inside, BURN)
    inside.sim("fault", name="thermometer-unplug")
    assert "tripped" in burn.failure()
    inside.sim("fault", name="all", clear=True)
    wait_until(lambda: not any(inside.status()["failures"].values()))
    with pytest.raises(Refused, match="tripped"):
        Attended(inside, BURN)
    inside.link.call("reset")
    let_pass(inside, 0.5)
    status = inside.status()
    assert (status["state"], status["jobs"], inside.sim()["rf_on"]) == ("safe", [], False)
    assert len(inside.events("armed")) == 1


def test_an_abort_does_not_hide_an_unconfirmed_stop(inside):
    burn = switch_on(inside, BURN)
    inside.sim("fault", name="rf-stuck-on")
    inside.link.call("abort", job=burn.job["id"])
    assert "OUTPUT MAY STILL BE ON" in burn.failure()
    assert "emergency stop" in burn.end()["failure"]["remedy"]
    inside.sim("fault", name="all", clear=True)


def test_a_stimulator_that_emits_nothing_is_caught_during_the_train(inside):
    inside.sim("fault", name="stimulator-dead-output")
    assert "shows 0 of the train's 267 pulses" in Attended(inside, PACE).failure()
    assert inside.events("train_ended")[0]["outcome"] == "cancelled"


def test_a_stalled_step_ends_its_output(inside, monkeypatch):
    burn, thaw, wait = switch_on(inside, BURN), threading.Event(), Job.interrupted
    monkeypatch.setattr(Job, "interrupted", lambda job: thaw.wait() and wait(job))
    try:
        assert wait_until(lambda: inside.status()["trip"]) == "step_stalled"
        assert not inside.sim()["rf_on"]
    finally:
        thaw.set()
    assert "stopped running" in burn.failure()


def test_stalled_acquisition_ends_an_output_and_refuses_the_next(inside, monkeypatch):
    burn, thaw, ring = (
        switch_on(inside, BURN),
        threading.Event(),
        inside.controller.acquisition.ring,
    )
    append = ring.append
    monkeypatch.setattr(ring, "append", lambda counts: thaw.wait() and append(counts))
    try:
        assert "No samples came" in burn.failure()
        assert (inside.status()["trip"], inside.sim()["rf_on"]) == ("acquisition_stalled", False)
        inside.link.call("reset")
        assert "No samples are coming" in inside.status()["failures"]["daq"]
        assert "No samples are coming" in refusal(inside, PACE)
        assert inside.sim()["pulses"] == 0
    finally:
        thaw.set()


def test_a_dead_thread_trips_and_no_reset_forgives_it(inside):
    burn = switch_on(inside, BURN)
    threading.Thread(target=lambda: 1 / 0).start()
    assert "ZeroDivisionError" in burn.failure()
    assert (inside.status()["trip"], inside.sim()["rf_on"]) == ("controller_fault", False)
    inside.link.call("reset")
    assert "A part of the controller failed" in refusal(inside, PACE)
    assert any("controller failed" in text for text in inside.status()["warnings"])


def test_a_step_in_the_wall_clock_changes_only_the_utc_of_events(inside, monkeypatch):
    burn, real = switch_on(inside, BURN), time.time
    for step_s in (86_400, -86_400):

        class Stepped(datetime):
            @classmethod
            def now(cls, tz=None, step_s=step_s):
                return datetime.now(tz) + timedelta(seconds=step_s)

        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda step_s=step_s: real() + step_s)
            patch.setattr(journal, "datetime", Stepped)
            let_pass(inside, 0.5)
            inside.link.call("note", text="now")
    assert not burn.over
    assert (inside.sim()["rf_on"], inside.status()["lost_samples"]) == (True, 0)
    ahead, behind = inside.events("note")
    assert behind["utc"] < ahead["utc"]
    assert ahead["sample"] < behind["sample"]
    assert behind["time_s"] < 3600
