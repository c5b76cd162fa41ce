"""The controller's life: its lock, its signals, and an orderly end."""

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
from pathlib import Path

from eprig.device import toml_file
from eprig.device.controller.simulation import Simulation
from eprig.device.home import Home
from eprig.device.launch import Options
from eprig.device.rig import SIMULATED_RIG, parse_rig
from eprig.hal.errors import EprigError
from eprig.hal.messages import Message, dial
from eprig.hal.safety.state import Finding

HANG_UP = "SIGHUP"
OLD_GUARD_S = 3.0

log = logging.getLogger("eprig")


def serve(home: Home, options: Options, on_ready: Callable[[Message], None]) -> None:
    """Runs until a client, a signal or the battery ends it. Call it on the main thread."""
    wishes: queue.SimpleQueue[str] = queue.SimpleQueue()  # safe to use from a signal handler
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: wishes.put(signal.Signals(number).name))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads spin
    source = Path(options.rig or SIMULATED_RIG)
    rig_text = toml_file.read_text(source, "rig file")
    rig = parse_rig(rig_text, str(source))
    with ExitStack() as endings:
        _claim(home, endings)
        simulation = Simulation(rig, home, options) if options.simulated else None
        if simulation:
            endings.callback(simulation.close)
        # SciPy loads while the simulator starts.
        from eprig.device.controller.assembly import assemble
        from eprig.device.controller.jobs import Jobs
        from eprig.device.controller.requests import Requests
        from eprig.device.controller.server import Server

        if simulation:
            simulation.await_ready()
        last = endings.enter_context(ExitStack())
        parts = assemble(rig, rig_text, simulation, home, options, wishes.put, endings)
        jobs = Jobs(parts)
        endings.callback(jobs.close)
        requests = Requests(parts, jobs, wishes.put)
        last.callback(Server(home.controller_socket, requests.handle, jobs.session_ended).close)

        def on_bug(failure: threading.ExceptHookArgs) -> None:
            message = f"A part of the controller failed: {failure.exc_value!r}."
            parts.guard.trip(Finding("controller_fault", message, "See the log, and restart."))
            log.error(message, exc_info=failure.exc_value)

        def stop_outputs(by: str) -> None:
            with suppress(EprigError):
                parts.guard.call("stop", by=by)

        threading.excepthook = on_bug
        if options.tied:
            threading.Thread(target=_await_parent, args=(wishes,), daemon=True).start()
        gc.freeze()  # a full collection of SciPy's objects would hold up the lease
        parts.journal.add("controller_started", sample=0)
        on_ready({"pid": os.getpid(), "experiment": str(parts.experiment.folder)})
        # A lost terminal is a lost operator, but no reason to lose the recording.
        while (wish := wishes.get()) == HANG_UP:
            stop_outputs("the loss of the controller's terminal")
        stop_outputs(f"the shutdown from {wish}")
        parts.journal.add("controller_ended", by=wish)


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
