"""The console against a real controller, guard and simulator."""

import asyncio
import os
import pty
import select
import signal
import subprocess
import termios
import time

from eprig.device.home import Home
from eprig.tui.console.app import ConsoleApp
from eprig.tui.console.stop_key import Stopper
from eprig.tui.console.views.scope import Scope
from eprig.tui.main import main
from tests.support.rig import EPRIG, finished
from tests.support.waiting import wait_until


def drive(rig, script, size=(80, 24)):
    async def run():
        async with ConsoleApp(rig.home).run_test(size=size) as pilot:
            await script(pilot)

    asyncio.run(run())


async def sees(pilot, *words):
    deadline = time.monotonic() + 20
    while True:
        screen = "\n".join(line.text for line in pilot.app.screen._compositor.render_strips())
        if all(word in screen for word in words):
            return screen
        assert time.monotonic() < deadline, f"{words} never showed in\n{screen}"
        await asyncio.sleep(0.05)


def test_the_stop_key_ends_a_burn_after_any_resize(rig):
    async def script(pilot):
        await sees(pilot, "SAFE", "SIMULATED", "near", "mV", "there is no pacing", "0 samples lost")
        burn = await asyncio.to_thread(rig.start_burn)
        await sees(pilot, "DELIVERING", "20 W", "ohm", "°C", "REC 0:0")
        await pilot.resize_terminal(20, 5)
        await sees(pilot, "DELIVERING", "STOP")
        await pilot.resize_terminal(200, 60)
        await sees(pilot, "ohm", "sync")
        assert rig.sim()["rf_on"]
        await pilot.press("escape")
        await sees(pilot, "Every output is off")
        assert not rig.sim()["rf_on"]
        assert "Stopped by eprig console" in finished(burn).stderr

    drive(rig, script)


def test_a_silent_controller_leaves_no_value_on_screen_and_is_found_again(rig):
    async def script(pilot):
        await asyncio.to_thread(rig.start_burn)
        await sees(pilot, "DELIVERING", "ohm")
        rig.process.send_signal(signal.SIGSTOP)
        screen = await sees(pilot, "STATE UNKNOWN", "does not answer", "SIMULATED")
        assert not any(word in screen for word in ("ohm", "°C", "REC", "DELIVERING"))
        assert pilot.app.query_one(Scope).stale
        await pilot.press("ctrl+c")
        await sees(pilot, "Every output is off")
        await sees(pilot, "silent for 0:03")  # by now the connection has been given up
        rig.process.send_signal(signal.SIGCONT)
        await sees(pilot, "°C")

    drive(rig, script)


def test_a_trip_shows_its_cause_and_remedy(rig):
    async def script(pilot):
        await asyncio.to_thread(rig.start_burn)
        os.kill(rig.pids["guard"], signal.SIGKILL)
        await sees(pilot, "TRIPPED")
        status = rig.status()
        await sees(pilot, *status["trip_message"].split(), *status["trip_remedy"].split(), "reset")

    drive(rig, script)


def test_ctrl_c_ends_a_burn_while_the_terminal_takes_no_output(rig):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(ours, (24, 80))
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    shown = bytearray()

    def has_drawn():
        if select.select([ours], [], [], 0)[0]:
            shown.extend(os.read(ours, 1 << 16))
        return b"near" in shown

    with subprocess.Popen([EPRIG, "console"], env=rig.env, **streams) as console:
        try:
            wait_until(has_drawn)
            termios.tcflow(theirs, termios.TCOOFF)
            burn = rig.start_burn(watts=10)
            # Long enough to fill Textual's output queue, which blocks the UI thread.
            wait_until(lambda: rig.status()["outputs"].get("rf", {}).get("elapsed_s", 0) > 4)
            os.write(ours, b"\x03")
            assert "Stopped by eprig console" in finished(burn).stderr
            assert not rig.sim()["rf_on"]
        finally:
            console.kill()
            os.close(ours)
            os.close(theirs)


def test_a_stop_that_is_not_confirmed_says_so(tmp_path):
    stopper = Stopper(Home(tmp_path))
    stopper.press()
    wait_until(lambda: stopper.outcome.confirmed is not None)
    assert stopper.outcome.confirmed is False
    assert "emergency stop" in stopper.outcome.text


def test_without_a_controller_no_screen_opens(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("EPRIG_HOME", str(tmp_path))
    assert main(["console"]) == 1
    out, err = capsys.readouterr()
    assert "No controller is running" in err
    assert "\x1b" not in out + err
