"""The manual's example of a new metric, added to a copy of the source and used as a user would."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.experiments import MadeExperiment
from tests.tui.test_offline_commands import unpaced
from tests.tui.test_report import Page

ROOT = Path(__file__).parents[1]
RUN_EACH = """
import sys
from eprig.tui.main import main
sys.exit(max(main(line.split()) for line in sys.argv[1:]))
"""


def source_with_the_metric(folder):
    section = (ROOT / "docs/developing.md").read_text("utf-8").partition("## Adding a metric")[2]
    declaration, module = re.findall(r"```python\n(.*?)```", section, re.DOTALL)[:2]
    for package in ("analysis", "hal", "device", "tui"):
        shutil.copytree(ROOT / package, folder / "eprig" / package)
    catalogue = folder / "eprig/device/measure/catalogue.py"
    text = catalogue.read_text("utf-8").replace("\nMETRICS = ", f"\n{declaration}\nMETRICS = ")
    catalogue.write_text(
        text.replace("        DIPOLE,\n", "        DIPOLE,\n        SIZE,\n"), "utf-8"
    )
    (folder / "eprig/device/measure/metrics/size.py").write_text(module, "utf-8")
    return folder


def test_two_files_take_a_metric_to_the_command_the_export_the_report_and_study(tmp_path):
    made, signals = MadeExperiment(tmp_path / "heart"), unpaced(6, 7)
    made.record("before", "record", signals)
    made.burn()
    made.record("after", "record", signals / 2)
    size_mv = np.ptp(signals[:, 0])

    ran = subprocess.run(
        [
            *(sys.executable, "-c", RUN_EACH),
            "analyze size heart/001-before.hea --segment-s 1 --json",
            "study heart --json",
            "analyze size heart/001-before.hea --plot size.svg",
            "export heart --results --out results",
            "report heart",
        ],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(source_with_the_metric(tmp_path / "source"))},
        capture_output=True,
        text=True,
        check=False,
    )

    assert ran.returncode == 0, ran.stderr
    analysed, studied = map(json.loads, ran.stdout.splitlines()[:2])
    times_s, sizes_mv = zip(*analysed["channels"][0]["segments"], strict=True)
    assert (times_s, sizes_mv) == ((0, 1, 2, 3), pytest.approx([size_mv] * 4, rel=0.03))
    assert re.search(r"Electrogram size.*size_mv", ran.stdout, re.DOTALL)
    assert "size_mv" in (tmp_path / "size.svg").read_text("utf-8")
    halved = pytest.approx([size_mv, size_mv / 2], rel=0.03)
    assert [each["value"] for each in studied["values"] if each["metric"] == "size_mv"] == halved
    rows = csv.DictReader((tmp_path / "results/size.csv").read_text("utf-8").splitlines())
    exported = {float(row["experiment_s"]): float(row["size_mv"]) for row in rows}
    assert (list(exported), [exported[0], exported[9]]) == ([0, 2, 9, 11], halved)
    reported = Page((tmp_path / "heart/report.html").read_text("utf-8")).text["other-metrics"]
    assert [float(each) for each in re.findall(r"([\d.]+) mV", reported)] == halved
