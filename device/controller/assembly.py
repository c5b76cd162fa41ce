"""Connects the instruments and starts the controller's parts, each with its way to end."""

import itertools
import json
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

from eprig.device.client.home import Home
from eprig.device.client.launch import Options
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
from eprig.device.controller.simulation import Simulation
from eprig.device.protocol.check import Inspector
from eprig.device.rig.replay import build_daq
from eprig.device.rig.rig_file import RigFile
from eprig.device.store.experiment_writer import ExperimentWriter
from eprig.device.store.record_writer import StoredChannel
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.messages import Message
from eprig.hal.transport import trace


def assemble(
    rig: RigFile,
    rig_text: str,
    simulation: Simulation | None,
    home: Home,
    options: Options,
    shut_down: Callable[[str], None],
    endings: ExitStack,
) -> Parts:
    tables = dict(simulation.instruments if simulation else rig.instruments)
    daq = build_daq(tables.pop("daq"), options.rig)
    guard = _start_guard(rig, tables, home)
    endings.callback(_end_guard, guard, home)
    failures = []
    try:
        acquisition = Acquisition(daq, rig)
        endings.callback(acquisition.close)
    except InstrumentError as error:
        failures.append(str(error))
    identities = guard.await_ready()
    if failures := failures + list(filter(None, guard.status["failures"].values())):
        raise InstrumentError("\n".join(failures))

    identities["daq"] = asdict(acquisition.identity)
    if replay := acquisition.replay:
        source = {"file": str(replay.path.absolute()), "simulated": replay.recording.simulated}
        identities["replay"] = source
    experiment = _create_experiment(rig, rig_text, acquisition.rate_hz, identities, options)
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
        experiment.folder,
        warn=journal.warn,
        on_battery_empty=lambda: shut_down("the empty battery"),
    )
    # In reverse: outputs off first, and the log last, so that it holds the end of the others.
    for close in (monitor.close, guiding.close, live.close, recorder.close, acquisition.close):
        endings.callback(close)
    endings.callback(guard.close)
    return Parts(
        rig=rig,
        rig_text=rig_text,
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
        outputs=Outputs(guard, acquisition, recorder, journal, monitor, rig.pc),
        simulator_pid=simulation.pid if simulation else None,
        assistant=simulation.assist if simulation else lambda task, **details: None,
    )


def _start_guard(rig: RigFile, tables: Message, home: Home) -> GuardLink:
    home.outputs.write_text(json.dumps(tables | {"stimulator_by_hand": rig.stimulator_by_hand}))
    limits = asdict(rig.limits)
    setup = {"instruments": tables, "limits": limits, "socket": str(home.guard_socket)}
    return GuardLink(setup | {"trace": trace.is_on() and str(home.trace / "guard.log")})


def _end_guard(guard: GuardLink, home: Home) -> None:
    if not guard.close():
        raise InstrumentError(
            "An output did not confirm the stop: OUTPUT MAY STILL BE ON.",
            "Press the emergency stop.",
        )
    home.outputs.unlink(missing_ok=True)


def _create_experiment(
    rig: RigFile, rig_text: str, rate_hz: float, identities: Message, options: Options
) -> ExperimentWriter:
    folder = Path(options.folder) if options.folder else _unused_folder(Path(options.data))
    if options.simulated:
        identities["simulator"] = {"seed": options.seed, "lesion": options.lesion}
    try:
        return ExperimentWriter.create(
            folder.absolute(),
            rig_text=rig_text,
            rig_name=rig.name,
            simulated=options.simulated or identities.get("replay", {}).get("simulated", False),
            rate_hz=rate_hz,
            channels=[{"name": c.name, "unit": c.unit, "role": c.role} for c in rig.channels],
            instruments=identities,
            subject={},
        )
    except OSError as error:
        message = f"The experiment cannot be stored in {folder}: {error.strerror}."
        raise InputError(message, "Choose another folder.") from error


def _unused_folder(parent: Path) -> Path:
    name = datetime.now().strftime("%Y-%m-%d-%H%M%S")
    candidates = (parent / (f"{name}-{n}" if n > 1 else name) for n in itertools.count(1))
    return next(folder for folder in candidates if not folder.exists())
