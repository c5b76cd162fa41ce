"""After `eprig stop`, nothing is on or comes on; or else it has not said so."""

import os
import shutil
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from eprig.device import connect
from eprig.device.client.launch import is_running
from eprig.device.client.outputs_file import read_outputs_file
from eprig.device.client.stopping import stop_everything
from eprig.device.controller.outputs import guard_link
from eprig.device.store.experiment import open_experiment
from eprig.hal.errors import EprigError, Refused
from eprig.hal.messages import dial
from eprig.hal.safety.last_resort import switch_off_directly
from eprig.tui.console.link import ControllerLink
from tests.device.controller.inside import BURN, PACE, Attended, switch_on
from tests.device.controller.standing import StandingRig
from tests.support.waiting import wait_until

virtual_time = pytest.mark.virtual_time(tissue=False)
steps = pytest.mark.parametrize("step", [PACE, BURN], ids=["pacing", "RF"])


@pytest.fixture
def rig(tmp_path):
    with closing(StandingRig(tmp_path)) as rig:
        rig.serve()
        yield rig


def has_been_on(rig):
    state = rig.sim()
    return state["pulses"] > 0 or state["rf_on_at"] is not None


def follow_to_end(peer, job):
    while job["state"] not in ("done", "aborted", "failed"):
        request = {"command": "follow", "job": job["id"], "revision": job["revision"]}
        job = peer.call(request | {"wait_s": 0.2, "present": True})
    return job


@virtual_time
@steps
@pytest.mark.parametrize("client", ["released", "not yet accepted", "dated", "wrongly dated"])
@pytest.mark.parametrize("frozen", [["controller"], ["controller", "guard"]], ids=" and ".join)
def test_a_start_that_was_sent_before_a_stop_is_never_carried_out(rig, step, client, frozen):
    start = {"command": "start", "step": step, "yes": True, "present": True}
    if client != "not yet accepted":
        peer = dial(rig.home.controller_socket, 30)
        peer.call({"command": "hello", "name": "old script"})
    rig.signal(signal.SIGSTOP, *frozen)
    if client == "not yet accepted":
        peer = dial(rig.home.controller_socket, 30)
    dates = {"dated": {"sent_at": time.monotonic()}, "wrongly dated": {"sent_at": 1e12}}
    with closing(peer):
        peer.send(start | dates.get(client, {}))
        assert "Every output is off" in rig.eprig("stop").stdout
        rig.signal(signal.SIGCONT, "controller")
        (job,) = wait_until(peer.receive)
        # A frozen guard is killed by the stop, and its successor is tripped.
        ended = job.get("error") or follow_to_end(peer, job)["failure"]
        assert ended["kind"] == ("refused" if "guard" in frozen else "stopped")
    assert not has_been_on(rig)


@virtual_time
@pytest.mark.parametrize("words", ["pace --rate-hz 3 --current-ma 2", "ablate --power-w 10 --yes"])
def test_a_command_typed_at_a_frozen_controller_does_not_outlast_a_stop(rig, words):
    rig.signal(signal.SIGSTOP, "controller")
    command = rig.spawn(*words.split(), "--duration-s", 20)
    time.sleep(0.15)
    rig.json("stop")
    rig.signal(signal.SIGCONT, "controller")
    assert command.wait(30) == 1
    assert not has_been_on(rig)


@virtual_time
def test_nor_does_a_consoles_start_that_waited_behind_its_poll(rig):
    console = ControllerLink(rig.home)
    with closing(console), ThreadPoolExecutor(2) as pool:
        console.poll()
        rig.signal(signal.SIGSTOP, "controller")
        pool.submit(console.poll)
        time.sleep(0.01)
        start = pool.submit(console.own, "start", step=PACE)
        time.sleep(0.01)
        rig.json("stop")
        rig.signal(signal.SIGCONT, "controller")
        start.result()
        time.sleep(2)
        assert not has_been_on(rig)


