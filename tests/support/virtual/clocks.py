"""The virtual PC's clocks. Reading one costs no time, so a first import cannot change a run."""

import datetime
import queue
import threading
import time

from serial.serialutil import Timeout

from tests.support.virtual.patching import Active, get_ident, replace, replace_in_project, replaces

_real_monotonic = time.monotonic
_RealDatetime = datetime.datetime


def monotonic():
    """Written out, since it is called more than all the rest."""
    return Active.pc.scheduler.now if get_ident() == Active.thread else _real_monotonic()


replace(Timeout, "TIME", staticmethod(monotonic))
for place in ((threading, "_time"), (queue, "time"), (time, "monotonic")):
    replace(*place, monotonic)


@replaces(time, "sleep")
def sleep(pc, seconds):
    if seconds < 0:
        raise ValueError("sleep length must be non-negative")
    pc.scheduler.sleep(seconds)


@replaces(time, "time")
def wall_time(pc):
    return pc.booted_at + pc.scheduler.now + pc.suspended_s


@replaces(time, "clock_gettime")
def clock_gettime(pc, clock):
    if clock == time.CLOCK_REALTIME:
        return wall_time(pc)
    return pc.scheduler.now + (pc.suspended_s if clock == time.CLOCK_BOOTTIME else 0.0)


@replaces(time, "monotonic_ns")
def monotonic_ns(pc):
    return round(pc.scheduler.now * 1e9)


@replaces(time, "thread_time")
def thread_time(pc):
    return 0.0  # arithmetic takes no time here


class _LikeDatetime(type):
    def __instancecheck__(cls, instance):
        return isinstance(instance, _RealDatetime)


class Datetime(_RealDatetime, metaclass=_LikeDatetime):
    """Only `now` differs, and every instance is a plain `datetime`."""

    def __new__(cls, *arguments, **options):
        return _RealDatetime(*arguments, **options)

    @classmethod
    def now(cls, tz=None):
        return _RealDatetime.fromtimestamp(time.time(), tz)


# Libraries in C check the layout of the real class, so only eprig's own modules get this one.
replace_in_project(_RealDatetime, Datetime)
