"""What the rest of eprig asks of each kind of instrument.

A driver is built from its frozen `Settings` dataclass without touching the instrument. Every
method is bounded in time and raises `InstrumentError` on failure. `connect` works again after
`close`, and `close` never raises.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@dataclass(frozen=True)
class Identity:
    model: str
    serial: str = ""
    firmware: str = ""


class Instrument(Protocol):
    def connect(self) -> Identity:
        """Open the link, switch any output off, and check that this is the right instrument."""

    def close(self) -> None:
        """Switch any output off as far as the link allows, and release the link."""


@dataclass(frozen=True)
class Scan:
    """What a DAQ will really deliver. A count of 0 is 0 V."""

    rate_hz: float
    volts_per_count: tuple[float, ...]
    bits: int


class Daq(Instrument, Protocol):
    def check(self, inputs: Sequence[int], rate_hz: float) -> None:
        """Raise `InputError` for a scan that this model cannot make. Needs no instrument."""

    def start(self, inputs: Sequence[int], rate_hz: float) -> Scan: ...

    def read(self) -> NDArray[np.int16] | NDArray[np.int32]:
        """Wait some tens of milliseconds at most; return whole scans, (samples, inputs), or none.

        An error means that the stream is broken: samples are lost until the next `start`.
        After `SamplesLost`, which counts them, reading may simply go on.
        """


@dataclass(frozen=True)
class Train:
    """A finite train of equal pulses. A biphasic pulse lasts twice `width_ms`."""

    onsets_ms: tuple[float, ...]
    current_ma: float
    width_ms: float
    _: KW_ONLY
    biphasic: bool = False

    @property
    def pulse_ms(self) -> float:
        return self.width_ms * (2 if self.biphasic else 1)

    @property
    def duration_s(self) -> float:
        return (self.onsets_ms[-1] + self.pulse_ms) / 1000


class Output(Instrument, Protocol):
    def start(self) -> None:
        """Energise as prepared. The command is sent once and never repeated."""

    def stop(self) -> None:
        """Switch off, and raise unless the instrument confirms it."""

    def stop_unowned(self) -> None:
        """As `stop`, without `connect` and despite the port's lock: for a dead or frozen guard."""


class Stimulator(Output, Protocol):
    @property
    def most_uneven_pulses(self) -> int:
        """How many unevenly spaced pulses fit in one upload; 0 if it has only even trains."""

    def check(self, train: Train) -> None:
        """Raise `InputError` for a train that this model cannot deliver. Needs no instrument."""

    def prepare(self, train: Train) -> float:
        """Upload the train; return its duration in seconds on the instrument's time grid."""

    def ping(self) -> None:
        """Raise unless the instrument is there. Never called during a train."""

    def check_link(self) -> None:
        """Raise if the port is gone. Sends nothing, so it cannot disturb a train."""


@dataclass(frozen=True, kw_only=True)
class Backstop:
    """What the generator does by itself if the guard goes silent, as read back from it."""

    watchdog_s: float | None = None
    time_limit_s: float | None = None


@dataclass(frozen=True)
class RfReading:
    on: bool
    power_w: float
    impedance_ohm: float | None  # None while off, or if the model cannot measure it
    _: KW_ONLY
    fault: str | None = None  # the generator's own complaint, in words
    interlock_open: bool = False


class RfGenerator(Output, Protocol):
    def check(self, power_w: float, duration_s: float) -> None:
        """Raise `InputError` for a burn that this model cannot deliver. Needs no instrument."""

    def prepare(self, power_w: float, duration_s: float) -> Backstop:
        """Program the burn with RF off, and read every setting back."""

    def poll(self) -> RfReading | None:
        """Make one short exchange, so that a stop never waits long.

        Returns a reading when a round of exchanges is complete. `start` and `stop` begin a new
        round, so a reading never mixes values from before and after them.
        """


class HandGenerator(Output, Protocol):
    """A generator that only a person can start or read. `start` and `stop` work its relay."""

    hand_operated: bool  # True; a driver that does not say so is held to all of `RfGenerator`

    def check(self, power_w: float, duration_s: float) -> None: ...

    def prepare(self, power_w: float, duration_s: float) -> Backstop: ...

    def relay_closed(self) -> bool:
        """As its own contact tells, not as it was commanded."""


def is_hand_operated(driver: object) -> bool:
    return getattr(driver, "hand_operated", False) is True


class Thermometer(Instrument, Protocol):
    def poll(self) -> float | None:
        """Never waits. Returns the hottest probe in °C when a new reply is whole, else None.

        A bad or overdue reply raises once; the next call asks again.
        """


@dataclass(frozen=True)
class Switches:
    pedal_down: bool
    emergency_stop: bool


class Pedal(Instrument, Protocol):
    def read(self) -> Switches:
        """The contacts as they are now, not debounced."""

    def permit(self, permitted: bool) -> None:
        """Drive the line for a ready lamp or a relay in the generator's interlock loop."""
