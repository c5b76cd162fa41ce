"""How every stimulator is stopped: again and again, since a repeated stop does no harm."""

from collections.abc import Callable

from eprig.hal.errors import InstrumentError, LinkLost

STOP_TRIES = 3


def stop_pacing(stop_once: Callable[[], None], remedy: str) -> None:
    for tries_left in reversed(range(STOP_TRIES)):
        try:
            stop_once()
        except InstrumentError as error:
            if isinstance(error, LinkLost) or not tries_left:
                raise type(error)(f"Pacing may still be on. {error.message}", remedy) from error
        else:
            return
