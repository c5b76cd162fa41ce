"""The controller's life: its lock, its signals, and an orderly end."""

from __future__ import annotations

import gc
import logging
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from eprig.device.client.home import Home
from eprig.device.client.launch import Options, data_lost
from eprig.device.controller.pc.monitor import too_empty_to_run
from eprig.device.controller.pc.power_supply import read_power
from eprig.device.controller.recovery.earlier_outputs import await_old_guard, settle_earlier_outputs
from eprig.device.controller.simulation import Simulation
from eprig.device.rig.rig_file import SIMULATED_RIG, RigFile, parse_rig, read_rig_text
from eprig.hal.errors import InputError, Refused
from eprig.hal.priority import ask_for_priority
from eprig.hal.transport import trace

if TYPE_CHECKING:
    from eprig.device.client.replies import Ready
    from eprig.device.controller.assembly import Controller
    from eprig.device.controller.recovery.unfinished import Unfinished

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
HANG_UP = "SIGHUP"

log = logging.getLogger("eprig")


def serve(home: Home, options: Options, on_ready: Callable[[Ready], None]) -> None:
    """Runs until a client, a signal or the battery ends it. Call it on the main thread."""
    shutdown_requests: queue.SimpleQueue[str] = queue.SimpleQueue()
    _relay_signals(shutdown_requests)
    if options.tied:
        threading.Thread(target=_await_parent, args=(shutdown_requests,), daemon=True).start()

    def greet(_: Controller, ready: Ready) -> None:
        ask_for_priority()
        on_ready(ready)

    try:
        control(home, options, shutdown_requests, greet)
    finally:
        for number in SIGNALS:  # a late one must not change how we are seen to end
            signal.signal(number, signal.SIG_IGN)


def control(
    home: Home,
    options: Options,
    shutdown_requests: queue.SimpleQueue[str],
    on_ready: Callable[[Controller, Ready], None],
) -> None:
    """Runs until `shutdown_requests` names someone who wants it to end."""
    with ExitStack() as endings:
        _claim(home, endings)
        resumed = _find_resumed(home, options)
        rig, rig_text, options = _read_rig(options, resumed)
        if empty := too_empty_to_run(read_power(Path(rig.pc.power_supplies)), rig.pc):
            raise Refused(empty, "Charge or change it first.")
        if options.trace:
            trace.prepare_folder(home.trace)
            trace.start(home.trace / "controller.log")
            endings.callback(trace.stop)
        simulation = Simulation(rig, home, options) if options.simulated else None
        if simulation:
            endings.callback(simulation.close)
        notices = settle_earlier_outputs(home)
        # SciPy loads while the simulator starts.
        from eprig.device.controller.assembly import Controller
        from eprig.device.controller.recovery.unfinished import notice_of_unfinished
        from eprig.device.controller.starting import StartPlan

        if simulation:
            simulation.await_ready()
        if not resumed and not options.folder:
            notices += notice_of_unfinished(Path(options.data), home)
        plan = StartPlan(
            home=home,
            options=options,
            rig=rig,
            rig_text=rig_text,
            simulation=simulation,
            resumed=resumed,
        )
        controller = Controller(plan, shutdown_requests.put, endings)
        gc.freeze()  # a full collection of SciPy's objects would hold up the lease
        on_ready(controller, controller.greeting(notices))
        # A lost terminal is a lost operator, but no reason to lose the recording.
        while (by := shutdown_requests.get()) == HANG_UP:
            controller.stop_outputs("the loss of the controller's terminal")
        controller.begin_ending(by)
    if losses := controller.losses():
        log.error(" ".join(losses))
        raise data_lost(losses, str(controller.experiment.folder))


def _relay_signals(shutdown_requests: queue.SimpleQueue[str]) -> None:
    """Through a pipe, since a signal that lands on another thread would not wake the main one."""
    heard, told = os.pipe()
    os.set_blocking(told, False)
    signal.set_wakeup_fd(told)
    for number in SIGNALS:
        signal.signal(number, lambda *_: None)

    def relay() -> None:
        while number := os.read(heard, 1):
            if number[0] in SIGNALS:
                shutdown_requests.put(signal.Signals(number[0]).name)

    threading.Thread(target=relay, name="signals", daemon=True).start()


def _claim(home: Home, endings: ExitStack) -> None:
    endings.enter_context(home.claim())
    logging.basicConfig(filename=home.log, format="%(asctime)s %(message)s", level=logging.INFO)
    await_old_guard(home)


def _find_resumed(home: Home, options: Options) -> Unfinished | None:
    if options.resume is None:
        return None
    from eprig.device.controller.recovery.unfinished import latest_experiment, read_unfinished

    folder = Path(options.resume) if options.resume else latest_experiment(Path(options.data))
    if folder is None:
        raise InputError(
            f"There is no experiment in {options.data} to go on with.",
            "Give its `--data`, or name its folder after `--resume`.",
        )
    return read_unfinished(folder, home)


def _read_rig(options: Options, resumed: Unfinished | None) -> tuple[RigFile, str, Options]:
    """Unless another is named, a resumed experiment keeps its rig, simulated or not."""
    if options.rig or not resumed:
        source = Path(options.rig or SIMULATED_RIG)
        text = read_rig_text(source)
        return parse_rig(text, str(source)), text, options
    from eprig.device.store.manifest import read_manifest

    stored = resumed.experiment
    rig = parse_rig(resumed.rig_text, str(stored.path))
    found = read_manifest(stored.path)["instruments"]
    if stored.replay:  # the rig file named it from its own folder
        rig = replace(rig, daq=rig.daq | {"file": found["replay"]["file"]})
    elif heart := found.get("simulator"):
        options = replace(options, simulated=True, seed=heart["seed"], lesion=heart["lesion"])
    return rig, resumed.rig_text, options


def _await_parent(shutdown_requests: queue.SimpleQueue[str]) -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    shutdown_requests.put("the program that started it")
