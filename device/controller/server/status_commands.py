"""The commands that ask how the controller is, and end it."""

import os
import threading
from collections.abc import Callable
from dataclasses import asdict

from eprig.device.client.replies import (
    ChannelDescription,
    EndingReply,
    PcReport,
    RecordingProgress,
    RigDescription,
    RigStatus,
    ShutdownReply,
)
from eprig.device.controller.acquisition.journal import Journal
from eprig.device.controller.acquisition.recorder import Recorder
from eprig.device.controller.acquisition.sampling import Acquisition
from eprig.device.controller.jobs.job import Session
from eprig.device.controller.jobs.runner import Jobs
from eprig.device.controller.live.metrics import LiveMetrics
from eprig.device.controller.outputs.arming import Outputs
from eprig.device.controller.outputs.guard_link import GuardLink
from eprig.device.controller.pc.monitor import PcMonitor
from eprig.device.controller.server.requests import bounded, command
from eprig.device.rig.rig_file import RigFile
from eprig.device.store.experiment_writer import ExperimentWriter

API_VERSION = 1


def describe_rig(
    rig: RigFile, rig_text: str, acquisition: Acquisition, controller_id: str, *, simulated: bool
) -> RigDescription:
    """All but the experiment's folder, which is filled in when asked for: it may be moved."""
    ring, replay = acquisition.ring, acquisition.replay
    torso = rig.torso.cylinder() if rig.torso else None
    channels: list[ChannelDescription] = [
        {
            "name": channel.name,
            "unit": channel.unit,
            "role": channel.role,
            "full_scale": ring.full_scale / scale,
            "region": channel.region,
            "position_mm": list(channel.position_mm) if channel.position_mm else None,
        }
        for channel, scale in zip(rig.channels, ring.counts_per_unit.tolist(), strict=True)
    ]
    return {
        "api_version": API_VERSION,
        "controller_id": controller_id,
        "name": rig.name,
        "text": rig_text,
        "simulated": simulated,
        "replay": replay.path.name if replay else None,
        "experiment": "",
        "rate_hz": acquisition.rate_hz,
        "history_samples": ring.capacity,
        "channels": channels,
        "torso": {"radius_mm": torso.radius_mm, "height_mm": torso.height_mm} if torso else None,
        "limits": asdict(rig.limits),
        "operation": {"allow_yes": rig.operation.allow_yes, "unattended": rig.operation.unattended},
    }


class StatusCommands:
    def __init__(
        self,
        *,
        description: RigDescription,
        limit_warnings: list[str],
        simulator_pid: int | None,
        experiment: ExperimentWriter,
        acquisition: Acquisition,
        recorder: Recorder,
        journal: Journal,
        live: LiveMetrics,
        monitor: PcMonitor,
        guard: GuardLink,
        outputs: Outputs,
        jobs: Jobs,
        shut_down: Callable[[str], None],
    ) -> None:
        self._description = description
        self._limit_warnings = limit_warnings
        self._simulator_pid = simulator_pid
        self._experiment = experiment
        self._acquisition = acquisition
        self._recorder = recorder
        self._journal = journal
        self._live = live
        self._monitor = monitor
        self._guard = guard
        self._outputs = outputs
        self._jobs = jobs
        self._shut_down = shut_down
        self.files_closed = threading.Event()

    @command
    def hello(self, session: Session, *, name: str) -> RigDescription:
        session.name = f"{name[:60]} {session.name[session.name.rfind('(') :]}"
        return {**self._description, "experiment": str(self._experiment.folder)}

    @command
    def status(self, session: Session) -> RigStatus:
        guard, acquisition = self._guard.status_to_show(), self._acquisition
        trip, written = guard["trip"], acquisition.ring.written
        recordings = self._describe_recordings(written)
        return {
            "state": guard["state"],
            "trip": trip["cause"] if trip else None,
            "trip_message": trip["message"] if trip else None,
            "trip_remedy": trip["remedy"] if trip else None,
            "alarm": guard["alarm"],
            "pids": {
                "controller": os.getpid(),
                "guard": self._guard.pid,
                "simulator": self._simulator_pid,
            },
            "rig": self._description["name"],
            "simulated": self._description["simulated"],
            "replay": self._description["replay"],
            "experiment": str(self._experiment.folder),
            "sample": written,
            "time_s": written / acquisition.rate_hz,
            "lost_samples": acquisition.lost_samples + self._recorder.overtaken_samples,
            "shed_segments": self._live.shed_segments,
            "recording": recordings[-1]["path"] if recordings else None,
            "recordings": recordings,
            "outputs": guard["outputs"],
            "readings": guard["readings"],
            "failures": {"daq": acquisition.trouble, **guard["failures"]},
            "pc": self._describe_pc(),
            "warnings": self._warnings(),
            "metrics": self._live.latest(),
            "jobs": [job.describe(session) for job in self._jobs.active],
            "events": self._journal.count,
        }

    @command
    def shutdown(self, session: Session) -> ShutdownReply:
        now = self.status(session)
        self._shut_down(session.name)
        return {"pids": now["pids"], "experiment": now["experiment"]}

    @command
    def ending(self, session: Session, *, wait_s: float = 0.0) -> EndingReply:
        """After `shutdown`: whether the files are closed yet, and what they lack."""
        closed = self.files_closed.wait(bounded(wait_s))
        return {"closed": closed, "losses": self.losses() if closed else []}

    def losses(self) -> list[str]:
        """What the disk never took. Ask once the files are closed."""
        losses = list(self._recorder.losses)
        if events := self._journal.unwritten:
            losses.append(f"{events} events were not stored.")
        return losses

    def _describe_recordings(self, written: int) -> list[RecordingProgress]:
        rate_hz = self._acquisition.rate_hz
        return [
            {
                "path": str(recording.header),
                "label": recording.label,
                "elapsed_s": (min(written, recording.end or written) - recording.first) / rate_hz,
                "synced_samples": recording.synced_samples,
            }
            for recording in self._recorder.open_recordings
            if recording.opened.is_set()
        ]

    def _describe_pc(self) -> PcReport:
        state = self._monitor.state
        return {
            "on_mains": state.on_mains,
            "battery_draining": state.battery_draining,
            "battery_percent": state.battery_percent,
            "battery_left_s": state.battery_left_s,
            "disk_free_mb": state.disk_free_mb,
            "sleep_inhibited": self._monitor.sleep_inhibited,
        }

    def _warnings(self) -> list[str]:
        """The most urgent first."""
        broken = self._outputs.broken
        warnings = [
            broken.message if broken else None,
            self._recorder.failure,
            self._journal.failure,
            self._live.warning,
            *self._journal.disturbances,
            *self._acquisition.warnings,
            *self._monitor.warnings,
            *self._limit_warnings,
        ]
        return list(filter(None, warnings))
