import json
import os
import subprocess
from pathlib import Path

import pytest

from eprig.device.store.experiment import open_experiment
from tests.support.rig import EPRIG, SIMULATED_RIG

DATAQ = 'driver = "dataq-di2108"\nusb_id = "0683"'
MCC = 'driver = "mcc-usb1608fs-plus"'
SHORT_STUDY = """
[[steps]]
do = "pace"
label = "before"
rate_hz = 3.333
current_ma = 2
duration_s = 3

[[steps]]
do = "ablate"
power_w = 30
duration_s = 30

[[steps]]
do = "pace"
label = "after"
rate_hz = 3.333
current_ma = 2
duration_s = 3
"""


def processes_marked(mark):
    found = []
    for environment in Path("/proc").glob("[0-9]*/environ"):
        try:
            found += [environment] if mark.encode() in environment.read_bytes() else []
        except OSError:
            continue
    return found


@pytest.mark.slow
def test_the_demo_runs_the_whole_study_and_leaves_only_its_folder(tmp_path):
    done = subprocess.run(
        [EPRIG, "demo", "--json", "--seed", "2", "--out", tmp_path / "study"],
        env=os.environ | {"MARK": str(tmp_path)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert not processes_marked(f"MARK={tmp_path}")
    result = json.loads(done.stdout)
    assert result["simulated"]
    assert result["ted"]["ratio"] > 1.8
    assert result["df"]["variance_before_hz2"] > 0
    assert "[10/10]" in done.stderr
    assert result["report"] == str(tmp_path / "study" / "report.html")
    report = Path(result["report"]).read_text("utf-8")
    assert f"{result['ted']['after_ms']:.1f} ms" in report
    assert "could not be finished" not in report

    experiment = open_experiment(tmp_path / "study")
    assert experiment.simulated
    assert not experiment.warnings
    assert experiment.protocols[0]["name"] == "Short lesion study"
    steps = [recording.step for recording in experiment.recordings]
    assert steps == ["pace", "burst", "record", "ablate", "pace", "burst", "record"]


@pytest.mark.slow
@pytest.mark.virtual_time
@pytest.mark.parametrize(
    ("daq", "lesion", "lowest", "highest"),
    [(MCC, "gap", 1.1, 1.7), (DATAQ, "none", 0.9, 1.1)],
    ids=["mcc", "dataq"],
)
def test_ted_rises_less_through_a_gap_and_not_without_a_lesion(
    start_rig, daq, lesion, lowest, highest
):
    text = SIMULATED_RIG.read_text().replace(DATAQ, daq)
    assert daq in text
    rig = start_rig(text=text, seed=5, lesion=lesion)
    (rig.folder / "study.toml").write_text(SHORT_STUDY)
    done = rig.eprig("run", "study.toml", "--yes")
    assert done.returncode == 0, done.stderr
    assert ("RF is flowing but the probe stays" in done.stderr) == (lesion == "none")
    assert lowest < rig.json("compare", rig.experiment)["ted"]["ratio"] < highest
