"""The list of commands, and the parser for the chosen one."""

import argparse
from collections.abc import Iterator
from importlib import import_module
from typing import Any, NoReturn

from eprig.hal.errors import InputError
from eprig.tui.text.output import print_result

# heading: {name: (module in `commands`, summary)}. The module's `define_<name>(parser)` adds the
# options, sets `handler`, and gives an epilog with at least one line "Example: eprig ...".
GROUPS = {
    "Try it, with no hardware": {
        "demo": ("demo", "run the lesion study on the simulated rig"),
        "sim": ("sim", "look into the simulated rig"),
    },
    "Set up a bench": {
        "init": ("setup", "write a rig file from what is plugged in"),
        "doctor": ("setup", "check the PC and the instruments"),
        "bench-check": ("bench_check", "prove the timing and the stops on a dummy load"),
        "completion": ("completion", "print a Tab-completion script for bash, zsh or fish"),
    },
    "Start, watch and stop": {
        "serve": ("serve", "start the controller"),
        "console": ("console", "open the live screen"),
        "status": ("control", "show what the rig is doing"),
        "stop": ("stop", "switch every output off"),
        "reset": ("control", "clear a trip"),
        "shutdown": ("control", "end the controller"),
    },
    "One step at a time": {
        "record": ("operate", "record the electrograms"),
        "pace": ("operate", "pace at a fixed rate"),
        "ablate": ("operate", "deliver one RF burn"),
        "note": ("operate", "add a note to the experiment's log"),
        "subject": ("operate", "show or set the details of the preparation"),
    },
    "Run a protocol": {
        "protocols": ("check", "list the bundled protocols, or copy one"),
        "check": ("check", "try a protocol against a rig's limits, with no instrument"),
        "run": ("run", "run a protocol"),
        "attach": ("run", "return to the running protocol"),
        "pause": ("run", "hold the running protocol before its next step"),
        "resume": ("run", "go on with a paused protocol"),
        "abort": ("run", "end the running protocol"),
    },
    "Guide a catheter from body-surface leads": {
        "torso": ("torso", "show where body-surface electrodes go"),
        "target": ("target", "find where a beat starts, and store that as the target"),
        "guide": ("guide", "show the way from the catheter's tip to the target"),
    },
    "Work on recordings, with no controller": {
        "info": ("info", "describe a recording"),
        "analyze": ("analyze", "compute a metric from a recording"),
        "compare": ("compare", "compare before and after ablation"),
        "study": ("study", "compare labelled groups across several hearts"),
        "report": ("report", "write an experiment's report as one HTML file"),
        "export": ("export", "write recordings in another format, or results as CSV"),
    },
}
COMMANDS = {name: entry for group in GROUPS.values() for name, entry in group.items()}

_OVERVIEW = """\
usage: eprig COMMAND [OPTIONS] [--json]
       eprig --version

Run a cardiac electrophysiology bench. For research only, never for patients.

{groups}
`eprig COMMAND --help` gives its options and an example.
New here? Try `eprig demo`.
"""


class _Formatter(argparse.HelpFormatter):
    """Leaves each example whole on its line, so that it can be pasted."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        fill = super()._fill_text
        return "\n".join(
            line if line.startswith("Example: ") else fill(line, width, indent)
            for line in text.splitlines()
        )


class Parser(argparse.ArgumentParser):
    """Sub-commands inherit this class. Abbreviated flags would break as new ones are added."""

    def __init__(self, **options: Any) -> None:
        options.update(formatter_class=_Formatter, allow_abbrev=False)
        super().__init__(**options)

    def format_help(self) -> str:
        return _overview() if self.prog == "eprig" else super().format_help()

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}.", f"See `{self.prog} --help`.")


def build_parser(first_word: str | None) -> Parser:
    """Only the chosen command is imported and defined, which keeps start-up quick."""
    if first_word in COMMANDS:
        return _parser_of([first_word])
    if first_word is None or first_word.startswith("-"):
        return _parser_of([])
    from eprig.hal.settings import nearest

    raise InputError(f"There is no command `{first_word}`.", nearest(first_word, COMMANDS))


def build_whole_parser() -> Parser:
    return _parser_of(list(COMMANDS))


def parsers_under(parser: argparse.ArgumentParser) -> Iterator[argparse.ArgumentParser]:
    """Its commands, and theirs."""
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield command
                yield from parsers_under(command)


def _parser_of(names: list[str]) -> Parser:
    parser = Parser(prog="eprig")
    parser.set_defaults(handler=lambda _: parser.error("name a command"))
    parser.add_argument(
        "--version", action="store_const", dest="handler", const=_version, help="show the version"
    )
    if not names:
        return parser
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in names:
        module, summary = COMMANDS[name]
        sentence = f"{summary[0].upper()}{summary[1:]}."
        define = f"define_{name.replace('-', '_')}"
        command = commands.add_parser(name, help=summary, description=sentence)
        getattr(import_module(f"eprig.tui.commands.{module}"), define)(command)
    for each in parsers_under(parser):
        # `main` takes --json off the line; it is declared for the help and the completion.
        if each.get_default("handler") and each.prog != "eprig console":
            each.add_argument("--json", action="store_true", help="print one JSON object instead")
    return parser


def _overview() -> str:
    lines = []
    for heading, group in GROUPS.items():
        lines.append(f"{heading}:")
        lines.extend(f"  {name:<13}{summary}" for name, (_, summary) in group.items())
        lines.append("")
    return _OVERVIEW.format(groups="\n".join(lines))


def _version(arguments: argparse.Namespace) -> None:
    from importlib.metadata import version

    number = version("eprig")
    print_result({"version": number}, f"eprig {number}", arguments.json)
