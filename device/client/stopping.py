"""Switches every output off by the shortest way that still works."""

from __future__ import annotations

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypedDict

from eprig.device.client.home import Home
from eprig.device.client.outputs_file import read_outputs_file
from eprig.hal.errors import EprigError
from eprig.hal.messages import Message, dial

if TYPE_CHECKING:
    from eprig.hal.safety.wire import Stop

GUARD_S = 0.3
ATTEMPTS = 4
BETWEEN_ATTEMPTS_S = 0.05
ALARM_REMEDY = "Press the emergency stop."
_GUARD_MODULE = b"eprig.hal.safety"


class StopResult(TypedDict):
    stopped: bool
    through: Literal["guard", "ports"]
    unreachable: list[str]  # not connected, and off when last seen


def stop_everything(home: Home, by: str) -> StopResult:
    """Needs neither the controller nor the guard. Raises unless the outputs are known to be off."""
    request: Stop = {"command": "stop", "by": f"{by} (pid {os.getpid()})"}
    failures: dict[str, str] = {}
    for attempts_left in reversed(range(ATTEMPTS)):
        try:
            reply = _ask_guard(home, request)
        except OSError:
            tried = _stop_without_guard(home, last_attempt=not attempts_left)
        else:
            if reply["alarm"]:
                raise EprigError(reply["alarm"], ALARM_REMEDY)
            return {"stopped": True, "through": "guard", "unreachable": reply["unreachable"]}
        if tried is None:
            continue
        if not (failures := tried):
            return {"stopped": True, "through": "ports", "unreachable": []}
        time.sleep(BETWEEN_ATTEMPTS_S)
    reasons = " ".join(failures.values())
    raise EprigError(f"No stop was confirmed: OUTPUT MAY STILL BE ON. {reasons}", ALARM_REMEDY)


def stimulator_is_by_hand(home: Home) -> bool:
    outputs = read_outputs_file(home)
    return outputs is not None and outputs.stimulator_by_hand


def _ask_guard(home: Home, request: Stop) -> Message:
    guard = dial(home.guard_socket, GUARD_S)
    try:
        if _is_suspended(guard.pid):
            guard.send(request)  # for when it wakes
            raise TimeoutError
        # One that may be running gets its time: two talkers on a port spoil each other's stop.
        return guard.call(request)
    finally:
        guard.close()


def _is_suspended(pid: int) -> bool:
    """Whether a signal or a debugger holds the process."""
    try:
        stat = Path(f"/proc/{pid}/stat").read_bytes()
    except OSError:
        return False
    return stat.rpartition(b")")[2].split()[:1] in ([b"T"], [b"t"])


def _stop_without_guard(home: Home, *, last_attempt: bool) -> dict[str, str] | None:
    """The reason for each output that did not confirm; None if the guard is to be asked again."""
    from eprig.hal.safety.last_resort import switch_off_in_turn
    from eprig.hal.safety.port_turns import turn_at_ports

    # The controller ends its jobs when it reads this, however late that is.
    with suppress(OSError):
        controller = dial(home.controller_socket, 0.05)
        try:
            controller.send({"command": "stop"})
        finally:
            controller.close()
    if (outputs := read_outputs_file(home)) is None:
        raise _nothing_to_stop(home)
    with turn_at_ports(outputs.instruments) as follows_another:
        if follows_another and not last_attempt:  # which may have been a new guard
            return None
        return switch_off_in_turn(outputs.instruments)


def _nothing_to_stop(home: Home) -> EprigError:
    """This home leads to no output. That says nothing about the instruments themselves."""
    homes = _homes_with_a_guard()
    if str(home.folder) in homes:
        return EprigError(
            f"A rig is running, but its files in {home.folder} are gone or cannot be read. "
            "No stop was confirmed: OUTPUT MAY STILL BE ON.",
            f"{ALARM_REMEDY} A guard that cannot be reached ends its outputs by itself.",
        )
    message = (
        f"No controller is running in {home.folder}, so nothing was stopped, "
        "and eprig cannot tell whether an output is on."
    )
    hint = "If the rig runs under another EPRIG_HOME, set that."
    if homes:
        hint = f"A rig is running in {', '.join(homes)}: set EPRIG_HOME to that."
    return EprigError(message, f"{hint} If in doubt, press the emergency stop.")


def _homes_with_a_guard() -> list[str]:
    homes, processes = set(), []
    with suppress(OSError):
        processes = os.listdir("/proc")  # noqa: PTH208
    for pid in filter(str.isdecimal, processes):
        with suppress(OSError):
            words = Path(f"/proc/{pid}/cmdline").read_bytes().rstrip(b"\0").split(b"\0")
            if words[-4:-2] == [b"-m", _GUARD_MODULE]:
                homes.add(str(Path(os.fsdecode(words[-1])).parent))
    return sorted(homes)
