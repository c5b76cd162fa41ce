"""The manual's examples work, and the pages, files, commands and names that it gives exist."""

import argparse
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

from eprig import analysis, device, hal
from eprig.device.protocol.plan import STEPS
from eprig.hal.drivers import DRIVERS
from eprig.hal.safety.guard import Guard
from eprig.tui.parser import COMMANDS, build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
DRIVER_PAGES = sorted(ROOT.glob("docs/drivers/*.md"))


def examples(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert found
    return found


def run_python(page, folder, blocks=None):
    script = "\n".join(examples(page, "python")[:blocks])
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def flags_of(parser):
    for action in parser._actions:
        yield from action.option_strings
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from flags_of(command)


@pytest.mark.virtual_time
def test_the_protocol_examples_run(rig):
    for text in examples("protocols.md", "toml"):
        (rig.folder / "example.toml").write_text(text)
        results = rig.json("run", "example.toml")["results"]
        assert results[-1].get("ted_ms") or results[-1]["met"]


@pytest.mark.virtual_time
def test_the_api_example_runs(tmp_path):
    assert "after (" in run_python("python.md", tmp_path)


def test_the_analysis_example_runs(tmp_path, data):
    (tmp_path / "paced.csv").symlink_to(data / "ep_prucka/paced.csv")
    (tmp_path / "flutter.csv").symlink_to(next(data.rglob("iaf5_flutter.csv")))
    assert run_python("analysis-api.md", tmp_path, blocks=1).startswith("111.")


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
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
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


@pytest.mark.parametrize("page", PAGES + DRIVER_PAGES, ids=lambda page: page.name)
def test_the_source_paths_exist(page):
    text = page.read_text()
    folders = r"analysis|hal|device|tui|tests|benchmarks|docs|\.ci"
    paths = re.findall(rf"(?<![\w/.-])(?:{folders})/[\w/.-]*\w", text)
    assert [path for path in paths if not (ROOT / path).exists()] == []
    for module in re.findall(r"-m (benchmarks[\w.]*)", text):
        path = ROOT / module.replace(".", "/")
        assert path.with_suffix(".py").exists() or (path / "__main__.py").exists(), module


def test_the_guards_methods_that_the_architecture_follows_exist():
    named = re.findall(r"`Guard\.(\w+)`", (ROOT / "docs/architecture.md").read_text())
    assert named
    assert [name for name in named if not hasattr(Guard, name)] == []


def test_every_command_line_parses():
    text = "".join(page.read_text() for page in PAGES + DRIVER_PAGES)
    lines = re.findall(r"^eprig ([a-z][^|>#\n]*)", "".join(text.split("```")[1::2]), re.MULTILINE)
    assert len(lines) > 50
    for words in map(shlex.split, lines):
        build_parser(words[0]).parse_args([word for word in words if word != "--json"])


def test_every_command_is_in_the_manual_and_every_flag_there_exists():
    text = "".join(page.read_text() for page in PAGES + DRIVER_PAGES)
    assert [name for name in COMMANDS if f"eprig {name}" not in text] == []
    flags = {flag for name in COMMANDS for flag in flags_of(build_parser(name))} | {"--json"}
    benchmarks = "".join(path.read_text() for path in ROOT.glob("benchmarks/**/*.py"))
    flags |= set(re.findall(r'"(--[a-z-]+)"', benchmarks))
    assert set(re.findall(r"`(--[a-z][a-z-]*)", text)) - flags == set()


def test_every_analysis_function_in_the_manual_is_public():
    text = (ROOT / "docs/analysis-api.md").read_text()
    first_cells = " ".join(re.findall(r"^\| (`.+?) \|", text, re.MULTILINE))
    imported = ", ".join(re.findall(r"from eprig.analysis import (.+)", text)).split(", ")
    assert {*re.findall(r"`(\w+)\(", first_cells), *imported} - set(analysis.__all__) == set()
