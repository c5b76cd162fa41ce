"""What it means to configure, run and stop each kind of instrument."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, TypeVar

import numpy as np

from eprig.hal.conformance.clocks import step_s
from eprig.hal.conformance.specimen import SAMPLES_A_CYCLE, Specimen
from eprig.hal.errors import EprigError, InputError, InstrumentError
from eprig.hal.instruments import Switches, Train, is_hand_operated
from eprig.hal.sim.emulator import TICK_HZ

T = TypeVar("T")
PATIENCE_S = 5.0
SETTLE_S = 0.05  # for a command to cross the wire; shorter than any watchdog


def require(condition: object, otherwise: str) -> None:
    if not condition:  # not `assert`, which -O removes
        raise AssertionError(otherwise)


@contextmanager
def must_raise(expected: type[EprigError], what: str) -> Iterator[None]:
    try:
        yield
    except expected:
        return
    raise AssertionError(f"{what} must raise {expected.__name__}.")


def _fails(call: Callable[[], object]) -> bool | None:
    try:
        call()
    except InstrumentError:
        return True
    return None


class Exercise(ABC):
    has_state: ClassVar[bool] = True  # whether there is anything to leave on

    def __init__(self, specimen: Specimen, driver: Any) -> None:
        self.specimen = specimen
        self.driver = driver

    def refuse_nonsense(self) -> None:  # noqa: B027
        """Before `connect`, since `check` needs no instrument."""

    def configure(self) -> None:  # noqa: B027
        """Everything short of switching on."""

    @abstractmethod
    def run(self) -> None:
        """Do a short piece of real work, and compare it with the emulator."""

    @abstractmethod
    def touch(self) -> None:
        """What eprig calls over and over, and so how it learns of a pulled cable."""

    def switch_on(self) -> None:
        """For longer than any check lasts."""
        self.touch()

    def switch_off(self) -> None:
        self.driver.close()

    def is_on(self) -> bool:
        return self.has_state and self.specimen.is_on()

    def require_off(self, when: str) -> None:
        time.sleep(SETTLE_S)
        require(not self.is_on(), f"The instrument is on {when}.")

    def require_on(self) -> None:
        self.switch_on()
        time.sleep(SETTLE_S)
        require(self.is_on() or not self.has_state, "The instrument did not come on.")

    def require_loss_noticed(self) -> None:
        self.until(lambda: _fails(self.touch), "The pulled cable went unnoticed.")

    def latest(self, read: Callable[[], T]) -> T:
        """A pseudo-terminal may hold back its last bytes until the earlier ones are read."""
        read()
        return read()

    def until(self, found: Callable[[], T | None], otherwise: str) -> T:
        deadline = time.monotonic() + PATIENCE_S
        while (value := found()) is None:
            require(time.monotonic() < deadline, otherwise)
            time.sleep(step_s(self.specimen))
        return value


class DaqExercise(Exercise):
    TOLERANCE = 0.01  # of the peak; one lost sample makes an error of 0.025

    def refuse_nonsense(self) -> None:
        inputs, rate_hz = self.specimen.inputs, self.specimen.rate_hz
        self.driver.check(inputs, rate_hz)
        with must_raise(InputError, "`check` of input -1"):
            self.driver.check([-1], rate_hz)
        with must_raise(InputError, "`check` of a rate of 1 GHz"):
            self.driver.check(inputs, 1e9)

    def configure(self) -> None:
        with must_raise(InputError, "`start` at 1 GHz"):
            self.driver.start(self.specimen.inputs, 1e9)

    def switch_on(self) -> None:
        self._scan = self.driver.start(self.specimen.inputs, self.specimen.rate_hz)

    def touch(self) -> None:
        self.driver.read()

    def run(self) -> None:
        specimen, blocks = self.specimen, []
        self.switch_on()

        def enough() -> bool | None:
            block = self.driver.read()
            require(block.shape[1:] == (len(specimen.inputs),), f"`read` gave {block.shape}.")
            require(block.dtype in (np.int16, np.int32), f"`read` gave {block.dtype}.")
            if len(block):
                blocks.append(block)
            return sum(map(len, blocks)) >= 4 * SAMPLES_A_CYCLE or None

        self.until(enough, "Too few samples came.")
        counts, scan = np.asarray(np.concatenate(blocks)), self._scan
        scales, half = len(scan.volts_per_count), 1 << (scan.bits - 1)
        require(scales == counts.shape[1], "`volts_per_count` needs a value for each input.")
        fits = -half <= int(counts.min()) and int(counts.max()) < half
        require(fits, f"`read` gave counts that do not fit in the scan's {scan.bits} bits.")
        volts = counts * scan.volts_per_count
        times_s = np.arange(len(volts)) / scan.rate_hz
        # Only the moment of the first sample is unknown.
        radians_per_s = 2 * np.pi * specimen.rate_hz / SAMPLES_A_CYCLE
        angles = radians_per_s * times_s
        basis = np.column_stack([np.sin(angles), np.cos(angles), np.ones_like(angles)])
        sine, cosine, _ = np.linalg.lstsq(basis, volts[:, 0])[0]
        truth = specimen.volts(times_s + np.arctan2(cosine, sine) / radians_per_s, specimen.inputs)
        error_v = np.abs(volts - truth).max()
        require(
            error_v <= self.TOLERANCE * specimen.peak_v,
            f"The samples are up to {error_v:.3g} V from the inputs: check their order, scale "
            "and rate, and that none is lost.",
        )


class OutputExercise(Exercise):
    def switch_off(self) -> None:
        self.driver.stop()


class StimulatorExercise(OutputExercise):
    SHORT = Train((0.0, 100.0, 200.0), current_ma=2.0, width_ms=2.0)
    LONG = Train(tuple(250.0 * n for n in range(240)), current_ma=1.0, width_ms=1.0)

    def refuse_nonsense(self) -> None:
        self.driver.check(self.SHORT)
        with must_raise(InputError, "`check` of a train of 1000 A"):
            self.driver.check(Train(self.SHORT.onsets_ms, 1e6, 2.0))

    def configure(self) -> None:
        began_s = time.monotonic()
        duration_s = self.driver.prepare(self.SHORT)
        require(
            self.SHORT.duration_s - 0.001 <= duration_s <= self.SHORT.duration_s + 0.1,
            f"`prepare` gave {duration_s:g} s for a train of {self.SHORT.duration_s:g} s.",
        )
        time.sleep(SETTLE_S)
        require(not self._flowing(began_s)[1].any(), "Current flowed during `prepare`.")

    def switch_on(self) -> None:
        self.driver.prepare(self.LONG)
        self.driver.start()

    def touch(self) -> None:
        self.driver.ping()

    def require_loss_noticed(self) -> None:
        unnoticed = "The pulled cable went unnoticed by `check_link`."
        self.until(lambda: _fails(self.driver.check_link), unnoticed)
        super().require_loss_noticed()

    def run(self) -> None:
        train, began_s = self.SHORT, time.monotonic()
        self.driver.prepare(train)
        self.driver.start()
        self.driver.check_link()
        time.sleep(train.duration_s + 0.25)
        self.require_off("after the end of its train")
        current_ma, flowing = self._flowing(began_s)
        edges_ms = np.flatnonzero(np.diff(flowing, prepend=False, append=False)) * 1000 / TICK_HZ
        wanted_ms = np.add.outer(train.onsets_ms, [0, train.width_ms]).ravel()
        require(len(edges_ms) == len(wanted_ms), f"{len(edges_ms) // 2} pulses came, not 3.")
        error_ms = np.abs(edges_ms - edges_ms[0] - wanted_ms).max()
        require(error_ms < 0.11, f"A pulse's edge is {error_ms:.2f} ms out of place.")
        found_ma = np.median(current_ma[flowing])
        require(abs(found_ma / train.current_ma - 1) < 0.02, f"{found_ma:.3g} mA came, not 2.")

    def _flowing(self, since_s: float) -> tuple[Any, Any]:
        samples = int((self.specimen.now - since_s) * TICK_HZ)
        current_ma = self.specimen.current_ma(since_s, samples)
        return current_ma, np.abs(current_ma) > 0.05 * self.SHORT.current_ma


class RfExercise(OutputExercise):
    POWER_W = 30.0

    def refuse_nonsense(self) -> None:
        self.driver.check(self.POWER_W, 60.0)
        with must_raise(InputError, "`check` of a burn of 1 MW"):
            self.driver.check(1e6, 60.0)

    def configure(self) -> None:
        self.driver.prepare(self.POWER_W, 60.0)

    def switch_on(self) -> None:
        self.configure()
        self.driver.start()

    def touch(self) -> None:
        self.driver.poll()

    def run(self) -> None:
        backstop = self.driver.prepare(self.POWER_W, 1.0)
        self.driver.start()
        time.sleep(SETTLE_S)
        reading = self.until(self.driver.poll, "`poll` gave no reading.")
        true_w = self.specimen.power_w()
        require(abs(true_w - self.POWER_W) <= 1.5, f"{true_w:g} W came, not {self.POWER_W:g}.")
        require(reading.on, "`poll` says that RF is off while it is on.")
        near = reading.power_w is not None and abs(reading.power_w - true_w) <= 1.5
        require(near, f"`poll` gave {reading.power_w} W.")
        promised = [s for s in (backstop.watchdog_s, backstop.time_limit_s) if s]
        require(promised, "`prepare` promises no backstop, so the guard would refuse every burn.")
        time.sleep(min(promised))
        self.require_off("after the backstop that `prepare` promised")
        self.driver.stop()
        reading = self.until(self.driver.poll, "`poll` gave no reading.")
        require(not reading.on, "`poll` says that RF is on while it is off.")


class RelayExercise(RfExercise):
    def refuse_nonsense(self) -> None:
        """Only its operator knows what a hand-operated generator can do."""

    def touch(self) -> None:
        self.driver.relay_closed()

    def run(self) -> None:
        self.require_on()
        closed = self.latest(self.driver.relay_closed)
        require(closed, "The relay reads as open while it is closed.")
        self.driver.stop()
        require(not self.is_on(), "`stop` returned with the relay closed.")
        require(not self.driver.relay_closed(), "The relay reads as closed while it is open.")


def _rf_exercise(specimen: Specimen, driver: Any) -> Exercise:
    return (RelayExercise if is_hand_operated(driver) else RfExercise)(specimen, driver)


class ThermometerExercise(Exercise):
    has_state = False

    def touch(self) -> None:
        self.driver.poll()

    def run(self) -> None:
        # One stale reading may be on its way, but none may be a mixture or a fragment.
        for temperature_c in (36.6, 71.3, 104.2):
            self.specimen.set_temperature(temperature_c)
            time.sleep(0.3)
            self.until(self.driver.poll, "`poll` gave no reading.")
            found_c = self.until(self.driver.poll, "`poll` gave no reading.")
            require(
                abs(found_c - temperature_c) <= 0.15,
                f"`poll` gave {found_c:g} °C at {temperature_c:g} °C.",
            )


class PedalExercise(Exercise):
    def switch_on(self) -> None:
        self.driver.permit(True)

    def switch_off(self) -> None:
        self.driver.permit(False)

    def touch(self) -> None:
        self.driver.read()

    def run(self) -> None:
        for down, stop in ((True, False), (False, True), (True, True), (False, False)):
            self.specimen.set_switches(switches := Switches(down, stop))
            time.sleep(SETTLE_S)
            found = self.latest(self.driver.read)
            require(found == switches, f"`read` gave {found} for {switches}.")


EXERCISES: dict[str, Callable[[Specimen, Any], Exercise]] = {
    "daq": DaqExercise,
    "stimulator": StimulatorExercise,
    "rf": _rf_exercise,
    "thermometer": ThermometerExercise,
    "pedal": PedalExercise,
}
