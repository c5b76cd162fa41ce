"""`eprig check` and `eprig protocols`: work on protocols that needs no instrument."""

from __future__ import annotations

import tomllib
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eprig.device.protocol import library
from eprig.device.text import toml_file
from eprig.hal.errors import EprigError, InputError
from eprig.hal.settings import nearest
from eprig.tui.text.output import plain, print_json, print_result, rich_console, warn
from eprig.tui.text.wording import clock, energy

if TYPE_CHECKING:
    from eprig.device.protocol.check import Forecast

MOST_ROWS = 60


def define_check(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig check study.toml --rig bench.toml --set power_w=25"
    add_protocol_options(parser)
    parser.add_argument(
        "--rig",
        type=Path,
        metavar="FILE",
        help="a rig file or bundled rig (default: the controller's, or else the simulated one)",
    )
    parser.set_defaults(handler=_check)


def define_protocols(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig protocols lesion-study study.toml"
    parser.add_argument("name", nargs="?", metavar="NAME", help="print this one")
    parser.add_argument("copy", nargs="?", type=Path, metavar="FILE", help="copy it to a new file")
    parser.set_defaults(handler=_protocols)


def add_protocol_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "protocol",
        metavar="PROTOCOL",
        help="a file, a name from `eprig protocols`, or an experiment whose last run to repeat",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set one of its parameters; repeatable",
    )


def chosen_protocol(arguments: Namespace) -> tuple[str, str, dict[str, Any]]:
    text, source, stored = library.load(arguments.protocol)
    return text, source, stored | dict(map(_setting, arguments.set))


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"`--set {text}` has no value.", "Write `--set NAME=VALUE`.")
    return name.strip(), toml_file.typed_value(value)


def _check(arguments: Namespace) -> None:
    from eprig.device.protocol.check import check
    from eprig.device.rig.rig_file import parse_rig

    text, source, parameters = chosen_protocol(arguments)
    rig = parse_rig(*_rig_text(arguments.rig))
    forecast = check(text, source, rig, parameters)
    for note in forecast.notes:
        warn(note)
    if not arguments.json:
        _show(forecast, rig.name)
        return
    totals = ("longest_s", "energy_j", "disk_mb", "battery_s")
    print_json(
        {"name": forecast.plan.name, "rig": rig.name, "parameters": forecast.plan.parameters}
        | {key: getattr(forecast, key) for key in totals}
        | {"timeline": [asdict(entry) for entry in forecast.timeline]}
        | {"warnings": forecast.notes}
    )


def _rig_text(path: Path | None) -> tuple[str, str]:
    from eprig.device.client.connection import Connection
    from eprig.device.client.home import Home
    from eprig.device.rig.rig_file import SIMULATED_RIG, read_rig_text

    if path is None:
        with suppress(EprigError), Connection(Home(), "eprig check") as link:
            return link.rig["text"], "the running rig"
        warn("Checking against the simulated rig; give `--rig FILE` for your own limits.")
    return read_rig_text(path or SIMULATED_RIG), str(path or SIMULATED_RIG)


def _show(forecast: Forecast, rig_name: str) -> None:
    from eprig.tui.text.tables import counted, heading, table

    rows = [
        (
            clock(entry.starts_s),
            entry.line,
            entry.text + " *" * entry.estimated,
            "yes" if entry.needs_operator else "",
        )
        for entry in forecast.timeline
    ]
    if len(rows) > MOST_ROWS:
        rows[MOST_ROWS - 10 : -10] = [("", 0, f"... {len(rows) - MOST_ROWS} more; see --json", "")]
    settings = [
        f"{name}={value!r}".replace(", ", ",") for name, value in forecast.plan.parameters.items()
    ]
    console = rich_console()
    console.print(heading(f"{forecast.plan.name}, on {rig_name}", *settings))
    shown = ((start, line or "", *rest) for start, line, *rest in rows)
    console.print(table((">Start", ">Line", "Step", "Operator"), shown))
    if any(entry.estimated for entry in forecast.timeline):
        console.print(
            "* Uses a measurement. A typical value is shown; the run checks the real one."
        )
    console.print(
        f"No problems in {counted(len(forecast.timeline), 'step')}. "
        "At most, and not counting waits for the operator:\n"
        f"  Time       {clock(forecast.longest_s)}\n"
        f"  RF energy  {energy(forecast.energy_j)}\n"
        f"  Disk       {forecast.disk_mb:.1f} MB\n"
        f"  Battery    {forecast.battery_s / 60:.0f} min, with the rig's reserve"
    )


def _protocols(arguments: Namespace) -> None:
    bundled = library.bundled()
    if arguments.name is None:
        _list({name: path.read_text("utf-8") for name, path in bundled.items()}, arguments.json)
        return
    if arguments.name not in bundled:
        message = f"No bundled protocol is called {arguments.name}."
        raise InputError(message, nearest(arguments.name, bundled))
    text = bundled[arguments.name].read_text("utf-8")
    if arguments.copy is None:
        print_result({"text": text}, text.rstrip(), arguments.json)
        return
    try:
        with arguments.copy.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{arguments.copy} exists.", "Name a new file.") from None
    print_result({"path": str(arguments.copy)}, f"Copied to {arguments.copy}", arguments.json)


def _list(texts: dict[str, str], as_json: bool) -> None:
    described = {name: tomllib.loads(text)["description"] for name, text in texts.items()}
    if as_json:
        print_json({"protocols": [{"name": n, "description": d} for n, d in described.items()]})
        return
    from eprig.tui.text.tables import table

    rich_console().print(table(("Protocol", "What it does"), described.items()))
    print(plain("Copy one to edit it: eprig protocols NAME FILE"))
