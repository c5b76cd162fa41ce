"""From a box of cables to a checked rig: `init`, `doctor` and the bench check."""
