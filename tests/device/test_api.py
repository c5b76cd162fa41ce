"""The Python API, against real processes."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import eprig.device
from eprig.analysis import stimulus_delay
from eprig.device import EprigError, InputError, Refused, connect, open_experiment, simulate
from eprig.device.client.launch import is_running
from tests.support.waiting import wait_until

pytestmark = pytest.mark.virtual_time

LONG_TRAIN = {"rate_hz": 3.333, "current_ma": 2, "duration_s": 100}
SCRIPT = """
import os, sys, time
from eprig.device import connect
rig = connect(yes=True)
if os.fork() == 0:
    sys.stdin.read()
    os._exit(0)
rig.start("pace", rate_hz=3, current_ma=2, duration_s=100)
time.sleep(100)
"""


def test_every_public_name_exists():
    assert all(getattr(eprig.device, name) for name in eprig.device.__all__)
    assert not hasattr(eprig.device, "missing")


def test_one_call_gives_a_rig_that_records_paces_burns_and_ends(tmp_path):
    with simulate(seed=np.int64(3), data=tmp_path) as rig:
        with pytest.raises(InputError, match="put `weight_g` in quotes"):
            rig.subject(weight_g=12.5)
        assert rig.subject(species="rabbit") == {"species": "rabbit"}
        paced = rig.pace(np.float32(3.25), np.int64(2), 2, label="{odd} label")
        samples, metrics = rig.samples(3), rig.metrics()
        far_s = wait_until(lambda: rig.activations(60)["far"].tolist())
        burn = rig.ablate(20, 0.5)
        recorded = rig.record(0.2)
        rig.note("done")
        pids = rig.status()["pids"].values()
        with pytest.raises(Refused, match="limit of 50 W"):
            rig.ablate(60, 1)
        for bad in (float("nan"), "2", None, object()):
            with pytest.raises(InputError):
                rig.pace(3, bad, 1)
    assert not any(map(is_running, pids))
    with pytest.raises(EprigError, match="closed"):
        rig.note("late")

    own = stimulus_delay(samples["far"], samples.stimuli, samples.rate_hz)
    assert own.median_ms == pytest.approx(paced.ted_ms, abs=0.3)
    assert np.median(metrics.beat_delays_ms) == pytest.approx(paced.ted_ms, abs=1)
    assert np.abs(np.subtract.outer(far_s, metrics.beat_times_s) - paced.ted_ms / 1000).min() < 0.01
    assert burn.delivered_s >= 0.5
    assert recorded.samples == 1000

    experiment = open_experiment(rig.experiment)
    first = experiment.recordings[0]
    assert (first.label, first.path) == ("{odd} label", paced.path)
    assert [event["text"] for event in experiment.events if event["kind"] == "note"] == ["done"]
    offset = round(samples.start_s * samples.rate_hz) - first.first_sample
    stored = first.open().read()[max(offset, 0) :][:1000]
    np.testing.assert_allclose(samples.values[max(-offset, 0) :][:1000], stored, rtol=1e-6)


def test_a_script_s_outputs_end_with_its_block_its_exception_and_its_ctrl_c(rig):
    with connect(rig.home.folder) as script:
        assert script.start("pace", **LONG_TRAIN).running
        wait_until(lambda: script.metrics().ted_ms)
    assert not rig.sim()["stimulating"]

    def fail_in_mid_burn():
        with connect(rig.home.folder, yes=True) as script:
            script.start("ablate", power_w=20, duration_s=60)
            assert rig.sim()["rf_on"]
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        fail_in_mid_burn()
    assert not rig.sim()["rf_on"]

    def press_ctrl_c():
        wait_until(lambda: rig.sim()["stimulating"])
        os.kill(os.getpid(), signal.SIGINT)

    with connect(rig.home.folder) as script:
        threading.Thread(target=press_ctrl_c).start()
        with pytest.raises(KeyboardInterrupt):
            script.pace(**LONG_TRAIN)
        assert not rig.sim()["stimulating"]
        assert script.record(0.1).samples == 500


def test_closing_leaves_other_clients_outputs_alone(rig):
    with connect(rig.home.folder) as owner:
        train = owner.start("pace", **LONG_TRAIN)
        with connect(rig.home.folder) as other, pytest.raises(Refused, match="commanding"):
            other.pace(3, 2, 1)
        assert rig.sim()["stimulating"]
        train.abort()
        assert not train.running
        assert not rig.sim()["stimulating"]


@pytest.mark.real_time
def test_a_killed_script_s_train_ends_even_if_it_left_a_worker(rig):
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT], env=rig.env, stdin=subprocess.PIPE
    ) as script:
        try:
            wait_until(lambda: rig.sim()["stimulating"])
        finally:
            script.kill()
        wait_until(lambda: not rig.sim()["stimulating"])
    assert "left" in wait_until(lambda: rig.events("train_ended"))[0]["message"]


def test_rf_ends_when_a_script_stops_calling(rig):
    with connect(rig.home.folder, yes=True) as script:
        burn = script.start("ablate", power_w=20, duration_s=60)
        wait_until(lambda: not rig.sim()["rf_on"])
        with pytest.raises(Refused, match="stopped responding"):
            burn.wait()


def test_questions_go_to_the_script_s_function_which_may_take_its_time(rig):
    asked = []

    def confirm(question):
        asked.append(question)
        since_s = rig.status()["time_s"]
        wait_until(lambda: len(asked) == 1 or rig.status()["time_s"] > since_s + 2)
        return len(asked) > 1

    with connect(rig.home.folder, confirm=confirm) as script:
        with pytest.raises(Refused, match="not confirmed"):
            script.ablate(20, 0.5)
        assert rig.sim()["rf_on_at"] is None
        assert script.ablate(20, 0.5).energy_j > 0
    assert asked == 2 * ["Ablate at 20 W for 0.5 s?"]
