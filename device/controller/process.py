"""The controller's life: its lock, its signals, and an orderly end."""

from __future__ import annotations

import fcntl
import gc
import logging
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from eprig.device.client.home import Home
from eprig.device.client.launch import Options, data_lost
from eprig.device.controller.pc.monitor import too_empty_to_run
from eprig.device.controller.pc.power_supply import read_power
from eprig.device.controller.simulation import Simulation
from eprig.device.rig.rig_file import SIMULATED_RIG, parse_rig, read_rig_text
from eprig.hal.errors import EprigError, Refused
from eprig.hal.messages import Message, dial
from eprig.hal.priority import ask_for_priority
from eprig.hal.safety.state import Finding
from eprig.hal.transport import trace

if TYPE_CHECKING:
    from eprig.device.controller.parts import Parts

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
HANG_UP = "SIGHUP"
OLD_GUARD_S = 3.0

log = logging.getLogger("eprig")


def serve(home: Home, options: Options, on_ready: Callable[[Message], None]) -> None:
    """Runs until a client, a signal or the battery ends it. Call it on the main thread."""
    wishes: queue.SimpleQueue[str] = queue.SimpleQueue()
    _relay_signals(wishes)
    if options.tied:
        threading.Thread(target=_await_parent, args=(wishes,), daemon=True).start()

    def greet(parts: Parts) -> None:
        ask_for_priority()
        on_ready(_greeting(parts))

    try:
        control(home, options, wishes, greet)
    finally:
        for number in SIGNALS:  # a late one must not change how we are seen to end
            signal.signal(number, signal.SIG_IGN)


def control(
    home: Home, options: Options, wishes: queue.SimpleQueue[str], on_ready: Callable[[Parts], None]
) -> None:
    """Runs until `wishes` names someone who wants it to end."""
    source = Path(options.rig or SIMULATED_RIG)
    rig_text = read_rig_text(source)
    rig = parse_rig(rig_text, str(source))
    if empty := too_empty_to_run(read_power(Path(rig.pc.power_supplies)), rig.pc):
        raise Refused(empty, "Charge or change it first.")
    with ExitStack() as endings:
        _claim(home, endings)
        if options.trace:
            trace.prepare_folder(home.trace)
            trace.start(home.trace / "controller.log")
            endings.callback(trace.stop)
        simulation = Simulation(rig, home, options) if options.simulated else None
        if simulation:
            endings.callback(simulation.close)
        # SciPy loads while the simulator starts.
        from eprig.device.controller.assembly import assemble
        from eprig.device.controller.jobs.runner import Jobs
        from eprig.device.controller.server import status
        from eprig.device.controller.server.listener import Server
        from eprig.device.controller.server.requests import Requests

        if simulation:
            simulation.await_ready()
        last = endings.enter_context(ExitStack())
        parts = assemble(rig, rig_text, simulation, home, options, wishes.put, endings)
        jobs, wish = Jobs(parts), "a failure"
        endings.callback(lambda: jobs.close(wish))
        requests = Requests(parts, jobs, wishes.put)
        last.callback(Server(home.controller_socket, requests.handle, jobs.session_ended).close)
        last.callback(requests.files_closed.set)

        endings.callback(setattr, threading, "excepthook", threading.excepthook)
        threading.excepthook = partial(_on_bug, parts)
        gc.freeze()  # a full collection of SciPy's objects would hold up the lease
        inhibited = parts.monitor.sleep_inhibited
        limits = asdict(rig.limits)  # the rig file may leave them to this version's defaults
        parts.journal.add("controller_started", sample=0, sleep_inhibited=inhibited, limits=limits)
        on_ready(parts)
        # A lost terminal is a lost operator, but no reason to lose the recording.
        while (wish := wishes.get()) == HANG_UP:
            _stop_outputs(parts, "the loss of the controller's terminal")
        _stop_outputs(parts, f"the shutdown from {wish}")
        parts.journal.add("controller_ended", by=wish)
    if losses := status.losses(parts):
        log.error(" ".join(losses))
        raise data_lost(losses, str(parts.experiment.folder))


def _greeting(parts: Parts) -> Message:
    folder = str(parts.experiment.folder)
    return {"pid": os.getpid(), "experiment": folder, "warnings": parts.monitor.warnings}


def _relay_signals(wishes: queue.SimpleQueue[str]) -> None:
    """Through a pipe, since a signal that lands on another thread would not wake the main one."""
    heard, told = os.pipe()
    os.set_blocking(told, False)
    signal.set_wakeup_fd(told)
    for number in SIGNALS:
        signal.signal(number, lambda *_: None)

    def relay() -> None:
        while number := os.read(heard, 1):
            if number[0] in SIGNALS:
                wishes.put(signal.Signals(number[0]).name)

    threading.Thread(target=relay, name="signals", daemon=True).start()


def _stop_outputs(parts: Parts, by: str) -> None:
    with suppress(EprigError):
        parts.guard.call("stop", by=by)


def _on_bug(parts: Parts, failure: threading.ExceptHookArgs) -> None:
    message = f"A part of the controller failed: {failure.exc_value!r}."
    remedy = "See the log, and restart the controller."
    parts.outputs.break_down(Finding("controller_fault", message, remedy))
    log.error(message, exc_info=failure.exc_value)


def _claim(home: Home, endings: ExitStack) -> None:
    home.create()
    lock = endings.enter_context(home.lock.open("a"))
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise EprigError(
            f"A controller is already running in {home.folder}.",
            "Use it, end it with `eprig shutdown`, or set EPRIG_HOME for a second rig.",
        ) from None
    logging.basicConfig(filename=home.log, format="%(asctime)s %(message)s", level=logging.INFO)
    # The guard of a controller that was just killed still holds the ports.
    deadline = time.monotonic() + OLD_GUARD_S
    with suppress(OSError):
        while time.monotonic() < deadline:
            dial(home.guard_socket, 0.1).close()
            time.sleep(0.1)


def _await_parent(wishes: queue.SimpleQueue[str]) -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    wishes.put("the program that started it")
