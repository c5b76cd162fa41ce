"""Connects the instruments and starts the controller's parts, each with its way to end."""

import itertools
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TypedDict

from eprig.device.client.home import Home
from eprig.device.client.launch import Options
from eprig.device.client.outputs_file import OutputsFile
from eprig.device.controller.acquisition.journal import Journal
from eprig.device.controller.acquisition.recorder import Recorder
from eprig.device.controller.acquisition.sampling import Acquisition
from eprig.device.controller.live.guiding import Guiding
from eprig.device.controller.live.measurements import Measurements
from eprig.device.controller.live.metrics import LiveMetrics
from eprig.device.controller.outputs.arming import Outputs
from eprig.device.controller.outputs.guard_link import GuardLink
from eprig.device.controller.parts import Parts
from eprig.device.controller.pc.monitor import PcMonitor
from eprig.device.controller.recovery.unfinished import Unfinished
from eprig.device.controller.simulation import Operator, Simulation
from eprig.device.protocol.check import Inspector
from eprig.device.rig.replay import build_daq
from eprig.device.rig.rig_file import RigFile
from eprig.device.store.experiment_writer import ExperimentWriter
from eprig.device.store.record_writer import StoredChannel
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.messages import Message
from eprig.hal.safety.wire import GuardSetup, InstrumentTable
from eprig.hal.transport import trace


class _Signals(TypedDict):
    """What all of an experiment's records have in common."""

    simulated: bool
    rate_hz: float
    channels: list[dict[str, str]]


def assemble(
    rig: RigFile,
    rig_text: str,
    simulation: Simulation | None,
    home: Home,
    options: Options,
    resumed: Unfinished | None,
    shut_down: Callable[[str], None],
    endings: ExitStack,
) -> Parts:
    tables = dict(simulation.instruments if simulation else rig.instruments)
    daq = build_daq(tables.pop("daq"), options.rig)
    simulator = str(home.simulator_socket) if simulation else rig.simulator or None
    controller_id = os.urandom(4).hex()
    OutputsFile(tables, rig.stimulator_by_hand, simulator).write(home)
    guard = _start_guard(rig, tables, home, controller_id, resumed)
    endings.callback(_end_guard, guard, home, controller_id)
    failures = []
    try:
        acquisition = Acquisition(daq, rig, resumed.sample_now() if resumed else 0)
        endings.callback(acquisition.close)
    except InstrumentError as error:
        failures.append(str(error))
    identities: Message = dict(guard.await_ready())
    if failures := failures + list(filter(None, guard.status["failures"].values())):
        raise InstrumentError("\n".join(failures))

    identities["daq"] = asdict(acquisition.identity)
    if replay := acquisition.replay:
        source = {"file": str(replay.path.absolute()), "simulated": replay.recording.simulated}
        identities["replay"] = source
    if options.simulated:
        identities["simulator"] = {"seed": options.seed, "lesion": options.lesion}
    signals: _Signals = {
        "simulated": bool(simulator or (replay and replay.recording.simulated)),
        "rate_hz": acquisition.rate_hz,
        "channels": [{"name": c.name, "unit": c.unit, "role": c.role} for c in rig.channels],
    }
    if resumed:
        experiment = ExperimentWriter.reopen(resumed.experiment.path)
    else:
        experiment = _create_experiment(rig, rig_text, signals, identities, options)
    endings.callback(experiment.close)
    experiment.require_same_signals(**signals)
    journal = Journal(experiment, acquisition)
    endings.callback(journal.close)
    acquisition.log_to(journal.add)
    scales = zip(rig.channels, acquisition.ring.counts_per_unit.tolist(), strict=True)
    stored = [StoredChannel(c.name, c.unit, scale, acquisition.scan.bits) for c, scale in scales]
    recorder = Recorder(experiment, acquisition, stored, journal)
    measure = Measurements(acquisition.ring, acquisition.rate_hz, rig)
    live = LiveMetrics(
        measure,
        rig,
        samples_are_late=lambda: acquisition.late,
        is_recording=lambda: bool(recorder.open_recordings),
        warn=journal.warn,
    )
    live.start()
    guiding = Guiding(rig, measure, journal)
    monitor = PcMonitor(
        rig.pc,
        lambda: experiment.folder,  # which may be moved
        warn=journal.warn,
        on_battery_empty=lambda: shut_down("the empty battery"),
    )
    started: Message = {
        "sleep_inhibited": monitor.sleep_inhibited,
        "limits": asdict(rig.limits),  # the rig file may leave them to this version's defaults
        "controller_id": controller_id,
    }
    if resumed:
        started |= {"resumed": True, "instruments": identities}
        _log_the_break(resumed, acquisition.first_sample, journal)
    if resumed and rig_text != resumed.rig_text:
        started["rig_text"] = rig_text
    journal.add("controller_started", sample=acquisition.first_sample, **started)
    # In reverse: outputs off first, and the log last, so that it holds the end of the others.
    for close in (monitor.close, guiding.close, live.close, recorder.close, acquisition.close):
        endings.callback(close)
    endings.callback(guard.close)
    last_ticket = resumed.last_ticket if resumed else 0
    return Parts(
        rig=rig,
        rig_text=rig_text,
        id=controller_id,
        inspector=Inspector(rig),
        experiment=experiment,
        acquisition=acquisition,
        journal=journal,
        recorder=recorder,
        measure=measure,
        live=live,
        guiding=guiding,
        monitor=monitor,
        guard=guard,
        outputs=Outputs(guard, acquisition, recorder, journal, monitor, rig.pc, last_ticket),
        simulator_pid=simulation.pid if simulation else None,
        assistant=Operator(simulator).do,
    )


