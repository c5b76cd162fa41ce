"""Takes the place of NI's driver library under the `nidaqmx` package, on a simulated rig.

NI publishes no wire protocol. Each call goes to the simulator as a line of JSON, which is
eprig's own affair and says nothing of any board's USB traffic.
"""

import base64
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from eprig.hal.errors import InstrumentError
from eprig.hal.transport.serial_link import PortSettings, SerialLink

REPLY_TIMEOUT_S = 1.0


class StandIn:
    def __init__(self, port: str) -> None:
        self._link = SerialLink("NI board", PortSettings(port=port), 115200)
        self._calls = 0

    def open(self) -> None:
        self._link.open()

    def close(self) -> None:
        self._link.close()

    @contextmanager
    def beneath(self, nidaqmx: Any) -> Iterator[None]:
        """Put the stand-in beneath the `nidaqmx` package, in place of NI's library.

        The hook is private to the package, which is why its version is pinned.
        """
        select = nidaqmx.utils._select_interpreter
        nidaqmx.utils._select_interpreter = lambda *_, **__: self
        try:
            yield
        finally:
            nidaqmx.utils._select_interpreter = select

    def read_analog_f64(
        self, task: int, count: int, timeout_s: float, fill_mode: int, array: Any
    ) -> tuple[Any, int]:
        reply = self._call("read_analog_f64", task, count, timeout_s, fill_mode)
        array.reshape(-1)[:] = np.frombuffer(base64.b64decode(reply), "<f4")
        return array, count

    def clear_task(self, task: int) -> None:
        with suppress(InstrumentError):  # the real library can always free a task
            self._call("clear_task", task)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return partial(self._call, name)

    def _call(self, name: str, *arguments: Any) -> Any:
        from nidaqmx.errors import DaqError

        self._calls += 1
        question = f"\n{json.dumps([self._calls, name, *arguments])}\n".encode()
        _, code, value = self._link.ask(question, self._reply_in, REPLY_TIMEOUT_S)
        if code:
            raise DaqError(value, code)
        return value

    def _reply_in(self, received: bytes) -> Any:
        with suppress(ValueError):
            if received.endswith(b"\n"):
                reply = json.loads(received.splitlines()[-1])
                if isinstance(reply, list) and reply[:1] == [self._calls]:
                    return reply
        return None
