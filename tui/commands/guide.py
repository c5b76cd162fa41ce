"""`eprig guide`: the way from the catheter's tip to the target, beat by beat."""

import math
import threading
import time
from argparse import ArgumentParser, Namespace
from contextlib import suppress

from eprig.device.client.connection import Connection, require_done
from eprig.device.client.home import Home
from eprig.device.client.replies import (
    GuidanceReading,
    StoredTarget,
)
from eprig.hal.errors import EprigError, InputError
from eprig.tui.commands.options import add_yes, positive_number
from eprig.tui.commands.target import describe_target
from eprig.tui.text.output import plain, print_json

PACING_S = 60.0
WAIT_S = 0.2


def define_guide(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig guide --current-ma 2\nWithout a current, it only watches."
    add = parser.add_argument
    add(
        "--current-ma",
        type=positive_number,
        metavar="I",
        help="pace from the tip, as `eprig pace` does",
    )
    add(
        "--rate-hz", type=positive_number, metavar="R", help="default: just above the target's rate"
    )
    add(
        "--duration-s",
        type=positive_number,
        metavar="S",
        help="default: 60 to pace, no end to watch",
    )
    add_yes(parser)
    parser.set_defaults(handler=_guide)


class _Watcher:
    def __init__(self, connection: Connection, quiet: bool) -> None:
        self._connection, self._quiet = connection, quiet
        self._since = connection.call("status")["sample"]
        self._revision = -1
        self.readings: list[GuidanceReading] = []
        self.done = threading.Event()

    def watch(self, until: float = math.inf) -> None:
        while True:
            last = self.done.is_set() or time.monotonic() > until
            asked = {"revision": self._revision, "since": self._since, "wait_s": WAIT_S}
            news = self._connection.call("guidance", **asked)
            self._revision = news["revision"]
            for reading in news["readings"]:
                self._since = reading["sample"] + 1
                self.readings.append(reading)
                if not self._quiet:
                    print(_line(reading, self._connection.rig["rate_hz"]), flush=True)
            if last:
                return

    def watch_aside(self) -> None:
        with suppress(EprigError):  # the pacing's own connection reports a lost controller
            self.watch()


def _guide(arguments: Namespace) -> None:
    if arguments.rate_hz and not arguments.current_ma:
        raise InputError("`--rate-hz` is for pacing.", "Add `--current-ma`.")
    home = Home()
    with Connection(home, "eprig guide") as connection:
        if (target := connection.call("guidance")["target"]) is None:
            raise InputError("There is no target.", "Set one with `eprig target`.")
        simulated = connection.rig["simulated"]
        if not arguments.json:
            print(f"{'SIMULATED. ' * simulated}{describe_target(target)} Ctrl-C ends this.")
        watcher = _Watcher(connection, arguments.json)
        if arguments.current_ma:
            _pace(home, watcher, target, arguments, connection.opened_at)
        else:
            with suppress(KeyboardInterrupt):
                watcher.watch(time.monotonic() + (arguments.duration_s or math.inf))
    if arguments.json:
        print_json({"target": target, "readings": watcher.readings, "simulated": simulated})
    elif not watcher.readings:
        print("No beat was paced. Add `--current-ma` to pace from here.")


def _pace(
    home: Home, watcher: _Watcher, target: StoredTarget, arguments: Namespace, asked_at: float
) -> None:
    from eprig.tui.attending import attend

    if not (rate_hz := arguments.rate_hz or target["pacing_rate_hz"]):
        raise InputError("The target's beat did not repeat, so it has no rate.", "Add `--rate-hz`.")
    step = {"do": "pace", "rate_hz": rate_hz, "current_ma": arguments.current_ma}
    step |= {"duration_s": arguments.duration_s or PACING_S, "label": "guide"}
    thread = threading.Thread(target=watcher.watch_aside, daemon=True)
    thread.start()
    try:
        with Connection(home, "eprig guide") as link:
            request = {"step": step, "yes": arguments.yes, "tethered": True, "present": True}
            request["sent_at"] = asked_at
            require_done(attend(home, link, lambda: link.call("start", **request)))
    finally:
        watcher.done.set()
        thread.join()


def _line(reading: GuidanceReading, rate_hz: float) -> str:
    when = f"{reading['sample'] / rate_hz:8.2f} s"
    if reading["reason"]:
        return plain(f"{when}  no reading: {reading['reason']}")
    angle = "" if reading["angle_deg"] is None else f"{reading['angle_deg']:3.0f}°"
    distance = f"{reading['distance_mm']:5.1f} ± {reading['uncertainty_mm']:.1f} mm"
    shape = f"mismatch {reading['mismatch']:.2f}"
    line = f"{when} {distance} {angle}  {shape}  move {reading['direction']}"
    return f"{line}\n{'':11}{reading['warning']}" if reading["warning"] else line
