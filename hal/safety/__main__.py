"""The guard process: `python -m eprig.hal.safety FD SOCKET`.

FD is its link to the controller. SOCKET only shows in the list of processes which rig it guards.
"""

import signal
import socket
import sys
from pathlib import Path
from typing import cast

from eprig.hal.messages import Peer
from eprig.hal.safety.process import GuardProcess
from eprig.hal.safety.wire import GuardSetup
from eprig.hal.transport import trace


def main() -> None:
    for ignored in (signal.SIGINT, signal.SIGHUP):
        signal.signal(ignored, signal.SIG_IGN)
    controller = Peer(socket.socket(fileno=int(sys.argv[1])))
    try:
        while not (messages := controller.receive()):
            pass
    except OSError:
        return  # the controller went before it said where the instruments are
    controller.socket.setblocking(False)
    first, *early_requests = messages  # a replacement may be asked things while it starts
    setup = cast(GuardSetup, first)
    if trace_file := setup.get("trace"):
        trace.start(Path(trace_file))
    try:
        guard = GuardProcess(controller, setup)
    except OSError as error:  # without its socket, no `eprig stop` could reach it
        sys.exit(f"The guard cannot listen at {setup['socket']}: {error.strerror or error}.")
    guard.run(early_requests)


if __name__ == "__main__":
    main()
