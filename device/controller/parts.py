"""The running parts of one controller, for those who need several of them."""

from collections.abc import Callable
from dataclasses import dataclass, field

from eprig.device.controller.acquisition.journal import Journal
from eprig.device.controller.acquisition.recorder import Recorder
from eprig.device.controller.acquisition.sampling import Acquisition
from eprig.device.controller.live.guiding import Guiding
from eprig.device.controller.live.measurements import Measurements
from eprig.device.controller.live.metrics import LiveMetrics
from eprig.device.controller.outputs.arming import Outputs
from eprig.device.controller.outputs.guard_link import GuardLink
from eprig.device.controller.pc.monitor import PcMonitor
from eprig.device.protocol.check import Inspector
from eprig.device.rig.rig_file import RigFile
from eprig.device.store.experiment_writer import ExperimentWriter


@dataclass(frozen=True, kw_only=True)
class Parts:
    rig: RigFile
    rig_text: str
    id: str  # tells this controller from the others that write the same experiment
    inspector: Inspector
    experiment: ExperimentWriter
    acquisition: Acquisition
    journal: Journal
    recorder: Recorder
    measure: Measurements
    live: LiveMetrics
    guiding: Guiding
    monitor: PcMonitor
    guard: GuardLink
    outputs: Outputs
    simulator_pid: int | None
    assistant: Callable[..., None]  # does the operator's task, where the operator is simulated
    notices: list[str] = field(default_factory=list)  # for whoever starts it
