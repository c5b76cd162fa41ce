"""How many cores a long analysis takes, and at what priority."""

import os
import sys


def usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def lower_thread_priority() -> None:
    """Lets everything else run first. On Linux, where rigs run, it affects only this thread."""
    if sys.platform != "win32":
        os.setpriority(os.PRIO_PROCESS, 0, 19)
