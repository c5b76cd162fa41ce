"""Switches every output off by the shortest way that still works."""

import json
import os
from contextlib import suppress

from eprig.device.home import Home
from eprig.hal.errors import EprigError
from eprig.hal.messages import Message, ask, dial

GUARD_S = 0.3
_ALARM_REMEDY = "Press the emergency stop."


def stop_everything(home: Home, by: str) -> Message:
    """Needs neither the controller nor the guard. Raises unless the outputs are known to be off."""
    request = {"command": "stop", "by": f"{by} (pid {os.getpid()})"}
    try:
        reply = ask(home.guard_socket, request, GUARD_S)
    except OSError:
        return _stop_without_guard(home)
    if reply["alarm"]:
        raise EprigError(reply["alarm"], _ALARM_REMEDY)
    return {"stopped": True, "through": "guard", "unreachable": reply["unreachable"]}


def _stop_without_guard(home: Home) -> Message:
    from eprig.hal.safety.last_resort import switch_off_directly

    # The controller ends its jobs when it reads this, however late that is.
    with suppress(OSError):
        controller = dial(home.controller_socket, 0.05)
        try:
            controller.send({"command": "stop"})
        finally:
            controller.close()
    try:
        instruments = json.loads(home.outputs.read_text())
    except (OSError, ValueError):
        raise EprigError(
            f"No controller is running in {home.folder}, so eprig has nothing on.",
            "If the rig runs under another EPRIG_HOME, set that. If in doubt, press the "
            "emergency stop.",
        ) from None
    if failures := switch_off_directly(instruments):
        reasons = " ".join(failures.values())
        raise EprigError(f"No stop was confirmed: OUTPUT MAY STILL BE ON. {reasons}", _ALARM_REMEDY)
    return {"stopped": True, "through": "ports", "unreachable": []}
