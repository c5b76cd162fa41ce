"""`analyze pressure` and `analyze repolarisation`, and their values in whole experiments."""

import csv
import json

import numpy as np
import pytest

from eprig.device.measure import beatwise
from eprig.tui.main import main
from tests.analysis import made_beats as made
from tests.support.experiments import MadeExperiment

RATE_HZ = 1000
ONSETS_S = made.onsets(0.4, 30)
EXPECTED = {
    "heart_rate_per_min": 150,
    "developed_mmhg": 90,
    "end_diastolic_mmhg": 8,
    "max_rise_mmhg_per_s": 90 * np.pi / 0.25,
    "max_fall_mmhg_per_s": -90 * np.pi / 0.25,
    "apd90_ms": 180,
    "ari_ms": 170,
}


def day(developed=90.0, apd_s=0.18):
    """A paced heart's pressure in kPa, action potentials, unipolar lead and sync."""
    stimuli_s = ONSETS_S - 0.02
    lead = made.noisy(made.unipolar(ONSETS_S, 0.17, RATE_HZ), 0.005)
    sync = np.zeros(lead.size)
    sync[np.round(stimuli_s * RATE_HZ).astype(int)] = 5
    return np.column_stack(
        [
            made.noisy(made.pressure(ONSETS_S, 0.25, RATE_HZ, developed), 0.1) * 0.133322,
            made.noisy(20 * made.potentials(ONSETS_S, apd_s, RATE_HZ), 0.05),
            made.with_artefacts(lead, stimuli_s, RATE_HZ, 6),
            sync,
        ]
    )


def write_day(path, unit="kPa", scale=1.0, **changes):
    signals = day(**changes) * [scale, 1, 1, 1]
    table = np.column_stack([np.arange(len(signals)) / RATE_HZ, signals])
    header = f"time_s,LVP{unit and f' ({unit})'},MAP (mV),far (mV),sync (V)"
    np.savetxt(path, table, "%.5f", ",", header=header, comments="")
    return path


