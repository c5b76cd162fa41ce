"""Switches every output off by the shortest way that still works."""

from __future__ import annotations

import os
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypedDict

from eprig.device.client.home import Home
from eprig.device.client.outputs_file import read_outputs_file
from eprig.hal.errors import EprigError
from eprig.hal.messages import Message, Peer, dial

if TYPE_CHECKING:
    from eprig.hal.safety.wire import Stop

GUARD_S = 0.3
SLOW_GUARD_S = 2.0  # longer than an upload, or the connecting of every instrument
ATTEMPTS = 4
BETWEEN_ATTEMPTS_S = 0.05
ALARM_REMEDY = "Press the emergency stop."
_GUARD_MODULE = b"eprig.hal.safety"


class OutputMayBeOn(EprigError):
    """No instrument has confirmed a stop."""

    def __init__(self, message: str, remedy: str = ALARM_REMEDY) -> None:
        super().__init__(message, remedy)


class StopResult(TypedDict):
    stopped: bool
    through: Literal["guard", "ports"]
    unreachable: list[str]  # not connected, and off when last seen


def stop_everything(home: Home, by: str) -> StopResult:
    """Needs neither the controller nor the guard. Raises unless the outputs are known to be off."""
    request: Stop = {"command": "stop", "by": f"{by} (pid {os.getpid()})"}
    failures: dict[str, str] = {}
    for attempts_left in reversed(range(ATTEMPTS)):
        with suppress(OSError):
            return _stop_with_guard(home, request)
        # A new guard may have been the last at the ports, and is then the one to ask.
        if (tried := _stop_at_ports(home, unless_following=attempts_left > 0)) is None:
            continue
        if not (failures := tried):
            return {"stopped": True, "through": "ports", "unreachable": []}
        time.sleep(BETWEEN_ATTEMPTS_S)
    reasons = " ".join(failures.values())
    raise OutputMayBeOn(f"No stop was confirmed: OUTPUT MAY STILL BE ON. {reasons}")


def stimulator_is_by_hand(home: Home) -> bool:
    outputs = read_outputs_file(home)
    return outputs is not None and outputs.stimulator_by_hand


def _stop_with_guard(home: Home, request: Stop) -> StopResult:
    """Raises OSError once no guard is left. One that does not answer is killed.

    It may have been held up in the very act of starting an output, and would finish that later.
    """
    with closing(dial(home.guard_socket, GUARD_S)) as guard:
        if _is_suspended(guard.pid):
            raise _killed(guard)
        guard.send(request)
        off_at_ports = False
        try:
            # One that is running gets its time: two talkers on a port spoil each other's stop.
            reply = guard.await_reply()
        except TimeoutError:
            with suppress(EprigError):
                off_at_ports = _stop_at_ports(home, unless_following=True) == {}
            reply = _await_slow_guard(guard)
    if reply["alarm"] and not off_at_ports:
        raise OutputMayBeOn(reply["alarm"])
    if reply["alarm"]:  # we may have taken its confirmation, or it may have started something
        raise ConnectionError("the guard could not confirm the stop")
    return {"stopped": True, "through": "guard", "unreachable": reply["unreachable"]}


def _await_slow_guard(guard: Peer) -> Message:
    deadline = time.monotonic() + SLOW_GUARD_S
    while time.monotonic() < deadline and not _is_suspended(guard.pid):
        with suppress(TimeoutError):
            return guard.await_reply()
    raise _killed(guard)


def _killed(guard: Peer) -> ConnectionError:
    """Kill the guard, and return the error that sends the stop on to the ports."""
    import signal

    if guard.pid > 0:  # 0 for one in another container, which would mean our own group
        os.kill(guard.pid, signal.SIGKILL)
        while guard.socket.recv(1 << 16):  # until it has gone, and the ports are free
            pass
    return ConnectionError("the guard did not answer")


def _is_suspended(pid: int) -> bool:
    """Whether a signal or a debugger holds the process."""
    try:
        stat = Path(f"/proc/{pid}/stat").read_bytes()
    except OSError:
        return False
    return stat.rpartition(b")")[2].split()[:1] in ([b"T"], [b"t"])


def _stop_at_ports(home: Home, *, unless_following: bool) -> dict[str, str] | None:
    """The reason for each output that did not confirm. None if another has just been there."""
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
        if follows_another and unless_following:
            return None
        return switch_off_in_turn(outputs.instruments)


def _nothing_to_stop(home: Home) -> EprigError:
    """This home leads to no output. That says nothing about the instruments themselves."""
    homes = _homes_with_a_guard()
    if str(home.folder) in homes:
        return OutputMayBeOn(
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
