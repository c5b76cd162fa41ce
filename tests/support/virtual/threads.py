"""Threads and locks. Events, conditions, queues and futures are built on these by the library."""

import queue
import sys
import threading
from _thread import allocate_lock

from tests.support.virtual.patching import Active, is_inside, replace, replaces


class Lock:
    """Holds a real lock, since a library imported in the PC may keep it for real threads."""

    def __init__(self):
        self._real = allocate_lock()
        self._waiters = []
        self.locked = self._real.locked

    def acquire(self, blocking=True, timeout=-1):
        if self._waiters and blocking and is_inside():
            Active.pc.scheduler.give_way()  # or a loop that retakes it keeps it for ever
        if self._real.acquire(False):
            return True
        if not blocking:
            return False
        if not is_inside():
            return self._real.acquire(True, timeout)
        timeout_s = None if timeout < 0 else timeout
        return Active.pc.scheduler.wait_for(self._try, self._waiters, timeout_s)

    def release(self, *_):
        self._real.release()
        if self._waiters and is_inside():
            Active.pc.scheduler.wake(self._waiters)

    __enter__, __exit__ = acquire, release

    def _try(self):
        return self._real.acquire(False)

    def _at_fork_reinit(self):
        self._real._at_fork_reinit()


@replaces(threading, "Lock", (threading, "_allocate_lock"))
def new_lock(pc):
    return Lock()


@replaces(threading, "RLock")
def new_reentrant_lock(pc):
    return threading._PyRLock()


replace(queue, "SimpleQueue", queue._PySimpleQueue)


@replaces(threading, "get_ident")
def get_ident(pc):
    task = pc.scheduler.current
    return Active.thread if task is pc.scheduler.first else id(task)


@replaces(threading, "current_thread")
def current_thread(pc):
    return pc.scheduler.current.thread


@replaces(threading, "main_thread")
def main_thread(pc):
    return pc.process.main.thread


@replaces(threading.Thread, "start")
def start(pc, thread):
    scheduler, process = pc.scheduler, pc.process
    joiners = []

    def run():
        try:
            thread.run()
        except SystemExit:
            pass
        except Exception:  # noqa: BLE001 (as a real thread does)
            pc.note_crash()
            threading.excepthook(threading.ExceptHookArgs((*sys.exc_info(), thread)))
        process.threads.remove(thread)
        scheduler.wake(joiners)

    def is_alive():
        return Active.pc is pc and thread in process.threads

    def join(timeout=None):
        scheduler.wait_for(lambda: not is_alive(), joiners, timeout)

    thread.is_alive, thread.join = is_alive, join
    process.threads.append(thread)
    scheduler.start(process, thread, run)
