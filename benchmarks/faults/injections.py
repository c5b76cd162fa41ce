"""Ways to cause a fault. Each returns the `time.monotonic()` from which its effect is timed."""

import signal
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from random import Random
from subprocess import Popen

from benchmarks.faults.station import Station, TrialError
from eprig.device.client.stopping import stop_everything
from eprig.hal.errors import EprigError
from eprig.hal.messages import dial, encode


@dataclass
class Scene:
    station: Station
    random: Random
    client: Popen | None = None
    command_s: float | None = None  # how long `eprig stop` ran


Injection = Callable[[Scene], float]


def at_emulator(name: str) -> Injection:
    return lambda scene: scene.station.rig.sim("fault", name=name)["at"]


def signal_to(process: str, *numbers: int) -> Injection:
    def inject(scene: Scene) -> float:
        at = time.monotonic()
        for index, number in enumerate(numbers):
            if index:
                time.sleep(scene.random.uniform(0, 0.05))
            if process == "client":
                scene.client.send_signal(number)
            else:
                scene.station.signal(process, number)
        return at

    return inject


def signal_to_both(number: int) -> Injection:
    def inject(scene: Scene) -> float:
        at = time.monotonic()
        for each in (signal.SIGSTOP, number):  # frozen first, so that neither sees the other go
            for process in ("guard", "controller"):
                scene.station.signal(process, each)
        return at

    return inject


def then(*injections: Injection) -> Injection:
    return lambda scene: [inject(scene) for inject in injections][-1]


def stop_at_guard(scene: Scene) -> float:
    at = time.monotonic()
    with suppress(EprigError):  # an alarm; the emulator says whether it was true
        stop_everything(scene.station.rig.home, "the fault campaign")
    return at


def stop_at_controller(scene: Scene) -> float:
    at = time.monotonic()
    scene.station.rig.link.call("stop")
    return at


def eprig_stop(scene: Scene) -> float:
    at = time.monotonic()
    child = scene.station.rig.spawn("stop")
    _, complaint = child.communicate()
    scene.command_s = time.monotonic() - at
    if child.returncode:
        raise TrialError(f"`eprig stop` failed: {complaint.strip()}")
    return at


def send_rubbish(scene: Scene) -> float:
    at, home, random = time.monotonic(), scene.station.rig.home, scene.random
    for path in (home.controller_socket, home.guard_socket):
        for rubbish in (
            random.randbytes(random.randrange(1, 50_000)),
            b'{"command": "sta',
            b"[1, 2]\n",
            encode({"command": "start", "step": random.random()}),
            encode({"command": "fire", "ticket": 1, "confirmed": True}),
        ):
            peer = dial(path, 5)
            with peer.socket, suppress(OSError):
                peer.socket.sendall(rubbish)
    return at


def stop_reading(scene: Scene) -> float:
    """Asks for more than a socket holds, and stays connected until the trial ends."""
    at = time.monotonic()
    peer = dial(scene.station.rig.home.controller_socket, 5)
    scene.station.at_end(peer.close)
    request = encode({"command": "samples", "start": 0, "stop": 20_000})
    peer.socket.send(request * 50, socket.MSG_DONTWAIT)
    return at


def second_controller(scene: Scene) -> float:
    at, rig = time.monotonic(), scene.station.rig
    done = rig.eprig("serve", "--sim", "--rig", rig.rig_file, "--detach")
    if "already running" not in done.stderr:
        raise TrialError(f"a second controller was not refused: {done.stdout} {done.stderr}")
    return at
