"""`subprocess.Popen` for the virtual PC, on which Python and `eprig` are the only programs."""

import errno
import importlib.util
import io
import math
import os
import signal
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from functools import cache
from pathlib import Path

from tests.support.virtual import descriptors
from tests.support.virtual.descriptors import Stream
from tests.support.virtual.patching import Active, is_inside, replace

START_S = 0.05  # about what Python takes to reach the first line
EPRIG = "import sys; from eprig.tui.main import main; sys.exit(main())"

_RealPopen = subprocess.Popen


@cache
def _module_code(name):
    spec = importlib.util.find_spec(name)
    if spec.submodule_search_locations:
        return _module_code(f"{name}.__main__")
    return spec.loader.get_code(spec.name)


def _program(words):
    """Its name, its code and its `sys.argv`."""
    if Path(words[0]).name == "eprig":
        return " ".join(["eprig", *words[1:2]]), EPRIG, words
    if words[0] != sys.executable:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), words[0])
    match [word for word in words[1:] if word not in ("-P", "-u")]:
        case "-m", module, *rest:
            return module, _module_code(module), [module, *rest]
        case "-c", code, *rest:
            return "python", code, ["-c", *rest]
        case script, *rest:
            return script, compile(Path(script).read_text(), script, "exec"), [script, *rest]


def _run(pc, code):
    """A process's life, as the interpreter leads it."""
    process, status = pc.process, 0
    try:
        exec(code, {"__name__": "__main__"})
    except SystemExit as exit:
        status = exit.code or 0
        if not isinstance(status, int):
            print(status, file=sys.stderr)
            status = 1
    except KeyboardInterrupt:
        traceback.print_exc()
        status = -signal.SIGINT
    except Exception:  # noqa: BLE001 (as the interpreter does)
        pc.note_crash()
        with suppress(OSError):
            traceback.print_exc()
        status = 1
    with suppress(KeyboardInterrupt):
        while waited := [thread for thread in process.threads if not thread.daemon]:
            waited[0].join()
        while process.at_exit:
            process.at_exit.pop()()
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
    process.die(status)


def _standard_streams():
    return (
        io.TextIOWrapper(io.BufferedReader(Stream(0)), "utf-8"),
        io.TextIOWrapper(Stream(1), "utf-8"),
        io.TextIOWrapper(Stream(2), "utf-8", "backslashreplace", line_buffering=True),
    )


class Popen:
    __class_getitem__ = classmethod(lambda cls, _: cls)

    def __new__(cls, *arguments, **options):
        return super().__new__(cls) if is_inside() else _RealPopen(*arguments, **options)

    def __init__(self, args, *, env=None, cwd=None, pass_fds=(), text=False, **options):
        pc = self._pc = Active.pc
        pc.scheduler.system_call()
        self.args, self.returncode = args, None
        self._text = text or "encoding" in options
        words = [os.fspath(word) for word in args]
        name, code, argv = _program(words)
        child = self.process = pc.add_process(name)
        child.words = words
        self.pid = child.pid
        if cwd:
            child.folder = str(Path(cwd).absolute())
        ignored = {n: how for n, how in pc.process.handlers.items() if how == signal.SIG_IGN}
        child.handlers |= ignored
        child.passed = {fd: self._hand_over(fd) for fd in pass_fds}
        self.stdin = self._connect(0, options.get("stdin"))
        self.stdout = self._connect(1, options.get("stdout"))
        self.stderr = self._connect(2, options.get("stderr"))
        child.set_globals(argv, dict(os.environ if env is None else env), _standard_streams())
        thread = threading.Thread(name="MainThread", daemon=False)
        child.main = pc.scheduler.start(child, thread, lambda: _run(pc, code), START_S)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for stream in filter(None, (self.stdout, self.stderr, self.stdin)):
            with suppress(BrokenPipeError):
                stream.close()
        self.wait()

    def poll(self):
        if self.returncode is None:
            self.returncode = self.process.returncode
        return self.returncode

    def wait(self, timeout=None):
        if not self._pc.scheduler.wait_for(self._has_ended, self.process.waiters, timeout):
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def communicate(self, input=None, timeout=None):
        scheduler = self._pc.scheduler
        deadline = scheduler.deadline(timeout)
        if self.stdin and not self.stdin.closed:
            with suppress(BrokenPipeError), self.stdin:
                if input:
                    self.stdin.write(input)
        streams = {s.fileno(): s for s in (self.stdout, self.stderr) if s and not s.closed}
        heard = dict.fromkeys(streams.values(), b"")
        while streams:
            if not (ready := self._pc.descriptors.select(streams, (), deadline)[0]):
                raise subprocess.TimeoutExpired(self.args, timeout)
            data = os.read(ready[0], 1 << 16)
            heard[streams[ready[0]]] += data
            if not data:
                streams.pop(ready[0]).close()
        self.wait(None if deadline == math.inf else deadline - scheduler.now)
        if self._text:
            heard = {stream: data.decode() for stream, data in heard.items()}
        return heard.get(self.stdout), heard.get(self.stderr)

    def send_signal(self, number):
        self.process.signal(number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def _has_ended(self):
        return self.poll() is not None

    def _hand_over(self, fd):
        return self._pc.descriptors.own(descriptors.dup.real(fd), self.process, like=fd)

    def _connect(self, number, given):
        """Gives the child one of its standard streams. Returns our end of it, if it is a pipe."""
        streams, ours = self.process.streams, None
        if given == subprocess.PIPE:
            reading, writing = os.pipe()
            theirs, fd = (reading, writing) if number == 0 else (writing, reading)
            ours = Stream(fd) if number == 0 else io.BufferedReader(Stream(fd))
        elif given == subprocess.DEVNULL:
            theirs = os.open(os.devnull, os.O_RDWR)
        elif given == subprocess.STDOUT:
            streams[number] = self._hand_over(streams[1])
            return None
        elif given is None:
            theirs = os.dup(number)
        else:
            theirs = os.dup(given if isinstance(given, int) else given.fileno())
        self._pc.descriptors.owners[theirs] = self.process
        streams[number] = theirs
        return io.TextIOWrapper(ours, "utf-8") if ours and self._text else ours


replace(subprocess, "Popen", Popen)
