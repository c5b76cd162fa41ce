"""What the emulated DAQs share: when their scans fall due, and where the volts come from."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

# From offsets into a span, in seconds, to the volts at each of the DAQ's inputs: (scans, inputs).
Volts = Callable[[NDArray[np.float64]], NDArray[np.floating]]


class ScanClock:
    def __init__(self, first_scan_s: float = 0.0) -> None:
        self._next_scan_s = first_scan_s

    def is_due(self, end_s: float) -> bool:
        return self._next_scan_s < end_s

    def take(self, start_s: float, end_s: float, step_s: float) -> NDArray[np.float64]:
        """The offsets from `start_s` of the scans not yet taken that lie before `end_s`."""
        scans = math.ceil((end_s - self._next_scan_s) / step_s)
        offsets_s = max(self._next_scan_s - start_s, 0.0) + np.arange(scans) * step_s
        self._next_scan_s += scans * step_s
        return offsets_s
