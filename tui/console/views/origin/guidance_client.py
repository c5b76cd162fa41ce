"""What the Origin view asks of a running rig. None of it can start an output."""

from collections.abc import Mapping, Sequence

from eprig.device.client.caller import Caller
from eprig.device.client.connection import Connection
from eprig.device.client.home import Home
from eprig.device.client.replies import GuidanceReply, RigDescription
from eprig.hal.errors import EprigError
from eprig.hal.messages import Message, ask
from eprig.tui.console.link import NAME, controller_identity

TIMEOUT_S = 2.0
WAIT_S = 0.25  # a beat ends the wait at once; this bounds how late a reading is seen to age


class GuidanceClient(Caller):
    """Asks the controller for guidance, and the simulator to move its catheter.

    It never claims that an operator is present.
    """

    def __init__(self, home: Home, rig: RigDescription) -> None:
        self._home, self._controller = home, controller_identity(rig)
        self._listening: Connection | None = None

    def guidance(self, revision: int | None) -> GuidanceReply:
        """Waits a moment for news since `revision`. For one thread only."""
        self._listening = self._listening or self._connect(TIMEOUT_S)
        waiting = {} if revision is None else {"revision": revision, "wait_s": WAIT_S}
        try:
            return self._listening.call("guidance", **waiting)
        except EprigError:
            self.close()
            raise

    def send(self, command: str, arguments: Mapping[str, object]) -> object:
        with self._connect() as connection:
            return connection.send(command, arguments)

    def move_catheter(self, by_mm: Sequence[float]) -> None:
        self._simulate({"command": "catheter", "by_mm": list(by_mm)})

    def induce(self) -> bool:
        return bool(self._simulate({"command": "tachycardia", "on": True})["tachycardia"])

    def close(self) -> None:
        if self._listening:
            self._listening.close()
        self._listening = None

    def _connect(self, *timeout_s: float) -> Connection:
        connection = Connection(self._home, NAME, *timeout_s)
        if controller_identity(connection.rig) != self._controller:
            connection.close()
            raise EprigError("The controller now runs another experiment.")
        return connection

    def _simulate(self, request: Message) -> Message:
        try:
            return ask(self._home.simulator_socket, request, TIMEOUT_S)
        except OSError as error:
            raise EprigError("The simulator does not answer.") from error
