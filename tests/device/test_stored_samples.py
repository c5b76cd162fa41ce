"""Files as the first release stored them. Never rewrite a sample: add one beside it."""

import tomllib
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np
import pytest

from eprig.device import open_experiment
from eprig.device.rig.channels import Channel, Grid, TorsoTable
from eprig.device.rig.replay import Replay
from eprig.device.rig.rig_file import Operation, PcLimits, RigFile, parse_rig, read_rig_text
from eprig.device.rig.stored_limits import limits_of
from eprig.tui.main import main
from tests.device.test_rig import leaves

SAMPLES = Path(__file__).parents[1] / "samples"


def rig_of(name):
    return parse_rig(read_rig_text(SAMPLES / name), name)


@pytest.mark.parametrize("name", ["rig-format-1-replay.toml", "rig-format-1-torso.toml"])
def test_a_rig_file_keeps_every_value(name):
    written = leaves(tomllib.loads((SAMPLES / name).read_text("utf-8")))
    assert written.pop(("format_version",)) == 1
    assert written.items() <= leaves(asdict(rig_of(name))).items()


def test_a_species_and_its_overrides_mean_what_they_did():
    profile = rig_of("rig-format-1-species.toml").profile
    assert (profile.species, profile.changes()) == ("mouse", {"blank_ms": 3, "search_hz": (2, 55)})


def test_grids_torsos_and_hands_mean_what_they_did():
    last = rig_of("rig-format-1-replay.toml").channels[-1]
    assert (last.name, last.input, last.position_mm) == ("P6", 6, (6, 6, 3))
    rig = rig_of("rig-format-1-torso.toml")
    assert (rig.stimulator_by_hand, rig.rf_by_hand, len(rig.torso_leads)) == (True, True, 36)
    assert np.hypot(*rig.channels[-1].position_mm[:2]) == pytest.approx(130, abs=0.01)


@pytest.mark.parametrize(
    ("place", "table"),
    [
        ((), RigFile),
        (("channels",), Channel),
        (("grids",), Grid),
        (("torso",), TorsoTable),
        (("operation",), Operation),
        (("pc",), PcLimits),
        (("daq",), Replay.Settings),
    ],
)
def test_every_key_of_a_rig_is_in_some_sample(place, table):
    documents = (tomllib.loads(path.read_text("utf-8")) for path in SAMPLES.glob("rig-*.toml"))
    written = {
        tuple(key for key in leaf if isinstance(key, str))[: len(place) + 1]
        for document in documents
        for leaf in leaves(document)
    }
    assert {(*place, each.name) for each in fields(table)} <= written


def test_a_24_bit_record_of_a_replay_opens_whole():
    experiment = open_experiment(SAMPLES / "format-1-24-bit")
    recording = experiment.recordings[0].open()
    counts = [[2**23 - 1, -(2**23)], [32_000, -1], [np.nan, np.nan], [0, 65_536]]
    np.testing.assert_allclose(recording.read(), np.divide(counts, 32_000), rtol=1e-12)
    recording.verify()
    assert (experiment.warnings, recording.warnings) == ((), [])
    assert experiment.replay == recording.replay == "pig.bdf"


def test_a_target_and_its_guidance_open_and_are_reported(tmp_path):
    experiment = open_experiment(SAMPLES / "format-1-torso")
    assert experiment.warnings == ()
    assert {"target", "guidance", "target_cleared"} <= {e["kind"] for e in experiment.events}
    assert len(parse_rig(experiment.rig_text, "stored").torso_leads) == 64
    assert limits_of(experiment).rf.max_power_w == 50
    page = tmp_path / "report.html"
    assert main(["report", str(experiment.path), "--out", str(page)]) == 0
    assert "47.4 ± 10.3 mm" in page.read_text("utf-8")
