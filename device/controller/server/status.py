"""What the controller tells clients about itself."""

import os
from dataclasses import asdict

from eprig.device.controller.jobs.job import Session
from eprig.device.controller.jobs.runner import Jobs
from eprig.device.controller.parts import Parts
from eprig.hal.messages import Message
from eprig.hal.safety.limits import implausible_limits

API_VERSION = 1


def _source(parts: Parts) -> Message:
    if replay := parts.acquisition.replay:
        return {"simulated": replay.recording.simulated, "replay": replay.path.name}
    simulated = parts.simulator_pid is not None or bool(parts.rig.simulator)
    return {"simulated": simulated, "replay": None}


def describe_rig(parts: Parts) -> Message:
    """What stays the same while this controller runs."""
    rig, ring = parts.rig, parts.acquisition.ring
    scales = zip(rig.channels, ring.counts_per_unit.tolist(), strict=True)
    torso = rig.torso and rig.torso.cylinder()
    return {
        "api_version": API_VERSION,
        "controller_id": parts.id,
        "name": rig.name,
        "text": parts.rig_text,
        **_source(parts),
        "experiment": str(parts.experiment.folder),
        "rate_hz": parts.acquisition.rate_hz,
        "history_samples": ring.capacity,
        "channels": [
            {
                "name": c.name,
                "unit": c.unit,
                "role": c.role,
                "full_scale": ring.full_scale / scale,
                "region": c.region,
                "position_mm": c.position_mm,
            }
            for c, scale in scales
        ],
        "torso": torso and {"radius_mm": torso.radius_mm, "height_mm": torso.height_mm},
        "limits": asdict(rig.limits),
        "operation": asdict(rig.operation),
    }


def describe_now(parts: Parts, jobs: Jobs, viewer: Session) -> Message:
    guard, acquisition = parts.guard.status, parts.acquisition
    trip, written, rate_hz = guard["trip"], acquisition.ring.written, acquisition.rate_hz
    recordings = [
        {
            "path": str(take.header),
            "label": take.label,
            "elapsed_s": (min(written, take.end or written) - take.first) / rate_hz,
            "synced_samples": take.synced_samples,
        }
        for take in parts.recorder.open_recordings
        if take.opened.is_set()
    ]
    return {
        "state": guard["state"],
        "trip": trip["cause"] if trip else None,
        "trip_message": trip["message"] if trip else None,
        "trip_remedy": trip["remedy"] if trip else None,
        "alarm": guard["alarm"],
        "pids": {
            "controller": os.getpid(),
            "guard": parts.guard.pid,
            "simulator": parts.simulator_pid,
        },
        "rig": parts.rig.name,
        **_source(parts),
        "experiment": str(parts.experiment.folder),
        "sample": written,
        "time_s": written / rate_hz,
        "lost_samples": acquisition.lost_samples + parts.recorder.overtaken_samples,
        "shed_segments": parts.live.shed_segments,
        "recording": recordings[-1]["path"] if recordings else None,
        "recordings": recordings,
        "outputs": guard["outputs"],
        "readings": guard["readings"],
        "failures": {"daq": acquisition.trouble, **guard["failures"]},
        "pc": asdict(parts.monitor.state) | {"sleep_inhibited": parts.monitor.sleep_inhibited},
        "warnings": warnings(parts),
        "metrics": parts.live.latest(),
        "jobs": [job.describe(viewer) for job in jobs.active],
        "events": parts.journal.count,
    }


def warnings(parts: Parts) -> list[str]:
    broken = parts.outputs.broken
    failures = (broken.message if broken else None, parts.recorder.failure, parts.journal.failure)
    urgent = filter(None, (*failures, parts.live.warning))
    lasting = [*parts.monitor.warnings, *implausible_limits(parts.rig.limits)]
    return [*urgent, *parts.journal.disturbances, *parts.acquisition.warnings, *lasting]


def losses(parts: Parts) -> list[str]:
    """What the disk never took. Ask once the files are closed."""
    events = parts.journal.unwritten
    return parts.recorder.losses + ([f"{events} events were not stored."] if events else [])
