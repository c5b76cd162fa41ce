"""The rig file: instruments, channels, electrodes and limits."""
