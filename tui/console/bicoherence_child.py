"""The process in which the console works out bicoherence. It ends when its input closes.

In come a line of JSON and then each channel as 32-bit floats. Out go lines of JSON: `share` as the
work advances, then `result` or `error`.
"""

import json
import os
import sys
import threading
from typing import Any

from eprig.device.measure.cores import lower_thread_priority
from eprig.hal.errors import EprigError


def main() -> None:
    lower_thread_priority()  # threads started later inherit it
    order = json.loads(sys.stdin.buffer.readline())
    size = 4 * order["samples"]
    raw = [sys.stdin.buffer.read(size) for _ in range(order["channels"])]
    if len(raw[-1]) < size:
        return
    threading.Thread(target=_end_with_input, daemon=True).start()
    try:
        _tell(result=_measure(raw, order["rate_hz"], order["options"]))
    except (ValueError, MemoryError, EprigError) as error:
        _tell(error=str(error) or "there is not enough memory")


def _end_with_input() -> None:
    os.read(0, 1)
    os._exit(1)


def _tell(**message: object) -> None:
    print(json.dumps(message), flush=True)


def _measure(raw: list[bytes], rate_hz: float, options: dict[str, Any]) -> object:
    import numpy as np

    from eprig.device.measure.catalogue import BicoherenceOptions
    from eprig.device.measure.views import coupling

    columns_mv = [np.frombuffer(each, "<f4") for each in raw]
    return coupling.measure(
        columns_mv, rate_hz, BicoherenceOptions(**options), lambda share: _tell(share=share)
    )


if __name__ == "__main__":
    main()
