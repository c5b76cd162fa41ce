"""`eprig run`, and `attach`, `pause`, `resume` and `abort` for the run that it starts."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable

from eprig.device.client.aborting import abort
from eprig.device.client.caller import JobCommand
from eprig.device.client.connection import Connection, require_done
from eprig.device.client.home import Home
from eprig.device.client.replies import (
    JobReport,
)
from eprig.device.client.stopping import stimulator_is_by_hand
from eprig.tui.commands.check import add_protocol_options, chosen_protocol
from eprig.tui.commands.options import add_yes
from eprig.tui.text.output import print_result, warn

_REPLIES = {
    "pause": "The run will hold once its present step has ended.",
    "resume": "The run goes on.",
}


def define_run(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Example: eprig run lesion-study --set power_w=25\nCtrl-C aborts the run; "
        "if the link is lost it goes on until it needs you."
    )
    add_protocol_options(parser)
    add_yes(parser)
    parser.set_defaults(handler=_run)


def define_attach(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Example: eprig attach\nIt shows the run's progress so far, and takes over its questions."
    )
    add_yes(parser)
    parser.set_defaults(handler=_attach)


def define_pause(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Example: eprig pause\n"
        "The present step is finished first. To end an output now, use `eprig stop`."
    )
    parser.set_defaults(handler=_steer, request="pause")


def define_resume(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Example: eprig resume\nIt goes on with the next step. After `serve --resume` it takes "
        "the interrupted step again, unless that is a burn."
    )
    parser.set_defaults(handler=_steer, request="resume")


def define_abort(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig abort\nIts outputs go off, and what was recorded is kept."
    parser.set_defaults(handler=_abort)


def _run(arguments: Namespace) -> None:
    text, source, parameters = chosen_protocol(arguments)
    request = {"text": text, "source": source, "parameters": parameters, "yes": arguments.yes}
    request |= {"present": True, "tethered": False}
    _attend(arguments, "run", lambda link: link.call("run", sent_at=link.opened_at, **request))


def _attach(arguments: Namespace) -> None:
    _attend(arguments, "attach", lambda link: link.call("attach", present=True, yes=arguments.yes))


def _attend(arguments: Namespace, name: str, begin: Callable[[Connection], JobReport]) -> None:
    from eprig.tui.attending import attend

    home = Home()
    with Connection(home, f"eprig {name}") as link:
        job = require_done(attend(home, link, lambda: begin(link)))
    result = {
        "name": job["name"],
        "results": job["results"],
        "recordings": job["recordings"],
        "experiment": link.rig["experiment"],
        "simulated": link.rig["simulated"],
    }
    print_result(result, f"{job['name']} is done. See {result['experiment']}", arguments.json)


def _steer(arguments: Namespace) -> None:
    with Connection(Home(), f"eprig {arguments.request}") as link:
        request: JobCommand = arguments.request
        job = link.call(request)
    print_result(job, _REPLIES[arguments.request], arguments.json)


def _abort(arguments: Namespace) -> None:
    home = Home()
    with Connection(home, "eprig abort") as link:
        job = abort(link, home, "eprig abort")
    outputs = "Its outputs are"
    if stimulator_is_by_hand(home):
        warn("Stop the stimulator by hand: eprig cannot.")
        outputs = "Its other outputs are"
    print_result(job, f"The run is aborted. {outputs} off and its data is kept.", arguments.json)
