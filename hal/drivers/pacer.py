"""What the stimulators have in common: one start for each upload, and a stop that is repeated."""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import ClassVar, Generic, Protocol, TypeVar

from eprig.hal.errors import InstrumentError, LinkLost
from eprig.hal.instruments import Identity, Train

Plan = TypeVar("Plan")

STOP_TRIES = 3


class Port(Protocol):
    def read(self) -> bytes: ...
    def close(self) -> None: ...


class Pacer(ABC, Generic[Plan]):
    STOP_REMEDY: ClassVar[str]  # what the operator can do if no stop is confirmed

    def __init__(self, port: Port) -> None:
        self._port = port
        self._prepared: Plan | None = None

    def connect(self) -> Identity:
        self._prepared = None
        self._open(exclusive=True)
        try:
            return self._stop_and_identify()
        except InstrumentError:
            self._port.close()
            raise

    def close(self) -> None:
        with suppress(InstrumentError):
            self.stop()
        self._port.close()

    def check(self, train: Train) -> None:
        self._plan(train)

    def prepare(self, train: Train) -> float:
        self._prepared = None
        plan = self._plan(train)
        self._stop_once()  # an upload would change or freeze a running train
        duration_s = self._upload(plan)
        self._prepared = plan
        return duration_s

    def start(self) -> None:
        plan, self._prepared = self._prepared, None
        if plan is None:
            raise InstrumentError("No train is prepared on the stimulator.", "Arm it again.")
        self._trigger(plan)

    def stop(self) -> None:
        self._prepared = None
        for tries_left in reversed(range(STOP_TRIES)):
            try:
                self._stop_once()
            except InstrumentError as error:
                if isinstance(error, LinkLost) or not tries_left:
                    message = f"Pacing may still be on. {error.message}"
                    raise type(error)(message, self.STOP_REMEDY) from error
            else:
                return

    def stop_unowned(self) -> None:
        self._open(exclusive=False)
        try:
            self.stop()
        finally:
            self._port.close()

    def ping(self) -> None:
        # Also ends whatever was started at the front panel.
        self._stop_once()

    def check_link(self) -> None:
        self._port.read()

    @abstractmethod
    def _open(self, *, exclusive: bool) -> None: ...

    @abstractmethod
    def _stop_and_identify(self) -> Identity: ...

    @abstractmethod
    def _plan(self, train: Train) -> Plan:
        """The train in the instrument's terms, or `InputError`. Needs no instrument."""

    @abstractmethod
    def _upload(self, plan: Plan) -> float:
        """Send the train, and return its duration in seconds."""

    @abstractmethod
    def _trigger(self, plan: Plan) -> None: ...

    @abstractmethod
    def _stop_once(self) -> None:
        """Try one stop, and raise unless the instrument confirms it."""
