"""The simulated rig: byte-level emulators on pseudo-terminals around one heart."""
