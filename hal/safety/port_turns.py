"""Makes processes take turns at the outputs' ports when no guard owns them.

Two talkers on one port read each other's replies, so neither can confirm its stop. After a guard
dies there may be three: the controller, `eprig stop` and the next guard.
"""

import errno
import json
import os
import socket
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from eprig.hal.drivers import OUTPUTS
from eprig.hal.safety.wire import InstrumentTable

PATIENCE_S = 0.5  # whoever has the turn is switching off too, unless it is frozen
LOOK_EVERY_S = 0.002


@contextmanager
def turn_at_ports(instruments: Mapping[str, InstrumentTable]) -> Iterator[bool]:
    """Wait for the turn, but never for long. Yields whether another has just had it."""
    outputs = json.dumps([instruments.get(name) for name in OUTPUTS], sort_keys=True)
    # An abstract socket's name needs no folder or disk, and is freed when its holder dies.
    name = f"\0eprig-ports-{os.getuid()}-{zlib.crc32(outputs.encode()):08x}"
    with socket.socket(socket.AF_UNIX) as holder:
        yield _wait_to_bind(holder, name)


def _wait_to_bind(holder: socket.socket, name: str) -> bool:
    deadline = time.monotonic() + PATIENCE_S
    waited = False
    while True:
        try:
            holder.bind(name)
        except OSError as error:
            if error.errno != errno.EADDRINUSE or time.monotonic() > deadline:
                return False
        else:
            return waited
        waited = True
        time.sleep(LOOK_EVERY_S)
