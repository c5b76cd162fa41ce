import csv
import json

import numpy as np
import pytest

from eprig.tui.main import main
from eprig.tui.report.contents import Absent, open_contents
from eprig.tui.report.sections import dipole
from tests.analysis.made_dipoles import LEADS_MM, ORIGIN_MM, ecg, noisy_maps, random_dipoles
from tests.support.experiments import MadeExperiment
from tests.tui.test_offline_commands import write_csv

NAMES = [f"T{number}" for number in range(1, 61)]
COMMAND = "analyze dipole vest.csv --electrodes at.csv"
RIG = """name = "vest"
rate_hz = 1000
[daq]
driver = "intan-rhx"
command_port = 5000
[torso]
preset = "pig"
""" + "".join(
    f'[[channels]]\nname = "{name}"\ninput = {index}\nposition_mm = {place}\n'
    for index, (name, place) in enumerate(zip(NAMES, LEADS_MM.tolist(), strict=True))
)


@pytest.fixture
def eprig(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.chdir(tmp_path)

    def run(words, status=0):
        assert main(words.split()) == status
        printed = capsys.readouterr()
        text = " ".join((printed.out + printed.err).split())
        return json.loads(printed.out) if "--json" in words else text

    return run


def write(folder, signals, positions=LEADS_MM, names=NAMES):
    write_csv(folder / "vest.csv", signals, ",".join(NAMES))
    rows = [f"{name},{x},{y},{z}" for name, (x, y, z) in zip(names, positions, strict=True)]
    (folder / "at.csv").write_text("\n".join(["name,x_mm,y_mm,z_mm", *reversed(rows)]))


@pytest.mark.parametrize("span", ["", "--start-s 0.165 --end-s 0.185", "--beat 1"])
def test_the_tank_fits_inside_its_heart_and_badly_where_waves_collide(eprig, data, span):
    folder = data / "utah_tank_sock"
    result = eprig(
        f"analyze dipole {folder}/tank.csv --electrodes {folder}/tank_electrodes.csv {span} --json"
    )
    sock = np.loadtxt(folder / "25feb97_sock.pts")
    by_ms = {round(1000 * each["time_s"]): each for each in result["dipoles"]}
    for each in (by_ms[ms] for ms in range(173, 181)):
        assert (sock.min(axis=0) < each["position_mm"]).all()
        assert (each["position_mm"] < sock.max(axis=0)).all()
        assert each["rnmse"] < 0.35
        assert not each["bad_fit"]
    assert by_ms[169]["rnmse"] == pytest.approx(0.7, abs=0.03)
    assert by_ms[169]["bad_fit"]
    assert 0.163 <= result["exit"]["time_s"] <= 0.175  # the sock first activates at 0.163
    assert not any(each["reason"] for each in result["channels"])


def test_a_long_file_gives_one_beat_in_every_form(eprig, tmp_path):
    signals = ecg([0.3, 1.1, 1.9], 2.4, noise_mv=0.005)
    signals[:, 4] = 0
    write(tmp_path, signals)
    result = eprig(f"{COMMAND} --beat 2 --preset pig --json")
    assert 1.1 < result["exit"]["time_s"] < 1.125
    assert result["exit"]["position_mm"] == pytest.approx(ORIGIN_MM, abs=4)
    shown = eprig(f"{COMMAND} --plot beat.svg --csv beat.csv")
    for words in ("beat 1 of 3", "T5 is dropped", "BAD", "EXIT", "59 of 60 leads", "Exit site: ("):
        assert words in shown
    rows = list(csv.DictReader((tmp_path / "beat.csv").read_text().splitlines()))
    (site,) = (row for row in rows if row["exit"].lower() == "true")
    assert float(site["y_mm"]) == pytest.approx(ORIGIN_MM[1], abs=4)
    assert "bad fit" in (tmp_path / "beat.svg").read_text()
    assert eprig(f"{COMMAND} --at-s 0.35 --json")["exit"]["time_s"] == pytest.approx(0.35)
    assert "no beat 4" in eprig(f"{COMMAND} --beat 4", status=2)


def test_maps_with_no_baseline_are_fitted_as_they_are(eprig, tmp_path):
    positions, moments = random_dipoles(300, seed=0)
    maps = noisy_maps(positions, moments, 0.01, seed=1)
    maps[-1] = 0
    write(tmp_path, maps)
    result = eprig(f"{COMMAND} --json")
    *found, empty = result["dipoles"]
    errors = np.linalg.norm([each["position_mm"] for each in found] - positions[:-1], axis=1)
    assert np.median(errors) < 0.3
    assert result["baseline"]["method"] == "none"
    assert (empty["position_mm"], empty["rnmse"], empty["bad_fit"]) == (None, None, True)


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        ({"positions": LEADS_MM[:8], "names": NAMES[:8]}, "", "too few leads"),
        ({"names": [f"E{n}" for n in range(60)]}, "", "do not match"),
        ({"names": [f"T{n}" for n in range(60)]}, "", "no channel T0"),
        ({"positions": np.outer(np.arange(60), [1, 2, 3])}, "", "in a line"),
        ({"positions": LEADS_MM / 1000}, "", "wrong unit"),
        ({}, "--radius-mm 12.5", "wrong unit"),
        ({}, "--max-noise-mv 0.001", "0 of 60 are usable"),
        ({}, "--at-s 3", "outside the samples"),
    ],
)
def test_bad_input_is_named(eprig, tmp_path, change, flags, words):
    write(tmp_path, ecg([0.15], 0.3), **change)
    assert words in eprig(f"{COMMAND} {flags}", status=2)


