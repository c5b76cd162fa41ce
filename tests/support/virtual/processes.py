"""Virtual processes: what each has for itself, its signals, and its end."""

import atexit
import gc
import logging
import math
import os
import signal
import sys
import threading
import weakref
from contextlib import suppress

from eprig.hal.transport import trace
from tests.support.virtual.descriptors import Stream
from tests.support.virtual.patching import replaces
from tests.support.virtual.scheduler import Ended

FIRST_PID = 5_000_000  # above any that Linux gives, so that no real process is ever signalled
HARMLESS_SIGNALS = (signal.SIGCHLD, signal.SIGCONT, signal.SIGWINCH, signal.SIGPIPE)

_change_folder = os.chdir


class Process:
    def __init__(self, pc, pid, parent, name):
        self.pid, self.parent, self.name = pid, parent, name
        self.words = [name]
        self.started_at, self.ended_at = 0.0, math.inf
        self.returncode = None
        self.running = True  # neither dead nor frozen
        self.main = None
        self.threads = []
        self.held = []  # tasks whose turn came while it was frozen
        self.waiters = []
        self.before_call = None  # a way to strike between two system calls
        self.before_write = None  # likewise, just before bytes leave it

        self.handlers = {signal.SIGINT: signal.default_int_handler}
        self.pending_signals = []
        self.wakeup_fd = -1
        self.at_exit = []
        self.finalizers = []

        self.streams = [0, 1, 2]
        self.passed = {}  # a descriptor's number in the parent: the real one
        self.files = weakref.WeakSet()
        self.folder = parent.folder if parent else os.getcwd()  # noqa: PTH109 (as text)
        self._globals = None
        self._pc = pc

    @property
    def alive(self):
        return self.returncode is None

    def set_globals(self, argv, environment, streams):
        self._globals = (argv, environment, *streams, threading.__excepthook__, [], None)

    def take_over_from(self, other):
        """Swaps the few globals that eprig's processes set, and that each must have for itself."""
        root = logging.root
        other._globals = (
            sys.argv,
            os.environ,
            sys.stdin,
            sys.stdout,
            sys.stderr,
            threading.excepthook,
            root.handlers,
            trace._trace,
        )
        (
            sys.argv,
            os.environ,
            sys.stdin,
            sys.stdout,
            sys.stderr,
            threading.excepthook,
            root.handlers,
            trace._trace,
        ) = self._globals
        if self.folder != other.folder:
            with suppress(FileNotFoundError):
                _change_folder(self.folder)

    def require_alive(self):
        if self.returncode is not None:
            raise Ended

    def signal(self, number):
        if not self.alive or not number:
            return
        if number == signal.SIGKILL:
            self.die(-number)
        elif number == signal.SIGSTOP:
            self.running = False
        else:
            self.pending_signals.append(number)
            self.running = self.running or number == signal.SIGCONT
            if self.running:
                self._deliver()

    def handle_signals(self):
        """On the main thread, as Python does."""
        while self.pending_signals:
            number = self.pending_signals.pop(0)
            if callable(handler := self.handlers.get(number)):
                handler(number, None)

    def die(self, returncode):
        """At once: no thread runs again, no buffer is flushed, and every descriptor closes."""
        self.returncode, self.running = returncode, False
        self.ended_at = self._pc.scheduler.now
        descriptors = self._pc.descriptors
        bare = [fd for fd, owner in descriptors.owners.items() if owner is self]
        for file in self.files:
            with suppress(ValueError):  # it is closed
                bare.append(file.fileno())
        for fd in bare:
            if fd >= 0:
                descriptors.sever(fd)
        self._pc.scheduler.wake(self.waiters)

    def discard(self):
        """Lets go of all that the dead process made."""
        for stream in self._globals[2:5]:
            if isinstance(raw := getattr(stream, "buffer", None), Stream):
                raw.close()  # or what it has not flushed would be written for another process
        for finalizer in self.finalizers:
            finalizer()  # later, it could close a descriptor that has become another's
        self._globals = self.main = self.before_call = self.before_write = None
        for kept in (self.threads, self.held, self.handlers, self.at_exit):
            kept.clear()

    def describe(self):
        """Its line in /proc/PID/stat, with the fields that eprig reads."""
        state = "S" if self.running else "T"
        fields = [state, self.parent.pid if self.parent else 1, *[0] * 17]
        fields += [round(self.started_at * 100), *[0] * 30]
        return f"{self.pid} (python) {' '.join(map(str, fields))}\n"

    def _deliver(self):
        scheduler = self._pc.scheduler
        scheduler.wake(self.held)
        self.held.clear()
        for number in list(self.pending_signals):
            handler = self.handlers.get(number, signal.SIG_DFL)
            if callable(handler):
                if self.wakeup_fd >= 0:
                    self._pc.descriptors.poke(self.wakeup_fd, bytes([number]))
                scheduler.wake([self.main])
            elif handler == signal.SIG_IGN or number in HARMLESS_SIGNALS:
                self.pending_signals.remove(number)
            else:
                self.die(-number)
                return


