"""`eprig init` and `eprig doctor`."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from shlex import quote

from eprig.device.client.home import Home
from eprig.device.client.launch import Options
from eprig.device.rig.rig_file import SIMULATED_RIG, bundled_rig, parse_rig, read_rig_text
from eprig.device.setup import first_rig, plugged, system_files
from eprig.hal.errors import InputError
from eprig.tui.text.output import plain, print_json, print_result, rich_console

STYLES = {"ok": "green", "warning": "yellow", "problem": "bold red"}


def define_init(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig init bench.toml\nIt opens no port, and overwrites nothing."
    parser.add_argument(
        "file", nargs="?", default="rig.toml", metavar="FILE", help="default: %(default)s"
    )
    parser.add_argument("--example", choices=first_rig.EXAMPLES, help="copy this example instead")
    parser.set_defaults(handler=_init)


def define_doctor(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig doctor --rig rig.toml\nIt energises nothing."
    parser.add_argument("--rig", metavar="FILE", help="default: that of the running controller")
    parser.add_argument("--sim", action="store_true", help="examine emulated instruments")
    parser.add_argument(
        "--data", metavar="DIR", default=Options.data, help="as for serve (default: %(default)s)"
    )
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--udev", action="store_true", help="only print udev rules")
    instead.add_argument("--systemd", action="store_true", help="only print a systemd user unit")
    parser.set_defaults(handler=_doctor)


def _init(arguments: Namespace) -> None:
    found: list[first_rig.FoundInstrument] = []
    if arguments.example:
        text = first_rig.example_text(arguments.example)
    else:
        text, found = first_rig.describe_plugged(plugged.list_plugged())
    path = Path(arguments.file)
    first_rig.write_rig(path, text)
    lines = [
        f"Found {each.kind} {each.driver} ({f'{each.usb_id} {each.usb_serial}'.strip()})"
        + ("." if each.enabled else ": commented out, for you to confirm.")
        for each in found
    ]
    lines.append(f"Wrote {path}. Edit its channels, gains and ports to match your bench.")
    lines.append(f"Then run `eprig doctor --rig {quote(str(path))}`.")
    result = {"path": str(path.absolute()), "instruments": [asdict(each) for each in found]}
    print_result(result, "\n".join(lines), arguments.json)


def _doctor(arguments: Namespace) -> None:
    source = arguments.rig or (str(SIMULATED_RIG) if arguments.sim else "")
    if source and not arguments.sim and bundled_rig(Path(source)):
        remedy = "Add `--sim`, or copy one with `eprig init --example`."
        raise InputError(f"The bundled rig `{source}` describes no real bench.", remedy)
    text = read_rig_text(Path(source)) if source else None
    if arguments.udev or arguments.systemd:
        _print_system_file(arguments, source, text)
        return
    from eprig.device.setup.doctor import examine

    print("Examining; this takes a few seconds.", file=sys.stderr)
    findings = examine(Home(), text, source, Path(arguments.data), simulated=arguments.sim)
    problems = sum(finding.verdict == "problem" for finding in findings)
    if arguments.json:
        print_json({"ok": not problems, "findings": [asdict(each) for each in findings]})
    else:
        rows = [(f.verdict, f.subject, f"{f.message}\n{f.remedy}".strip()) for f in findings]
        _print_rows(rows)
        warnings = sum(finding.verdict == "warning" for finding in findings)
        print(f"{'SIMULATED rig. ' * arguments.sim}Problems: {problems}. Warnings: {warnings}.")
    if problems:
        sys.exit(1)


def _print_system_file(arguments: Namespace, source: str, rig_text: str | None) -> None:
    rig = None if rig_text is None else parse_rig(rig_text, source)
    if arguments.udev:
        text = system_files.udev_rules(rig)
    elif rig is None:
        raise InputError("A unit needs a rig to run.", "Give `--rig FILE`.")
    else:
        file, data = bundled_rig(Path(source)) or Path(source), Path(arguments.data)
        text = system_files.systemd_unit(file, data, Home(), simulated=arguments.sim)
    print_result({"text": text}, text, arguments.json)


def _print_rows(rows: Sequence[tuple[str, str, str]]) -> None:
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 2))
    for _ in range(3):
        table.add_column(overflow="fold")
    for verdict, subject, said in rows:
        table.add_row(Text(verdict, STYLES[verdict]), subject, Text(plain(said)))
    rich_console().print(table)
