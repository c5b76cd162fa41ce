import json
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from eprig.tui.main import main
from eprig.tui.parser import COMMANDS, build_parser, build_whole_parser, parsers_under

PARSERS = {parser.prog: parser for parser in parsers_under(build_whole_parser())}


def help_of(capsys, *words):
    with pytest.raises(SystemExit, match="0"):
        main([*words, "--help"])
    return capsys.readouterr().out


@pytest.mark.parametrize("command", PARSERS)
def test_the_help_has_examples_that_parse_even_on_a_narrow_screen(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    lines = help_of(capsys, *command.split()[1:]).splitlines()
    examples = [line.removeprefix("Example: ") for line in lines if line.startswith("Example: ")]
    assert examples
    for example in examples:
        assert f"{example} ".startswith(f"{command} ")
        assert not example.endswith("."), "a sentence would be pasted with it"
        words = shlex.split(example.partition(" > ")[0])[1:]
        assert callable(build_parser(words[0]).parse_args(words).handler)
    assert [action.dest for action in PARSERS[command]._actions if action.help is None] in (
        [],
        ["==SUPPRESS=="],  # the list of sub-commands
    )


def test_the_overview_lists_every_command_within_80_columns(capsys):
    lines = help_of(capsys).splitlines()
    assert [line.split()[0] for line in lines if line[:2] == "  " != line[2:4]] == list(COMMANDS)
    assert max(map(len, lines)) <= 80


def test_the_overview_loads_no_command_and_no_library():
    script = """
import sys
from eprig.tui.parser import build_parser
build_parser("--help").format_help()
heavy = ("eprig.tui.commands", "importlib.metadata", "numpy", "rich", "shtab")
print(*(name for name in heavy if name in sys.modules), end="")
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == ""


def test_the_version_is_the_projects(capsys):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"eprig {project['version']}\n"
    assert main(["--version", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"version": project["version"]}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["analyse", "df"], "Did you mean `analyze`?"),
        (["--json"], "Name a command"),
        (["--version", "stop"], "Unrecognized arguments: stop"),
        (["--vers"], "Unrecognized arguments: --vers"),
        (["sim", "fault", "--cl"], "Unrecognized arguments: --cl"),
    ],
)
def test_a_mistyped_line_runs_nothing(words, message, capsys):
    assert main(words) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("eprig st", {"status", "stop", "study"}),
        ("eprig analyze d", {"df", "dipole"}),
        ("eprig demo --lesion ", {"complete", "gap", "none"}),
        ("eprig status --j", {"--json"}),
        ("eprig serve --rig be", {"bench.toml", "beats"}),
        ("eprig serve --data be", {"beats"}),
        ("eprig analyze df --channel 1 ben", {"bench.toml"}),
    ],
)
def test_bash_completes(line, offered, tmp_path, capsys):
    (tmp_path / "bench.toml").touch()
    (tmp_path / "beats").mkdir()
    assert main(["completion", "bash"]) == 0
    words = line.split(" ")
    script = f"""{capsys.readouterr().out}
COMP_WORDS=({shlex.join(words)}) COMP_CWORD={len(words) - 1}
[[ $(complete -p eprig) =~ -F\\ ([a-z_]+) ]] && ${{BASH_REMATCH[1]}} && echo "${{COMPREPLY[@]}}"
"""
    answer = subprocess.check_output(["bash"], input=script, text=True, cwd=tmp_path)
    assert set(answer.split()) == offered


@pytest.mark.parametrize("shell", ["zsh", "fish"])
def test_other_shells_get_a_script_that_they_can_read(shell, capsys):
    assert main(["completion", shell]) == 0
    script = capsys.readouterr().out
    assert "bicoherence" in script
    if shutil.which(shell):
        subprocess.run([shell, "-n"], input=script, text=True, check=True)
