"""Lets a process that must answer in time go ahead of other work, where the system allows it."""

import os
from contextlib import suppress
from pathlib import Path

NICENESS = -15


def ask_for_priority() -> None:
    """Call it once start-up is over. Nothing depends on the answer."""
    with suppress(OSError):
        for thread in Path("/proc/self/task").iterdir():
            os.setpriority(os.PRIO_PROCESS, int(thread.name), NICENESS)
        # Linux may share the processor among sessions first. A shell's is not ours to raise.
        if os.getsid(0) == os.getpid():
            Path("/proc/self/autogroup").write_text(str(NICENESS))
