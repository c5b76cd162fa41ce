"""The virtual PC itself: switching it on and off, and looking inside."""

import gc
import importlib
import logging
import pkgutil
import re
import tempfile
import threading
import time
import traceback
import warnings
from contextlib import suppress
from functools import cache

from tests.support.virtual import (
    clocks,
    descriptors,
    look_ups,
    patching,
    programs,
    silent_heart,
    sockets,
    threads,
)
from tests.support.virtual.processes import FIRST_PID, Process
from tests.support.virtual.scheduler import BOOTED_S, Scheduler

# Importing these lists their stand-ins.
STAND_INS = (clocks, descriptors, look_ups, programs, silent_heart, sockets, threads)
PRELOADED = ("eprig.device.client", "eprig.device.controller", "eprig.hal.safety")
PROC_FILE = re.compile(r"/proc/(\d+)/(stat|cmdline)")


@cache
def _preload():
    """So that the first run and the thousandth find the same modules, with the same stand-ins."""
    tempfile.gettempdir()  # the first call writes a file, which would take simulated time
    for package in map(importlib.import_module, PRELOADED):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)


class VirtualPc:
    """Inside `with VirtualPc(seed)`, time, threads and processes are simulated.

    The calling code is the PC's first process, and the others run whenever it waits.
    Without `tissue` a simulated heart is silent, and much cheaper; it still heats.
    """

    def __init__(self, seed=0, *, tissue=True):
        self.tissue = tissue
        self.booted_at = int(time.time()) - BOOTED_S
        self.suspended_s = 0.0  # add to it, and the PC has slept
        self.crashes = []  # the traceback of each exception that ended a thread or a process
        self.first_process = Process(self, FIRST_PID, None, "test")
        self.processes = {FIRST_PID: self.first_process}
        self.scheduler = Scheduler(seed, self.first_process, threading.current_thread())
        self.descriptors = descriptors.Descriptors(self.scheduler)
        self.listeners = {}
        self.link_targets = {}

    def __enter__(self):
        _preload()
        self._log_level = logging.root.level
        gc.freeze()  # so that the collection at the end looks only at what is new
        patching.install(self)
        return self

    def __exit__(self, *_):
        others = [each for each in self.processes.values() if each is not self.first_process]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ResourceWarning)  # the killed close nothing
                self._clear_away(others)
        finally:
            patching.uninstall()
            gc.unfreeze()
            logging.root.setLevel(self._log_level)
            for fd, owner in self.descriptors.owners.items():
                if owner is not self.first_process:
                    descriptors.close.real(fd)

    @property
    def process(self):
        """The one that is running."""
        return self.scheduler.current.process

    def living(self, name):
        """The processes of that name, which is a module's or such as `eprig stop`."""
        return [each for each in self.processes.values() if each.alive and each.name == name]

    def add_process(self, name):
        process = Process(self, FIRST_PID + len(self.processes), self.process, name)
        process.started_at = self.scheduler.now
        self.processes[process.pid] = process
        return process

    def note_crash(self):
        self.crashes.append(f"{self.process.name}: {traceback.format_exc()}")

    def read_proc(self, path):
        """The text of a virtual process's file in /proc, or None for any other path."""
        found = PROC_FILE.fullmatch(str(path))
        process = found and self.processes.get(int(found[1]))
        if not process or not process.alive:
            return None
        return process.describe() if found[2] == "stat" else "\0".join([*process.words, ""])

    def _clear_away(self, processes):
        """While the stand-ins still keep the dead from the descriptors of the living."""
        for process in processes:
            if process.alive:
                process.die(-9)
        self.scheduler.end()
        for process in processes:
            for file in list(process.files):
                with suppress(OSError, ValueError):
                    file.close()
            process.discard()
        gc.collect()
