"""The rig, for scripts: `connect` to a controller or `simulate` one, and open what was stored."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eprig.hal.errors import EprigError, InputError, Refused, Stopped

if TYPE_CHECKING:
    from eprig.device.client.api import Activity, Rig, connect, simulate
    from eprig.device.client.results import Ablation, Metrics, Pacing, Recorded, Samples
    from eprig.device.files import Recording, open_recording
    from eprig.device.store.experiment import Experiment, open_experiment

__all__ = [
    "Ablation",
    "Activity",
    "EprigError",
    "Experiment",
    "InputError",
    "Metrics",
    "Pacing",
    "Recorded",
    "Recording",
    "Refused",
    "Rig",
    "Samples",
    "Stopped",
    "connect",
    "open_experiment",
    "open_recording",
    "simulate",
]

# Loaded on first use, since `eprig stop` imports this package and cannot wait for NumPy.
_MODULES = {
    "client.api": ("Activity", "Rig", "connect", "simulate"),
    "client.results": ("Ablation", "Metrics", "Pacing", "Recorded", "Samples"),
    "files": ("Recording", "open_recording"),
    "store.experiment": ("Experiment", "open_experiment"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
