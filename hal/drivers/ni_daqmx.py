"""An NI board through NI's `nidaqmx` package. Tried on neither real hardware nor NI's driver."""

import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from eprig.hal.errors import InputError, InstrumentError, LinkLost
from eprig.hal.instruments import Identity, Scan
from eprig.hal.settings import positive
from eprig.hal.transport.daqmx_stand_in import StandIn

BITS = 24  # of the stored counts: the package gives calibrated volts, whatever the converter
BUFFER_S = 10
HIGHEST_HZ = 100_000
READ_WAIT_S = 0.03
LONGEST_READ_S = 0.25
SILENCE_S = 1.0
WIRINGS = {"differential": "DIFF", "rse": "RSE", "nrse": "NRSE", "pseudo": "PSEUDO_DIFF"}
GONE = (-201003, -88705, -88709, -50405, -200220)
TROUBLES = {
    GONE: ("is not there", "Plug it in, and check `device` against NI's own list."),
    (-200279, -200361, -200010, -200222): ("lost samples", "Look for what loads this PC."),
    (-200019, -200081): ("cannot scan so fast", "Lower `rate_hz`, or use fewer channels."),
    (-200077,): ("refused a setting", "Check `range_v`, `wiring` and `rate_hz` in its manual."),
    (-50103,): ("is in use", "End the program that holds it."),
}


class NiDaqmx:
    @dataclass(frozen=True, kw_only=True)
    class Settings:
        device: str
        wiring: Literal["differential", "rse", "nrse", "pseudo"]
        range_v: float = positive(10.0, 100)
        port: str = ""  # set by the simulator

        def __post_init__(self) -> None:
            if not self.device or set(self.device) & set("/,: "):
                raise InputError("`device` is NI's name for one board.", 'Write it as "Dev1".')

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._volts_per_count = settings.range_v / 2 ** (BITS - 1)
        self._stand_in = StandIn(settings.port) if settings.port else None
        self._connected = False
        self._task: Any = None
        self._reader: Any = None
        self._channels = 0
        self._rate_hz = 0.0
        self._heard_at = 0.0

    def connect(self) -> Identity:
        self.close()
        if self._stand_in:
            port = Path(self._settings.port)
            if port.exists() and port.resolve().parent != Path("/dev/pts"):
                raise InstrumentError("An NI board is not on a serial port.", "Leave `port` out.")
            self._stand_in.open()
        try:
            with self._package() as nidaqmx:
                board = nidaqmx.system.Device(self._settings.device)
                identity = Identity(f"NI {board.product_type}", f"{board.serial_num:08X}")
        except InstrumentError:
            self.close()
            raise
        self._connected = True
        return identity

    def close(self) -> None:
        self._end_task()
        self._connected = False
        if self._stand_in:
            self._stand_in.close()

    def check(self, inputs: Sequence[int], rate_hz: float) -> None:
        """The limits depend on the board, so NI's driver judges them at `start`."""
        if not inputs or min(inputs) < 0 or len(set(inputs)) < len(inputs):
            raise InputError(
                f"An NI board cannot scan the inputs {list(inputs)[:8]}.",
                "Use 0 for ai0 and so on, each at most once.",
            )
        if not 0 < rate_hz <= HIGHEST_HZ:
            raise InputError(f"eprig cannot scan at {rate_hz:g} Hz.", f"Use up to {HIGHEST_HZ}.")

    def start(self, inputs: Sequence[int], rate_hz: float) -> Scan:
        self.check(inputs, rate_hz)
        if not self._connected:
            raise LinkLost("The NI board is not connected.", "Check its cable.")
        self._end_task()
        settings, buffered = self._settings, round(BUFFER_S * rate_hz)
        try:
            with self._package() as nidaqmx:
                constants = nidaqmx.constants
                self._task = task = nidaqmx.Task()
                for number in inputs:
                    task.ai_channels.add_ai_voltage_chan(
                        f"{settings.device}/ai{number}",
                        terminal_config=constants.TerminalConfiguration[WIRINGS[settings.wiring]],
                        min_val=-settings.range_v,
                        max_val=settings.range_v,
                    )
                task.timing.cfg_samp_clk_timing(
                    rate_hz,
                    sample_mode=constants.AcquisitionType.CONTINUOUS,
                    samps_per_chan=buffered,
                )
                task.in_stream.input_buf_size = buffered
                self._rate_hz = float(task.timing.samp_clk_rate)  # the board may round it
                self._reader = nidaqmx.stream_readers.AnalogMultiChannelReader(task.in_stream)
                task.start()
        except InstrumentError:
            self._end_task()
            raise
        self._channels, self._heard_at = len(inputs), time.monotonic()
        return Scan(self._rate_hz, (self._volts_per_count,) * len(inputs), BITS)

    def read(self) -> NDArray[np.int32]:
        if self._reader is None:
            raise InstrumentError("The DAQ is not scanning.", "Start it again.")
        try:
            with self._package():
                volts = self._read_volts()
        except InstrumentError:
            self._reader = None
            raise
        counts: NDArray[np.float64] = np.rint(volts.T / self._volts_per_count)
        return counts.clip(-(2 ** (BITS - 1)), 2 ** (BITS - 1) - 1).astype(np.int32)

    def _read_volts(self) -> NDArray[np.float64]:
        """Read the scans that are waiting.

        Asks only for what has arrived, since a read that times out may keep part of it.
        """
        if self._task.in_stream.avail_samp_per_chan < READ_WAIT_S * self._rate_hz:
            time.sleep(READ_WAIT_S)
        most = max(round(LONGEST_READ_S * self._rate_hz), 1)
        count = min(self._task.in_stream.avail_samp_per_chan, most)
        if not count and time.monotonic() - self._heard_at > SILENCE_S:
            count = 1  # which makes NI's driver say what is wrong
        volts = np.empty((self._channels, count))
        if count:
            count = self._reader.read_many_sample(volts, count, timeout=READ_WAIT_S)
            self._heard_at = time.monotonic()
        return volts[:, :count]

    def _end_task(self) -> None:
        task, self._task, self._reader = self._task, None, None
        if task is not None:
            with suppress(InstrumentError), self._package(), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                task.close()

    @contextmanager
    def _package(self) -> Iterator[Any]:
        """The `nidaqmx` package, with its errors made into ours."""
        try:
            import nidaqmx.stream_readers
            import nidaqmx.system
        except ImportError as error:
            raise InstrumentError(
                "The driver `ni-daqmx` needs the `nidaqmx` package, which is not installed.",
                "Add the `ni` extra: in eprig's checkout, run pip install '.[ni]'.",
            ) from error
        errors = nidaqmx.errors
        try:
            with self._stand_in.beneath(nidaqmx) if self._stand_in else nullcontext():
                yield nidaqmx
        except (errors.DaqNotFoundError, errors.DaqNotSupportedError) as error:
            raise InstrumentError(
                "NI's own driver, NI-DAQmx, is not installed.",
                "Get it from NI, and check that it supports your board on this system.",
            ) from error
        except errors.Error as error:
            raise self._explain(error) from error

    def _explain(self, error: Exception) -> InstrumentError:
        code = getattr(error, "error_code", 0)
        said = str(error).strip().partition("\n")[0].rstrip(".")
        known = (words for codes, words in TROUBLES.items() if code in codes)
        what, remedy = next(known, ("failed", "Check the board, and its table in the rig file."))
        kind = LinkLost if code in GONE else InstrumentError
        return kind(f"The NI board {self._settings.device} {what} ({code}: {said}).", remedy)
