"""The simulated rig at a lower cost, for trials that look at no electrogram.

The emulators and their cables are the usual ones. But the heart moves in longer pieces, and between
those only a cable that has something to carry is served.
"""

import math
import select
from collections.abc import Callable

from eprig.hal.sim.bench import SimulatedRig
from eprig.hal.sim.rack import Rack
from eprig.hal.sim.setup import SimulatorSetup

PIECE_MS = 40


class CoarseRig(SimulatedRig):
    """`served` is called after anything that can have switched an output."""

    def __init__(
        self, setup: SimulatorSetup, rack: Rack, now: float, served: Callable[..., None]
    ) -> None:
        super().__init__(setup, rack, now)
        self.rf_failed_on_at: float | None = None
        self._served = served
        self._cables_by_fd: dict[int, str] = {}
        self._due: dict[str, float] = {}
        self._piece_due = now

    @property
    def next_due(self) -> float:
        return min([self._piece_due, *self._due.values()])

    def step(self, now: float) -> None:
        if now >= self._piece_due:
            while (behind_ms := math.floor(now * 1000) - self.tank.time_ms) > 0:
                self.tank.advance(behind_ms)
            self.serve_instruments(now)
            self._piece_due = now + PIECE_MS / 1000
            return
        busy = [kind for kind, due in self._due.items() if due <= now]
        if not busy:
            busy = [
                self._cables_by_fd[fd] for fd in select.select(self._cables_by_fd, (), (), 0)[0]
            ]
        for kind in busy:
            cable = self.rack.cables[kind]
            cable.pump(now)
            self._due[kind] = cable.next_due
        self._served(self, now, busy)

    def serve_instruments(self, now: float) -> None:
        was_pending = "turns-on" in self.rack.rf.faults
        super().serve_instruments(now)
        if was_pending and "turns-on" not in self.rack.rf.faults:
            self.rf_failed_on_at = now
        cables = self.rack.cables
        self._cables_by_fd = {fd: kind for kind, cable in cables.items() for fd in cable.fds}
        self._due = {kind: cable.next_due for kind, cable in cables.items()}
        self._served(self, now, cables)
