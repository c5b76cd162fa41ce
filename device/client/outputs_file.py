"""`outputs.json`: where a rig's outputs are, kept for as long as one of them might be on.

It is written before a guard starts, and removed only once every output has confirmed a stop.
"""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, NamedTuple

from eprig.device.client.home import Home

if TYPE_CHECKING:
    from eprig.hal.safety.wire import InstrumentTable


class OutputsFile(NamedTuple):
    instruments: dict[str, InstrumentTable]
    stimulator_by_hand: bool
    simulator: str | None  # the socket of the simulator whose emulators they are

    def write(self, home: Home) -> None:
        """Durably, since a stimulator's train outlasts a power cut at the PC."""
        from eprig.device.store.durable import replace_file

        about = {"stimulator_by_hand": self.stimulator_by_hand, "simulator": self.simulator}
        replace_file(home.outputs, json.dumps(self.instruments | about))


def read_outputs_file(home: Home) -> OutputsFile | None:
    """None if there is none, or if it cannot be read."""
    try:
        stored = json.loads(home.outputs.read_text())
        tables = {kind: table for kind, table in stored.items() if isinstance(table, dict)}
    except (OSError, ValueError, AttributeError, RecursionError):
        return None
    simulator = stored.get("simulator")
    # The first release did not name its simulator.
    if any(str(home.simulator_ports) in str(table.get("port")) for table in tables.values()):
        simulator = str(home.simulator_socket)
    return OutputsFile(tables, bool(stored.get("stimulator_by_hand")), simulator)
