"""A log of the bytes on every link, for bug reports. Off unless a process calls `start`.

A link only queues what it saw. A thread of its own writes the file, so a stalled disk costs
lines of the trace and delays nothing.
"""

import atexit
import os
import queue
import threading
import time
from contextlib import suppress
from pathlib import Path

FILE_BYTES = 8 << 20
MOST_WAITING = 2048
MOST_BYTES_A_LINE = 4096
LAST_WRITES_S = 0.5

Entry = tuple[float, str, str, bytes, int, int]  # time, link, what, data, full size, lost so far


class ByteTrace:
    """Writes the log of every link's bytes.

    Keeps the first file and the last two: the set-up matters as much as the end.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._waiting: queue.SimpleQueue[Entry | None] = queue.SimpleQueue()
        self._lost = 0
        self.states: dict[tuple[str, str], object] = {}
        self._thread = threading.Thread(target=self._write_all, name="trace", daemon=True)
        self._thread.start()

    def add(self, link: str, what: str, data: bytes) -> None:
        if self._waiting.qsize() >= MOST_WAITING:
            self._lost += 1
        else:
            kept = bytes(data[:MOST_BYTES_A_LINE])
            self._waiting.put((time.monotonic(), link, what, kept, len(data), self._lost))

    def close(self) -> None:
        self._waiting.put((time.monotonic(), "trace", "ended", b"", 0, self._lost))
        self._waiting.put(None)
        self._thread.join(LAST_WRITES_S)

    def _write_all(self) -> None:
        reported = unwritten = 0
        while entry := self._waiting.get():
            at_s, link, what, data, size, lost = entry
            line = f"{at_s:.6f}\t{link}\t{what}\t{_shown(data, size)}".rstrip("\t") + "\n"
            if missing := lost + unwritten - reported:
                line = f"{at_s:.6f}\ttrace\tlost {missing} lines\n{line}"
            try:
                self._append(line)
                reported += missing
            except OSError:
                unwritten += 1

    def _append(self, line: str) -> None:
        with self._path.open("ab") as file:
            size = os.fstat(file.fileno()).st_size + file.write(line.encode(errors="replace"))
        if size >= FILE_BYTES:
            first = self._path.with_suffix(".first.log")
            self._path.replace(self._path.with_suffix(".previous.log") if first.exists() else first)


def _shown(data: bytes, size: int) -> str:
    text = data.decode("latin-1")
    is_text = text.isascii() and text.rstrip("\r\n\0").replace("\r", "").isprintable()
    shown = repr(text) if is_text and len(text) > 1 and text[0] > " " else data.hex(" ")
    return shown + (f" and {size - len(data)} more bytes" if size > len(data) else "")


_trace: ByteTrace | None = None


def start(path: Path) -> None:
    global _trace
    stop()
    _trace = ByteTrace(path)
    atexit.register(stop)
    note("trace", f"started by pid {os.getpid()} at {time.strftime('%Y-%m-%dT%H:%M:%S%z')}")


def stop() -> None:
    global _trace
    ending, _trace = _trace, None
    if ending:
        ending.close()


def is_on() -> bool:
    return _trace is not None


def prepare_folder(folder: Path) -> None:
    """Make the trace's folder, and remove the last trace."""
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.log"):
        with suppress(FileNotFoundError):
            old.unlink()


def note(link: str, what: str, data: bytes = b"") -> None:
    if trace := _trace:
        trace.add(link, what, data)


def received(link: str, data: bytes) -> bytes:
    if (trace := _trace) and data:
        trace.add(link, "<", data)
    return data


def note_change(link: str, name: str, state: object) -> None:
    """Log a polled modem line when its level changes."""
    if (trace := _trace) and trace.states.get((link, name)) != state:
        trace.states[link, name] = state
        trace.add(link, f"{name} {state}", b"")
