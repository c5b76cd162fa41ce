"""`eprig console`. Whatever can be refused is refused before the screen opens."""

import sys
from argparse import ArgumentParser, Namespace

from eprig.device.client import Connection
from eprig.device.home import Home
from eprig.hal.errors import EprigError, InputError


def define_console(parser: ArgumentParser) -> None:
    parser.epilog = "Esc or Ctrl-C switches every output off. `q` leaves; the experiment goes on."
    parser.set_defaults(handler=_console)


def _console(arguments: Namespace) -> None:
    home = Home()
    Connection(home, "eprig console").close()
    # Textual draws on standard error.
    if arguments.json or not all(each.isatty() for each in (sys.stdin, sys.stdout, sys.stderr)):
        raise InputError(
            "The console needs a terminal, and has no JSON form.",
            "Over SSH, use `ssh -t`. In a script, use `eprig status --json`.",
        )
    from eprig.tui.console.app import ConsoleApp

    app = ConsoleApp(home)
    app.run(mouse=False)
    if app.return_code:
        raise EprigError(
            "The console failed.", "The experiment goes on; `eprig stop` switches outputs off."
        )