def _start_guard(
    rig: RigFile,
    tables: dict[str, InstrumentTable],
    home: Home,
    controller_id: str,
    resumed: Unfinished | None,
) -> GuardLink:
    setup: GuardSetup = {
        "instruments": tables,
        "limits": asdict(rig.limits),
        "socket": str(home.guard_socket),
        "trace": str(home.trace / "guard.log") if trace.is_on() else None,
        "farewell": str(home.farewell(controller_id)),
    }
    if resumed:
        setup["inherited"] = resumed.for_guard()
    return GuardLink(setup)


def _end_guard(guard: GuardLink, home: Home, controller_id: str) -> None:
    left_safe = guard.close()
    with suppress(OSError):  # this controller has heard all that it says
        home.farewell(controller_id).unlink()
    if not left_safe:
        raise InstrumentError(
            "An output did not confirm the stop: OUTPUT MAY STILL BE ON.",
            "Press the emergency stop.",
        )
    with suppress(OSError):
        home.outputs.unlink()


def _log_the_break(resumed: Unfinished, first_sample: int, journal: Journal) -> None:
    for event in resumed.unlogged:
        journal.add(**event)
    end = resumed.clock.sample
    cause = "No controller was running."
    journal.add("gap", sample=end, first_sample=end, samples=first_sample - end, cause=cause)


def _create_experiment(
    rig: RigFile, rig_text: str, signals: _Signals, identities: Message, options: Options
) -> ExperimentWriter:
    folder = Path(options.folder) if options.folder else _unused_folder(Path(options.data))
    try:
        return ExperimentWriter.create(
            folder.absolute(),
            rig_text=rig_text,
            rig_name=rig.name,
            instruments=identities,
            subject={},
            **signals,
        )
    except OSError as error:
        message = f"The experiment cannot be stored in {folder}: {error.strerror}."
        raise InputError(message, "Choose another folder.") from error


def _unused_folder(parent: Path) -> Path:
    name = datetime.now().strftime("%Y-%m-%d-%H%M%S")
    candidates = (parent / (f"{name}-{n}" if n > 1 else name) for n in itertools.count(1))
    return next(folder for folder in candidates if not folder.exists())
