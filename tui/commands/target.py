"""`eprig target`: fits one beat, suggests where it leaves its origin, and stores the choice."""

import math
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from eprig.device.client.connection import Connection
from eprig.device.client.home import Home
from eprig.device.client.replies import (
    DipolesReply,
    StoredTarget,
    TimedDipole,
)
from eprig.hal.errors import InputError
from eprig.tui.commands.file_options import (
    add_file_options,
    given_file_options,
    refuse_file_options,
)
from eprig.tui.text.output import plain, print_result, rich_console, warn
from eprig.tui.text.tables import figure, heading, table

SLOWEST_CYCLE_MS = 600
_AROUND_S = (-0.012, -0.008, -0.004, 0.0, 0.004, 0.008, 0.016, 0.032)


def define_target(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig target\nWith no times, it takes the latest beat."
    add = parser.add_argument
    add("record", nargs="?", type=Path, help="a recording from this rig (default: the live signal)")
    add("--start-s", type=float, metavar="T", help="a little before the QRS")
    add("--end-s", type=float, metavar="T", help="the end of the QRS")
    add("--at-s", type=float, metavar="T", help="take this instant's dipole, not the suggested one")
    add("--baseline", choices=("auto", "paced", "tachycardia"), default="auto", help="its method")
    only = parser.add_mutually_exclusive_group().add_argument
    only("--accept", action="store_true", help="store the suggestion without asking")
    only("--show", action="store_true", help="show the present target")
    only("--clear", action="store_true", help="forget the target, which ends the guidance")
    add_file_options(parser)
    parser.set_defaults(handler=_target)


def describe_target(target: StoredTarget) -> str:
    place = ", ".join(f"{each:.1f}" for each in target["position_mm"] or ())
    return f"Target at ({place}) mm ± {target['uncertainty_mm']:.1f}, from {target['at_s']:.3f} s."


def _target(arguments: Namespace) -> None:
    if arguments.record is None:
        refuse_file_options(arguments, "Name the recording too.")
    with Connection(Home(), "eprig target") as connection:
        if arguments.clear:
            print_result(connection.call("target", clear=True), "Cleared.", arguments.json)
            return
        target = connection.call("guidance")["target"]
        if not arguments.show:
            target = _choose(connection, arguments)
        text = "No target was stored." if not arguments.show else "There is no target."
        if target:
            if (target["cycle_ms"] or math.inf) > SLOWEST_CYCLE_MS:
                warn("This beat is not part of a tachycardia. Is it the one that you meant?")
            rate = "" if target["pacing_rate_hz"] else " --rate-hz R"
            text = f"{describe_target(target)}\nNext: eprig guide --current-ma 2{rate}"
        print_result(
            {"target": target, "simulated": connection.rig["simulated"]}, text, arguments.json
        )


def _choose(connection: Connection, arguments: Namespace) -> StoredTarget | None:
    record = str(arguments.record.absolute()) if arguments.record else ""
    asked: dict[str, object] = {"start_s": arguments.start_s, "end_s": arguments.end_s}
    asked |= {"baseline": arguments.baseline, "record": record}
    if options := given_file_options(arguments):
        asked["file_options"] = options
    if (arguments.accept and arguments.json) or arguments.at_s is not None:
        return _store(connection, asked, arguments.at_s)
    fit = connection.call("dipoles", **asked)
    _show(fit, connection.rig["simulated"], arguments.json)
    asked |= {"start_s": fit["start_s"], "end_s": fit["end_s"]}
    if arguments.accept:
        return _store(connection, asked, None)
    while True:
        print("Store it? [y]es, [n]o, or another time in s: ", end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            raise InputError("Nobody answered, so no target was stored.", "Add `--accept`.")
        if (answer := line.strip().lower()) in ("n", "no"):
            return None
        try:
            at_s = None if answer in ("y", "yes") else float(answer)
            return _store(connection, asked, at_s)
        except ValueError:
            warn("Answer y, n or a number.")
        except InputError as error:
            warn(str(error))


def _store(
    connection: Connection, asked: dict[str, object], at_s: float | None
) -> StoredTarget | None:
    return connection.call("target", at_s=at_s, **asked)["target"]


def _show(fit: DipolesReply, simulated: bool, aside: bool) -> None:
    console, dipoles, exit_s = rich_console(stderr=aside), fit["dipoles"], fit["exit"]["time_s"]
    facts = [f"{fit['baseline']} baseline", f"{fit['averaged']} beats averaged"]
    facts += [f"cycle {fit['cycle_ms']:.0f} ms"] if fit["cycle_ms"] else []
    title = f"Beat from {fit['start_s']:.3f} to {fit['end_s']:.3f} s"
    console.print(heading(title, *facts, simulated=simulated))
    for lead, reason in fit["dropped"].items():
        console.print(plain(f"Dropped {lead}: {reason}."))
    shown = dipoles[:: max(len(dipoles) // 12, 1)]
    if exit_s is not None:
        near = (min(dipoles, key=lambda d: abs(d["time_s"] - exit_s - s)) for s in _AROUND_S)
        shown = list({each["time_s"]: each for each in near}.values())
    columns = (">Time, s", "Position, mm", ">± mm", ">Size", ">RNMSE", ">Step, mm", "")
    console.print(table(columns, (_row(each, exit_s) for each in shown)))
    console.print(plain(fit["exit"]["why"]))


def _row(found: TimedDipole, exit_s: float | None) -> list[str]:
    remark = "bad fit" if found["reason"] else ""
    return [
        f"{found['time_s']:.3f}",
        " ".join(f"{each:6.1f}" for each in found["position_mm"] or ()),
        figure(found["uncertainty_mm"], ".1f"),
        figure(found["size_ma_mm"], ".1f"),
        figure(found["rnmse"], ".2f"),
        figure(found["step_mm"], ".1f"),
        "exit" if found["time_s"] == exit_s else remark,
    ]
