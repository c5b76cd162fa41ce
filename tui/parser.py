"""The list of commands, and the parser for the chosen one."""

import argparse
from importlib import import_module
from typing import NoReturn

from eprig.hal.errors import InputError

# name: (module in `commands`, summary). The module's `define_<name>(parser)` adds the options and
# sets `handler`. Only the chosen module is imported, which keeps start-up quick.
COMMANDS = {
    "demo": ("demo", "run the lesion study on the simulated rig"),
    "init": ("setup", "write a rig file from what is plugged in"),
    "doctor": ("setup", "check the PC and the instruments"),
    "bench-check": ("bench_check", "prove the timing and the stops on a dummy load"),
    "serve": ("serve", "start the controller"),
    "console": ("console", "open the live screen"),
    "status": ("control", "show what the rig is doing"),
    "stop": ("stop", "switch every output off"),
    "reset": ("control", "clear a trip"),
    "shutdown": ("control", "end the controller"),
    "record": ("operate", "record the electrograms"),
    "pace": ("operate", "pace at a fixed rate"),
    "ablate": ("operate", "deliver one RF burn"),
    "torso": ("torso", "show where body-surface electrodes go"),
    "target": ("target", "find where a beat starts, and store that as the target"),
    "guide": ("guide", "show the way from the catheter's tip to the target"),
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
    "study": ("study", "compare labelled groups across several hearts"),
    "report": ("report", "write an experiment's report as one HTML file"),
    "export": ("export", "write recordings as EDF+, BDF+, WFDB, MATLAB or CSV, or results as CSV"),
}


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
            define = f"define_{name.replace('-', '_')}"
            getattr(import_module(f"eprig.tui.commands.{module}"), define)(command)
    return parser
