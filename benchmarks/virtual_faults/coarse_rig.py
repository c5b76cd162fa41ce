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

PIECE_MS = 80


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
        self._press_due = math.inf

    @property
    def next_due(self) -> float:
        return min(self._piece_due, self._press_due, *self._due.values())

    def step(self, now: float) -> None:
        if now >= self._piece_due:
            while (behind_ms := math.floor(now * 1000) - self.tank.time_ms) > 0:
                self.tank.advance(behind_ms)
            self._piece_due = now + PIECE_MS / 1000
            self.serve_instruments(now)
        elif now >= self._press_due:
            self.serve_instruments(now)
        else:
            self._serve_the_busy(now)

    def serve_instruments(self, now: float) -> None:
        was_pending = "turns-on" in self.rack.rf.faults
        super().serve_instruments(now)
        if was_pending and "turns-on" not in self.rack.rf.faults:
            self.rf_failed_on_at = now
        self._press_due = self._presses_at if self._presses_at > now else math.inf
        cables = self.rack.cables
        self._cables_by_fd = {fd: kind for kind, cable in cables.items() for fd in cable.fds}
        self._due = {kind: cable.next_due for kind, cable in cables.items()}
        self._served(self, now, cables)

    def _serve_the_busy(self, now: float) -> None:
        rack = self.rack
        was_permitted = rack.pedal.permitted
        if not (busy := [kind for kind, due in self._due.items() if due <= now]):
            ready = select.select(self._cables_by_fd, (), (), 0)[0]
            busy = [self._cables_by_fd[fd] for fd in ready]
        for kind in busy:
            rack.cables[kind].pump(now)
            self._due[kind] = rack.cables[kind].next_due
        self._served(self, now, busy)
        if rack.pedal.permitted != was_permitted:
            self.serve_instruments(now)
