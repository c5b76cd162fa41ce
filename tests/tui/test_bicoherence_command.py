import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from eprig.tui.main import main
from tests.analysis.test_bicoherence import coupled_tones, noise
from tests.support.rig import EPRIG
from tests.support.waiting import wait_until


def write(path, **signals):
    columns = [np.arange(len(signals["x"])) / 100, *signals.values()]
    header = ",".join(["time_s", *signals])
    np.savetxt(path, np.transpose(columns), "%.5f", ",", header=header, comments="")
    return str(path)


@pytest.fixture
def tones(tmp_path):
    x, y = coupled_tones(noise=0.05)
    return write(tmp_path / "tones.csv", x=x, dead=0 * x, y=y)


def test_the_json_names_the_coupled_pair_and_the_dead_channel(tones, capsys, monkeypatch):
    monkeypatch.setattr("eprig.tui.text.progress.SLOW_AFTER_S", 0)
    assert main(["analyze", "bicoherence", tones, "--json"]) == 0
    out, err = capsys.readouterr()
    result = json.loads(out)
    assert result["organization_index"] == 1
    pairs = [(pair["a"], pair["b"], pair["coupled"]) for pair in result["pairs"]]
    assert pairs == [("x", "y", False), ("y", "x", True)]
    assert [channel["coupled"] for channel in result["channels"]] == [True, None, True]
    assert "dead is left out" in err
    assert "100%" in err


def test_short_noise_has_every_pair_and_an_index_of_zero(tmp_path, capsys):
    path = write(tmp_path / "noise.csv", **dict(zip("xyz", noise(3, 400), strict=True)))
    assert main(["analyze", "bicoherence", path, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["organization_index"], len(result["pairs"])) == (0, 6)


@pytest.mark.parametrize(
    ("words", "shown", "column", "rows"),
    [
        ([], "11.72 Hz", "f1_hz", 2),
        (["--start-s", "1", "--epoch-s", "13"], "27–40 s", "organization_index", 3),
        (["--channel", "x", "--epoch-s", "20"], "fewer than two channels", "reason", 2),
    ],
)
def test_table_csv_and_picture(tones, tmp_path, capsys, words, shown, column, rows):
    files = ["--csv", str(tmp_path / "out.csv"), "--plot", str(tmp_path / "out.svg")]
    assert main(["analyze", "bicoherence", tones, "--surrogates", "10", *words, *files]) == 0
    assert shown in capsys.readouterr().out
    header, *lines = (tmp_path / "out.csv").read_text().splitlines()
    assert column in header.split(",")
    assert len(lines) == rows
    assert "<svg" in (tmp_path / "out.svg").read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_workers_have_the_lowest_priority_and_ctrl_c_ends_them(tones):
    words = [EPRIG, "analyze", "bicoherence", tones, "--surrogates", "10000000", "--workers", "2"]

    def idle_threads():
        threads = [int(task.name) for task in Path(f"/proc/{child.pid}/task").iterdir()]
        return sum(os.getpriority(os.PRIO_PROCESS, thread) == 19 for thread in threads)

    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as child:
        try:
            assert "0%" in child.stderr.readline()
            wait_until(lambda: idle_threads() >= 2)
            child.send_signal(signal.SIGINT)
            assert child.wait(60) == 1
            assert child.stderr.read().endswith("eprig: Interrupted.\n")
        finally:
            child.kill()
