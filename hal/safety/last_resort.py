"""Switches outputs off when there is no working guard to do it. It can start nothing."""

from collections.abc import Mapping
from threading import Thread
from typing import Any

from eprig.hal.drivers import OUTPUTS, build_drivers
from eprig.hal.errors import InstrumentError


def switch_off_directly(instruments: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """Returns, for each output that did not confirm, the reason."""
    drivers = build_drivers({name: instruments[name] for name in OUTPUTS if name in instruments})
    failures = dict.fromkeys(drivers, "It did not answer.")

    def switch_off(name: str) -> None:
        try:
            drivers[name].stop_unowned()
            del failures[name]
        except InstrumentError as error:
            failures[name] = error.message

    # Side by side, so that a silent instrument cannot delay the other.
    threads = [Thread(target=switch_off, args=(name,)) for name in drivers]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return failures
