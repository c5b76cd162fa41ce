"""How a process shares the processor."""

import os
from contextlib import suppress
from pathlib import Path

NICENESS = -15


def keep_to_one_blas_thread() -> None:
    """Idle BLAS threads spin. Call it before NumPy loads; child processes inherit it."""
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")


def ask_for_priority(niceness: int = NICENESS) -> None:
    """Goes ahead of other work, if the system allows it. Call it once start-up is over."""
    with suppress(OSError):
        for thread in Path("/proc/self/task").iterdir():
            with suppress(ProcessLookupError):  # it has just ended
                os.setpriority(os.PRIO_PROCESS, int(thread.name), niceness)
        # Linux may share the processor among sessions first. A shell's is not ours to raise.
        if os.getsid(0) == os.getpid():
            Path("/proc/self/autogroup").write_text(str(niceness))
