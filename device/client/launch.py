"""Starts a controller in the background, and ends one."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from eprig.device.client.connection import Connection, NoController
from eprig.device.client.home import Home
from eprig.device.client.outputs_file import read_outputs_file
from eprig.device.client.replies import Ready
from eprig.device.client.stopping import stop_everything
from eprig.hal.errors import EprigError
from eprig.hal.messages import ask, rebuild_error

ENDING_S = 60.0


@dataclass(frozen=True, kw_only=True)
class Options:
    rig: str | None = None  # a file or a bundled rig's name; None for the four-channel one
    simulated: bool = False
    seed: int = 0
    lesion: str = "complete"
    data: str = "experiments"  # where a folder named after the time is made
    folder: str | None = None  # or the experiment's folder itself
    resume: str | None = None  # an experiment to go on with; "" for the last one in `data`
    trace: bool = False  # of the bytes on every link
    tied: bool = False  # it ends with the process that started it


def start_controller(home: Home, options: Options) -> tuple[subprocess.Popen[bytes], Ready]:
    """Returns once it is ready, with its `pid` and `experiment`."""
    home.create()
    with home.log.open("ab") as log:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "eprig.device.controller", json.dumps(asdict(options))],
            env=os.environ | {"EPRIG_HOME": str(home.folder)},
            stdin=subprocess.PIPE if options.tied else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=log,
            start_new_session=True,
        )
    assert process.stdout
    try:
        with process.stdout as output:
            line = output.readline()
        if not line:
            raise EprigError("The controller did not start.", f"See {home.log}.")
        if "error" in (ready := json.loads(line)):
            raise rebuild_error(ready["error"])
    except BaseException:
        _end(process)
        raise
    return process, ready


@contextmanager
def private_controller(options: Options) -> Iterator[tuple[Home, Path]]:
    """A controller with a home of its own, which ends with the block or with this process."""
    with tempfile.TemporaryDirectory(prefix="eprig-") as folder:
        home = Home(folder)
        try:
            process, ready = start_controller(home, replace(options, tied=True))
        except EprigError as error:
            if str(home.log) in error.remedy:  # which is about to go
                error.remedy = home.log.read_text(errors="replace")[-2000:]
            raise
        try:
            yield home, Path(ready["experiment"])
        finally:
            _end(process)


def shut_down(home: Home, by: str) -> str | None:
    """Returns once every process has ended and the files are closed.

    Gives the experiment's folder, or None if only a simulator was left to end.
    """
    try:
        with Connection(home, by) as connection:
            ending = connection.call("shutdown")
            losses = _await_files(connection)
    except NoController:
        if simulator_is_standalone(home) or not end_simulator(home):
            raise
        return None
    except EprigError:
        stop_everything(home, by)
        raise
    if not _await_end(ending["pids"]["controller"]):
        raise EprigError("The controller has not ended.", f"See {home.log}.")
    if home.outputs.exists():
        raise EprigError(
            "The controller has ended, but no stop was confirmed: OUTPUT MAY STILL BE ON.",
            "Press the emergency stop.",
        )
    if losses is None:
        raise EprigError(
            "The controller ended without saying that its files are closed.",
            f"Check them with `eprig info {ending['experiment']}`.",
        )
    if losses:
        raise data_lost(losses, ending["experiment"])
    return ending["experiment"]


def data_lost(losses: list[str], experiment: str) -> EprigError:
    return EprigError(
        " ".join(["The controller has ended, but the disk did not take everything.", *losses]),
        f"The rest is in {experiment}.",
    )


def _await_files(connection: Connection) -> list[str] | None:
    deadline = time.monotonic() + ENDING_S
    with suppress(EprigError):
        while time.monotonic() < deadline:
            if (files := connection.call("ending", wait_s=1.0))["closed"]:
                return list(files["losses"])
    return None


def simulator_is_standalone(home: Home) -> bool:
    """Whether one from `eprig sim start` runs here. Only `eprig sim stop` ends that."""
    try:
        return ask(home.simulator_socket, {"command": "owner"}, 2.0)["controller_pid"] is None
    except (OSError, EprigError):
        return False


def end_simulator(home: Home) -> bool:
    """Ends the simulator that runs in this home; returns whether there was one."""
    try:
        pid = ask(home.simulator_socket, {"command": "state"}, 2.0)["pid"]
        ask(home.simulator_socket, {"command": "quit"}, 2.0)
    except OSError:
        return False
    if not _await_end(pid):
        return False
    outputs = read_outputs_file(home)
    if outputs and outputs.simulator == str(home.simulator_socket):
        home.outputs.unlink(missing_ok=True)
    return True


def _end(process: subprocess.Popen[bytes]) -> None:
    if process.stdin:
        process.stdin.close()
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(ENDING_S)
    process.kill()
    process.wait()


def _await_end(pid: int) -> bool:
    deadline = time.monotonic() + ENDING_S
    while is_running(pid) and time.monotonic() < deadline:
        time.sleep(0.01)
    return not is_running(pid)


def is_running(pid: int) -> bool:
    """An ended process that nobody has collected does not count."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False
