"""Opens what a controller works with: its instruments, and its experiment."""

import itertools
import os
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TypedDict

from eprig.device.client.home import Home
from eprig.device.client.launch import Options
from eprig.device.client.outputs_file import OutputsFile
from eprig.device.controller.acquisition.sampling import Acquisition
from eprig.device.controller.outputs.guard_link import GuardLink
from eprig.device.controller.recovery.unfinished import Unfinished
from eprig.device.controller.simulation import Simulation
from eprig.device.rig.replay import build_daq
from eprig.device.rig.rig_file import RigFile
from eprig.device.store.experiment_writer import ExperimentWriter
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.safety.wire import GuardSetup, InstrumentTable
from eprig.hal.transport import trace

Identities = dict[str, object]  # by kind of instrument, as the experiment stores them


@dataclass(frozen=True, kw_only=True)
class StartPlan:
    """What one controller is started on."""

    home: Home
    options: Options
    rig: RigFile
    rig_text: str
    simulation: Simulation | None
    resumed: Unfinished | None
    # Tells this controller from the others that write the same experiment.
    controller_id: str = field(default_factory=lambda: os.urandom(4).hex())

    @property
    def simulator_socket(self) -> str | None:
        """Of its own simulator, or of the one that the rig file leads to."""
        if self.simulation:
            return str(self.home.simulator_socket)
        return self.rig.simulator or None

    def is_simulated(self, acquisition: Acquisition) -> bool:
        if acquisition.replay:
            return acquisition.replay.recording.simulated
        return self.simulator_socket is not None


class _SignalLayout(TypedDict):
    """What all of an experiment's records have in common."""

    simulated: bool
    rate_hz: float
    channels: list[dict[str, str]]


def connect_instruments(
    plan: StartPlan, endings: ExitStack
) -> tuple[GuardLink, Acquisition, Identities]:
    """Start the guard and the DAQ side by side, and raise every failure at once."""
    tables = dict(plan.simulation.instruments if plan.simulation else plan.rig.instruments)
    daq = build_daq(tables.pop("daq"), plan.options.rig)
    OutputsFile(tables, plan.rig.stimulator_by_hand, plan.simulator_socket).write(plan.home)
    guard = _start_guard(plan, tables)
    endings.callback(_end_guard, guard, plan)
    failures = []
    try:
        acquisition = Acquisition(daq, plan.rig, plan.resumed.sample_now() if plan.resumed else 0)
        endings.callback(acquisition.close)
    except InstrumentError as error:
        failures.append(str(error))
    identities: Identities = dict(guard.await_ready())
    if failures := failures + list(filter(None, guard.status["failures"].values())):
        raise InstrumentError("\n".join(failures))
    identities["daq"] = asdict(acquisition.identity)
    if replay := acquisition.replay:
        source = {"file": str(replay.path.absolute()), "simulated": replay.recording.simulated}
        identities["replay"] = source
    if plan.simulation:
        identities["simulator"] = {"seed": plan.options.seed, "lesion": plan.options.lesion}
    return guard, acquisition, identities


def open_experiment_to_write(
    plan: StartPlan, acquisition: Acquisition, identities: Identities, endings: ExitStack
) -> ExperimentWriter:
    signals: _SignalLayout = {
        "simulated": plan.is_simulated(acquisition),
        "rate_hz": acquisition.rate_hz,
        "channels": [{"name": c.name, "unit": c.unit, "role": c.role} for c in plan.rig.channels],
    }
    if plan.resumed:
        experiment = ExperimentWriter.reopen(plan.resumed.experiment.path)
    else:
        experiment = _create_experiment(plan, signals, identities)
    endings.callback(experiment.close)
    experiment.require_same_signals(**signals)
    return experiment


def _start_guard(plan: StartPlan, tables: dict[str, InstrumentTable]) -> GuardLink:
    home = plan.home
    setup: GuardSetup = {
        "instruments": tables,
        "limits": asdict(plan.rig.limits),
        "socket": str(home.guard_socket),
        "trace": str(home.trace / "guard.log") if trace.is_on() else None,
        "farewell": str(home.farewell(plan.controller_id)),
    }
    if plan.resumed:
        setup["inherited"] = plan.resumed.for_guard()
    return GuardLink(setup)


def _end_guard(guard: GuardLink, plan: StartPlan) -> None:
    left_safe = guard.close()
    with suppress(OSError):  # this controller has heard all that it says
        plan.home.farewell(plan.controller_id).unlink()
    if not left_safe:
        raise InstrumentError(
            "An output did not confirm the stop: OUTPUT MAY STILL BE ON.",
            "Press the emergency stop.",
        )
    with suppress(OSError):
        plan.home.outputs.unlink()


def _create_experiment(
    plan: StartPlan, signals: _SignalLayout, identities: Identities
) -> ExperimentWriter:
    options = plan.options
    folder = Path(options.folder) if options.folder else _unused_folder(Path(options.data))
    try:
        return ExperimentWriter.create(
            folder.absolute(),
            rig_text=plan.rig_text,
            rig_name=plan.rig.name,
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
