"""The Coupling view: bicoherence, worked out in a child process."""
