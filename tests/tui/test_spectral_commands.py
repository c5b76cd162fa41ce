import csv
import json

import numpy as np
import pytest

from eprig.tui.main import main
from tests.analysis import made
from tests.analysis.made import beats, times

PAIR = ("--channel", "c0", "--channel", "c1")
COMMANDS = {
    "df": (),
    "nse": (),
    "rhythm": (),
    "sides": PAIR,
    "morphology": PAIR,
    "ted": ("--channel", "c1", "--stimulus", "c0", "--blank-ms", "10", "--path-mm", "10"),
}


@pytest.fixture
def analyze(tmp_path, capsys):
    def run(name, columns, rate_hz, *words, status=0):
        header = ",".join(["time_s", *(f"c{n}" for n in range(len(columns)))])
        rows = np.column_stack([np.arange(columns[0].size) / rate_hz, *columns])
        np.savetxt(path := tmp_path / "made.csv", rows, "%.5f", ",", header=header, comments="")
        assert main(["analyze", name, str(path), *map(str, words)]) == status
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in words else out

    return run


def trains(count, hz=8):
    return [beats(np.arange(0.05, 4, 1 / hz) + 0.02 * n, 4, 1000) for n in range(count)]


@pytest.mark.parametrize(
    ("name", "column", "expected"),
    [
        ("df", "df_hz", 8),
        ("nse", "mean_df_hz", 8),
        ("rhythm", "df_hz", 8),
        ("sides", "phase_at_a_rad", 2 * np.pi * 8 * 0.02),
        ("morphology", "delay_ms", 20),
        ("ted", "slope_sign", -1),
    ],
)
def test_table_csv_and_picture(analyze, tmp_path, name, column, expected):
    table, picture = tmp_path / "out.csv", tmp_path / "out.svg"
    words = (*COMMANDS[name], "--csv", table, "--plot", picture)
    assert "c1" in analyze(name, trains(8 if name == "df" else 2), 1000, *words)
    row = list(csv.DictReader(table.read_text().splitlines()))[1]
    assert float(row[column]) == pytest.approx(expected, rel=0.02)
    assert "Time (s)" in picture.read_text()


@pytest.mark.parametrize("rate_hz", [100, 2000])
@pytest.mark.parametrize("hz", [5, 6.3, 10])
def test_sines_need_no_options(analyze, hz, rate_hz):
    sines = [np.sin(2 * np.pi * hz * (times(4, rate_hz) - late_s)) for late_s in (0, 0.02)]
    nse = analyze("nse", sines, rate_hz, "--json", "--static")["channels"][0]
    assert nse["df_hz"] == pytest.approx(hz, rel=0.01)
    if (hz, rate_hz) != (10, 100):  # 40% of its samples are at its extremes, which is clipping
        df = analyze("df", sines, rate_hz, "--json")["channels"][0]
        assert df["median_hz"] == pytest.approx(hz, rel=0.01)


@pytest.mark.parametrize("width_ms", [1, 5, 10])
def test_square_pulses_are_not_taken_for_clipping(analyze, width_ms):
    pulses = [((np.arange(4000) - late) % 125 < width_ms) * 1.0 for late in (30, 50)]
    assert analyze("nse", pulses, 1000, "--json")["channels"][0]["df_hz"] == 8
    assert analyze("morphology", pulses, 1000, "--json", *PAIR)["median_delay_ms"] == 20


@pytest.mark.parametrize("name", ["nse", "rhythm", "sides", "morphology"])
def test_a_dead_channel_is_named_and_spoils_no_other(analyze, name):
    columns = [*trains(1), np.zeros(4000)]
    good, dead = analyze(name, columns, 1000, *COMMANDS[name], "--json")["channels"]
    assert good["reason"] is None
    assert dead["reason"].startswith("flat")
    assert "flat" in analyze(name, columns, 1000, *COMMANDS[name])


def test_rhythm_gives_a_verdict_for_each_segment(analyze):
    signal = np.r_[trains(1, hz=3)[0], made.beats(made.irregular(9, 4, 0.1, 0), 4, 1000)]
    (channel,) = analyze("rhythm", [signal], 1000, "--json", "--start-s", 2)["channels"]
    verdicts = [(each["start_s"], each["fibrillating"]) for each in channel["segments"]]
    assert verdicts == [(2, False), (4, True), (6, True)]


@pytest.mark.parametrize("name", ["sides", "morphology"])
def test_a_comparison_needs_two_channels(analyze, name):
    assert not analyze(name, trains(2), 1000, "--channel", "c0", status=2)
