"""Wires a controller together. Each part is given only the others that it needs."""

import logging
import os
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict
from functools import partial

from eprig.device.client.replies import Ready
from eprig.device.controller.acquisition.journal import Journal
from eprig.device.controller.acquisition.recorder import Recorder
from eprig.device.controller.jobs.runner import Jobs
from eprig.device.controller.jobs.stage import RigStage
from eprig.device.controller.live.guiding import Guiding
from eprig.device.controller.live.measurements import Measurements
from eprig.device.controller.live.metrics import LiveMetrics
from eprig.device.controller.outputs.arming import Outputs
from eprig.device.controller.pc.monitor import PcMonitor
from eprig.device.controller.recovery.unfinished import Unfinished
from eprig.device.controller.server.experiment_commands import ExperimentCommands
from eprig.device.controller.server.guidance_commands import GuidanceCommands
from eprig.device.controller.server.job_commands import JobCommands
from eprig.device.controller.server.listener import Server
from eprig.device.controller.server.requests import Requests
from eprig.device.controller.server.signal_commands import SignalCommands
from eprig.device.controller.server.status_commands import StatusCommands, describe_rig
from eprig.device.controller.simulation import SimulatedOperator
from eprig.device.controller.starting import (
    Identities,
    StartPlan,
    connect_instruments,
    open_experiment_to_write,
)
from eprig.device.protocol.check import Inspector
from eprig.device.store.events import EventDetails
from eprig.device.store.record_writer import StoredChannel
from eprig.hal.errors import EprigError
from eprig.hal.safety.limits import implausible_limits
from eprig.hal.safety.state import Finding

log = logging.getLogger("eprig")


