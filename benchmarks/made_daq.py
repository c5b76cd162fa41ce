"""A DAQ of any width that costs next to nothing, so that only its reader is measured."""

import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.signals import COUNTS_PER_MV, as_counts, fibrillation
from eprig.hal.errors import SamplesLost
from eprig.hal.instruments import Identity, Scan

BLOCK_S = 0.05
BUFFER_S = 1.0  # as with a real one, a reader who is later than this loses samples
LOOP_S = 4
SHAPES = 16
GRID = 1024


class MadeDaq:
    @dataclass(frozen=True, kw_only=True)
    class Settings:
        pass

    def __init__(self, settings: Settings | None = None) -> None:
        self._sent = 0

    def connect(self) -> Identity:
        return Identity("Made fibrillation, for benchmarks")

    def close(self) -> None:
        """Nothing is open."""

    def check(self, inputs: Sequence[int], rate_hz: float) -> None:
        """Any scan will do."""

    def start(self, inputs: Sequence[int], rate_hz: float) -> Scan:
        shapes = as_counts(fibrillation(SHAPES, LOOP_S, rate_hz))
        self._loop = np.ascontiguousarray(shapes[:, np.array(inputs) % SHAPES])
        self._rate_hz, self._began_s, self._sent = rate_hz, time.monotonic(), 0
        return Scan(rate_hz, (1e-3 / COUNTS_PER_MV,) * len(inputs), bits=16)

    def read(self) -> np.ndarray:
        time.sleep(max(BLOCK_S - self._due() / self._rate_hz, 0))
        due = self._due()
        if (lost := due - round(BUFFER_S * self._rate_hz)) > 0:
            self._sent += due
            raise SamplesLost(due, f"The made DAQ's buffer overflowed by {lost} samples.")
        at = self._sent % len(self._loop)
        block = self._loop[at : at + due]
        self._sent += len(block)
        return block

    def _due(self) -> int:
        return int((time.monotonic() - self._began_s) * self._rate_hz) - self._sent


def rig_text(channels: int, rate_hz: int) -> str:
    grids = (
        f'[[grids]]\nname = "G{first}-"\nfirst_input = {first}\n'
        f"columns = {min(GRID, channels - first)}\n"
        for first in range(0, channels, GRID)
    )
    return "\n".join([f'name = "Made"\nrate_hz = {rate_hz}\n[daq]\ndriver = "made"', *grids])


@contextmanager
def plugged_in() -> Iterator[None]:
    """Controllers started meanwhile find the driver, as they would a lab's own."""
    with tempfile.TemporaryDirectory() as name:
        (package := Path(name, "made_daq-0.dist-info")).mkdir()
        (package / "METADATA").write_text("Name: made-daq\nVersion: 0\n")
        entry = f"[eprig.drivers.daq]\nmade = {__name__}:{MadeDaq.__name__}\n"
        (package / "entry_points.txt").write_text(entry)
        paths = [os.environ.get("PYTHONPATH"), name, str(Path(__file__).parents[1])]
        with patch.dict(os.environ, PYTHONPATH=os.pathsep.join(filter(None, paths))):
            yield
