"""The limits under which a stored experiment ran."""

from eprig.device.rig import rig_file as rig
from eprig.device.store.experiment import Experiment
from eprig.device.text import toml_file
from eprig.hal.errors import InputError
from eprig.hal.safety.limits import Limits
from eprig.hal.settings import read_table


def limits_of(experiment: Experiment) -> Limits | None:
    """As logged; failing that, from the rig file and today's defaults. Needs no driver."""
    for event in experiment.events:
        if event["kind"] == "controller_started" and "limits" in event:
            return read_table(Limits, event["limits"], (), [])
    try:
        document = toml_file.parse(experiment.rig_text, "the rig file", rig.FORMAT_VERSION)
    except InputError:
        return None
    return read_table(Limits, document.get("limits", {}), (), [])