@pytest.fixture
def eprig(capsys):
    def run(*words, status=0):
        capsys.readouterr()
        assert main([*map(str, words), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize(("unit", "scale"), [("kPa", 1), ("mmHg", 7.5006), ("cmH2O", 10.197)])
def test_a_pressure_is_found_by_its_unit_and_given_in_mmhg(eprig, tmp_path, unit, scale):
    found = eprig("analyze", "pressure", write_day(tmp_path / "day.csv", unit, scale))
    (channel,) = found["channels"]
    assert (channel["name"], len(channel["beats"]), found["warnings"]) == ("LVP", 30, [])
    for name in EXPECTED.keys() & channel.keys():
        assert channel[name] == pytest.approx(EXPECTED[name], rel=0.03, abs=0.5)


@pytest.mark.parametrize("unit", ["V", "", "pA"])
@pytest.mark.parametrize("named", [[], ["--channel", "1"]])
def test_a_pressure_in_volts_or_in_no_unit_is_refused(eprig, tmp_path, unit, named):
    path = write_day(tmp_path / "day.csv", unit)
    failure = str(eprig("analyze", "pressure", path, *named, status=2))
    assert "--unit mmHg" in failure
    assert "calibration" in failure


def test_the_remedy_for_no_unit_works(eprig, tmp_path):
    path = write_day(tmp_path / "day.csv", "")
    found = eprig("analyze", "pressure", path, "--channel", "LVP", "--unit", "kPa")
    assert found["channels"][0]["developed_mmhg"] == pytest.approx(90, abs=1)


def test_a_real_catheters_file(eprig, data):
    found = eprig("analyze", "pressure", data / "lv_pressure/Example.csv", "--time-unit", "s")
    (channel,) = found["channels"]
    assert len(channel["beats"]) == 31
    assert channel["systolic_mmhg"] == pytest.approx(85.9, abs=2)


@pytest.mark.parametrize(
    "words",
    [
        "pressure",
        "repolarisation --channel MAP --lead action-potential",
        "repolarisation --channel far --lead unipolar",
    ],
)
def test_pieces_and_ranges_give_the_same_beats(eprig, tmp_path, monkeypatch, capsys, words):
    command = ["analyze", *words.split(), write_day(tmp_path / "day.csv")]
    whole = eprig(*command)["channels"][0]["beats"]
    monkeypatch.setattr(beatwise, "_STEP_S", 1.3)
    pieced = eprig(*command, "--start-s", 2.1, "--end-s", 9.3)["channels"][0]["beats"]
    expected = [each for each in whole if 2.1 <= each["time_s"] < 9.3]
    assert len(expected) == 18
    for own, other in zip(pieced, expected, strict=True):
        assert own.pop("reason") == other.pop("reason")
        assert own == pytest.approx(other, rel=0.002)

    picture, table = tmp_path / "beats.svg", tmp_path / "beats.csv"
    assert main([*map(str, command), "--plot", str(picture), "--csv", str(table)]) == 0
    assert "150" in capsys.readouterr().out
    assert len(list(csv.DictReader(table.read_text().splitlines()))) == 30
    assert "every beat" in picture.read_text()


def test_the_level_is_chosen_and_alternans_is_named(eprig, tmp_path):
    path = write_day(tmp_path / "day.csv", apd_s=[0.2, 0.16] * 15)
    words = ["--channel", "MAP", "--lead", "action-potential", "--level-percent", "50"]
    found = eprig("analyze", "repolarisation", path, *words)
    durations_ms = [each["duration_ms"] for each in found["channels"][0]["beats"]]
    assert durations_ms == pytest.approx(np.log10(2) ** (1 / 6) * np.tile([200, 160], 15), abs=2)
    assert "alternates by 33 ms" in found["warnings"][0]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("", "--lead unipolar"),
        ("--lead unipolar --level-percent 50", "does not apply"),
        ("--lead action-potential --level-percent 0", "--level-percent must lie between"),
    ],
)
def test_wrong_settings_are_refused(eprig, tmp_path, words, said):
    path = write_day(tmp_path / "day.csv")
    assert said in str(eprig("analyze", "repolarisation", path, *words.split(), status=2))


def test_leads_over_a_lesion_are_doubted(eprig, data):
    path = data / "finitewave_lesion/complete.npz"
    warnings = eprig("analyze", "repolarisation", path, "--lead", "unipolar")["warnings"]
    assert any("line" in each and "far field" in each for each in warnings)


def test_the_values_reach_a_study_a_report_and_an_export(eprig, tmp_path):
    roles = {"LVP": "other", "MAP": "other", "far": "far", "sync": "sync", "Aorta": "other"}
    heart = MadeExperiment(tmp_path / "heart", roles=roles, units={"LVP": "kPa", "Aorta": "kPa"})
    for label, developed in (("before", 90), ("after", 45)):
        signals = day(developed)
        heart.record(label, "pace", np.column_stack([signals, 9 + signals[:, 0] / 10]))

    def studied(*words):
        values = eprig("study", heart.folder, *words)["values"]
        return {each["metric"]: each["value"] for each in values if each["group"] == "before"}

    found = studied() | studied("--metric", "ari_ms")
    found |= studied("--metric", "apd90_ms", "--channel", "MAP")
    assert {name: found[name] for name in EXPECTED} == pytest.approx(EXPECTED, rel=0.03, abs=0.5)
    eprig("report", heart.folder)
    assert "Developed pressure" in (heart.folder / "report.html").read_text("utf-8")
    eprig("export", heart.folder, "--results", "--out", tmp_path / "out")
    rows = csv.DictReader((tmp_path / "out/pressure.csv").read_text("utf-8").splitlines())
    after = [row for row in rows if (row["label"], row["channel"]) == ("after", "LVP")]
    assert [float(row["developed_mmhg"]) for row in after] == pytest.approx([45] * 30, abs=1)
