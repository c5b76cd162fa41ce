"""Asks systemd to keep the PC awake, and knows whether it agreed."""

import os
import select
import signal
import subprocess
from contextlib import suppress

PATIENCE_S = 2.0
_REASONS = ("--what=sleep:idle:handle-lid-switch", "--who=eprig", "--why=An experiment is on")


class SleepLock:
    """Held by a `cat` of our pipe, so it ends with us however we end."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._refusal: str | None = None
        try:
            self._process = subprocess.Popen(
                ["systemd-inhibit", *_REASONS, "cat"],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        except OSError as error:
            self._refusal = f"systemd-inhibit: {error.strerror}"
        else:
            self._refusal = _await_echo(self._process)

    @property
    def failure(self) -> str | None:
        if self._refusal is None and self._process and self._process.poll() is None:
            return None
        return f"The PC may go to sleep ({self._refusal or 'systemd-inhibit has ended'})."

    def close(self) -> None:
        if self._process is None:
            return
        with self._process:
            if self._process.poll() is None:
                with suppress(OSError):
                    os.killpg(self._process.pid, signal.SIGKILL)


def _await_echo(process: subprocess.Popen[bytes]) -> str | None:
    """`cat` runs only once the lock is granted, so its echo is the proof."""
    assert process.stdin
    assert process.stdout
    with suppress(BrokenPipeError):
        process.stdin.write(b"held\n")
    if not select.select([process.stdout], [], [], PATIENCE_S)[0]:
        return "systemd-inhibit does not answer"
    said = process.stdout.read(300).decode(errors="replace").strip()
    if said == "held":
        return None
    return f"systemd-inhibit: {(said.splitlines() or ['it failed'])[0].rstrip('.')}"
