"""The guard: the one process that may energise an output."""
