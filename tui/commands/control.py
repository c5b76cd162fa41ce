"""`eprig status`, `reset` and `shutdown`. They load little, so that they are quick."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

from eprig.device.client.connection import Connection
from eprig.device.client.home import Home
from eprig.device.client.replies import (
    RigStatus,
)
from eprig.tui.text import wording
from eprig.tui.text.output import plain, print_result


def define_status(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig status --json"
    parser.set_defaults(handler=_status)


def define_reset(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Example: eprig reset\nIt is refused while the cause remains, and restarts nothing."
    )
    parser.set_defaults(handler=_reset)


def define_shutdown(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig shutdown\nOutputs go off, and recordings are closed."
    parser.set_defaults(handler=_shutdown)


def _status(arguments: Namespace) -> None:
    with Connection(Home(), "eprig status") as connection:
        status = connection.call("status")
    rows = (f"{label:<12}{plain(text)}" for label, text in _status_rows(status))
    print_result(status, "\n".join(rows), arguments.json)


def _status_rows(status: RigStatus) -> Iterator[tuple[str, str]]:
    if status["alarm"]:
        yield "ALARM", status["alarm"]
    yield "State", status["state"].upper()
    if status["trip_message"]:
        yield "Trip", status["trip_message"]
        yield "", f"{status['trip_remedy']} Then run `eprig reset`.".strip()
    yield "Rig", status["rig"] + (" (SIMULATED)" if status["simulated"] else "")
    if status.get("replay"):
        yield "Signals", f"REPLAY of {status['replay']}"
    for name in status["outputs"]:
        yield "Output", wording.output(name, status)
    for job in status["jobs"]:
        yield "Run" if job["is_run"] else "Command", wording.job(job)
    yield "Experiment", status["experiment"]
    for each in status["recordings"]:
        yield "Recording", f"{each['path']} ({wording.clock(each['elapsed_s'])})"
    yield "Samples", f"{wording.clock(status['time_s'])} acquired, {status['lost_samples']} lost"
    yield "TED", wording.ted(status["metrics"])
    yield "DF", wording.df(status["metrics"])
    failures = list(dict.fromkeys(filter(None, status["failures"].values())))
    for text in failures or ["all answer"]:
        yield "Instruments", text
    yield "PC", wording.pc(status["pc"])
    for text in status["warnings"]:
        yield "Warning", text


def _reset(arguments: Namespace) -> None:
    with Connection(Home(), "eprig reset") as connection:
        result = connection.call("reset")
    text = "The trip is cleared." if result["cleared"] else "There was no trip."
    print_result(result, text, arguments.json)


def _shutdown(arguments: Namespace) -> None:
    from eprig.device.client.launch import shut_down

    folder = shut_down(Home(), "eprig shutdown")
    text = f"The controller has ended. The experiment is in {folder}"
    orphan = "No controller was running; its simulator has now ended too."
    print_result({"experiment": folder}, text if folder else orphan, arguments.json)
