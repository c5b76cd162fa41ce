"""Switches outputs off when there is no working guard to do it. It can start nothing."""

from collections.abc import Mapping
from contextlib import suppress
from threading import Thread

from eprig.hal.drivers import OUTPUTS, build_drivers
from eprig.hal.errors import EprigError
from eprig.hal.safety.port_turns import turn_at_ports
from eprig.hal.safety.wire import InstrumentTable


def switch_off_directly(instruments: Mapping[str, InstrumentTable]) -> dict[str, str]:
    """Stop each output at its port. Returns, for each that did not confirm, the reason."""
    with turn_at_ports(instruments):
        return switch_off_in_turn(instruments)


def switch_off_in_turn(instruments: Mapping[str, InstrumentTable]) -> dict[str, str]:
    """As `switch_off_directly`, for a caller that has already waited for its turn."""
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
        if name == "rf":
            _drop_permit(instruments)

    # Side by side, so that a silent instrument or a broken driver cannot delay the other.
    threads = [Thread(target=switch_off, args=(name,)) for name in outputs]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return failures


def _drop_permit(instruments: Mapping[str, InstrumentTable]) -> None:
    """A frozen guard keeps the permit line up. Not every pedal's driver can lower it unowned."""
    with suppress(Exception):  # nothing rests on it: the generator's own reply confirms the stop
        build_drivers({"pedal": instruments["pedal"]})["pedal"].stop_unowned()
