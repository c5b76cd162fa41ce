"""`eprig demo`: the lesion study on a simulated rig of its own."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from eprig.device.client.connection import Connection, require_done
from eprig.device.client.launch import Options, private_controller
from eprig.device.protocol import library
from eprig.tui.commands.options import add_heart_options
from eprig.tui.commands.report import write_report
from eprig.tui.text.output import plain, print_json, rich_console


def define_demo(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig demo --lesion gap --seed 3\nIt takes about two minutes."
    add_heart_options(parser)
    parser.add_argument(
        "--out", metavar="DIR", help="a new folder for the experiment (default: in ./experiments)"
    )
    parser.set_defaults(handler=_demo)


def _demo(arguments: Namespace) -> None:
    from eprig.tui.attending import attend

    options = Options(
        simulated=True, seed=arguments.seed, lesion=arguments.lesion, folder=arguments.out
    )
    run = {"text": library.bundled()["demo"].read_text("utf-8"), "source": "demo", "yes": True}
    console = rich_console(stderr=True)
    with private_controller(options) as (home, experiment), Connection(home, "eprig demo") as link:
        console.print(f"A SIMULATED heart (seed {arguments.seed}, lesion: {arguments.lesion}).")
        console.print(plain(f"Recording to {experiment}"), soft_wrap=True)
        console.print(f"To watch: EPRIG_HOME={home.folder} eprig console\n", style="dim")
        require_done(attend(home, link, lambda: link.call("run", present=True, **run)))
    console.print()
    _conclude(experiment, arguments.json)


def _conclude(experiment: Path, as_json: bool) -> None:
    from eprig.tui.commands.compare import compare_experiment, show

    comparison = compare_experiment(experiment)
    if as_json:
        print_json(comparison.as_json() | {"report": write_report(experiment)["path"]})
    else:
        show(comparison)
        print(plain(f"\nReport, to open in a browser: {write_report(experiment)['path']}"))