@virtual_time
def test_nor_does_the_start_of_a_released_client_that_was_waiting_for_an_earlier_reply(rig):
    rig.signal(signal.SIGSTOP, "controller")
    with closing(dial(rig.home.controller_socket, 30)) as peer:
        peer.send({"command": "hello", "name": "old script"})
        time.sleep(0.5)
        rig.json("stop")
        rig.signal(signal.SIGCONT, "controller")
        peer.await_reply()
        start = {"command": "start", "step": PACE | {"duration_s": 1}}
        assert follow_to_end(peer, peer.call(start))["state"] == "aborted"
        assert not has_been_on(rig)
        time.sleep(1.1)
        assert follow_to_end(peer, peer.call(start))["state"] == "done"


@virtual_time
@pytest.mark.parametrize("fault", ["stimulator-deaf", "stimulator-unplug"])
@pytest.mark.parametrize("guard_frozen", [False, True])
def test_an_abort_does_not_say_that_an_output_is_off_unless_it_is(rig, fault, guard_frozen):
    step = '{do = "pace", rate_hz = 2, current_ma = 2, duration_s = 60}'
    (rig.folder / "long.toml").write_text(f"steps = [{step}]")
    rig.spawn("run", "long.toml")
    wait_until(rig.is_on)
    if guard_frozen:
        rig.signal(signal.SIGSTOP, "guard")
    rig.sim("fault", name=fault)
    done = rig.eprig("abort")
    assert (bool(done.returncode), done.stdout) == (True, "")


@virtual_time
def test_a_script_that_leaves_is_told_if_its_output_may_still_be_on(rig):
    script = connect(rig.home.folder)
    script.start("pace", rate_hz=2, current_ma=2, duration_s=60)
    rig.sim("fault", name="stimulator-deaf")
    with pytest.raises(EprigError, match="MAY STILL BE ON"):
        script.close()


@virtual_time
@pytest.mark.parametrize("connected", ["before the stop", "after it"])
def test_a_client_that_sends_no_time_can_start_after_a_stop(rig, connected):
    with closing(dial(rig.home.controller_socket, 30)) as early:
        early.call({"command": "hello", "name": "old script"})
        rig.json("stop")
        rig.status()
        with closing(dial(rig.home.controller_socket, 30)) as late:
            peer = early if connected == "before the stop" else late
            job = peer.call({"command": "start", "step": PACE | {"duration_s": 1}})
            assert follow_to_end(peer, job)["state"] == "done"


@virtual_time
def test_a_script_can_start_the_moment_that_it_has_stopped(rig):
    rig.signal(signal.SIGSTOP, "controller")  # so it hears of the stop only with the start
    stop_everything(rig.home, "a script")
    time.sleep(0.01)
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(rig.link.call, "start", step=PACE)
        time.sleep(0.01)
        rig.signal(signal.SIGCONT, "controller")
        job.result()
    wait_until(rig.is_on)


@virtual_time
@pytest.mark.parametrize("second_rig", [(), ("--sim",)], ids=["the same rig", "another"])
def test_a_failed_start_does_not_forget_an_output_that_may_be_on(rig, second_rig):
    switch_on(rig, PACE)
    rig.sim("fault", name="stimulator-unplug")
    assert "MAY STILL BE ON" in rig.eprig("shutdown").stderr
    failed = rig.eprig("serve", "--detach", *second_rig or ("--rig", rig.rig_file))
    assert (failed.returncode, "MAY STILL BE ON" in failed.stderr) == (1, True)
    assert "MAY STILL BE ON" in rig.eprig("stop").stderr
    rig.sim("fault", name="stimulator-unplug", clear=True)
    assert rig.is_on()
    assert rig.json("stop")["stopped"]
    assert not rig.is_on()


