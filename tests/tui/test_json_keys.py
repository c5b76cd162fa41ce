"""The file commands' JSON keys. Each is run in enough ways to fill its lists and optional parts."""

import json
from contextlib import chdir

import numpy as np
import pytest

from eprig.device.measure.catalogue import METRICS
from eprig.tui.main import main
from tests.analysis import made
from tests.analysis.made_dipoles import ecg
from tests.analysis.test_bicoherence import coupled_tones
from tests.analysis.test_maps import GRID
from tests.support.experiments import MadeExperiment
from tests.support.json_keys import require_listed
from tests.tui import test_beat_commands, test_bicoherence_command, test_dipole_command
from tests.tui.test_offline_commands import paced, unpaced, write_csv

PACED, UNPACED = "h1/001-before.hea", "h1/002-before.hea"
PAIR = f"{UNPACED} --channel A --channel B"
GRID_AT = "grid.csv --electrodes grid-at.csv"
RUNS = {
    "info": ["h1/005-gap.hea", "marked.edf"],
    "info EXPERIMENT": ["h1"],
    "analyze df": [UNPACED],
    "analyze ted": [f"{PACED} --channel B --stimulus Trigger"],
    "analyze sides": [PAIR],
    "analyze morphology": [PAIR],
    "analyze activations": ["grid.csv --channel E0 --reference E15"],
    "analyze lorenz": [f"{GRID_AT} --reference E15 --min-ratio 0.01"],
    "analyze rhythm": [UNPACED],
    "analyze nse": ["grid.csv --channel E0 --window-s 2"],
    "analyze bicoherence": ["tones.csv --epoch-s 20 --surrogates 20 --workers 1"],
    "analyze map": [f"{GRID_AT} --show {each}" for each in ("df", "er", "voltage --lead bipolar")],
    "analyze dipole": ["vest.csv --electrodes at.csv"],
    "analyze pressure": ["day.csv"],
    "analyze repolarisation": ["day.csv --lead action-potential"],
    "compare": ["h1"],
    "study": ["h1 h2"],
    "export": [f"{PACED} --out one.csv", "h1 --results --out results"],
    "check": ["lesion-study --rig simulated"],
    "protocols": ["", "demo", "demo copy.toml"],
    "report": ["h1/005-gap.hea"],
}


def write_heart(folder, delay_ms):
    heart = MadeExperiment(folder)
    heart.writer.update_subject({"id": folder.name})
    for label, factor in (("before", 1), ("after", 1 + delay_ms / 100)):
        heart.record(label, "pace", paced(factor * delay_ms))
        heart.record(label, "record", unpaced(5, 5 + factor))
    heart.log("warning", message="The battery is low.")
    return heart


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    gapped = unpaced(5)[:300]
    gapped[100:110] = np.nan
    write_heart(folder / "h1", 50).record("gap", "record", gapped)
    write_heart(folder / "h2", 60)
    assert main(["export", str(folder / PACED), "--out", str(folder / "marked.edf")]) == 0

    at_s = np.arange(0.1, 3.9, 0.25)
    signals = np.column_stack([made.beats(at_s + x / 400, 4, 1000) for x, _, _ in GRID])
    signals += np.random.default_rng(0).normal(0, 0.005, signals.shape)
    signals[:, 15] = made.beats(np.arange(0.3, 3.9, 0.7), 4, 1000)
    write_csv(folder / "grid.csv", signals, ",".join(f"E{n}" for n in range(len(GRID))))
    rows = [f"E{n},{x},{y},{z},r{n // 8}" for n, (x, y, z) in enumerate(GRID)]
    (folder / "grid-at.csv").write_text("\n".join(["name,x_mm,y_mm,z_mm,region", *rows]))

    test_beat_commands.write_day(folder / "day.csv")
    x, y = coupled_tones(noise=0.05)
    test_bicoherence_command.write(folder / "tones.csv", x=x, y=y)
    test_dipole_command.write(folder, ecg([0.3], 0.9, noise_mv=0.005))
    return folder


@pytest.fixture
def eprig(folder, capsys):
    def run(words, status=0):
        capsys.readouterr()
        with chdir(folder):
            assert main([*words.split(), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize("command", sorted({*RUNS, *(f"analyze {name}" for name in METRICS)}))
def test_the_keys_are_as_listed(eprig, command):
    name = command.removesuffix(" EXPERIMENT")
    require_listed(command, *(eprig(f"{name} {words}") for words in RUNS[command]))


def test_the_keys_of_a_failure_are_as_listed(eprig):
    require_listed("any failure", eprig("info absent.csv", status=2))


def test_a_renamed_key_is_caught_even_when_extending(monkeypatch, tmp_path):
    (tmp_path / "keys.txt").write_text("info: rows\ninfo: rows[].old\n")
    monkeypatch.setattr("tests.support.json_keys.LISTING", tmp_path / "keys.txt")
    monkeypatch.setenv("EPRIG_JSON_KEYS", "extend")
    with pytest.raises(AssertionError, match=r"rows\[\]\.old"):
        require_listed("info", {"rows": [{"new": 1}]})
