"""What a driver's author tells the conformance checks: how to set it up, and what is true."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from eprig.hal.drivers import build_drivers
from eprig.hal.instruments import Switches
from eprig.hal.sim.cable import Cable
from eprig.hal.sim.emulator import Emulator
from eprig.hal.sim.usb_cable import UsbCable
from eprig.hal.sim.usb_emulator import UsbEmulator
from eprig.hal.transport.usb_link import SIMULATED

SAMPLES_A_CYCLE = 50


class Wiring(Protocol):
    faults: set[str]

    @property
    def next_due(self) -> float: ...
    def pump(self, now: float) -> None: ...
    def close(self) -> None: ...


class Specimen(ABC):
    """One driver with an emulated instrument. Each check gets a new one.

    The methods that report or set the instrument's state must go to the emulator, never through
    the driver. An instrument that is not on a `serial_port` also overrides `advance`, `plug` and
    `split`.
    """

    kind: ClassVar[str]
    driver: ClassVar[str]  # its name in a rig file
    model: ClassVar[str]  # part of the model that `connect` must report
    # For a driver that has threads or waits in foreign code, which a turned clock cannot reach.
    real_time: ClassVar[bool] = False
    # A DAQ's scan. The inputs are out of order on purpose.
    inputs: ClassVar[Sequence[int]] = (2, 0, 1)
    rate_hz: ClassVar[float] = 1000.0
    peak_v: ClassVar[float] = 1.0

    def __init__(self, folder: Path, cleanup: ExitStack) -> None:
        self.folder = folder
        self.cleanup = cleanup
        self.now = 0.0
        self._cables: list[Wiring] = []
        self._outboxes: list[bytearray] = []
        self._held: list[bytearray] = []

    @abstractmethod
    def set_up(self) -> Mapping[str, Any]:
        """Make the emulator; return the driver's keys, as in a rig file."""

    def serial_port(self, emulator: Emulator) -> str:
        """Put the emulator on a pseudo-terminal; return the value for `port`."""
        path = self.folder / f"port-{len(self._cables)}"
        self._attach(Cable(emulator, path), emulator, emulator.outbox)
        return str(path)

    def _usb_port(self, emulator: UsbEmulator) -> str:
        """As `serial_port`, but `split` cuts only between packets."""
        path = self.folder / f"port-{len(self._cables)}"
        self._attach(UsbCable(emulator, path), emulator)
        return f"{SIMULATED}{path}"

    def advance(self, start_s: float, end_s: float) -> None:
        """Let the instrument work for this span, a millisecond or so."""
        for cable in self._cables:
            cable.pump(end_s)

    def plug(self, plugged: bool) -> None:
        if not self._cables:
            raise self._lacks("plug")
        for cable in self._cables:
            (cable.faults.discard if plugged else cable.faults.add)("unplug")
        for held in self._held:
            held.clear()

    def split(self) -> None:
        """From now on, hand the driver its data in the smallest pieces that the link allows."""
        if not self._cables:
            raise self._lacks("split")
        if not self._outboxes:
            for cable in self._cables:
                cable.faults.add("split")
        self._held = [bytearray() for _ in self._outboxes]

    def is_on(self) -> bool:
        """Whether the instrument is scanning, in mid-train, giving RF or permitting it."""
        raise self._lacks("is_on")

    def volts(self, times_s: NDArray[np.float64], inputs: Sequence[int]) -> NDArray[np.float64]:
        """What a DAQ's emulator must sample, (times, inputs): one sine, on a level for each."""
        levels = dict(zip(self.inputs, np.linspace(-0.5, 0.4, len(self.inputs)), strict=True))
        wave = 0.4 * np.sin(2 * np.pi * self.rate_hz / SAMPLES_A_CYCLE * times_s)
        return self.peak_v * np.add.outer(wave, [levels.get(number, 0.6) for number in inputs])

    def current_ma(self, start_s: float, samples: int) -> NDArray[np.float64]:
        """What a stimulator has put through the tissue from `start_s` on, sampled at 20 kHz."""
        raise self._lacks("current_ma")

    def power_w(self) -> float:
        """What a generator is delivering."""
        raise self._lacks("power_w")

    def set_temperature(self, temperature_c: float) -> None:
        raise self._lacks("set_temperature")

    def set_switches(self, switches: Switches) -> None:
        raise self._lacks("set_switches")

    def _build(self, settings: Mapping[str, Any]) -> Any:
        """The replay overrides this, being no driver of `hal`."""
        return build_drivers({self.kind: {"driver": self.driver, **settings}})[self.kind]

    def _attach(self, cable: Wiring, emulator: Emulator, *outboxes: bytearray) -> None:
        """Any cable that ticks its emulator and then carries these outboxes to the host."""
        self._cables.append(self.cleanup.enter_context(closing(cable)))
        first = len(self._outboxes)
        self._outboxes += outboxes
        tick = emulator.tick

        def tick_and_hold_back(now: float) -> None:
            tick(now)
            for outbox, held in zip(outboxes, self._held[first:], strict=False):
                held += outbox
                outbox[:] = held[:1]
                del held[:1]

        emulator.tick = tick_and_hold_back  # type: ignore[method-assign]

    def _lacks(self, method: str) -> NotImplementedError:
        return NotImplementedError(f"{type(self).__name__} needs a `{method}` method.")


# For the checks. They are not methods, since a driver's author never needs them.
def driver_of(specimen: Specimen, settings: Mapping[str, Any]) -> Any:
    return specimen._build(settings)


def next_due(specimen: Specimen) -> float:
    """When its emulators next have work."""
    if any(specimen._held):
        return specimen.now
    return min((cable.next_due for cable in specimen._cables), default=math.inf)
