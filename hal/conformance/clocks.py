"""Runs a specimen's emulator while the driver waits: on a turned clock, or else on a thread."""

import select
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

from eprig.hal.conformance.specimen import Specimen, next_due

STEP_S = 0.001
BYTE_GAP_S = 0.00001
LIMIT_S = 120.0


def run_emulator(specimen: Specimen) -> AbstractContextManager[None]:
    return _on_a_thread(specimen) if specimen.real_time else TurnedClock(specimen).installed()


def step_s(specimen: Specimen) -> float:
    """Short enough that no two bytes of a split reply arrive in one step."""
    return min(max(next_due(specimen) - specimen.now, BYTE_GAP_S), STEP_S)


def _advance(specimen: Specimen, now: float) -> None:
    before, specimen.now = specimen.now, now
    specimen.advance(before, now)


class TurnedClock:
    """Stands in for `time.monotonic`, `time.sleep` and `select.select`, on this thread alone."""

    START_S = 100.0

    def __init__(self, specimen: Specimen) -> None:
        self._specimen = specimen
        self._select = select.select
        self._advancing = False
        specimen.now = self.START_S

    @contextmanager
    def installed(self) -> Iterator[None]:
        owners = {threading.get_ident()}

        def call(real: Any, turned: Any, *arguments: Any) -> Any:
            return (turned if threading.get_ident() in owners else real)(*arguments)

        def swap(module: Any, name: str, turned: Any) -> Any:
            # A library that is imported meanwhile may keep it for good, even as a class attribute.
            return patch.object(
                module, name, staticmethod(partial(call, vars(module)[name], turned))
            )

        with (
            swap(time, "monotonic", lambda: self._specimen.now),
            swap(time, "sleep", lambda seconds: self._wait([], [], [], seconds)),
            swap(select, "select", self._wait),
        ):
            try:
                yield
            finally:
                owners.clear()

    def _wait(self, readers: Any, writers: Any, others: Any, timeout_s: float | None = None) -> Any:
        specimen = self._specimen
        deadline = specimen.now + (LIMIT_S if timeout_s is None else timeout_s)
        while True:
            ready = self._select(readers, writers, others, 0)
            if any(ready) or specimen.now >= deadline or self._advancing:
                return ready
            if specimen.now > self.START_S + LIMIT_S:
                raise AssertionError(f"The driver is still waiting after {LIMIT_S:g} s.")
            self._advancing = True
            try:
                _advance(specimen, min(specimen.now + step_s(specimen), deadline))
            finally:
                self._advancing = False


@contextmanager
def _on_a_thread(specimen: Specimen) -> Iterator[None]:
    done = threading.Event()
    failures: list[Exception] = []

    def run() -> None:
        try:
            while not done.wait(step_s(specimen)):
                _advance(specimen, time.monotonic())
        except Exception as error:  # noqa: BLE001 (raised again below)
            failures.append(error)

    specimen.now = time.monotonic()
    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        if failures:
            raise failures[0]
