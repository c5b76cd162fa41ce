"""The real terminal: what it can show, what stands between it and us, and its going away."""

import locale
import os
import select
import signal
import subprocess
import sys
import threading
import time
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from rich.cells import cell_len
from textual.driver import Driver
from textual.events import CursorPosition, Key
from textual.message import Message

from eprig.tui.console.presence import Presence
from eprig.tui.console.stop_key import KEYS

LEAVING_S = 1.2
_RELAY_VARIABLES = {"TMUX": "tmux", "STY": "screen", "ZELLIJ": "zellij"}
_RELAYS = ("tmux", "screen", "zellij", "mosh")
_LOOKALIKES = {
    "-": "─━╌–—−",
    "|": "│┃▏▕",
    "*": "●•",
    ".": "…·",
    "#": "█▓▒░",
    "^": "↑▲",
    "v": "↓▼",
    "<": "←◀",
    ">": "→▶›",
    "x": "×",
    "u": "µμ",
    " ": "°",
}


class _ToAscii(dict[int, str]):
    """A table for `str.translate` that finds an ASCII look-alike for any character."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        base = unicodedata.normalize("NFKD", character)[0]
        if 0x2500 <= code < 0x2580:  # box drawing
            like = "+"
        elif " " <= base <= "~":
            like = base
        else:
            like = "?"
        self[code] = character if code < 128 else like * cell_len(character)
        return self[code]


_TO_ASCII = _ToAscii({ord(each): like for like, many in _LOOKALIKES.items() for each in many})


def to_ascii(text: str) -> str:
    """Replaces each character that is not ASCII by a look-alike of the same width."""
    return text if text.isascii() else text.translate(_TO_ASCII)


def speaks_utf8() -> bool:
    names = [os.environ.get(name, "") for name in ("LC_ALL", "LC_CTYPE", "LANG")]
    if not sys.flags.utf8_mode:
        return locale.getencoding().lower().replace("-", "") == "utf8"
    # Python has put UTF-8 in place of the C locale, or of one that this PC lacks.
    if names[1] in ("C.UTF-8", "C.utf8"):
        del names[1]
    return "utf" in next(filter(None, names), "").lower()


def find_relay() -> str | None:
    """Names any terminal emulator on this PC, which would outlive the link to the operator."""
    for variable, relay in _RELAY_VARIABLES.items():
        if os.environ.get(variable):
            return relay
    with suppress(OSError, AttributeError):
        leader = Path(f"/proc/{os.getsid(0)}/stat").read_bytes().rpartition(b")")[2].split()
        owner = Path(f"/proc/{int(leader[1])}/comm").read_text(errors="replace").lower()
        return next((relay for relay in _RELAYS if owner.startswith(relay)), None)
    return None


@contextmanager
def tmux_passthrough() -> Iterator[None]:
    """Lets queries through tmux, for this pane only and while the console is open."""
    pane = os.environ.get("TMUX_PANE")

    def tmux(command: str, *words: str) -> str:
        with suppress(OSError, subprocess.TimeoutExpired):
            if pane:
                line = ["tmux", command, "-p", "-t", pane, *words]
                return subprocess.run(line, capture_output=True, text=True, timeout=2).stdout
        return ""

    earlier = tmux("show-options", "-v", "allow-passthrough").strip()
    if not earlier:
        tmux("set-option", "allow-passthrough", "on")
    try:
        yield
    finally:
        if not earlier:
            tmux("set-option", "-u", "allow-passthrough")


def adapted(
    driver: type[Driver], stop: Callable[[], bool], presence: Presence, ascii_only: bool
) -> type[Driver]:
    """Extends Textual's driver to hear presence, keep to ASCII and act on the stop key.

    It stops on the thread that reads the keyboard, since a stalled terminal blocks the UI's.
    """

    def process_message(self: Driver, message: Message) -> None:
        if isinstance(message, CursorPosition):
            presence.take_answer(message.x + 1)
            return
        if isinstance(message, Key):
            presence.take_input()
            if message.key in KEYS and stop():
                return
        driver.process_message(self, message)

    def write(self: Driver, data: str) -> None:
        driver.write(self, to_ascii(data) if ascii_only else data)

    def run_input_thread(self: Driver) -> None:
        _read_past_bad_bytes(partial(driver.run_input_thread, self), stop)  # type: ignore[attr-defined]

    methods = (process_message, write, run_input_thread)
    return type(driver.__name__, (driver,), {method.__name__: method for method in methods})


def _read_past_bad_bytes(read_keys: Callable[[], None], stop: Callable[[], bool]) -> None:
    """Keeps reading keys, where Textual gives up at the first byte that is not UTF-8."""
    while True:
        try:
            return read_keys()
        except UnicodeDecodeError as error:
            if b"\x03" in error.object or error.object.endswith(b"\x1b"):
                stop()


def leave_with_terminal(leave: Callable[[], None], finish: Callable[[], None]) -> None:
    """Ends the process on a hang-up or SIGTERM: by `leave` if the UI still can, else by force."""

    def end() -> None:
        leave()
        time.sleep(LEAVING_S)
        finish()
        os._exit(1)

    def await_hang_up() -> None:
        hang_up = select.poll()
        hang_up.register(os.dup(0), 0)
        hang_up.poll()
        # Textual would spin on the dead input, and fail on the dead output.
        os.dup2(os.pipe()[0], 0)
        for output in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), output)
        end()

    if sys.platform == "win32":
        return
    for number in (signal.SIGHUP, signal.SIGTERM):
        signal.signal(number, lambda *_: threading.Thread(target=end, daemon=True).start())
    threading.Thread(target=await_hang_up, name="hang-up", daemon=True).start()