def test_no_result_replaces_the_electrode_file_or_another_result(eprig, tmp_path):
    write(tmp_path, ecg([0.15], 0.3))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    leads = COMMAND.split()[-1]
    for words in (f"{COMMAND} --csv {leads}", f"torso --electrodes {leads} --out {leads}"):
        assert "is the electrode file itself" in eprig(f"{words} --overwrite", status=2)
    assert "both table and picture" in eprig(f"{COMMAND} --csv a.svg --plot ./a.svg", status=2)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_report_draws_a_targets_beat_and_the_approach(eprig, tmp_path):
    made = MadeExperiment(tmp_path / "study", roles=dict.fromkeys(NAMES, "other"), rig_text=RIG)
    made.sample = 5000
    header = made.record("beats", "record", ecg([0.3, 1.1], 1.6, noise_mv=0.005))
    assert eprig(f"analyze dipole {header} --json")["torso"]["radius_mm"] == 125

    def section():
        return "".join(piece.source for piece in dipole.section(open_contents(made.folder)))

    assert "The earliest dipole" in section()
    target = {"position_mm": [24, 39.5, -9], "uncertainty_mm": 1, "why": "It settled.", "by": "a"}
    target |= {"baseline": "paced", "averaged": 1}
    made.log("target", **target, start_s=1.08, end_s=1.2, at_s=1.12)
    made.log("target", **target, start_s=6.08, end_s=6.2, at_s=6.12)
    made.log("guidance", distance_mm=None, reason="no capture")
    for distance_mm in (9, 4, 1.2):
        made.log("guidance", distance_mm=distance_mm, uncertainty_mm=0.5, angle_deg=3, reason=None)
    page = section()
    assert page.count("<img") == 2
    assert page.count("No recording here holds") == 1
    assert "1.2 ± 0.5 mm" in page
    assert "No reading for 1 of 4 paced beats: no capture" in page
    assert float(page.partition("drawn is ")[2].split()[0]) < 2


def test_the_report_of_a_rig_without_a_torso_says_so(tmp_path):
    with pytest.raises(Absent, match="torso"):
        list(dipole.section(open_contents(MadeExperiment(tmp_path / "study").folder)))
