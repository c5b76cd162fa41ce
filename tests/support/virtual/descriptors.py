"""Files, pipes and pseudo-terminals: who owns each, and how to wait for one.

All are real, and so are their locks and settings. Only a pseudo-terminal's bytes stay in memory,
because Linux passes those on from a thread of its own, at a moment that no seed decides.
"""

import builtins
import errno
import io
import math
import os
import select
import termios
import tty

from tests.support.virtual.patching import replaces

TERMINAL_READ_BYTES = 4095
TERMINAL_HOLDS_BYTES = 16384
FSYNC_S = 0.001
STANDARD_STREAMS = 3

_real_dup2 = os.dup2


class TerminalEnd:
    """One side of a raw pseudo-terminal. Several descriptors may share it."""

    def __init__(self, *, is_device):
        self.is_device = is_device
        self.other = None
        self.inbox = bytearray()
        self.hung_up = False
        self.descriptors = 0
        self.waiters = []


class Descriptors:
    """Those of all processes, which really are in one table."""

    def __init__(self, scheduler):
        self.owners = {}  # of the bare ones; a file or a socket object is in `Process.files`
        self.terminals = {}
        self.devices = {}  # the device's end of each terminal, by device number
        self.pipes = set()
        self._scheduler = scheduler
        self._quiet = set()  # known to have no input, which saves asking Linux
        self._selecting = {}

    def own(self, fd, process, like=None):
        self.owners[fd] = process
        if like in self.terminals:
            self.attach(fd, self.terminals[like])
        elif like in self.pipes:
            self.pipes.add(fd)
        self._quiet.discard(fd)
        return fd

    def attach(self, fd, end):
        self.terminals[fd] = end
        end.descriptors += 1
        end.other.hung_up = False

    def forget(self, fd):
        """Call it as the descriptor closes."""
        self.pipes.discard(fd)
        if end := self.terminals.pop(fd, None):
            end.descriptors -= 1
            if not end.descriptors:
                end.other.hung_up = True
                if not end.is_device:
                    end.other.inbox.clear()
                self._scheduler.wake(end.other.waiters)
        for task, (reads, writes) in list(self._selecting.items()):
            if fd in reads or fd in writes:
                del self._selecting[task]
                self._scheduler.wake([task])
        self.stir()

    def sever(self, fd):
        """Closes what a dead process held, but keeps the number, which its objects still know."""
        self.forget(fd)
        nothing = os_open.real(os.devnull, os.O_RDWR)
        _real_dup2(nothing, fd, inheritable=False)
        close.real(nothing)

    def poke(self, fd, data):
        """Writes to a pipe as the kernel does, for no process."""
        write.real(fd, data)
        self.stir()

    def stir(self):
        """Something has happened that may have made a socket or a pipe ready."""
        self._quiet.clear()
        self._scheduler.before_choosing = self._wake_the_ready

    def select(self, reads, writes, deadline):
        """Takes and returns numbers."""
        scheduler, terminals = self._scheduler, self.terminals
        while True:
            readable, writable, ends, others, unknown = [], [], [], [], False
            for fd in reads:
                if end := terminals.get(fd):
                    ends.append(end)
                    if end.inbox or end.hung_up:
                        readable.append(fd)
                else:
                    others.append(fd)
                    unknown = unknown or fd not in self._quiet
            other_writes = []
            for fd in writes:
                if end := terminals.get(fd):
                    ends.append(end)
                    if len(end.other.inbox) < TERMINAL_HOLDS_BYTES or end.hung_up:
                        writable.append(fd)
                else:
                    other_writes.append(fd)
            if unknown or other_writes:
                found = self._ask_linux(others, other_writes)
                readable += found[0]
                writable += found[1]
            if readable or writable or scheduler.now >= deadline:
                return readable, writable
            self.wait(ends, others, other_writes, deadline)

    def wait(self, ends, reads, writes, deadline):
        """Until a terminal or one of the other descriptors may be ready."""
        task = self._scheduler.current
        for end in ends:
            end.waiters.append(task)
        self._selecting[task] = reads, writes
        try:
            self._scheduler.wait(deadline)
        finally:
            self._selecting.pop(task, None)
            for end in ends:
                end.waiters.remove(task)

    def _ask_linux(self, reads, writes):
        readable, writable, _ = select_ready.real(reads, writes, (), 0)
        self._quiet.update(reads)
        self._quiet.difference_update(readable)
        return readable, writable

    def _wake_the_ready(self):
        all_reads, all_writes = [], []
        for reads, writes in self._selecting.values():
            all_reads += reads
            all_writes += writes
        readable, writable = map(set, self._ask_linux(all_reads, all_writes))
        if readable or writable:
            self._scheduler.wake(
                task
                for task, (reads, writes) in self._selecting.items()
                if not (readable.isdisjoint(reads) and writable.isdisjoint(writes))
            )


