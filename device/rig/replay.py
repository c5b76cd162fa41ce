"""Plays a stored recording in real time, in place of a DAQ."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eprig.device.files import ReadOptions, Recording, open_with
from eprig.device.files.units import mv_per_unit
from eprig.hal.drivers import build_drivers
from eprig.hal.errors import EprigError, InputError, InstrumentError
from eprig.hal.instruments import Daq, Identity, Scan
from eprig.hal.settings import require_table

VOLTS_PER_COUNT = 1e-6 / 128  # in 32 bits that spans ±16.7 V, enough for a sync channel
FULL_SCALE = 2**31 - 1
READ_WAIT_S = 0.02
LONGEST_READ_S = 0.5


class Replay:
    """Its scans are masked arrays: what is invalid in the file, or past its end, is masked."""

    @dataclass(frozen=True, kw_only=True)
    class Settings(ReadOptions):
        file: str
        loop: bool = False
        signals: dict[str, Any] = field(default_factory=dict)  # input: a name or number in the file

        def __post_init__(self) -> None:
            super().__post_init__()
            for key, signal in self.signals.items():
                if not key.isdecimal() or key != str(int(key)) or type(signal) not in (str, int):
                    raise InputError(
                        "`signals` gives an input the name or number of a channel in the file.",
                        'Write it as { 0 = "CS12", 1 = 5 }.',
                    )

    def __init__(self, settings: Settings, folder: Path = Path()) -> None:
        """A relative `file` counts from `folder`."""
        self.path = folder / Path(settings.file).expanduser()
        self.loop = settings.loop
        self._options = settings
        self._signals = {int(key): signal for key, signal in settings.signals.items()}
        self._recording: Recording | None = None
        self._numbers: list[int] = []
        self._counts_per_unit = np.empty(0)
        self._started_at = 0.0
        self._sent = 0

    @property
    def recording(self) -> Recording:
        if self._recording is None:
            raise InstrumentError("The replay is not open.", "Connect it first.")
        return self._recording

    @property
    def warnings(self) -> list[str]:
        return self.recording.warnings

    @property
    def ending(self) -> str | None:
        """Words for the end of the file, once that has been reached for good."""
        if self.loop or not self._numbers or self._sent < self.recording.samples:
            return None
        return (
            f"The replay of {self.path.name} ended after {self.recording.duration_s:g} s. "
            "Restart the controller to play it again, or set `loop = true`."
        )

    def connect(self) -> Identity:
        if self._recording is None:
            self._recording = open_with(self.path, self._options)
        if not self._recording.samples:
            raise InputError(f"{self.path.name} has no samples.", "Replay another file.")
        return Identity(f"Replay of {self.path.name}")

    def close(self) -> None:
        self._numbers = []

    def check(self, inputs: Sequence[int], rate_hz: float) -> None:
        """Leaves the file alone: an experiment's rig must stay readable once that has moved."""
        if 0 in inputs and 0 not in self._signals:
            raise InputError(
                "A file's channels count from 1, so there is no input 0.",
                'Use the numbers that `eprig info` shows, or add `signals = { 0 = "NAME" }`.',
            )

    def start(self, inputs: Sequence[int], rate_hz: float) -> Scan:
        self.check(inputs, rate_hz)
        recording = self.recording
        if not math.isclose(rate_hz, recording.rate_hz, rel_tol=1e-4):
            raise InputError(
                f"{self.path.name} was sampled at {recording.rate_hz:g} Hz, not {rate_hz:g}.",
                f"Put `rate_hz = {recording.rate_hz:g}` in the rig file.",
            )
        channels = [recording.channel(self._signals.get(number, number)) for number in inputs]
        scales_mv = [mv_per_unit(channel.unit) for channel in channels]
        for channel, scale_mv in zip(channels, scales_mv, strict=True):
            if scale_mv is None:
                raise InputError(
                    f"Channel {channel.name} of {self.path.name} is in {channel.unit!r}, "
                    "and a rig's channels are voltages.",
                    "Leave it out of the rig file.",
                )
        self._counts_per_unit = np.array(scales_mv, np.float64) / 1000 / VOLTS_PER_COUNT
        self._started_at, self._sent = time.monotonic(), 0
        self._numbers = [channel.number for channel in channels]
        return Scan(recording.rate_hz, (VOLTS_PER_COUNT,) * len(channels), bits=32)

    def read(self) -> NDArray[np.int32]:
        if not self._numbers:
            raise InstrumentError("The replay is not playing.", "Start it again.")
        if self._due() < READ_WAIT_S * self.recording.rate_hz:
            time.sleep(READ_WAIT_S)
        values = self._next(min(self._due(), math.ceil(LONGEST_READ_S * self.recording.rate_hz)))
        self._sent += len(values)
        invalid = ~np.isfinite(values)
        counts = np.rint(np.where(invalid, 0, values) * self._counts_per_unit)
        return np.ma.MaskedArray(counts.clip(-FULL_SCALE, FULL_SCALE).astype(np.int32), invalid)

    def _due(self) -> int:
        return int((time.monotonic() - self._started_at) * self.recording.rate_hz) - self._sent

    def _next(self, most: int) -> NDArray[np.float64]:
        recording = self.recording
        # A missing sample parts the passes, so that no metric takes the join for a signal.
        at = self._sent % (recording.samples + 1) if self.loop else self._sent
        if at >= recording.samples:
            return np.full((min(most, 1) if self.loop else most, len(self._numbers)), np.nan)
        stop = min(at + most, recording.samples)
        try:
            return recording.read(self._numbers, at, stop)
        except (OSError, ValueError, EprigError):
            warning = f"{self.path.name} could not be read any more. That part is a gap."
            if warning not in recording.warnings:
                recording.warnings.append(warning)
            return np.full((stop - at, len(self._numbers)), np.nan)


def build_daq(table: Mapping[str, Any], rig_file: str | Path | None = None) -> Daq:
    """The driver that a rig's [daq] names, be it an instrument's or the replay."""
    if table["driver"] != "replay":
        daq: Daq = build_drivers({"daq": table})["daq"]
        return daq
    settings = {key: value for key, value in table.items() if key != "driver"}
    return Replay(require_table(Replay.Settings, settings), Path(rig_file or "").parent)
