"""A program on a real pseudo-terminal, whose far end answers queries as a terminal does."""

import os
import pty
import re
import select
import subprocess
import termios
import threading
import time
from contextlib import suppress

from eprig.tui.console.operate.confirm import QUIET_S
from tests.support.waiting import wait_until

QUERY = re.compile(rb"\x1b\[(\d+;\d+)H\x1b\[6n")
CODES = re.compile(rb"\x1b(\[[\d;?]*[A-Za-z]|[78]|\(B)")
RELAYS = ("TMUX", "TMUX_PANE", "STY", "ZELLIJ", "NO_COLOR", "LC_ALL", "LC_CTYPE")


class Terminal:
    def __init__(self, command, env, cwd=None, **variables):
        self._ours, self.theirs = pty.openpty()
        self.resize(80, 24)
        env = {name: value for name, value in env.items() if name not in RELAYS}
        self.process = subprocess.Popen(
            ["setsid", "--ctty", *map(str, command)],
            env=env | {"TERM": "xterm", "LANG": "C.UTF-8"} | variables,
            cwd=cwd,
            **dict.fromkeys(("stdin", "stdout", "stderr"), self.theirs),
        )
        self.shown = bytearray()
        self.answering = True
        self._open = True
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self.hang_up()

    def resize(self, columns, rows):
        termios.tcsetwinsize(self._ours, (rows, columns))

    def hang_up(self):
        if self._open:
            self._open = False
            self._reader.join()
            os.close(self._ours)
            os.close(self.theirs)

    def type(self, keys):
        os.write(self._ours, keys)

    def sees(self, *words):
        """Since the last look. Spaces do not count: tmux may move the cursor in their place."""

        def text():
            return CODES.sub(b"", bytes(self.shown)).decode(errors="replace")

        try:
            wanted = [each.replace(" ", "") for each in words]
            wait_until(lambda: all(map(text().replace(" ", "").__contains__, wanted)), words)
        except AssertionError as error:
            error.add_note(" ".join(dict.fromkeys(re.findall(r"[!-~]+", text()))))
            raise
        seen, self.shown = bytes(self.shown), bytearray()
        return seen

    def confirm(self, *words):
        self.sees("Type yes or no", *words)
        time.sleep(QUIET_S + 0.1)
        self.type(b"yes\r")

    def _read(self):
        tail = b""
        while self._open:
            if select.select([self._ours], [], [], 0.02)[0]:
                with suppress(OSError):
                    self.shown += (data := os.read(self._ours, 1 << 16))
                    for place in QUERY.findall(tail + data) * self.answering:
                        self.type(b"\x1b[" + place + b"R")
                    tail = (tail + data).rpartition(b"\x1b[6n")[2][-20:]
