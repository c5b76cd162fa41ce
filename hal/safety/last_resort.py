"""Switches outputs off when there is no working guard to do it. It can start nothing."""

from collections.abc import Mapping
from threading import Thread
from typing import Any

from eprig.hal.drivers import OUTPUTS, build_drivers
from eprig.hal.errors import EprigError


def switch_off_directly(instruments: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """Returns, for each output that did not confirm, the reason."""
    outputs = [name for name in OUTPUTS if name in instruments]
    failures = dict.fromkeys(outputs, "It did not answer.")

    def switch_off(name: str) -> None:
        try:
            build_drivers({name: instruments[name]})[name].stop_unowned()
            del failures[name]
        except EprigError as error:
            failures[name] = error.message
        except Exception as error:  # noqa: BLE001 (another package's driver may raise anything)
            failures[name] = f"The {name} driver failed: {error!r}."

    # Side by side, so that a silent instrument or a broken driver cannot delay the other.
    threads = [Thread(target=switch_off, args=(name,)) for name in outputs]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return failures
