"""The manual's examples work, and its links lead somewhere."""

import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

from eprig import analysis, device, hal
from eprig.device.protocol.plan import STEPS
from eprig.hal.drivers import DRIVERS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
DRIVER_PAGES = sorted(ROOT.glob("docs/drivers/*.md"))


def examples(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert found
    return found


def run_python(page, folder):
    script = "\n".join(examples(page, "python"))
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_protocol_examples_run(rig):
    for text in examples("protocols.md", "toml"):
        (rig.folder / "example.toml").write_text(text)
        results = rig.json("run", "example.toml")["results"]
        assert results[-1].get("ted_ms") or results[-1]["met"]


def test_the_api_example_runs(tmp_path):
    assert "after (" in run_python("python.md", tmp_path)


def test_the_analysis_example_runs(tmp_path, data):
    (tmp_path / "paced.csv").symlink_to(data / "ep_prucka/paced.csv")
    (tmp_path / "flutter.csv").symlink_to(next(data.rglob("iaf5_flutter.csv")))
    assert run_python("analysis.md", tmp_path).startswith("111.")


def test_the_stored_data_example_runs(tmp_path):
    shutil.copytree(ROOT / "tests/samples/format-1", tmp_path / "study")
    run_python("stored-data.md", tmp_path)


def test_every_step_key_and_result_is_in_the_manual():
    text = (ROOT / "docs/protocols.md").read_text()
    for do, step in STEPS.items():
        for name in (do, *(field.name for field in fields(step)), *step.gives):
            assert f"`{name}" in text


@pytest.mark.parametrize("page", PAGES + DRIVER_PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()
    if page in DRIVER_PAGES:
        assert f"](drivers/{page.name}) |" in (ROOT / "docs/instruments.md").read_text()
    elif page != PAGES[0]:
        assert f"docs/{page.name}" in PAGES[0].read_text()


@pytest.mark.parametrize("name", sorted({name for kind in DRIVERS for name in DRIVERS[kind]}))
def test_every_driver_has_a_row_that_links_its_page(name):
    assert f"[`{name}`](drivers/" in (ROOT / "docs/instruments.md").read_text()


@pytest.mark.parametrize("package", [analysis, device, hal], ids=lambda package: package.__name__)
def test_every_public_name_is_in_the_manual(package):
    text = "".join(page.read_text() for page in PAGES)
    assert [name for name in package.__all__ if not re.search(rf"\b{name}\b", text)] == []