@replaces(os, "getpid")
def getpid(pc):
    return pc.process.pid


@replaces(os, "getppid")
def getppid(pc):
    parent = pc.process.parent
    return parent.pid if parent and parent.alive else 1


@replaces(os, "kill", (os, "killpg"))
def kill(pc, pid, number):
    process = pc.processes.get(pid)
    if process is None or not process.alive:
        raise ProcessLookupError(3, "No such process")
    process.signal(number)
    if process is pc.process:
        pc.scheduler.wait(pc.scheduler.now)


@replaces(os, "_exit")
def exit_at_once(pc, status):
    pc.process.die(status)
    pc.scheduler.wait()


@replaces(signal, "signal")
def set_handler(pc, number, handler):
    if number == signal.SIGALRM:  # pytest's time-out
        return set_handler.real(number, handler)
    if pc.scheduler.current is not pc.process.main:
        raise ValueError("signal only works in main thread of the main interpreter")
    earlier = get_handler(pc, number)
    pc.process.handlers[number] = handler
    return earlier


@replaces(signal, "getsignal")
def get_handler(pc, number):
    return pc.process.handlers.get(number, signal.SIG_DFL)


@replaces(signal, "set_wakeup_fd")
def set_wakeup_fd(pc, fd, **_):
    earlier, pc.process.wakeup_fd = pc.process.wakeup_fd, fd
    return earlier


@replaces(atexit, "register")
def at_exit(pc, function, *arguments, **options):
    if not getattr(function, "__module__", "").startswith(("eprig.", "__main__")):
        return at_exit.real(function, *arguments, **options)  # a library's, which all share
    pc.process.at_exit.append(lambda: function(*arguments, **options))
    return function


@replaces(weakref.finalize, "__init__")
def finalize(pc, finalizer, owner, /, *arguments, **options):
    finalize.real(finalizer, owner, *arguments, **options)
    if type(owner).__module__.startswith("eprig."):
        pc.process.finalizers.append(finalizer)


@replaces(os, "chdir")
def chdir(pc, folder):
    chdir.real(folder)
    pc.process.folder = os.getcwd()  # noqa: PTH109 (as text)


@replaces(os, "symlink")
def symlink(pc, target, link, *arguments, **options):
    """A link to /proc/PID/fd has to lead to the one real process."""
    real_target = os.fspath(target).replace(f"/proc/{pc.process.pid}/", f"/proc/{getpid.real()}/")
    symlink.real(real_target, link, *arguments, **options)
    pc.link_targets[real_target] = os.fspath(target)


@replaces(os, "readlink")
def readlink(pc, link, **options):
    target = readlink.real(link, **options)
    return pc.link_targets.get(target, target)


@replaces(os, "listdir")
def listdir(pc, folder="."):
    if str(folder) == "/proc":
        return [str(pid) for pid, process in pc.processes.items() if process.alive]
    return listdir.real(folder)


def _leave_the_real_process_alone(pc, *_):
    return None


for place in ((os, "setpriority"), (os, "setsid"), (gc, "freeze"), (gc, "unfreeze")):
    replaces(*place)(_leave_the_real_process_alone)
