"""`eprig analyze activations` and `eprig analyze lorenz`."""

import csv
import json

import numpy as np
import pytest

from eprig.tui.main import main
from tests.analysis import made

BOTH = pytest.mark.parametrize("metric", ["activations", "lorenz"])


@pytest.fixture
def analyze(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")

    def run(*words, status=0):
        assert main(["analyze", *map(str, words)]) == status
        printed = capsys.readouterr()
        if status:
            return printed.err
        return json.loads(printed.out) if "--json" in words else printed.out

    return run


@pytest.fixture
def write(tmp_path):
    def to_csv(columns, rate_hz=500):
        values = np.column_stack(list(columns.values()))
        rows = np.column_stack([np.arange(len(values)) / rate_hz, values])
        names = ",".join(["time_s", *columns])
        np.savetxt(tmp_path / "made.csv", rows, "%.6f", ",", header=names, comments="")
        return tmp_path / "made.csv"

    return to_csv


def steady(beat_hz, duration_s=6, rate_hz=500):
    at_s = np.arange(0.1, duration_s - 0.05, 1 / beat_hz)
    signal = made.beats(at_s, duration_s, rate_hz, width_ms=max(3, 800 / rate_hz))
    return signal + np.random.default_rng(0).normal(0, 0.01, signal.size)


def test_times_count_from_the_start_of_the_file(analyze, write):
    words = ("activations", write({"A": steady(4)}), "--start-s", 2)
    (channel,) = analyze(*words, "--json")["channels"]
    assert channel["times_s"] == pytest.approx(list(np.arange(2.1, 5.9, 0.25)), abs=0.005)
    rows = list(csv.DictReader(analyze(*words, "--csv").splitlines()))
    assert [float(row["time_s"]) for row in rows] == pytest.approx(channel["times_s"])


@BOTH
@pytest.mark.parametrize(("rate_hz", "duration_s"), [(100, 6), (20_000, 1), (500, 0.01)])
def test_any_rate_and_length_works(analyze, write, metric, rate_hz, duration_s):
    path = write({"A": steady(5, duration_s, rate_hz)}, rate_hz)
    (channel,) = analyze(metric, path, "--json")["channels"]
    assert channel["intervals_ms"] == pytest.approx([200] * max(int(5 * duration_s) - 1, 0), abs=2)
    assert bool(channel["reason"]) == (duration_s < 1)


@BOTH
def test_bad_channels_are_named_and_spoil_nothing(analyze, write, metric, tmp_path):
    good, gapped = steady(4), steady(5)
    gapped[1000:1100] = np.nan
    path = write({"good": good, "dead": 0 * good, "gapped": gapped})
    first, dead, broken = analyze(metric, path, "--json")["channels"]
    assert first == analyze(metric, path, "--channel", "good", "--json")["channels"][0]
    assert dead["reason"].startswith("flat: ")
    assert "dead: flat" in analyze(metric, path, "--plot", tmp_path / "picture.svg")
    assert "dead" in (tmp_path / "picture.svg").read_text()
    assert (broken["reason"], broken["intervals_ms"].count(None)) == (None, 1)


def test_the_reference_removes_ventricular_beats(analyze, write):
    ventricular = made.beats(made.irregular(2, 6, 0.2, 0), 6, 500, sizes=3, width_ms=8)
    path = write({"A": steady(4) + 0.8 * np.roll(ventricular, 2), "V": ventricular})
    assert analyze("lorenz", path, "--json")["channels"][0]["equivalent_radius"] > 0.1
    atrial, reference = analyze("lorenz", path, "--reference", "V", "--json")["channels"]
    assert atrial["equivalent_radius"] < 0.02
    assert atrial["df_hz"] == pytest.approx(4, abs=0.05)
    assert reference["reason"] == "it is the ventricular reference"


def test_regions_come_from_the_electrode_file(analyze, write, tmp_path):
    path = write({f"E{n}": steady((8 if n < 7 else 4) + n / 100) for n in range(14)})
    rows = [f"e{n},{n},0,0,{'left' if n < 7 else '[right]'}" for n in range(13)]
    (layout := tmp_path / "layout.csv").write_text("\n".join(["name,x_mm,y_mm,z_mm,region", *rows]))
    result = analyze("lorenz", path, "--electrodes", layout, "--json")
    left, right = result["regions"]
    assert (left["region"], right["df_hz"]["n"]) == ("left", 6)
    assert right["df_hz"]["relative"] == pytest.approx(0.51, abs=0.01)
    assert right["df_hz"]["p"] < 0.01
    assert "layout.csv gives no region to E13." in result["warnings"]
    shown = analyze("lorenz", path, "--electrodes", layout, "--plot", tmp_path / "regions.svg")
    assert "[right]" in shown
    assert "[right]" in (tmp_path / "regions.svg").read_text()
    refused = analyze("lorenz", path, "--electrodes", layout, "--channel", "E13", status=2)
    assert "a region to none" in refused


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--refractory-ms", 0], "--refractory-ms"),
        (["--band-hz", 80, 10], "--band-hz"),
        (["--min-ratio", 2], "--min-ratio"),
        (["--cancelling", "plain"], "--reference"),
        (["--reference", "dead"], "flat"),
        (["--reference", "A", "--channel", "A"], "its own reference"),
    ],
)
def test_a_bad_option_is_named(analyze, write, words, message):
    path = write({"A": steady(4), "dead": np.zeros(3000)})
    assert message in analyze("lorenz", path, *words, status=2)
