"""The commands that operate a rig, as a user runs them, against real processes."""

import json
import os
import signal
import stat
import subprocess

import numpy as np
import pytest

from eprig.device.client.launch import is_running
from eprig.device.files import open_recording
from eprig.device.rig.rig_file import SIMULATED_RIG
from tests.support.json_keys import require_listed
from tests.support.rig import EPRIG, finished
from tests.support.waiting import wait_until
from tests.support.wfdb_package import wfdb

pytestmark = pytest.mark.virtual_time

PACE = ("pace", "--rate-hz", 3.333, "--current-ma", 2, "--duration-s", 2)


@pytest.fixture
def eprig(tmp_path):
    def run(*words):
        environment = os.environ | {"EPRIG_HOME": str(tmp_path / "home")}
        done = subprocess.run(
            [EPRIG, *map(str, words)],
            env=environment,
            cwd=tmp_path,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert "Traceback" not in done.stderr, done.stderr
        return done

    yield run
    run("shutdown")


def test_serve_detaches_and_shutdown_leaves_no_process(eprig, tmp_path):
    assert eprig("serve", "--sim", "--detach", "--data", "hearts").returncode == 0
    status = json.loads(eprig("status", "--json").stdout)
    assert (status["state"], status["trip"], status["simulated"]) == ("safe", None, True)
    require_listed("status", status)
    assert len(set(status["pids"].values())) == 3
    assert all(map(is_running, status["pids"].values()))
    assert stat.S_IMODE((tmp_path / "home/controller.sock").stat().st_mode) == 0o600
    assert "SIMULATED" in eprig("status").stdout

    assert eprig("shutdown").returncode == 0
    assert not any(map(is_running, status["pids"].values()))
    assert len(list(tmp_path.glob("hearts/*/experiment.json"))) == 1


@pytest.mark.parametrize(
    "words",
    [["status"], ["stop"], ["reset"], ["shutdown"], ["record", "--duration-s", 1], ["run", "demo"]],
)
def test_with_no_controller_a_command_says_so(eprig, words):
    done = eprig(*words)
    assert done.returncode == 1
    assert "No controller is running" in done.stderr


def test_a_bad_rig_file_is_refused_with_its_line(eprig, tmp_path):
    (tmp_path / "rig.toml").write_text(SIMULATED_RIG.read_text().replace("rate_hz", "rate_hs"))
    done = eprig("serve", "--rig", "rig.toml", "--detach")
    assert done.returncode == 2
    assert "rig.toml:4: Unknown key `rate_hs`. Did you mean `rate_hz`?" in done.stderr
    assert eprig("serve", "--rig", "absent.toml").returncode == 2


def test_every_missing_instrument_is_reported_at_once(eprig, tmp_path):
    text = SIMULATED_RIG.read_text().replace("/dev/serial/by-id", str(tmp_path))
    for usb_id in ('"0683"', '"2341:003e"'):
        text = text.replace(f"usb_id = {usb_id}", f'port = "{tmp_path}/absent"')
    (tmp_path / "rig.toml").write_text(text)
    done = eprig("serve", "--rig", "rig.toml", "--detach")
    assert done.returncode == 1
    assert done.stderr.count("Cannot open the") == 5
    assert not (tmp_path / "experiments").exists()


def test_a_recording_is_shown_while_it_runs_and_wfdb_reads_the_same_values(rig):
    child = rig.spawn("record", "--duration-s", 1.5, "--label", "base line", "--json")
    shown = wait_until(lambda: rig.status()["recording"])
    result = json.loads(finished(child).stdout)
    require_listed("record", result)
    path = result["path"]
    assert path == shown
    assert rig.status()["recording"] is None

    theirs = wfdb.rdrecord(path.removesuffix(".hea"))
    assert (theirs.sig_len, theirs.fs) == (7500, 5000)
    assert theirs.sig_name == ["near", "far", "ecg", "sync"]
    np.testing.assert_allclose(theirs.p_signal, open_recording(path).read())
    assert np.ptp(theirs.p_signal[:, 1]) > 0.5


def test_live_and_offline_ted_agree(rig):
    result = rig.json(*PACE)
    require_listed("pace", result)
    offline = rig.json("analyze", "ted", result["path"], "--channel", "far", "--stimulus", "sync")
    assert result["pulses_seen"] == len(offline["beats"]) == rig.sim()["pulses"] == 7
    assert result["ted_ms"] == pytest.approx(offline["median_ms"], abs=0.2)
    wait_until(lambda: len(rig.link.call("metrics")["beats"]) == 7)
    live = [beat["delay_ms"] for beat in rig.link.call("metrics")["beats"]]
    assert live[2:] == pytest.approx([beat["delay_ms"] for beat in offline["beats"][2:]], abs=0.5)


def test_pacing_below_threshold_gives_no_ted(rig):
    result = rig.json("pace", "--rate-hz", 3.333, "--current-ma", 0.1, "--duration-s", 2)
    assert result["ted_ms"] is None
    assert result["reason"]
    assert rig.status()["metrics"]["ted_ms"] is None


def test_a_burn_needs_a_yes_and_is_logged(rig):
    burn = ("ablate", "--power-w", 20, "--duration-s", 1)
    assert rig.eprig(*burn).returncode == 3
    assert rig.eprig(*burn, typed="no\n").returncode == 3
    assert rig.sim()["rf_on_at"] is None

    done = rig.eprig(*burn, "--json", typed="what?\nyes\n")
    require_listed("ablate", result := json.loads(done.stdout))
    assert result["energy_j"] == pytest.approx(20, rel=0.25)
    assert (rig.sim()["rf_on"], rig.sim()["rf_off_by"]) == (False, "command")
    assert rig.events("armed")[-1]["by"].startswith("eprig ablate")
    assert rig.events("rf_reading")[-1]["power_w"] == 20
    assert rig.events("rf_ended")[0]["outcome"] == "done"


def test_settings_are_refused_not_clamped(rig):
    over = rig.eprig("ablate", "--power-w", 51, "--duration-s", 1, "--yes")
    assert (over.returncode, "limit of 50 W" in over.stderr) == (3, True)
    assert rig.eprig("pace", "--rate-hz", 2, "--current-ma", 11, "--duration-s", 1).returncode == 3
    assert rig.eprig("pace", "--rate-hz", 20, "--current-ma", 1, "--duration-s", 1).returncode == 3
    for bad in ("0", "-5", "nan", "much"):
        assert rig.eprig("ablate", "--power-w", bad, "--duration-s", 1, "--yes").returncode == 2
    state = rig.sim()
    assert (state["rf_on_at"], state["pulses"]) == (None, 0)


def test_yes_counts_only_where_the_rig_file_allows_it(start_rig):
    rig = start_rig(text=SIMULATED_RIG.read_text().replace("allow_yes = true", "allow_yes = false"))
    done = rig.eprig("ablate", "--power-w", 20, "--duration-s", 1, "--yes")
    assert (done.returncode, "allow_yes" in done.stderr) == (3, True)
    piped = rig.eprig("ablate", "--power-w", 20, "--duration-s", 1, typed="yes\n")
    assert (piped.returncode, "no terminal" in piped.stderr) == (3, True)
    wait_until(lambda: rig.status()["state"] == "safe" and not rig.status()["jobs"])
    assert rig.sim()["rf_on_at"] is None

    keyboard, terminal = os.openpty()
    with os.fdopen(keyboard, "wb", 0) as keys, os.fdopen(terminal, "rb", 0) as stdin:
        burn = rig.spawn("ablate", "--power-w", 20, "--duration-s", 0.5, stdin=stdin)
        assert any("Type yes or no" in line for line in burn.stderr)
        keys.write(b"yes\n")
        assert finished(burn).returncode == 0
    assert rig.sim()["rf_on_at"]


def test_stop_ends_a_burn_and_no_recording(rig):
    recording = rig.spawn("record", "--duration-s", 100)
    path = wait_until(lambda: rig.status()["recording"])
    burn = rig.start_burn()
    assert rig.eprig("stop").returncode == 0
    assert not rig.sim()["rf_on"]
    assert "Stopped by eprig stop" in finished(burn).stderr
    status = rig.status()
    assert status["state"] == "safe"
    assert path in [each["path"] for each in status["recordings"]]

    recording.send_signal(signal.SIGINT)
    assert path in finished(recording).stdout
    assert 0 < open_recording(path).duration_s < 100


def test_a_trip_latches_until_its_cause_is_gone_and_it_is_reset(rig):
    burn = rig.start_burn()
    rig.sim("fault", name="emergency-stop")
    assert finished(burn).returncode == 3
    assert rig.json("status")["trip"] in ("emergency_stop", "rf_dropped")
    assert rig.eprig("reset").returncode == 3
    rig.sim("fault", name="emergency-stop", clear=True)
    assert rig.eprig(*PACE).returncode == 3
    assert rig.eprig("reset").returncode == 0
    assert rig.json("status")["state"] == "safe"
    assert not rig.sim()["rf_on"]


@pytest.mark.real_time
def test_killing_the_controller_during_a_burn_turns_rf_off(rig):
    burn = rig.start_burn()
    rig.process.kill()
    wait_until(lambda: not rig.json("sim", "state")["rf_on"])
    require_listed("sim state", rig.json("sim", "state"))
    assert rig.sim()["rf_off_by"] == "command"
    assert finished(burn).returncode == 1
    wait_until(lambda: not is_running(rig.pids["guard"]))
    assert [each.step for each in rig.stored().recordings] == ["ablate"]


def test_the_subject_is_set_and_stored(rig):
    assert rig.json("subject", "id=heart 7", "mix=a=b")["subject"] == {
        "id": "heart 7",
        "mix": "a=b",
    }
    assert rig.eprig("subject", "rabbit").returncode == 2
    assert rig.stored().subject["id"] == "heart 7"
