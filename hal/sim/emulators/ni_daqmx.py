"""NI's driver library with one made-up multiplexed board. Its limits are those of no real model."""

import base64
import json
import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from eprig.hal.sim.emulator import Emulator
from eprig.hal.sim.emulators.scan_clock import ScanClock, Volts

INPUTS = 32
MOST_SAMPLES_PER_S = 50_000
TIMEBASE_HZ = 20_000_000
RANGES_V = (0.2, 1.0, 5.0, 10.0)
CONTINUOUS, GROUP_BY_CHANNEL = 10123, 0
CHANNEL_NAMES, AVAILABLE = 0x1273, 0x1223


class _Failure(Exception):
    """Its arguments are NI's error code and some words."""


@dataclass
class _Task:
    inputs: list[int] = field(default_factory=list)
    range_v: float = 5.0
    rate_hz: float = 1000.0
    samples_left: float = 1000  # a task is finite unless it is told otherwise
    buffer_samples: int = 1000
    held: NDArray[np.float32] | None = None  # once started
    overflowed: bool = False


class NiDaqmxEmulator(Emulator):
    FAULTS: ClassVar[dict[str, str]] = {
        "overrun": "the driver's buffer overflows, once",
        "reserved": "another program holds the board",
        "no-clock": "the task runs, but takes no samples",
        "removed": "the driver has lost the board",
    }

    def __init__(self, device: str) -> None:
        super().__init__()
        self.inputs = list(range(INPUTS))
        self._device = device
        self._task = _Task()
        self._line = b""
        self._clock = ScanClock()

    @property
    def scanning(self) -> bool:
        return self._task.held is not None

    def feed(self, start_s: float, end_s: float, volts: Volts) -> None:
        task = self._task
        if task.held is None or task.overflowed or not self._clock.is_due(end_s):
            return
        offsets_s = self._clock.take(start_s, end_s, 1 / task.rate_hz)
        scans = 0 if "no-clock" in self.faults else int(min(len(offsets_s), task.samples_left))
        task.samples_left -= scans
        step_v = task.range_v / 2**15
        counts = np.rint(volts(offsets_s)[:scans, task.inputs] / step_v).clip(-(2**15), 2**15 - 1)
        task.held = np.concatenate([task.held, (counts * step_v).astype(np.float32)])
        task.overflowed = len(task.held) > task.buffer_samples or "overrun" in self.faults
        self.faults.discard("overrun")

    def receive(self, data: bytes, now: float) -> None:
        *lines, self._line = (self._line[-4096:] + data).split(b"\n")
        for line in lines:
            try:
                number, *call = json.loads(line)
            except (ValueError, TypeError):
                continue
            try:
                reply = [number, 0, self._obey(call, now)]
            except _Failure as failure:
                reply = [number, *failure.args]
            self.outbox += json.dumps(reply).encode() + b"\n"

    def _obey(self, call: list[Any], now: float) -> Any:
        if call[:1] in (["create_task"], ["clear_task"]):
            self._task = _Task()
            return [1, True]
        if "removed" in self.faults:
            raise _Failure(-201003, "The device cannot be accessed.")
        task = self._task
        match call:
            case ["create_ai_voltage_chan", _, name, _, _, low_v, high_v, *_]:
                self._add_channel(name, max(-low_v, high_v))
            case ["cfg_samp_clk_timing", _, rate_hz, _, _, mode, samples]:
                task.rate_hz = TIMEBASE_HZ / max(round(TIMEBASE_HZ / rate_hz), 1)
                task.samples_left = math.inf if mode == CONTINUOUS else samples
            case ["set_buffer_attribute_uint32", _, _, samples]:
                task.buffer_samples = samples
            case ["start_task", _]:
                self._start(now)
            case ["read_analog_f64", _, count, _, fill_mode]:
                return self._read(count, fill_mode)
            case _:
                return self._tell(call)
        return None

    def _tell(self, call: list[Any]) -> Any:
        task = self._task
        names = [f"{self._device}/ai{number}" for number in task.inputs]
        match call:
            case ["get_device_attribute_string" | "get_device_attribute_uint32" as what, name, _]:
                self._require_device(name)
                return "emulated board" if what.endswith("string") else 0x51A00001
            case ["get_task_attribute_string", _, attribute]:
                return ", ".join(names) if attribute == CHANNEL_NAMES else "task"
            case ["internal_get_last_created_chan"]:
                return names[-1]
            case ["get_timing_attribute_double", _, _]:
                return task.rate_hz
            case ["get_read_attribute_uint32", _, attribute] if attribute == AVAILABLE:
                return 0 if task.held is None else len(task.held)
            case ["get_read_attribute_uint32", _, _]:
                return len(names)
        raise _Failure(-1, f"The emulator lacks the call {call[:1]}.")

    def _require_device(self, name: str) -> None:
        if name != self._device:
            raise _Failure(-200220, "The device identifier is invalid.")

    def _add_channel(self, name: str, range_v: float) -> None:
        device, _, number = name.partition("/ai")
        self._require_device(device)
        if not number.isdecimal() or int(number) >= INPUTS:
            raise _Failure(-200170, f"There is no physical channel {name}.")
        if range_v > RANGES_V[-1]:
            raise _Failure(-200077, "The range is not supported.")
        self._task.inputs.append(int(number))
        self._task.range_v = next(each for each in RANGES_V if each >= range_v)

    def _start(self, now: float) -> None:
        task = self._task
        if "reserved" in self.faults:
            raise _Failure(-50103, "The resource is reserved.")
        if task.rate_hz * len(task.inputs) > MOST_SAMPLES_PER_S:
            raise _Failure(-200081, "The rate is too high for this many channels.")
        task.held, self._clock = np.empty((0, len(task.inputs)), np.float32), ScanClock(now)

    def _read(self, count: int, fill_mode: int) -> str:
        task = self._task
        if task.overflowed:
            raise _Failure(-200279, "The samples are no longer available.")
        if task.held is None or len(task.held) < count:
            if not task.samples_left:
                raise _Failure(-200278, "The samples will never be available.")
            raise _Failure(-200284, "The samples have not yet been acquired.")
        taken, task.held = task.held[:count], task.held[count:]
        ordered = taken.T if fill_mode == GROUP_BY_CHANNEL else taken
        return base64.b64encode(ordered.astype("<f4").tobytes()).decode()