class Controller:
    """A running controller. `endings` takes it apart: outputs first, and the socket last."""

    def __init__(
        self, plan: StartPlan, shut_down: Callable[[str], None], endings: ExitStack
    ) -> None:
        self._plan = plan
        self._ended_by = "a failure"
        last = endings.enter_context(ExitStack())
        self.guard, self.acquisition, identities = connect_instruments(plan, endings)
        self.experiment = open_experiment_to_write(plan, self.acquisition, identities, endings)
        self._start_recording_and_measuring(shut_down, endings)
        self._log_start(identities)
        self._start_jobs(endings)
        self._notices = self._take_up(plan.resumed) if plan.resumed else []
        self._start_server(shut_down, last)
        endings.callback(setattr, threading, "excepthook", threading.excepthook)
        threading.excepthook = self._on_bug

    def greeting(self, notices: list[str]) -> Ready:
        limits = implausible_limits(self._plan.rig.limits)
        return {
            "pid": os.getpid(),
            "experiment": str(self.experiment.folder),
            "simulated": self._plan.is_simulated(self.acquisition),
            "warnings": [*notices, *self._notices, *limits, *self.monitor.warnings],
        }

    def stop_outputs(self, by: str) -> None:
        with suppress(EprigError):  # whoever asked learns of it from the status or the shutdown
            self.guard.stop(by)

    def begin_ending(self, by: str) -> None:
        self._ended_by = by
        self.jobs.begin_closing()
        self.stop_outputs(f"the shutdown from {by}")
        self.journal.add("controller_ended", by=by)

    def losses(self) -> list[str]:
        """What the disk never took. Ask once the files are closed."""
        return self._status.losses()

    def _start_recording_and_measuring(
        self, shut_down: Callable[[str], None], endings: ExitStack
    ) -> None:
        rig, acquisition = self._plan.rig, self.acquisition
        self.journal = Journal(self.experiment, acquisition)
        endings.callback(self.journal.close)  # after the others, so that it holds their ends
        acquisition.log_to(self.journal.add)
        scales = zip(rig.channels, acquisition.ring.counts_per_unit.tolist(), strict=True)
        bits = acquisition.scan.bits
        stored = [StoredChannel(each.name, each.unit, scale, bits) for each, scale in scales]
        self.recorder = Recorder(self.experiment, acquisition, stored, self.journal)
        self.measure = Measurements(acquisition.ring, acquisition.rate_hz, rig)
        self.live = LiveMetrics(
            self.measure,
            rig,
            samples_are_late=lambda: acquisition.late,
            is_recording=lambda: bool(self.recorder.open_recordings),
            warn=self.journal.warn,
        )
        self.live.start()
        self.guiding = Guiding(rig, self.measure, self.journal)
        self.monitor = PcMonitor(
            rig.pc,
            lambda: self.experiment.folder,  # which may be moved
            warn=self.journal.warn,
            on_battery_empty=lambda: shut_down("the empty battery"),
        )
        # They end in the opposite order.
        for part in (self.monitor, self.guiding, self.live, self.recorder, acquisition, self.guard):
            endings.callback(part.close)

    def _log_start(self, identities: Identities) -> None:
        plan, first_sample = self._plan, self.acquisition.first_sample
        started: EventDetails = {
            "sleep_inhibited": self.monitor.sleep_inhibited,
            "limits": asdict(plan.rig.limits),  # the file may leave them to this version's defaults
            "controller_id": plan.controller_id,
        }
        if resumed := plan.resumed:
            for event in resumed.unlogged:
                self.journal.append(event["kind"], event, sample=event["sample"])
            end, cause = resumed.clock.sample, "No controller was running."
            self.journal.add(
                "gap", sample=end, first_sample=end, samples=first_sample - end, cause=cause
            )
            started["resumed"], started["instruments"] = True, identities
            if plan.rig_text != resumed.rig_text:
                started["rig_text"] = plan.rig_text
        self.journal.add("controller_started", sample=first_sample, **started)

    def _start_jobs(self, endings: ExitStack) -> None:
        rig, resumed = self._plan.rig, self._plan.resumed
        last_ticket, last_job = (resumed.last_ticket, resumed.last_job) if resumed else (0, 0)
        inspector, journal, monitor = Inspector(rig), self.journal, self.monitor
        self.outputs = Outputs(
            self.guard, self.acquisition, self.recorder, journal, monitor, rig.pc, last_ticket
        )
        stage_for = partial(
            RigStage,
            inspector=inspector,
            acquisition=self.acquisition,
            recorder=self.recorder,
            journal=journal,
            outputs=self.outputs,
            measure=self.measure,
            live=self.live,
            operator=SimulatedOperator(self._plan.simulator_socket),
        )
        self.jobs = Jobs(
            inspector, self.outputs, self.experiment, journal, monitor, stage_for, last_job
        )
        endings.callback(lambda: self.jobs.close(self._ended_by))

    def _take_up(self, resumed: Unfinished) -> list[str]:
        """Hold the interrupted run, and return what to tell the operator."""
        notices = [" ".join([f"Going on with {resumed.experiment.path}.", *resumed.describe()])]
        if resumed.trip:
            notices.append("The guard is still tripped. Remove the cause, then run `eprig reset`.")
        if resumed.run:
            try:
                notices.append(self.jobs.hold_interrupted(resumed.run))
            except EprigError as error:
                notices.append(f"The run cannot go on with this rig. {error}")
        return notices

    def _start_server(self, shut_down: Callable[[str], None], last: ExitStack) -> None:
        plan, acquisition = self._plan, self.acquisition
        simulated = plan.is_simulated(acquisition)
        self._status = StatusCommands(
            description=describe_rig(
                plan.rig, plan.rig_text, acquisition, plan.controller_id, simulated=simulated
            ),
            limit_warnings=implausible_limits(plan.rig.limits),
            simulator_pid=plan.simulation.pid if plan.simulation else None,
            experiment=self.experiment,
            acquisition=acquisition,
            recorder=self.recorder,
            journal=self.journal,
            live=self.live,
            monitor=self.monitor,
            guard=self.guard,
            outputs=self.outputs,
            jobs=self.jobs,
            shut_down=shut_down,
        )
        requests = Requests(
            self._status,
            JobCommands(self.jobs, self.guard, self.outputs, self.journal),
            ExperimentCommands(self.experiment, self.journal, acquisition),
            SignalCommands(plan.rig, self.measure, self.live),
            GuidanceCommands(self.guiding),
        )
        server = Server(plan.home.controller_socket, requests.handle, self.jobs.session_ended)
        last.callback(server.close)
        last.callback(self._status.files_closed.set)
        self.guard.on_stop = server.note_empty_sockets
        server.note_empty_sockets()

    def _on_bug(self, failure: threading.ExceptHookArgs) -> None:
        message = f"A part of the controller failed: {failure.exc_value!r}."
        remedy = "See the log, and restart the controller."
        self.outputs.break_down(Finding("controller_fault", message, remedy))
        log.error(message, exc_info=failure.exc_value)
