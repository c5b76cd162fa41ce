"""Signals to the controller, its death, and a second one."""

import json
import os
import random
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from eprig.device.client.connection import ControllerLost
from eprig.device.client.launch import Options, is_running, start_controller
from eprig.device.files import open_recording
from eprig.device.rig.rig_file import SIMULATED_RIG
from eprig.device.store.experiment import open_experiment
from tests.device.controller.inside import (
    BURN,
    RATE_HZ,
    start_recording,
    still_recording,
    switch_on,
)
from tests.support import rig as support
from tests.support.waiting import wait_until

pytestmark = pytest.mark.virtual_time


@pytest.fixture
def foreground(start_rig, monkeypatch, tmp_path):
    def serve(home, options):
        process = subprocess.Popen(
            [support.EPRIG, "serve", "--sim", "--json", "--data", options.folder],
            env=os.environ | {"EPRIG_HOME": str(home.folder)},
            stdout=subprocess.PIPE,
        )
        with process.stdout:  # as when its terminal has gone
            while process.stdout.readline().rstrip()[-1:] not in (b"}", b""):
                pass
        return process, {}

    monkeypatch.setattr(support, "start_controller", serve)
    return start_rig()


@pytest.mark.real_time
@pytest.mark.parametrize(
    ("kind", "number"), [("foreground", signal.SIGINT), ("rig", signal.SIGTERM)]
)
def test_a_hang_up_stops_outputs_and_two_signals_close_the_files(request, kind, number):
    rig = request.getfixturevalue(kind)
    path, burn = start_recording(rig), switch_on(rig, BURN)
    # Linux may hand a signal to any thread, and prefers the one that it is addressed to.
    threads = sorted(int(task.name) for task in Path(f"/proc/{rig.process.pid}/task").iterdir())
    os.kill(next(thread for thread in threads if thread != rig.process.pid), signal.SIGHUP)
    assert "the loss of the controller's terminal" in burn.failure()
    assert not rig.sim()["rf_on"]
    assert still_recording(rig, path)

    burn = switch_on(rig, BURN)
    for pause_s in (0.05, 0):
        rig.process.send_signal(number)
        time.sleep(pause_s)
    assert number.name in burn.failure()
    assert rig.process.wait(60) == 0
    assert not any(map(is_running, rig.pids.values()))
    events = rig.stored().events
    assert [each["confirmed_off"] for each in events if each["kind"] == "rf_ended"] == [True] * 2
    assert sum(each["kind"] == "recording_ended" for each in events) == 3
    assert not rig.home.outputs.exists()


def test_a_kill_costs_at_most_the_last_second_and_a_restart_resumes_nothing(rig):
    # Each record syncs in its own rhythm, so one kill meets each at another moment of it.
    rng, burn = random.Random(5), switch_on(rig, BURN)
    for _ in range(6):
        start_recording(rig)
        time.sleep(rng.uniform(0, 0.2))
    wait_until(lambda: all(each["elapsed_s"] > 1.2 for each in rig.status()["recordings"]))
    last = rig.status()
    rig.process.kill()
    with pytest.raises(ControllerLost, match="has gone"):
        burn.end()
    wait_until(lambda: not rig.sim()["rf_on"])
    assert len(rig.stored().recordings) == len(last["recordings"]) == 7
    for each in last["recordings"]:
        values = open_recording(each["path"]).read()
        assert len(values) >= max(each["synced_samples"], (each["elapsed_s"] - 1) * RATE_HZ)
        assert not np.isnan(values).any()

    options = Options(simulated=True, folder=str(rig.folder / "second"))
    rig.process.wait()
    assert "did not end cleanly" in rig.eprig("status").stderr
    rig.process, _ = start_controller(rig.home, options)
    rig.link = rig.connect()
    status = rig.status()
    assert (status["state"], status["jobs"], status["recordings"]) == ("safe", [], [])
    assert rig.sim()["rf_on_at"] is None
    assert "armed" not in [event["kind"] for event in open_experiment(options.folder).events]


def test_a_second_controller_is_refused_and_the_first_loses_nothing(rig):
    path, burn = start_recording(rig), switch_on(rig, BURN)
    same_home = rig.eprig("serve", "--sim", "--detach")
    assert (same_home.returncode, "already running" in same_home.stderr) == (1, True)

    ports = rig.home.simulator_ports
    text = SIMULATED_RIG.read_text().replace('usb_id = "0683"', f'port = "{ports}/daq"')
    text = text.replace('usb_id = "2341:003e"', f'port = "{ports}/stimulator"')
    tables = json.loads(rig.home.outputs.read_text())
    for kind, old in {"rf": "rf-generator", "thermometer": "thermometer", "pedal": "pedal"}.items():
        text = text.replace(f"/dev/serial/by-id/{old}", tables[kind]["port"])
    (rig.folder / "same.toml").write_text(text)
    rig.env = rig.env | {"EPRIG_HOME": str(rig.folder / "other")}
    same_ports = rig.eprig("serve", "--rig", "same.toml", "--detach")
    assert (same_ports.returncode, same_ports.stderr.count("it is in use")) == (1, 5)

    assert not burn.over, burn.failure()
    assert still_recording(rig, path)
    assert (rig.sim()["rf_on"], rig.status()["lost_samples"]) == (True, 0)
