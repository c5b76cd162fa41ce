"""`eprig console`. Whatever can be refused is refused before the screen opens."""

from __future__ import annotations

import signal
import sys
from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from eprig.device.client.connection import Connection
from eprig.device.client.home import Home
from eprig.device.client.launch import Options, private_controller
from eprig.hal.errors import EprigError, InputError
from eprig.tui.commands.file_options import add_file_options, file_options, refuse_file_options
from eprig.tui.commands.options import add_heart_options
from eprig.tui.commands.species_options import add_species_options, species_choice
from eprig.tui.text.output import plain

if TYPE_CHECKING:
    from eprig.tui.console.shell import Shell
    from eprig.tui.console.views import Look


def define_console(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Example: eprig console --sim\n"
        "Esc or Ctrl-C switches every output off. `q` leaves; the experiment goes on."
    )
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "path", nargs="?", type=Path, metavar="PATH", help="review an experiment or a recording"
    )
    what.add_argument("--sim", action="store_true", help="on a simulated rig that ends with it")
    what.add_argument("--watch", action="store_true", help="it can stop, but not command")
    parser.add_argument(
        "--rig", metavar="FILE", help="with --sim: a rig file, or simulated, array or torso"
    )
    parser.add_argument("--ascii", action="store_true", help="send nothing but ASCII")
    parser.add_argument("--low-bandwidth", action="store_true", help="redraw less often")
    add_file_options(parser)
    parser.add_argument(
        "--electrodes",
        type=Path,
        metavar="CSV",
        help="with PATH: positions for the map and the dipole",
    )
    add_species_options(parser)
    add_heart_options(parser)
    parser.set_defaults(handler=_console)


def _console(arguments: Namespace) -> None:
    if arguments.path is None:
        refuse_file_options(arguments, "Give its PATH too.")
    if arguments.electrodes is not None and arguments.path is None:
        raise InputError(
            "`--electrodes` is for a file under review.",
            "Give its PATH too. A running rig takes its positions from its rig file.",
        )
    if (arguments.species or arguments.setting) and arguments.path is None:
        raise InputError(
            "`--species` and `--setting` are for a file under review.",
            "Give its PATH too. A running rig takes its `species` from its rig file.",
        )
    if not arguments.sim and (arguments.seed or arguments.lesion != Options.lesion):
        raise InputError("`--seed` and `--lesion` choose a simulated heart.", "Add `--sim`.")
    if arguments.rig is not None and not arguments.sim:
        raise InputError(
            "`--rig` chooses a rig to simulate.",
            "Add `--sim`, or start a real one with `eprig serve --rig FILE --detach`.",
        )
    if arguments.path is not None:
        from eprig.tui.console.review import ReviewApp

        app = ReviewApp(
            Home(),
            arguments.path,
            _look(arguments),
            file_options(arguments),
            arguments.electrodes,
            species_choice(arguments),
        )
        _require_terminal(arguments)
        _show(app)
    elif arguments.sim:
        _require_terminal(arguments)
        print("Starting a simulated rig...", file=sys.stderr)
        options = Options(
            rig=arguments.rig, simulated=True, seed=arguments.seed, lesion=arguments.lesion
        )
        with private_controller(options) as (home, experiment):
            try:
                _operate(home, arguments)
            finally:
                print(plain(f"The simulated experiment is in {experiment}"))
    else:
        Connection(Home(), "eprig console").close()
        _require_terminal(arguments)
        _operate(Home(), arguments)


def _require_terminal(arguments: Namespace) -> None:
    # Textual draws on standard error.
    if arguments.json or not all(each.isatty() for each in (sys.stdin, sys.stdout, sys.stderr)):
        raise InputError(
            "The console needs a terminal, and has no JSON form.",
            "Over SSH, use `ssh -t`. In a script, use `eprig status --json`.",
        )


def _look(arguments: Namespace) -> Look:
    from eprig.tui.console.terminal import speaks_utf8
    from eprig.tui.console.views import Look

    return Look(arguments.ascii or not speaks_utf8(), arguments.low_bandwidth)


def _operate(home: Home, arguments: Namespace) -> None:
    from eprig.tui.console import terminal
    from eprig.tui.console.app import ConsoleApp
    from eprig.tui.console.link import ControllerLink
    from eprig.tui.console.presence import Presence

    relay = terminal.find_relay()
    app = ConsoleApp(
        ControllerLink(home), _look(arguments), Presence(relay), watching=arguments.watch
    )
    with terminal.tmux_passthrough() if relay == "tmux" and not arguments.watch else nullcontext():
        _show(app)


def _show(app: Shell) -> None:
    from eprig.tui.console.terminal import leave_with_terminal

    leave_with_terminal(app.leave, app.stopper.finish)
    earlier = signal.signal(signal.SIGINT, lambda *_: app.interrupt())
    try:
        app.run(mouse=False)
    finally:
        signal.signal(signal.SIGINT, earlier)
    app.stopper.finish()
    if (stop := app.stopper.outcome) and stop.confirmed is False:
        raise EprigError(stop.text)
    if app.return_code:
        raise EprigError(
            "The console failed.", "The experiment goes on; `eprig stop` switches outputs off."
        )
