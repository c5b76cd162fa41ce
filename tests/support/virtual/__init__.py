"""A virtual PC, on which eprig's unchanged processes run in one thread and in simulated time."""

from tests.support.virtual.pc import VirtualPc

__all__ = ["VirtualPc"]
