"""The `eprig` command: finds the module for a subcommand and turns failures into exit statuses."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from eprig.hal.errors import EprigError, InputError, Refused
from eprig.tui.output import plain, print_json

# name: (module in `commands`, summary). The module's `define_<name>(parser)` adds the options and
# sets `handler`. Only the chosen module is imported, which keeps `eprig stop` quick.
COMMANDS = {
    "demo": ("demo", "run the lesion study on the simulated rig"),
    "serve": ("serve", "start the controller"),
    "console": ("console", "open the live screen"),
    "status": ("control", "show what the rig is doing"),
    "stop": ("control", "switch every output off"),
    "reset": ("control", "clear a trip"),
    "shutdown": ("control", "end the controller"),
    "record": ("operate", "record the electrograms"),
    "pace": ("operate", "pace at a fixed rate"),
    "ablate": ("operate", "deliver one RF burn"),
    "note": ("operate", "add a note to the experiment's log"),
    "protocols": ("check", "list the bundled protocols, or copy one"),
    "check": ("check", "try a protocol against a rig's limits, with no instrument"),
    "run": ("run", "run a protocol"),
    "attach": ("run", "return to the running protocol"),
    "pause": ("run", "hold the running protocol before its next step"),
    "resume": ("run", "go on with a paused protocol"),
    "abort": ("run", "end the running protocol"),
    "sim": ("sim", "look into the simulated rig"),
    "info": ("info", "describe a recording"),
    "analyze": ("analyze", "compute a metric from a recording"),
    "compare": ("compare", "compare before and after ablation"),
}
EXIT_STATUS = {InputError: 2, Refused: 3}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}.", f"See `{self.prog} --help`.")


def build_parser(chosen: str | None) -> Parser:
    parser = Parser(
        prog="eprig",
        description="Run a cardiac electrophysiology bench. For research only, never for patients.",
        epilog="New here? Try `eprig demo`.",
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            getattr(import_module(f"eprig.tui.commands.{module}"), f"define_{name}")(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    # Taken out here so that it works anywhere on the line, and for usage errors too.
    as_json = "--json" in words
    words = [word for word in words if word != "--json"]
    try:
        arguments = build_parser(next(iter(words), None)).parse_args(words)
        arguments.json = as_json
        arguments.handler(arguments)
        sys.stdout.flush()
    except EprigError as error:
        return _fail(error, as_json)
    except KeyboardInterrupt:
        return _fail(EprigError("Interrupted."), as_json)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(EprigError(f"{place}{error.strerror or error}."), as_json)
    return 0


def _fail(error: EprigError, as_json: bool) -> int:
    print(plain(f"eprig: {error.message}\n{error.remedy}".strip()), file=sys.stderr)
    if as_json:
        print_json({"error": error.message, "remedy": error.remedy})
    return next((status for kind, status in EXIT_STATUS.items() if isinstance(error, kind)), 1)
