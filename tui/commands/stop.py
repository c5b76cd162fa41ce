"""`eprig stop`. Every import here is time for which an output stays on."""

from __future__ import annotations

from typing import TYPE_CHECKING

from eprig.device.client.home import Home
from eprig.device.client.stopping import stimulator_is_by_hand, stop_everything
from eprig.tui.text.output import print_result, warn

if TYPE_CHECKING:
    from argparse import ArgumentParser


def define_stop(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Example: eprig stop\nIt works with the controller or the guard dead. Recording carries on."
    )
    parser.set_defaults(handler=lambda arguments: stop(arguments.json))


def stop(as_json: bool) -> None:
    result = stop_everything(Home(), "eprig stop")
    for name in result["unreachable"]:
        from eprig.tui.text.wording import INSTRUMENTS

        warn(f"The {INSTRUMENTS[name]} is not connected; it was off when last seen.")
    way = "" if result["through"] == "guard" else " The guard did not answer, so this went direct."
    done = "Every other output is off." if result["unreachable"] else "Every output is off."
    if stimulator_is_by_hand(Home()):
        warn("Stop the stimulator by hand: eprig cannot.")
        done = "Every other output is off."
    print_result(result, f"{done}{way}", as_json)