class Stream(io.RawIOBase):
    """A descriptor as a file that waits in virtual time."""

    def __init__(self, fd):
        self._fd = fd

    def fileno(self):
        return self._fd

    def isatty(self):
        return os.isatty(self._fd)

    def readable(self):
        return True

    def writable(self):
        return True

    def readinto(self, buffer):
        data = os.read(self._fd, len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def write(self, data):
        return os.write(self._fd, data)

    def close(self):
        if not self.closed and self._fd >= STANDARD_STREAMS:
            os.close(self._fd)
        super().close()


def _error(number):
    return OSError(number, os.strerror(number))


def _usable(pc, fd):
    """The real number. Another process's descriptor is refused, as it would be."""
    process = pc.scheduler.current.process
    if fd < STANDARD_STREAMS:
        return process.streams[fd]
    if pc.descriptors.owners.get(fd, process) is not process:
        raise _error(errno.EBADF)
    return fd


@replaces(select, "select")
def select_ready(pc, reads, writes, errors, timeout=None):
    if timeout is not None and timeout < 0:
        raise ValueError("timeout must be non-negative")
    scheduler = pc.scheduler
    deadline = math.inf if timeout is None else scheduler.now + timeout
    scheduler.system_call()
    reads = _by_number(pc, reads)
    writes = _by_number(pc, writes) if writes else ()
    readable, writable = pc.descriptors.select(reads, writes, deadline)
    if not readable and not writable:
        return readable, writable, []
    return [reads[fd] for fd in readable], [writes[fd] for fd in writable], []


def _by_number(pc, files):
    numbered = {}
    for file in files:
        fd = file if type(file) is int else file.fileno()
        if fd < STANDARD_STREAMS:
            if fd < 0:
                raise ValueError("file descriptor cannot be a negative integer (-1)")
            fd = pc.process.streams[fd]
        numbered[fd] = file
    return numbered


@replaces(os, "read")
def read(pc, fd, most):
    fd, descriptors = _usable(pc, fd), pc.descriptors
    if end := descriptors.terminals.get(fd):
        return _read_terminal(pc, fd, end, most)
    if fd in descriptors.pipes:
        pc.scheduler.system_call()
        if os.get_blocking(fd):
            descriptors.select([fd], (), math.inf)
        descriptors.stir()
    return read.real(fd, most)


def _read_terminal(pc, fd, end, most):
    if end.is_device:
        pc.scheduler.system_call()  # a second reader may come between `select` and here
    if not end.inbox and not end.hung_up:
        if end.is_device and termios.tcgetattr(fd)[tty.CC][termios.VMIN] == 0:
            return b""
        if not os.get_blocking(fd):
            raise BlockingIOError(errno.EAGAIN, "Resource temporarily unavailable")
        pc.descriptors.select([fd], (), math.inf)
    if not end.inbox and not end.is_device:
        raise _error(errno.EIO)
    if len(end.inbox) >= TERMINAL_HOLDS_BYTES:
        pc.scheduler.wake(end.other.waiters)
    data = bytes(end.inbox[: min(most, TERMINAL_READ_BYTES)])
    del end.inbox[: len(data)]
    return data


@replaces(os, "write")
def write(pc, fd, data):
    fd, descriptors = _usable(pc, fd), pc.descriptors
    pc.scheduler.system_call(writes=True)
    end = descriptors.terminals.get(fd)
    if not end and fd not in descriptors.pipes:
        return write.real(fd, data)
    written = 0
    while True:
        if end:
            written += _write_terminal(pc, end, data[written:])
        elif descriptors.select((), [fd], 0.0)[1]:
            written += write.real(fd, data[written : written + select.PIPE_BUF])
            descriptors.stir()
        if written == len(data):
            return written
        if os.get_blocking(fd):
            descriptors.select((), [fd], math.inf)
        elif written:
            return written
        else:
            raise _error(errno.EAGAIN)


def _write_terminal(pc, end, data):
    if end.hung_up and end.is_device:
        raise _error(errno.EIO)
    taken = data[: TERMINAL_HOLDS_BYTES - len(end.other.inbox)]
    end.other.inbox += taken
    pc.scheduler.wake(end.other.waiters)
    return len(taken)


@replaces(os, "fsync")
def fsync(pc, fd):
    """No power fails here, so the real disk is spared."""
    pc.scheduler.sleep(FSYNC_S)


@replaces(os, "open")
def os_open(pc, path, flags, *arguments, **options):
    pc.process.require_alive()
    fd = pc.descriptors.own(os_open.real(path, flags, *arguments, **options), pc.process)
    if os.isatty(fd) and (end := pc.descriptors.devices.get(os.fstat(fd).st_rdev)):
        pc.descriptors.attach(fd, end)
    return fd


@replaces(builtins, "open", (io, "open"))
def open_file(pc, file, mode="r", *arguments, **options):
    pc.process.require_alive()
    if (text := pc.read_proc(file)) is not None:
        return io.BytesIO(text.encode()) if "b" in mode else io.StringIO(text)
    if isinstance(file, int) and (file in pc.descriptors.terminals or file in pc.descriptors.pipes):
        stream = Stream(file)
        return stream if "b" in mode else io.TextIOWrapper(stream, "utf-8", line_buffering=True)
    opened = open_file.real(file, mode, *arguments, **options)
    if options.get("closefd", True):
        pc.descriptors.owners.pop(opened.fileno(), None)
        pc.process.files.add(opened)
    return opened


@replaces(os, "close")
def close(pc, fd):
    descriptors = pc.descriptors
    # Otherwise it is the garbage collector, finishing an object of a dead process.
    if descriptors.owners.get(fd, pc.process) is pc.process and fd >= STANDARD_STREAMS:
        descriptors.owners.pop(fd, None)
        descriptors.forget(fd)
        close.real(fd)


@replaces(os, "pipe")
def pipe(pc):
    ends = tuple(pc.descriptors.own(fd, pc.process) for fd in pipe.real())
    pc.descriptors.pipes.update(ends)
    return ends


@replaces(os, "openpty")
def openpty(pc):
    descriptors = pc.descriptors
    far_fd, device_fd = (descriptors.own(fd, pc.process) for fd in openpty.real())
    far, device = TerminalEnd(is_device=False), TerminalEnd(is_device=True)
    far.other, device.other = device, far
    descriptors.attach(far_fd, far)
    descriptors.attach(device_fd, device)
    descriptors.devices[os.fstat(device_fd).st_rdev] = device
    return far_fd, device_fd


@replaces(os, "dup")
def dup(pc, fd):
    fd = _usable(pc, fd)
    return pc.descriptors.own(dup.real(fd), pc.process, like=fd)


@replaces(os, "dup2")
def dup2(pc, fd, target, inheritable=True):
    process = pc.process
    if target >= STANDARD_STREAMS or process is pc.first_process:
        return dup2.real(fd, target, inheritable)
    replaced, process.streams[target] = process.streams[target], dup(pc, fd)
    close(pc, replaced)
    return target


@replaces(os, "isatty")
def isatty(pc, fd):
    return isatty.real(pc.process.streams[fd] if 0 <= fd < STANDARD_STREAMS else fd)


@replaces(termios, "tcflush")
def tcflush(pc, fd, which):
    fd = _usable(pc, fd if isinstance(fd, int) else fd.fileno())
    tcflush.real(fd, which)
    if which != termios.TCOFLUSH and (end := pc.descriptors.terminals.get(fd)):
        end.inbox.clear()
        pc.scheduler.wake(end.other.waiters)
