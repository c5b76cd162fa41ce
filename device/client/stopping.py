"""Switches every output off by the shortest way that still works."""

import json
import os
import socket
import struct
import time
from contextlib import suppress
from pathlib import Path

from eprig.device.client.home import Home
from eprig.hal.errors import EprigError
from eprig.hal.messages import Message, Peer, dial

GUARD_S = 0.3
ATTEMPTS = 3
BETWEEN_ATTEMPTS_S = 0.1
_ALARM_REMEDY = "Press the emergency stop."


def stop_everything(home: Home, by: str) -> Message:
    """Needs neither the controller nor the guard. Raises unless the outputs are known to be off."""
    request = {"command": "stop", "by": f"{by} (pid {os.getpid()})"}
    # The controller, and then a new guard, may be at the ports too and take our confirmation.
    for attempt in range(ATTEMPTS):
        if attempt:
            time.sleep(BETWEEN_ATTEMPTS_S)
        try:
            reply = _ask_guard(home, request)
        except OSError:
            if failures := _stop_without_guard(home):
                continue
            return {"stopped": True, "through": "ports", "unreachable": []}
        if reply["alarm"]:
            raise EprigError(reply["alarm"], _ALARM_REMEDY)
        return {"stopped": True, "through": "guard", "unreachable": reply["unreachable"]}
    reasons = " ".join(failures.values())
    raise EprigError(f"No stop was confirmed: OUTPUT MAY STILL BE ON. {reasons}", _ALARM_REMEDY)


def stimulator_is_by_hand(home: Home) -> bool:
    try:
        return bool(json.loads(home.outputs.read_text()).get("stimulator_by_hand"))
    except (OSError, ValueError):
        return False


def _ask_guard(home: Home, request: Message) -> Message:
    guard = dial(home.guard_socket, GUARD_S)
    try:
        if _is_suspended(guard):
            guard.send(request)  # for when it wakes
            raise TimeoutError
        # One that may be running gets its time: two talkers on a port spoil each other's stop.
        return guard.call(request)
    finally:
        guard.close()


def _is_suspended(peer: Peer) -> bool:
    """Whether a signal or a debugger holds the process at the other end."""
    try:
        credentials = peer.socket.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        stat = Path(f"/proc/{struct.unpack('3i', credentials)[0]}/stat").read_bytes()
    except (OSError, AttributeError):  # not Linux
        return False
    return stat.rpartition(b")")[2].split()[:1] in ([b"T"], [b"t"])


def _stop_without_guard(home: Home) -> dict[str, str]:
    """Returns, for each output that did not confirm, the reason."""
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
    return switch_off_directly(instruments)
