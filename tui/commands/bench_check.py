"""`eprig bench-check`: leads the operator through the checks on a dummy load."""

import os
import sys
import termios
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict

from eprig.device.client.connection import Connection
from eprig.device.client.home import Home
from eprig.device.client.replies import JobReport
from eprig.device.setup.bench_check import CHECKS, BenchCheck
from eprig.hal.errors import Stopped
from eprig.tui.attending import attend
from eprig.tui.commands.options import positive_number
from eprig.tui.text.output import plain, print_result


def define_bench_check(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig bench-check\nIt delivers pulses and RF: dummy loads only."
    parser.add_argument("--only", action="append", choices=CHECKS, help="this check (repeatable)")
    parser.add_argument(
        "--power-w", type=positive_number, default=5.0, metavar="P", help="of a burn (default: 5)"
    )
    parser.add_argument(
        "--current-ma", type=positive_number, default=1.0, metavar="I", help="default: 1"
    )
    parser.set_defaults(handler=_bench_check)


class _Terminal:
    def __init__(self, home: Home, connection: Connection) -> None:
        self._home = home
        self._connection = connection

    def ask(self, question: str) -> bool:
        with suppress(termios.error):  # what was typed before the question cannot be its answer
            termios.tcflush(0, termios.TCIFLUSH)
        while True:
            print(plain(f"\n{question} Type yes or no, then Enter."), file=sys.stderr)
            line = b""
            while not line.endswith(b"\n"):  # unbuffered, since `attend` reads here too
                if not (byte := os.read(0, 1)):
                    raise Stopped("Nobody is there to answer.", "Run it at a terminal.")
                line += byte
            if (answer := line.strip().lower()) in (b"y", b"yes", b"n", b"no"):
                return answer.startswith(b"y")

    def attend(self, start: Callable[[], JobReport]) -> JobReport:
        return attend(self._home, self._connection, start)


def _bench_check(arguments: Namespace) -> None:
    home, outcomes = Home(), []
    with Connection(home, "eprig bench-check") as connection:
        operator = _Terminal(home, connection)
        bench = BenchCheck(connection, operator, arguments.power_w, arguments.current_ma)
        for outcome in bench.run([c for c in CHECKS if c in (arguments.only or CHECKS)]):
            print(plain(f"{outcome.check}: {outcome.verdict}. {outcome.message}"), file=sys.stderr)
            outcomes.append(outcome)
    passed = {outcome.verdict for outcome in outcomes} - {"skipped"} == {"passed"}
    about = {key: connection.rig[key] for key in ("experiment", "simulated")}
    lines = [
        "\nOn a SIMULATED rig:" if about["simulated"] else "",
        *(f"{outcome.check:16}{outcome.verdict}" for outcome in outcomes),
        f"The results are in the log of {about['experiment']}",
    ]
    result = {"ok": passed, "checks": [asdict(outcome) for outcome in outcomes], **about}
    print_result(result, "\n".join(lines), arguments.json)
    if not passed:
        sys.exit(1)
