"""The wheel, built and installed far from the checkout, with no network."""

import json
import os
import re
import shutil
import subprocess
import sys
import venv
from importlib.metadata import distribution, distributions
from pathlib import Path
from zipfile import ZipFile

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PACKAGES = ("analysis", "hal", "device", "tui")
NOT_SOURCE = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info")
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")


def run(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build_wheel(source):
    """From a copy, because setuptools leaves files behind and packs the stale ones."""
    for folder in (*PACKAGES, "benchmarks", "docs", "tests"):
        shutil.copytree(ROOT / folder, source / folder, ignore=NOT_SOURCE)
    for name in ("pyproject.toml", "README.md", "Makefile"):
        shutil.copy(ROOT / name, source)
    run(*PIP, "wheel", "--no-index", "--no-deps", "--no-build-isolation", ".", cwd=source)
    (wheel,) = source.glob("*.whl")
    return wheel


def borrow_requirements(package, site):
    """Links in only what is declared, so that importing anything else fails."""
    for requirement in map(Requirement, package.requires or ()):
        if requirement.marker and not requirement.marker.evaluate({"extra": ""}):
            continue
        needed = distribution(requirement.name)
        for top in {file.parts[0] for file in needed.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(needed.locate_file(top))
        borrow_requirements(needed, site)


def install(wheel, folder):
    venv.create(folder, symlinks=True)
    run(*PIP, "--python", folder / "bin/python", "install", "--no-index", "--no-deps", wheel)
    (site,) = folder.glob("lib/*/site-packages")
    (installed,) = distributions(path=[str(site)])
    borrow_requirements(installed, site)
    return folder / "bin/eprig"


@pytest.mark.slow
def test_the_wheel_holds_exactly_the_source_and_runs_a_rig_and_its_report(tmp_path):
    source = tmp_path / "source"
    wheel = build_wheel(source)
    with ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = (file for package in PACKAGES for file in (source / package).rglob("*"))
    assert packed == {f"eprig/{file.relative_to(source)}" for file in files if file.is_file()}

    command = install(wheel, tmp_path / "venv")
    shutil.rmtree(source)
    environment = os.environ | {"EPRIG_HOME": str(tmp_path / "home"), "PYTHONPATH": ""}

    def eprig(line):
        return json.loads(run(command, *line.split(), "--json", cwd=tmp_path, env=environment))

    assert wheel.name.startswith(f"eprig-{eprig('--version')['version']}-py3-none-any")
    assert "bicoherence" in eprig("completion bash")["script"]
    run(command.with_name("python"), "-Ic", "import eprig.tui.console.shell")
    eprig("serve --sim --detach")
    try:
        header = Path(eprig("record --duration-s 1 --label before")["path"])
        assert eprig("status")["state"] == "safe"
    finally:
        eprig("shutdown")
    report = tmp_path / eprig(f"report {header.parent}")["path"]
    assert "SIMULATED" in report.read_text()


def test_nothing_tells_the_user_to_install_by_name():
    """eprig is not on PyPI, where its name could fetch someone else's code."""
    by_name = re.compile(r"""pip install (-\S+ )*['"]?eprig(?!(\[[\w,]+\])? @)""")
    texts = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    texts += [file for package in PACKAGES for file in (ROOT / package).rglob("*.py")]
    assert [file for file in texts if by_name.search(file.read_text())] == []