@virtual_time
def test_the_first_stop_after_a_cable_is_back_reaches_its_output(rig):
    switch_on(rig, PACE)
    rig.sim("fault", name="stimulator-unplug")
    assert "MAY STILL BE ON" in rig.eprig("stop").stderr
    rig.sim("fault", name="stimulator-unplug", clear=True)
    assert rig.json("stop")["unreachable"] == []
    assert not rig.is_on()


@virtual_time
def test_the_status_does_not_repeat_what_a_frozen_guard_last_said(rig):
    wait_until(lambda: rig.status()["readings"]["power_w"] == 0)
    rig.signal(signal.SIGSTOP, "guard")
    time.sleep(1)
    status = rig.status()
    assert "guard has not reported" in status["failures"]["rf"]
    assert status["readings"]["power_w"] is None
    rig.sim("fault", name="rf-turns-on")
    time.sleep(1)
    rig.signal(signal.SIGCONT, "guard")
    while rig.is_on():  # nor its old readings, once it is heard again
        assert rig.status()["failures"]["rf"] or not rig.is_on()
        time.sleep(0.01)
    wait_until(lambda: not rig.status()["failures"]["rf"])


@virtual_time
def test_a_start_ends_the_train_that_a_crash_left_running(rig):
    switch_on(rig, PACE)
    rig.kill("guard", "controller")
    assert rig.is_on()
    assert "have now confirmed a stop" in rig.serve()
    assert not rig.is_on()


SPOILERS = {
    "deleted": shutil.rmtree,
    "emptied": lambda folder: [path.unlink() for path in folder.iterdir()],
    "a file": lambda folder: (shutil.rmtree(folder), folder.write_text("")),
    "renamed": lambda folder: folder.rename(folder.with_name("elsewhere")),
}


@virtual_time
@steps
@pytest.mark.parametrize("how", SPOILERS)
def test_a_guard_that_cannot_be_reached_ends_its_outputs(rig, step, how):
    operator = rig.connect()
    attended = switch_on(rig, step)
    SPOILERS[how](rig.home.folder)
    stop = rig.eprig("stop")
    assert (stop.returncode, "MAY STILL BE ON" in stop.stderr) == (1, True)
    assert "cannot reach the guard" in attended.failure()
    assert not rig.is_on()
    operator.call("reset")
    job = operator.call("start", step=step, yes=True, present=True)
    assert "cannot reach the guard" in operator.follow(job, lambda _: None)["failure"]["message"]


@virtual_time
def test_a_socket_that_its_owner_may_not_use_counts_as_gone(rig):
    attended = switch_on(rig, BURN)
    rig.home.guard_socket.chmod(0)
    assert "cannot reach the guard" in attended.failure()


@virtual_time
def test_a_stop_in_another_home_claims_nothing_and_names_the_right_one(rig):
    switch_on(rig, BURN)
    stop = rig.eprig("stop", home=rig.sim_home)
    assert (stop.returncode, stop.stdout) == (1, "")
    assert "cannot tell whether an output is on" in stop.stderr
    assert str(rig.home.folder) in stop.stderr


def test_stops_at_the_ports_take_turns_and_so_all_confirm(rig):
    """Side by side, they read each other's replies, and a third of them raised the alarm."""
    instruments = read_outputs_file(rig.home).instruments
    rig.kill("guard", "controller")
    with ThreadPoolExecutor(2) as pool:
        for _ in range(15):
            assert list(pool.map(switch_off_directly, [instruments] * 2)) == [{}, {}]


@virtual_time
@pytest.mark.parametrize("delay_s", [0.0, 0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3])
def test_a_stop_is_confirmed_at_any_moment_of_a_guards_replacement(rig, delay_s):
    switch_on(rig, BURN)
    rig.signal(signal.SIGKILL, "guard")
    time.sleep(delay_s)
    assert stop_everything(rig.home, "a test")["stopped"]
    assert not rig.is_on()
    wait_until(lambda: rig.status()["readings"]["pedal_down"] is not None)
    assert rig.status()["alarm"] is None


