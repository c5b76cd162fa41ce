"""Ends one job, and makes sure that its outputs are off."""

from eprig.device.client.caller import Caller
from eprig.device.client.connection import ENDED, ControllerLost
from eprig.device.client.home import Home
from eprig.device.client.replies import JobReport
from eprig.device.client.stopping import OutputMayBeOn, stop_everything


def abort(caller: Caller, home: Home, by: str, job_id: int | None = None) -> JobReport:
    """Abort a job, or else the latest run. Raises unless its outputs are known to be off."""
    try:
        job = caller.call("abort", job=job_id)
        alarm = caller.call("status")["alarm"] if job["has_outputs"] else None
    except ControllerLost:
        if home.outputs.exists():
            stop_everything(home, by)
        raise
    if job["has_outputs"] and job["state"] not in ENDED:
        stop_everything(home, by)
    elif alarm:
        raise OutputMayBeOn(alarm)
    return job
