"""The controller's side of the guard: its lease, and every arming."""
