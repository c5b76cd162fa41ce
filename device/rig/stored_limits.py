"""The limits under which a stored experiment ran."""

from eprig.device.rig import rig_file as rig
from eprig.device.store.experiment import Experiment
from eprig.device.text import toml_file
from eprig.hal.errors import InputError
from eprig.hal.safety.limits import Limits
from eprig.hal.settings import read_table


def limits_of(experiment: Experiment, sample: int = 0) -> Limits | None:
    """Those in force at a sample: a resume may change them. Needs no driver.

    If none were logged, they come from the rig file and today's defaults.
    """
    for event in reversed(experiment.events):
        if (
            event["kind"] == "controller_started"
            and "limits" in event
            and event["sample"] <= sample
        ):
            return read_table(Limits, event["limits"], (), [])
    try:
        document = toml_file.parse(experiment.rig_text, "the rig file", rig.FORMAT_VERSION)
    except InputError:
        return None
    return read_table(Limits, document.get("limits", {}), (), [])
