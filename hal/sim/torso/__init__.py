"""A simulated subject: ventricles with a focus, inside a torso, with a catheter."""

from eprig.hal.sim.torso.subject import Subject

__all__ = ["Subject"]
