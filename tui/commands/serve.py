"""`eprig serve`: starts the controller."""

import os
import sys
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

from eprig.device.client.home import Home
from eprig.device.client.launch import Options, start_controller
from eprig.device.client.replies import (
    Ready,
)
from eprig.hal.errors import InputError
from eprig.tui.commands.options import add_heart_options
from eprig.tui.text.output import plain, print_json, warn


def define_serve(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig serve --rig bench.toml --data hearts --detach"
    parser.add_argument(
        "--rig",
        metavar="FILE",
        help="the rig file or, with --sim, a bundled rig: simulated, array, torso, by-hand",
    )
    parser.add_argument(
        "--sim",
        action="store_true",
        help="emulate the instruments: those of the built-in rig, or of --rig if it is given",
    )
    parser.add_argument(
        "--data",
        metavar="DIR",
        default=Options.data,
        help="where the experiment's folder is made (default: %(default)s)",
    )
    parser.add_argument(
        "--resume",
        nargs="?",
        const="",
        metavar="FOLDER",
        help="go on with the last experiment in --data, or with this one; no output starts",
    )
    parser.add_argument(
        "--detach", action="store_true", help="return once it is ready; it then outlives the login"
    )
    parser.add_argument(
        "--trace", action="store_true", help="log the bytes on every link, for a bug report"
    )
    add_heart_options(parser)
    parser.set_defaults(handler=_serve)


def _serve(arguments: Namespace) -> None:
    if not (arguments.sim or arguments.rig) and arguments.resume is None:
        raise InputError("Say which rig to run.", "Give `--rig FILE`, or `--sim` to simulate one.")
    from eprig.device.rig.rig_file import bundled_rig

    if arguments.rig and not arguments.sim and bundled_rig(Path(arguments.rig)):
        raise InputError(
            f"The bundled rig `{arguments.rig}` describes no real bench.",
            "Add `--sim`, or copy one with `eprig init --example` and edit it to match yours.",
        )
    options = Options(
        rig=arguments.rig,
        simulated=arguments.sim,
        seed=arguments.seed,
        lesion=arguments.lesion,
        data=arguments.data,
        resume=arguments.resume,
        trace=arguments.trace,
    )

    def announce(ready: Ready) -> None:
        ending = "`eprig shutdown`" if arguments.detach else "Ctrl-C"
        rig = "SIMULATED rig" if ready["simulated"] else "rig"
        with suppress(OSError):
            for warning in ready["warnings"]:
                warn(warning)
            if arguments.json:
                print_json(ready)
            else:
                print(plain(f"The {rig} is ready. Data goes to {ready['experiment']}"))
                if arguments.trace:
                    print(plain(f"The byte trace goes to {Home().trace}"))
                print(f"Watch it with `eprig console`, and end it with {ending}.")
            sys.stdout.flush()

    if arguments.detach:
        process, ready = start_controller(Home(), options)
        process.returncode = os.EX_OK  # it is meant to outlive us, so Popen need not warn
        announce(ready)
    else:
        from eprig.device.controller.process import serve

        serve(Home(), options, announce)
