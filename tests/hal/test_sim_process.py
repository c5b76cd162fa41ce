"""The simulator as a process in real time, through real drivers and `eprig sim`."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pytest

from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.instruments import Train
from eprig.hal.messages import ask
from eprig.tui.main import main
from tests.hal.rigs import INSTRUMENTS, driver_for, setup_in
from tests.support.waiting import wait_until

PATIENCE_S = 30
COMMAND = [sys.executable, "-m", "eprig.hal.sim"]


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def setup(tmp_path, monkeypatch):
    monkeypatch.setenv("EPRIG_HOME", str(tmp_path))
    return setup_in(tmp_path)


def spawn(cleanup, command):
    process = cleanup.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
    cleanup.callback(process.kill)
    return process


def start(cleanup, setup):
    process = spawn(cleanup, [*COMMAND, json.dumps(setup)])
    assert process.stdout.readline() == b"ready\n"
    return process


def request(setup, command):
    return ask(Path(setup["socket"]), {"command": command}, PATIENCE_S)


def eventually(attempt):
    """A loaded machine can make any one exchange time out."""

    def tolerantly():
        with suppress(InstrumentError):
            return attempt()

    return wait_until(tolerantly)


def connected(cleanup, setup, kind):
    driver = cleanup.enter_context(closing(driver_for(setup, kind)))
    eventually(driver.connect)
    return driver


def leftovers(setup):
    return [path for path in Path(setup["socket"]).parent.rglob("*") if not path.is_dir()]


def test_real_drivers_reach_every_instrument(cleanup, setup):
    process = start(cleanup, setup)
    daq, stimulator, rf, thermometer, pedal = (connected(cleanup, setup, k) for k in INSTRUMENTS)
    assert eventually(thermometer.poll) == 37
    eventually(lambda: pedal.connect() and not pedal.read().emergency_stop)

    def pace_and_see_the_marker():
        daq.start(range(4), 1000)
        stimulator.prepare(Train((0, 100), 2, 2))
        stimulator.start()
        return any((daq.read()[:, 3] > 16000).any() for _ in range(40))

    eventually(pace_and_see_the_marker)
    assert request(setup, "state")["pulses"] >= 1

    def burn():
        rf.stop()
        rf.prepare(30, 10)
        rf.start()
        state = request(setup, "state")
        return state["rf_on"] and state

    assert eventually(burn)["power_w"] == pytest.approx(30)
    eventually(lambda: not request(setup, "state")["rf_on"])  # since nothing polls it
    state = request(setup, "state")
    assert state["rf_off_by"] == "watchdog"
    assert state["rf_on_at"] + 0.39 < state["rf_off_at"] < time.monotonic()
    eventually(lambda: request(setup, "state")["temperature_c"] > 37.3)

    with pytest.raises(InputError, match="Did you mean `state`"):
        request(setup, "stat")
    request(setup, "quit")
    assert process.wait(PATIENCE_S) == 0
    assert process.stdout.read() == b""
    assert leftovers(setup) == []


def test_the_commands(cleanup, setup, capsys):
    def eprig(line, status=0):
        assert main(["sim", *line.split()]) == status
        return "".join(capsys.readouterr())

    assert "No simulator is running" in eprig("state", 1)
    process = start(cleanup, setup)
    assert "no-contact" in eprig("fault")
    assert "rf-no-power" in json.loads(eprig("fault --json"))["faults"]
    assert "Did you mean `overheat`" in eprig("fault overheated", 2)
    asked_at = time.monotonic()
    assert asked_at < json.loads(eprig("fault rf-unplug --json"))["at"] < time.monotonic()
    assert not Path(setup["ports"], "rf").exists()
    eprig("fault emergency-stop")
    assert "emergency-stop, rf-unplug" in eprig("state")
    eprig("fault rf-unplug --clear")
    assert Path(setup["ports"], "rf").exists()
    state = json.loads(eprig("state --json"))
    assert (state["pid"], state["faults"]) == (process.pid, ["emergency-stop"])
    assert (state["rf_on"], state["stimulating"], state["rf_off_at"]) == (False, False, None)
    eprig("fault --clear")
    assert json.loads(eprig("state --json"))["faults"] == []
    assert "Shocked" in eprig("defibrillate")
    process.kill()
    process.wait()
    assert "No simulator is running" in eprig("state", 1)  # its socket is left behind


def test_only_sigterm_ends_it(cleanup, setup):
    process = start(cleanup, setup)
    process.send_signal(signal.SIGINT)
    process.send_signal(signal.SIGHUP)
    assert request(setup, "state")["pid"] == process.pid
    process.terminate()
    assert process.wait(PATIENCE_S) == 0
    assert leftovers(setup) == []


def test_once_it_is_killed_its_ports_lead_to_nobody_s_terminal(cleanup, setup):
    process = start(cleanup, setup)
    ports = [Path(setup["ports"], kind) for kind in INSTRUMENTS]
    assert all(port.is_char_device() for port in ports)
    process.kill()
    process.wait()
    for _ in range(2 * len(ports)):  # these take the device names that have come free
        for descriptor in os.openpty():
            cleanup.callback(os.close, descriptor)
    assert not any(port.exists() for port in ports)


def test_it_lingers_after_a_controller_that_nobody_has_reaped(cleanup, setup):
    controller = spawn(cleanup, ["sleep", "600"])
    process = start(cleanup, setup | {"controller_pid": controller.pid, "linger_s": 0.6})
    killed_at = time.monotonic()
    controller.kill()
    assert process.wait(PATIENCE_S) == 0
    assert time.monotonic() - killed_at > 0.6
    assert leftovers(setup) == []


def test_it_gives_way_to_a_successor_and_leaves_its_files(cleanup, setup):
    old = start(cleanup, setup)
    new = start(cleanup, setup)
    assert old.wait(PATIENCE_S) == 0
    assert request(setup, "state")["pid"] == new.pid
    assert all(Path(setup["ports"], kind).exists() for kind in INSTRUMENTS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lesion": "half"}, "one of complete, gap, none"),
        ({"instruments": {"daq": {"driver": "other"}}}, "no emulator"),
    ],
)
def test_a_bad_setup_gets_a_plain_message(setup, changes, message):
    done = subprocess.run(
        [*COMMAND, json.dumps(setup | changes)], capture_output=True, text=True, check=False
    )
    assert done.returncode == 2
    assert message in done.stdout
    assert message in done.stderr
    assert leftovers(setup) == []