def end_both(rig, order, apart_s):
    attended = switch_on(rig, BURN)
    for process in order:
        rig.signal(signal.SIGTERM, process)
        time.sleep(apart_s)
    rig.await_end()
    assert attended.over or attended.end()
    assert not rig.is_on()
    assert not rig.home.outputs.exists()
    assert [event["confirmed_off"] for event in rig.events("rf_ended")] == [True]
    assert len(rig.events("controller_ended")) == 1


@virtual_time
@pytest.mark.parametrize("apart_s", [0, 0.005, 0.02, 0.05, 0.1, 0.2])
def test_sigterm_to_guard_and_controller_ends_both_in_order(rig, apart_s):
    end_both(rig, ("guard", "controller"), apart_s)


def test_a_power_off_ends_real_processes_in_order(rig):
    end_both(rig, ("controller", "guard"), 0)


def test_a_guard_that_keeps_dying_is_not_started_for_ever(start_inside, monkeypatch):
    rig = start_inside()
    attended = switch_on(rig, PACE)
    started = []
    popen = guard_link.subprocess.Popen

    def broken_guard(_, **options):
        started.append(popen([sys.executable, "-c", "raise SystemExit(1)"], **options))
        return started[-1]

    monkeypatch.setattr(guard_link.subprocess, "Popen", broken_guard)
    os.kill(rig.status()["pids"]["guard"], signal.SIGKILL)
    wait_until(lambda: rig.status()["trip"] == "guard_abandoned")
    assert "tripped" in attended.failure()
    assert len(started) == guard_link.MOST_REPLACEMENTS
    assert not any(is_running(process.pid) for process in started)
    assert rig.link.call("stop")["alarm"] is None
    assert not rig.sim()["stimulating"]
    with pytest.raises(Refused, match="keeps dying"):
        rig.link.call("reset")


@virtual_time
@pytest.mark.parametrize("rate_hz", [1, 3.333, 5])
@pytest.mark.parametrize("fault", ["stimulator-dead-output", "stimulator-deaf"])
def test_a_stimulator_that_dies_in_a_train_is_reported_within_three_pulses(rig, rate_hz, fault):
    attended = Attended(rig, PACE | {"rate_hz": rate_hz})
    wait_until(lambda: rig.sim()["pulses"] >= 4)
    died_at = rig.sim("fault", name=fault)["at"]

    def warnings():
        return [e for e in rig.link.call("events")["events"] if e.get("cause") == "pulse_count"]

    (warning,) = wait_until(warnings)
    assert time.monotonic() - died_at < 3 / rate_hz  # on the virtual clock
    assert "has fallen silent" in warning["message"]
    assert attended.end()["failure"]


@virtual_time
def test_lost_samples_are_not_taken_for_a_dead_stimulator(rig):
    attended = Attended(rig, PACE | {"rate_hz": 5, "duration_s": 5})
    wait_until(lambda: rig.sim()["pulses"] >= 4)
    rig.sim("fault", name="daq-unplug")
    time.sleep(0.45)
    rig.sim("fault", name="daq-unplug", clear=True)
    assert attended.end()["state"] == "done"


@virtual_time
def test_the_emulators_outlive_controllers_and_mark_their_data_as_simulated(rig):
    assert rig.status()["simulated"]
    rig.json("pace", "--rate-hz", 4, "--current-ma", 2, "--duration-s", 1)
    rig.json("shutdown")
    assert open_experiment(rig.experiment).simulated
    assert rig.eprig("shutdown", home=rig.sim_home).returncode == 1
    assert "sim start" in rig.eprig("serve", "--sim", "--detach", home=rig.sim_home).stderr
    refused = rig.eprig("sim", "start", "--out", "rig.toml")
    assert (refused.returncode, "never overwrites" in refused.stderr) == (2, True)
    state = rig.json("sim", "state", home=rig.sim_home)
    assert state["pulses"] == 4
    rig.json("sim", "stop", home=rig.sim_home)
    assert not is_running(state["pid"])
