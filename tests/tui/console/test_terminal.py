"""`eprig console` as a process on a real pseudo-terminal."""

import os
import re
import shutil
import subprocess
import termios

import pytest

from eprig.device.store.experiment import open_experiment
from tests.support.rig import EPRIG, finished
from tests.support.waiting import wait_until
from tests.tui.console.terminals import Terminal


def burn_from(terminal, rig):
    terminal.type(b"a10\t60\r")
    terminal.confirm("600 J")
    wait_until(lambda: rig.sim()["rf_on"])


def outcome(rig):
    return wait_until(lambda: rig.events("rf_ended"))[-1]["outcome"]


@pytest.mark.slow
def test_ctrl_c_ends_a_burn_while_the_terminal_takes_no_output_and_a_hang_up_ends_the_console(rig):
    ignoring = ["sh", "-c", f"trap '' HUP; exec {EPRIG} console"]
    with Terminal(ignoring, rig.env) as terminal:
        terminal.sees("near")
        termios.tcflow(terminal.theirs, termios.TCOOFF)
        burn = rig.start_burn(watts=10)
        # Long enough to fill Textual's output queue, which blocks the UI thread.
        wait_until(lambda: rig.status()["outputs"].get("rf", {}).get("elapsed_s", 0) > 3)
        terminal.type(b"\xe9\x03")  # behind a byte that is not UTF-8
        assert "Stopped by eprig console" in finished(burn).stderr
        assert not rig.sim()["rf_on"]
        terminal.hang_up()
        terminal.process.wait(20)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("tmux"), reason="tmux is not installed")
def test_in_tmux_presence_rests_on_the_terminal_outside(rig, tmp_path_factory):
    tmux = ["tmux", "-u", "-f", os.devnull, "-S", tmp_path_factory.mktemp("t") / "s"]
    try:
        with Terminal([*tmux, "new-session", f"{EPRIG} console"], rig.env) as terminal:
            terminal.sees("near")
            burn_from(terminal, rig)
            wait_until(lambda: rig.status()["outputs"]["rf"]["elapsed_s"] > 2)
            terminal.answering = False
            assert outcome(rig) == "operator_gone"
    finally:
        subprocess.run([*tmux, "kill-server"], check=False)


@pytest.mark.slow
def test_sim_in_the_c_locale_without_colour_is_ascii_and_says_where_the_data_is(tmp_path):
    command = [EPRIG, "console", "--sim", "--low-bandwidth"]
    with Terminal(command, os.environ, tmp_path, LANG="C", NO_COLOR="1") as terminal:
        sent = terminal.sees("SIMULATED", "near")
        terminal.type("n37 °C 心\r".encode())
        sent += terminal.sees("Noted.")
        for size in ((200, 60), (20, 5), (200, 60)):
            terminal.resize(*size)
        terminal.type(b"238")
        sent += terminal.sees("37  C ??")
        terminal.type(b"?")
        sent += terminal.sees("Help", "Switch every output off")
        terminal.type(b"qq")
        sent += terminal.sees("experiment is in")
        assert terminal.process.wait(60) == 0
    assert sent.isascii()
    assert not re.search(rb"\x1b\[([\d;]*;)?([349][0-8]|10[0-7])(;[\d;]*)?m", sent)
    (folder,) = (tmp_path / "experiments").iterdir()
    assert folder.name.encode() in sent
    assert "37 °C 心" in [event.get("text") for event in open_experiment(folder).events]
