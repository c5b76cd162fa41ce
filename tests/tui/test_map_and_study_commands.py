import csv
import json

import numpy as np
import pytest

from eprig.analysis.maps.layout import flatten
from eprig.tui.main import main
from eprig.tui.plots.heat_map import heat_map
from tests.analysis import made
from tests.analysis.test_maps import DELAYS_S, GRID, wave
from tests.support.experiments import MadeExperiment
from tests.tui.test_offline_commands import paced, unpaced, write_csv


@pytest.fixture
def eprig(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.chdir(tmp_path)

    def run(words, status=0):
        assert main(words.split()) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) if "--json" in words else printed.out + printed.err

    return run


@pytest.fixture
def patch(tmp_path):
    stimuli = np.arange(100, 4000, 250)
    signals = (
        wave(stimuli / 1000 + 0.04, 1000, 4) + made.artefacts(stimuli, 4000, 1000)[:, None] / 8
    )
    signals[:, 5] = 0
    sync = np.isin(np.arange(4000), stimuli) * 5.0
    names = [f"E{n}" for n in range(16)]
    write_csv(tmp_path / "patch.csv", np.column_stack([signals, sync]), ",".join([*names, "sync"]))
    rows = [f"{name},{x},{y},{z}" for name, (x, y, z) in zip(names, GRID, strict=True)]
    (tmp_path / "at.csv").write_text("\n".join(["name,x_mm,y_mm,z_mm", *reversed(rows)]))


def test_a_map_counts_time_from_the_start_of_the_file(eprig, patch):
    result = eprig("analyze map patch.csv --electrodes at.csv --start-s 1.105 --end-s 1.3 --json")
    dead = result["channels"].pop(5)
    assert dead["activation_s"] is None
    assert "flat" in dead["reason"]
    found_s = [each["activation_s"] for each in result["channels"]]
    assert found_s == pytest.approx(1.14 + np.delete(DELAYS_S, 5), abs=5e-4)
    assert [each["velocity_m_per_s"] for each in result["channels"]] == pytest.approx(
        [0.4] * 15, 0.05
    )
    assert result["beat"]["stimulus_s"] == pytest.approx(1.1)


def test_a_map_states_its_beat_and_draws(eprig, patch, tmp_path):
    shown = eprig("analyze map patch.csv --electrodes at.csv --plot map.svg --csv map.csv")
    assert "number 1 of 16" in shown
    assert "xxx" in shown
    assert "<image" in (tmp_path / "map.svg").read_text()
    assert len((tmp_path / "map.csv").read_text().splitlines()) == 17
    assert "--electrodes" in eprig("analyze map patch.csv --show velocity", status=2)


@pytest.mark.parametrize(
    ("show", "key", "value"), [("df", "df_hz", 4), ("er", "equivalent_radius", 0)]
)
def test_rhythm_maps(eprig, tmp_path, show, key, value):
    write_csv(tmp_path / "steady.csv", unpaced(4, 4))
    *live, dead = eprig(f"analyze map steady.csv --show {show} --json")["channels"]
    assert [each[key] for each in live] == pytest.approx([value] * 2, abs=0.05)
    assert dead[key] is None


def test_a_heat_map_fits_its_box_and_runs_from_dark_to_bright():
    lines = heat_map(flatten(GRID), GRID[:, 0].tolist(), (0, 9), 30, 7)
    assert (len(lines), {len(line) for line in lines}) == (7, {14})
    assert (lines[3].spans[1].style[:7], lines[3].spans[-2].style[:7]) == ("#440154", "#fde725")


def heart(folder, subject, simulated=False, **delays_ms):
    experiment = MadeExperiment(folder, simulated=simulated)
    experiment.writer.update_subject({"id": subject})
    for label, delay_ms in delays_ms.items():
        experiment.record(label, "pace", paced(delay_ms))
        experiment.record(label, "record", unpaced(5, 5 + delay_ms / 50))
    return experiment


@pytest.fixture
def hearts(tmp_path):
    published = [(76.1, 85.9), (79.9, 97.3), (73.1, 66.9), (43.5, 72.0)]
    for number, (before, after) in enumerate(published, 1):
        heart(tmp_path / f"all/h{number}", f"rabbit {number}", before=before, after=after)


def test_a_study_of_the_published_delays_gives_the_published_p(eprig, hearts):
    result = eprig("study all all/h1 --json")
    ted, df, _ = result["comparisons"]
    assert (ted["hearts"], ted["paired"], result["comparisons_made"]) == ([4, 4], True, 3)
    assert ted["t"]["p"] == pytest.approx(0.188, abs=0.005)
    assert result["anova"][1]["p"] == pytest.approx(ted["t"]["p"])
    assert df["difference"] == pytest.approx(12.375 / 100, abs=0.03)


def test_relabelled_groups_are_paired_only_where_hearts_are_shared(eprig, hearts, tmp_path):
    words = "study all --relabel after complete --relabel after gap all/h3 all/h4"
    found = [(c["second"], c["paired"]) for c in eprig(f"{words} --json")["comparisons"][:3]]
    assert found == [("complete", True), ("gap", True), ("gap", False)]
    shown = eprig(f"{words} --plot study.png --csv study.csv")
    assert "9 comparisons made" in shown
    assert "Too few hearts" in shown
    assert len(list(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))) == 24
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")


def test_two_experiments_of_one_subject_are_one_heart(eprig, tmp_path):
    heart(tmp_path / "a", "R1", before=60, after=90)
    heart(tmp_path / "b", " r1", before=60, after=90)
    result = eprig("study a b --json")
    assert (len(result["hearts"]), result["comparisons_made"]) == (1, 0)
    heart(tmp_path / "c", "R1", simulated=True, before=60, after=90)
    result = eprig("study a b c --json")
    assert len({each["name"] for each in result["hearts"]}) == 2
    assert any("mixed with real" in each for each in result["warnings"])


def test_delays_at_different_rates_are_not_compared(eprig, tmp_path):
    heart(tmp_path / "a", "R1", before=60).record("after", "pace", paced(90, rate_hz=5))
    assert eprig("study a --json")["comparisons"][0]["difference"] is None
    assert "not compared" in eprig("study a")
    for words, cause in {
        "--group gap": "labelled 'gap'",
        "--group before": "two or more groups",
        "--relabel afetr gap": "labelled 'afetr'",
        "--relabel after": "two labels",
        "--pacing-rate-hz 9": "4 Hz, 5 Hz",
    }.items():
        assert cause in eprig(f"study a {words}", status=2)
