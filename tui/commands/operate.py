"""`eprig record`, `pace`, `ablate`, each attended until it ends; and `note` and `subject`."""

from argparse import ArgumentParser, Namespace

from eprig.device.client.connection import Connection, require_done
from eprig.device.client.home import Home
from eprig.device.client.replies import (
    results_of,
)
from eprig.hal.errors import InputError
from eprig.tui.commands.options import add_yes, positive_number
from eprig.tui.text.output import plain, print_result, warn


def define_record(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig record --duration-s 60 --label before\nCtrl-C ends it early."
    _define_step(parser, "record", duration_s="how long to record")


def define_pace(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig pace --rate-hz 3.333 --current-ma 2 --duration-s 60"
    _define_step(
        parser, "pace", rate_hz="pulses a second", current_ma="current", duration_s="how long"
    )
    parser.add_argument(
        "--width-ms", type=positive_number, default=2.0, metavar="W", help="of a phase (default: 2)"
    )
    parser.add_argument("--biphasic", action="store_true", help="follow each pulse with its mirror")
    parser.get_default("keys").extend(["width_ms", "biphasic"])
    add_yes(parser)


def define_ablate(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Example: eprig ablate --power-w 30 --duration-s 30\nConfirm, then hold the pedal."
    )
    _define_step(parser, "ablate", power_w="delivered power", duration_s="how long")
    add_yes(parser)


def define_note(parser: ArgumentParser) -> None:
    parser.epilog = 'Example: eprig note "Perfusate changed"'
    parser.add_argument("words", nargs="+", metavar="TEXT", help="what to note")
    parser.set_defaults(handler=_note)


def define_subject(parser: ArgumentParser) -> None:
    parser.epilog = 'Example: eprig subject id="heart 7" species=rabbit'
    parser.add_argument("details", nargs="*", metavar="KEY=TEXT", help="what to set")
    parser.set_defaults(handler=_subject)


def _define_step(parser: ArgumentParser, do: str, **required: str) -> None:
    for key, meaning in required.items():
        flag, letter = f"--{key.replace('_', '-')}", key[0].upper()
        parser.add_argument(flag, type=positive_number, required=True, metavar=letter, help=meaning)
    parser.add_argument(
        "--label", default="", metavar="L", help="names the recording, such as before or after"
    )
    parser.set_defaults(handler=_perform, do=do, keys=[*required, "label"], yes=False)


def _perform(arguments: Namespace) -> None:
    from eprig.tui.attending import attend

    home, do = Home(), arguments.do
    step = {"do": do} | {key: getattr(arguments, key) for key in arguments.keys}
    # Whether RF may outlive its client is for the rig file to say.
    request = {"step": step, "yes": arguments.yes, "tethered": do == "pace"}
    with Connection(home, f"eprig {do}") as connection:
        request |= {"present": True, "sent_at": connection.opened_at}
        job = attend(home, connection, lambda: connection.call("start", **request))
    if job["failure"] and job["recordings"] and not arguments.json:
        print(plain(f"What was recorded is in {job['recordings'][-1]}"))
    require_done(job)
    result = results_of(job)[0] | {"simulated": connection.rig["simulated"]}
    if lost := result["lost_samples"]:
        warn(f"The record lacks {lost} samples ({lost / connection.rig['rate_hz']:.2f} s).")
    print_result(result, f"Recorded in {result['path']}", arguments.json)


def _note(arguments: Namespace) -> None:
    with Connection(Home(), "eprig note") as connection:
        waiting = connection.call("note", text=" ".join(arguments.words))["waiting"]
    if waiting:
        warn(f"{waiting} The note waits in memory.")
    print_result({}, "Noted.", arguments.json)


def _subject(arguments: Namespace) -> None:
    changes = {}
    for detail in arguments.details:
        key, equals, text = detail.partition("=")
        if not (key and equals):
            raise InputError(f"`{detail}` is not KEY=TEXT.", 'Write it like id="heart 7".')
        changes[key] = text
    with Connection(Home(), "eprig subject") as connection:
        subject = connection.call("subject", changes=changes)["subject"]
    lines = [plain(f"{key}: {text}") for key, text in subject.items()]
    print_result({"subject": subject}, "\n".join(lines) or "No details yet.", arguments.json)
