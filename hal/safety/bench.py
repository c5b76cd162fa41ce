"""The guard's instruments: keeps them connected, keeps their readings, and switches them off."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from eprig.hal.drivers import OUTPUTS
from eprig.hal.errors import EprigError, InstrumentError, LinkLost
from eprig.hal.instruments import (
    HandGenerator,
    Identity,
    Pedal,
    RfGenerator,
    Stimulator,
    Thermometer,
    is_hand_operated,
)
from eprig.hal.safety.state import Readings, Situation

IDLE_POLL_S = {"rf": 0.25, "thermometer": 0.25, "stimulator": 2.0}
# Longer than any accepted watchdog: every attempt feeds it, and it may be what ends the output.
RETRY_S = 1.0


def _outputs_first(names: Collection[str]) -> list[str]:
    return [name for name in OUTPUTS if name in names] + sorted(set(names) - set(OUTPUTS))


@contextmanager
def driver_at_work(name: str) -> Iterator[None]:
    """Turns a bug in a driver into a lost link, so that it cannot take the guard down with it."""
    try:
        yield
    except EprigError:
        raise
    except Exception as bug:
        message = f"The {name} driver failed: {bug!r}."
        raise LinkLost(message, "Report it to the driver's author.") from bug


class GuardedInstruments:
    def __init__(
        self,
        drivers: Mapping[str, Any],
        clock: Callable[[], float],
        announce_slow_work: Callable[[], None],
    ) -> None:
        self.drivers = drivers
        self.rf: RfGenerator | None = drivers.get("rf")
        self.relay: HandGenerator | None = drivers["rf"] if is_hand_operated(self.rf) else None
        self.stimulator: Stimulator | None = drivers.get("stimulator")
        self._thermometer: Thermometer | None = drivers.get("thermometer")
        self._pedal: Pedal | None = drivers.get("pedal")
        self.announce_slow_work = announce_slow_work
        self.identities: dict[str, Identity] = {}
        self.readings = Readings(
            disconnected=set(drivers), failures=dict.fromkeys(drivers, "Not connected yet.")
        )
        self._clock = clock
        self._due = dict.fromkeys([*drivers, "repair"], -math.inf)

    def repair(self) -> None:
        """Repeat unconfirmed stops and reconnect. Slow, so only for when nothing is armed."""
        for name in OUTPUTS:
            if name in self.readings.unconfirmed - self.readings.disconnected:
                self.switch_off(name)
        self.reconnect(self.readings.disconnected)
        self._due["repair"] = self._clock() + RETRY_S

    def reconnect(self, names: Collection[str]) -> None:
        """Connecting to an output also switches it off."""
        for name in _outputs_first(names):
            self.announce_slow_work()
            with self._watching(name):
                self.identities[name] = self.drivers[name].connect()
                self.readings.disconnected.discard(name)
                self.readings.unconfirmed.discard(name)

    def switch_off(self, name: str) -> None:
        self.announce_slow_work()
        self.readings.unconfirmed.add(name)
        if name == "rf":
            self.readings.rf = self.readings.relay_closed = None
        if name not in self.readings.disconnected:
            with self._watching(name):
                self.drivers[name].stop()
                self.readings.unconfirmed.discard(name)
        self._due["repair"] = self._clock() + RETRY_S

    def permit(self, permitted: bool) -> None:
        if self._pedal and "pedal" not in self.readings.disconnected:
            with self._watching("pedal"):
                self._pedal.permit(permitted)

    def poll(self, situation: Situation) -> None:
        """At most one exchange with the generator, so that the loop comes round quickly."""
        if not situation.active and self._clock() >= self._due["repair"]:
            self.repair()
        eager = situation.ablation is not None
        if self.relay and self._is_due("rf", eager):
            self._poll_relay(self.relay)
        elif self.rf and not self.relay and self._is_due("rf", eager):
            self._poll_rf(self.rf)
        if self._thermometer and self._is_due("thermometer", eager):
            self._poll_thermometer(self._thermometer)
        if self.stimulator and self._is_due("stimulator", situation.pacing is not None):
            with self._watching("stimulator"):
                if situation.active:
                    self.stimulator.check_link()
                else:
                    self._rest("stimulator")
                    self.stimulator.ping()

    def read_switches(self) -> None:
        readings = self.readings
        readings.switches = None
        if self._pedal and "pedal" not in readings.disconnected:
            with self._watching("pedal"):
                readings.switches = self._pedal.read()
        down = readings.switches and readings.switches.pedal_down
        readings.pedal_down_at = min(readings.pedal_down_at, self._clock()) if down else math.inf

    def close(self) -> None:
        for name in _outputs_first(self.drivers):
            self._close(name)

    def _close(self, name: str) -> None:
        with suppress(EprigError), driver_at_work(name):
            self.drivers[name].close()

    def _is_due(self, name: str, eager: bool) -> bool:
        if name in self.readings.disconnected or name in self.readings.unconfirmed:
            return False
        return eager or self._clock() >= self._due[name]

    def _rest(self, name: str) -> None:
        self._due[name] = self._clock() + IDLE_POLL_S[name]

    def _poll_rf(self, generator: RfGenerator) -> None:
        with self._watching("rf", recovers=False):
            if (reading := generator.poll()) is None:
                return
            if not math.isfinite(reading.power_w + (reading.impedance_ohm or 0)):
                raise InstrumentError("The RF generator's reading is not a number.")
            self.readings.rf, self.readings.rf_at = reading, self._clock()
            self.readings.failures.pop("rf", None)
        self._rest("rf")
        if "rf" in self.readings.failures:
            # Only silence makes it drop half a packet: 750 ms of it, after a break in its mains.
            self._due["rf"] = self._clock() + RETRY_S

    def _poll_relay(self, relay: HandGenerator) -> None:
        with self._watching("rf"):
            self.readings.relay_closed, self.readings.rf_at = relay.relay_closed(), self._clock()
        self._rest("rf")

    def _poll_thermometer(self, thermometer: Thermometer) -> None:
        with self._watching("thermometer", recovers=False):
            if (temperature_c := thermometer.poll()) is None:
                return
            if not math.isfinite(temperature_c):
                raise InstrumentError("The temperature is not a number.")
            self.readings.temperature_c, self.readings.temperature_at = temperature_c, self._clock()
            self.readings.failures.pop("thermometer", None)
        self._rest("thermometer")

    @contextmanager
    def _watching(self, name: str, *, recovers: bool = True) -> Iterator[None]:
        """Turn an instrument's failure into a reading that the rules can judge."""
        try:
            with driver_at_work(name):
                yield
        except EprigError as error:
            self.readings.failures[name] = str(error)
            # A missed reading may be asked for again, but switches that cannot be read are a stop.
            if isinstance(error, LinkLost) or name == "pedal":
                self.readings.disconnected.add(name)
            if name in self.readings.disconnected:
                self._close(name)
        else:
            if recovers:
                self.readings.failures.pop(name, None)
