"""`eprig console` on a pseudo-terminal."""

import os
import pty
import re
import select
import subprocess
import termios
import time

from benchmarks.costs import EPRIG, cpu_s
from eprig.device.client.home import Home

COLUMNS, ROWS = 120, 40
CURSOR_QUERY = re.compile(rb"\x1b\[(\d+;\d+)H\x1b\[6n")


class Terminal:
    """A console, and the terminal's end of its line."""

    def __init__(self, home: Home, *options: str) -> None:
        self._line, theirs = pty.openpty()
        termios.tcsetwinsize(theirs, (ROWS, COLUMNS))
        env = {k: v for k, v in os.environ.items() if k not in ("NO_COLOR", "COLUMNS", "LINES")}
        env |= {"EPRIG_HOME": str(home.folder), "TERM": "xterm-256color", "LC_ALL": "C.UTF-8"}
        self.process = subprocess.Popen(
            [EPRIG, "console", *options],
            stdin=theirs,
            stdout=theirs,
            stderr=theirs,
            env=env,
            start_new_session=True,
        )
        os.close(theirs)

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        os.close(self._line)

    def press(self, key: str) -> None:
        os.write(self._line, key.encode())

    def watch(self, seconds: float) -> bytes:
        sent, answered, end = bytearray(), 0, time.monotonic() + seconds
        while (left_s := end - time.monotonic()) > 0:
            if select.select([self._line], [], [], left_s)[0]:
                sent += os.read(self._line, 1 << 16)
                for query in CURSOR_QUERY.finditer(bytes(sent), answered):
                    os.write(self._line, b"\x1b[%sR" % query[1])
                    answered = query.end()
                answered = max(answered, len(sent) - 20)
        return bytes(sent)

    def cost(self, seconds: float, *, traces: bool) -> tuple[float, float]:
        """Percent of a core, and kB/s."""
        before_s, sent = cpu_s([self.process.pid]), self.watch(seconds)
        if traces and not re.search("[\u2801-\u28ff]", sent.decode(errors="replace")):
            raise SystemExit("The console drew no traces, so its figures would mean nothing.")
        used_s = cpu_s([self.process.pid]) - before_s
        return 100 * used_s / seconds, len(sent) / seconds / 1000
