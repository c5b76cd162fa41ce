"""Runs every thread of every process as a greenlet, one at a time, on a clock that jumps."""

import math
from heapq import heappop, heappush
from itertools import count
from random import Random

from greenlet import getcurrent, greenlet

BOOTED_S = 1000.0
CALL_S = 5e-6  # what a system call costs, so that a loop that never waits still lets time pass
LEAST_WAKING_S = 20e-6
WAKING_SPREAD_S = 200e-6  # drawn from the seed, which so decides every race


class Ended(BaseException):
    """Unwinds what is left of a thread, once the PC is switched off."""


class Deadlock(BaseException):
    """Every thread waits, and none for a time."""


class Task:
    """One thread of a virtual process."""

    __slots__ = ("asleep", "greenlet", "process", "thread", "turn")

    def __init__(self, process, thread, runner):
        self.process, self.thread, self.greenlet = process, thread, runner
        self.asleep = False
        self.turn = None  # its one entry in the queue that still counts


class Scheduler:
    """The thread that makes it becomes its first task."""

    def __init__(self, seed, process, thread):
        self.now = BOOTED_S
        self.current = self.first = process.main = Task(process, thread, getcurrent())
        self.before_choosing = None  # called once, and then forgotten
        self._tasks = []
        self._random = Random(seed).random
        self._queue = []
        self._turns = count()
        self._ended = False

    def start(self, process, thread, work, after_s=0.0):
        def run():
            try:
                work()
                self._switch_to(self._choose())
            except BaseException as error:  # noqa: BLE001 (such as pytest's time-out)
                if not self._ended:
                    self._enter(self.first)
                    self.first.greenlet.throw(error)

        task = Task(process, thread, greenlet(run, self.first.greenlet))
        self._tasks.append(task)
        self._enqueue(task, self.now + after_s)
        return task

    def deadline(self, timeout_s):
        return math.inf if timeout_s is None else self.now + timeout_s

    def wait(self, deadline=math.inf):
        """Until `wake`, a signal or the deadline. The caller looks again at what it waits for."""
        if self._ended:
            raise Ended
        task = self.current
        task.asleep, task.turn = True, None
        if deadline < math.inf:
            self._enqueue(task, deadline)
        self._switch_to(self._choose())
        if task.process.pending_signals and task is task.process.main:
            task.process.handle_signals()

    def wait_for(self, condition, waiters, timeout_s=None):
        """Whoever may make the condition true wakes `waiters`. Returns whether it came true."""
        deadline, task = self.deadline(timeout_s), self.current
        while not condition():
            if self.now >= deadline:
                return False
            waiters.append(task)
            try:
                self.wait(deadline)
            finally:
                waiters.remove(task)
        return True

    def sleep(self, seconds):
        deadline = self.now + seconds
        self.wait(deadline)
        while self.now < deadline:
            self.wait(deadline)

    def give_way(self):
        """Until every task that is already awake has had its turn."""
        self.sleep(WAKING_SPREAD_S)

    def wake(self, tasks):
        for task in tasks:
            if task.asleep:
                task.asleep = False
                self._enqueue(task, self.now)

    def system_call(self, writes=False):
        """A point at which the caller may lose the processor, be frozen or be killed."""
        process = self.current.process
        if process.before_call:
            process.before_call()
        if writes and process.before_write:
            process.before_write()
        self.now += CALL_S
        if not process.running or self._ended or (self._queue and self._queue[0][0] <= self.now):
            self.wait(self.now)

    def end(self):
        """Unwinds every task but the first. None of them can wait, read or write any more."""
        self._ended = True
        for task in self._tasks:
            if task.greenlet:  # it has begun
                self._enter(task)
                task.greenlet.throw(Ended)
        self._enter(self.first)
        self._tasks.clear()
        self._queue.clear()

    def _enqueue(self, task, at):
        task.turn = turn = next(self._turns)
        heappush(self._queue, (at + LEAST_WAKING_S + WAKING_SPREAD_S * self._random(), turn, task))

    def _choose(self):
        if look_around := self.before_choosing:
            self.before_choosing = None
            look_around()
        while self._queue:
            at, turn, task = heappop(self._queue)
            if turn != task.turn:
                continue
            if task.process.running:
                task.asleep = False
                if at > self.now:
                    self.now = at
                return task
            task.asleep = True
            task.process.held.append(task)
        raise Deadlock("Every thread waits for another.")

    def _switch_to(self, task):
        if task is not self.current:
            self._enter(task)
            task.greenlet.switch()

    def _enter(self, task):
        if task.process is not self.current.process:
            task.process.take_over_from(self.current.process)
        self.current = task
