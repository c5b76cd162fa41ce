"""The simulated heart that every emulated instrument is attached to."""

from eprig.hal.sim.heart.electrodes import LEADS
from eprig.hal.sim.heart.heating import Lesion
from eprig.hal.sim.heart.preparation import Preparation

__all__ = ["LEADS", "Lesion", "Preparation"]
