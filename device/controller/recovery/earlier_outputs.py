"""Makes sure that the last controller's outputs are off before another takes its place."""

import time
from contextlib import suppress
from pathlib import Path

from eprig.device.client.home import Home
from eprig.device.client.outputs_file import read_outputs_file
from eprig.hal.errors import InstrumentError
from eprig.hal.messages import dial
from eprig.hal.safety.last_resort import switch_off_directly

OLD_GUARD_S = 3.0
NOW_OFF = "The last controller did not end cleanly. Its outputs have now confirmed a stop."


def await_old_guard(home: Home) -> None:
    """The guard of a controller that was just killed holds the ports until it has ended."""
    deadline = time.monotonic() + OLD_GUARD_S
    with suppress(OSError):
        while time.monotonic() < deadline:
            dial(home.guard_socket, 0.1).close()
            time.sleep(0.1)


def settle_earlier_outputs(home: Home) -> list[str]:
    """Returns what to tell the operator. Raises, and keeps the file, if one may still be on."""
    earlier = read_outputs_file(home)
    if earlier is None:
        return []
    # Emulators that have ended have nothing on, and nothing left to ask.
    if earlier.simulator and not _is_listening(Path(earlier.simulator)):
        home.outputs.unlink()
        return []
    if failures := switch_off_directly(earlier.instruments):
        raise InstrumentError(
            "The last controller did not confirm that its outputs are off: "
            f"OUTPUT MAY STILL BE ON. {' '.join(failures.values())}",
            "Press the emergency stop. Then reconnect the instrument and run `eprig stop`, or "
            f"switch it off by hand and delete {home.outputs}.",
        )
    home.outputs.unlink()
    return [NOW_OFF]


def _is_listening(path: Path) -> bool:
    try:
        dial(path, 1.0).close()
    except (FileNotFoundError, ConnectionRefusedError):
        return False
    except OSError:
        pass  # slow or barred, so it may well be running
    return True
