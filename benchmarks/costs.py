"""The time and memory of a call, of a command and of a running process. Linux only."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

EPRIG = str(Path(sys.executable).with_name("eprig"))

T = TypeVar("T")


class Timing(NamedTuple):
    wall_s: float
    cpu_s: float


class Finished(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float
    output: str


def time_call(work: Callable[[], object], runs: int) -> Timing:
    """The medians, after a first call that fills the caches."""
    work()
    timings = []
    for _ in range(runs):
        wall_s, used_s = time.perf_counter(), time.process_time()
        work()
        timings.append((time.perf_counter() - wall_s, time.process_time() - used_s))
    return Timing(*map(statistics.median, zip(*timings, strict=True)))


def with_cpu_s(
    function: Callable[..., T], *arguments: object, **options: object
) -> tuple[T, float]:
    """For work too long to repeat."""
    began_s = time.process_time()
    return function(*arguments, **options), time.process_time() - began_s


def run_eprig(*words: object, home: Path | None = None) -> Finished:
    """Its peak is never below this process's own, which Linux hands down: keep that small."""
    env = os.environ | ({"EPRIG_HOME": str(home)} if home else {})
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began_s = time.perf_counter()
        child = subprocess.Popen(
            [EPRIG, *map(str, words)],
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors,
        )
        _, status, usage = os.wait4(child.pid, 0)
        wall_s = time.perf_counter() - began_s
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if child.returncode:
            raise SystemExit(f"`eprig {words[0]}` ended with {child.returncode}: {errors.read()}")
        used_s = usage.ru_utime + usage.ru_stime
        return Finished(wall_s, used_s, usage.ru_maxrss * 1024 / 1e6, output.read())


def cpu_s(pids: Iterable[int]) -> float:
    """Of all their threads, and of the children that they have waited for."""
    ticks = sum(int(field) for pid in pids for field in _stat(pid)[11:15])
    return ticks / os.sysconf("SC_CLK_TCK")


def memory_mb(pid: int, *, peak: bool = False) -> float:
    """Resident, with shared libraries counted in full."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:" if peak else "VmRSS:")[2].split()[0]) * 1024 / 1e6


def children(parent: int) -> list[int]:
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            state, its_parent, *_ = _stat(int(folder.name))
            if int(its_parent) == parent and state != "Z":
                found.append(int(folder.name))
    return found


def _stat(pid: int) -> list[str]:
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
