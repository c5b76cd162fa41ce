import json
from dataclasses import fields

import numpy as np
import pytest

from eprig.device.files import ReadOptions
from eprig.device.rig.replay import build_daq
from eprig.tui.console.views import Look, review_views
from eprig.tui.main import main
from tests.support.experiments import MadeExperiment

LAYOUT = {"raw_channels": 2, "rate_hz": 1000.0, "scale": 0.001, "unit": "mV"}
FLAGS = ["--raw-channels=2", "--rate-hz=1000", "--scale=0.001", "--unit=mV"]


@pytest.fixture
def eprig(capsys):
    def run(*words):
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def raw(tmp_path):
    """Sharp beats at 6 Hz on two channels, with nothing to say what the bytes are."""
    phases = ((np.arange(9000) / 1000) % (1 / 6) - 0.08) / 0.003
    beats = -1000 * phases * np.exp(-(phases**2) / 2)
    counts = beats[:, None] + np.random.default_rng(0).normal(0, 5, (9000, 2))
    counts.astype("<i2").tofile(tmp_path / "a.bin")
    return tmp_path / "a.bin"


@pytest.mark.parametrize(
    "command", ["info", "analyze df", "compare", "console", "report", "target", "export"]
)
def test_every_command_that_takes_a_recording_has_every_option(command, capsys):
    with pytest.raises(SystemExit):
        raise SystemExit(main([*command.split(), "--help"]))
    text = capsys.readouterr().out
    for each in fields(ReadOptions):
        assert f"--{each.name.replace('_', '-')} " in text


def test_the_options_reach_the_reader(eprig, raw):
    assert eprig("info", raw, *FLAGS)["channels"][0]["maximum"] == pytest.approx(0.61, abs=0.03)
    found = eprig("analyze", "df", raw, *FLAGS)["channels"]
    assert [each["median_hz"] for each in found] == pytest.approx([6, 6], abs=0.1)
    assert eprig("compare", raw, raw, *FLAGS)["df"]["used"]["after"]["recordings"] == ["a.bin"]
    assert review_views(raw, Look(), ReadOptions(**LAYOUT))[0].shared.source.rate_hz == 1000
    replay = build_daq({"driver": "replay", "file": str(raw), **LAYOUT})
    replay.connect()
    assert replay.start([1, 2], 1000).rate_hz == 1000


@pytest.mark.parametrize("command", ["info", "compare", "console", "report", "export --out out"])
def test_an_experiment_refuses_the_options_that_it_would_ignore(
    command, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    folder = str(MadeExperiment(tmp_path / "study").folder)
    for flag, value in (("--unit", "V"), ("--encoding", "cp1252"), ("--rate-hz", "123")):
        assert main([*command.split(), folder, flag, value]) == 2
        assert f"Leave out {flag}." in capsys.readouterr().err


def write_record(folder, counts):
    counts.astype("<i2").tofile(folder / "a.dat")
    lines = [f"a 2 1000 {len(counts)}", *["a.dat 16 1000/mV 16 0 0 0 0 EGM"] * 2]
    (folder / "a.hea").write_text("\n".join(lines))
    return folder / "a.hea"


def test_info_lists_the_gaps_that_all_channels_share(eprig, tmp_path, monkeypatch):
    monkeypatch.setattr("eprig.tui.commands.info._PIECE_VALUES", 14)
    counts = np.ones((100, 2))
    counts[:3] = counts[20:42] = counts[50:60, 0] = counts[95:] = -32768
    summary = eprig("info", write_record(tmp_path, counts))
    spans = [(gap["time_s"], gap["duration_s"]) for gap in summary["gaps"]]
    assert (summary["format"], spans) == ("WFDB", [(0, 0.003), (0.02, 0.022), (0.095, 0.005)])
    assert [each["missing_samples"] for each in summary["channels"]] == [40, 30]


def test_info_lists_marks(eprig, data):
    texts = [mark["text"] for mark in eprig("info", data / "mitdb/107")["marks"]]
    assert (texts.count("/"), texts.count("V")) == (2078, 59)


@pytest.mark.parametrize("count", [0, 32767, -32768], ids=["flat", "at the rail", "missing"])
@pytest.mark.parametrize(
    ("words", "key"),
    [
        (["df"], "median_hz"),
        (["nse"], "df_hz"),
        (["lorenz"], "equivalent_radius"),
        (["map"], "activation_s"),
    ],
)
def test_a_signal_with_no_beats_gives_no_number(eprig, tmp_path, count, words, key):
    path = write_record(tmp_path, np.full((9000, 2), count))
    channels = eprig("analyze", *words, path)["channels"]
    assert [(each["number"], each[key]) for each in channels] == [(1, None), (2, None)]
    assert all(each["reason"] for each in channels)


def test_an_electrode_file_places_namesakes_by_their_numbers(eprig, raw, tmp_path):
    path = write_record(tmp_path, np.fromfile(raw, "<i2").reshape(-1, 2))
    (tmp_path / "e.csv").write_text("name,x_mm,y_mm,z_mm\negm #2,5,0,0\nEGM #1,1,0,0\n")
    channels = eprig("analyze", "map", path, "--electrodes", tmp_path / "e.csv")["channels"]
    assert [each["position_mm"][0] for each in channels] == [1, 5]
