"""The checks themselves, which are the same for every kind of instrument."""

import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from eprig.hal.conformance.clocks import run_emulator
from eprig.hal.conformance.exercises import (
    EXERCISES,
    SETTLE_S,
    Exercise,
    OutputExercise,
    must_raise,
    require,
)
from eprig.hal.conformance.specimen import Specimen, driver_of
from eprig.hal.errors import EprigError, InputError, InstrumentError
from eprig.hal.settings import nearest

Build = Callable[[], Any]


def check_conformance(specimen_class: type[Specimen], check: str) -> None:
    """Run one of `CONFORMANCE_CHECKS`; an `AssertionError` says what the driver did wrong."""
    if check not in _CHECKS:
        raise InputError(f"There is no check `{check}`.", nearest(check, _CHECKS))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="eprig-")))
        specimen = specimen_class(folder, stack)
        settings = specimen.set_up()
        stack.enter_context(run_emulator(specimen))

        def build() -> Any:
            driver = driver_of(specimen, settings)
            stack.callback(_close_quietly, driver)
            return driver

        try:
            _CHECKS[check](EXERCISES[specimen.kind](specimen, build()), build)
        except (AssertionError, EprigError) as error:
            raise AssertionError(f"`{specimen.driver}` fails `{check}`: {error}") from error


def _close_quietly(driver: Any) -> None:
    with suppress(Exception):  # it would hide the check's own verdict
        driver.close()


def _identify(exercise: Exercise, build: Build) -> None:
    model, wanted = exercise.driver.connect().model, exercise.specimen.model
    require(wanted in model, f"It reports the model {model!r}, not {wanted!r}.")
    exercise.require_off("after `connect`")


def _configure(exercise: Exercise, build: Build) -> None:
    exercise.refuse_nonsense()
    exercise.driver.connect()
    exercise.configure()
    exercise.require_off("before it is started")


def _run(exercise: Exercise, build: Build) -> None:
    exercise.driver.connect()
    exercise.run()


def _stop(exercise: Exercise, build: Build) -> None:
    exercise.driver.connect()
    exercise.require_on()
    exercise.switch_off()
    exercise.require_off("after it was stopped")
    if isinstance(exercise, OutputExercise):
        exercise.require_on()
        build().stop_unowned()
        exercise.require_off("after a second driver's `stop_unowned`")


def _close(exercise: Exercise, build: Build) -> None:
    exercise.driver.close()
    exercise.driver.connect()
    exercise.require_on()
    for _ in range(2):
        exercise.driver.close()
        exercise.require_off("after `close`")
    with must_raise(InstrumentError, "Using a closed driver"):
        exercise.touch()
    _reconnect(exercise)


def _split(exercise: Exercise, build: Build) -> None:
    exercise.specimen.split()
    _identify(exercise, build)
    exercise.run()


def _replug(exercise: Exercise, build: Build) -> None:
    exercise.driver.connect()
    exercise.require_on()
    exercise.specimen.plug(False)
    time.sleep(SETTLE_S)
    if isinstance(exercise, OutputExercise):
        with suppress(InstrumentError):
            exercise.driver.stop()
            require(not exercise.is_on(), "`stop` returned with the cable out and the output on.")
    exercise.require_loss_noticed()
    exercise.driver.close()
    with must_raise(InstrumentError, "`connect` with the cable out"):
        exercise.driver.connect()
    exercise.specimen.plug(True)
    _reconnect(exercise)


def _reconnect(exercise: Exercise) -> None:
    def attempt() -> Any:
        try:
            return exercise.driver.connect()
        except InstrumentError:
            time.sleep(0.2)
            return None

    exercise.until(attempt, "It does not connect again.")
    if exercise.specimen.kind != "daq":  # a scan that was left running harms nothing
        exercise.require_off("after connecting again")
    exercise.run()


_CHECKS = {
    "identify": _identify,
    "configure": _configure,
    "run": _run,
    "stop": _stop,
    "close": _close,
    "split": _split,
    "replug": _replug,
}
CONFORMANCE_CHECKS = tuple(_CHECKS)
