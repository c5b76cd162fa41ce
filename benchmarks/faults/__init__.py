"""Injects faults into real processes, and judges the outputs at the emulators."""
