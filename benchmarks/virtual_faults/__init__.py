"""Seeded trials of one to three faults, each on a whole rig of its own on the virtual PC."""
