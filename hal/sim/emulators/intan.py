"""Intan's RHX software with a recording controller, as its two TCP ports see it.

The bandwidth, notch and reference settings are kept, but change no sample.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from eprig.hal.sim.emulator import Emulator
from eprig.hal.sim.emulators.scan_clock import ScanClock, Volts

HEADSTAGE = 32  # channels are fitted in groups of this many
FIRST_ANALOG = 2001
FRAMES = 128
MAGIC = bytes.fromhex("08 7A F0 2E")
FIRST_TIMESTAMP = 7 * FRAMES  # a client must not count on 0
BACKLOG_BYTES = 4 << 20  # the real limit is not known
WHILE_RUNNING = "cannot be set while controller is running."
# name: range, and default
NUMBERS = {
    "TCPNumberDataBlocksPerWrite": (1, 100, 10),
    "DesiredUpperBandwidthHertz": (100, 20000, 7500),
    "DesiredLowerBandwidthHertz": (0.1, 500, 0.1),
}


class RhxEmulator(Emulator):
    """Answers commands in `outbox`, and sends samples in `waveform`."""

    processing_s = 0.002  # assumed
    FAULTS: ClassVar[dict[str, str]] = {
        "overrun": "loses a block, so that the timestamps jump, once",
        "wrong-rate": "was started at twice the rate; it shows at the next start",
        "synthetic": "was started with synthetic data; it shows at the next start",
        "stopped": "its operator stops the run, once",
        "recording": "its operator stops the run and records; clearing the fault ends that",
        "extra-channel": "its operator enables one more channel during the run, once",
    }

    def __init__(self, rate_hz: float, wired: Iterable[int]) -> None:
        super().__init__()
        self.waveform = bytearray()
        self.waveform_status = "Disconnected"
        self.waveform_port = 0
        self.run_mode = "Stop"
        self.version = "3.4.0"
        self.notch = "None"
        self._rate_hz = 10000 / 3 if round(rate_hz) == 3333 else rate_hz
        self._fitted = dict.fromkeys("abcdefgh", 0)
        for port, channel in sorted(divmod(n, 128) for n in wired if n < 8 * 128):
            self._fitted["abcdefgh"[port]] = (channel // HEADSTAGE + 1) * HEADSTAGE
        signals = {
            128 * index + channel: f"{port}-{channel:03}"
            for index, (port, count) in enumerate(self._fitted.items())
            for channel in range(count)
        } | {FIRST_ANALOG + n: f"analog-in-{n + 1}" for n in range(8)}
        self.inputs = list(signals)
        self._columns = {name: column for column, name in enumerate(signals.values())}
        self.references = {name: "Hardware" for n, name in signals.items() if n < FIRST_ANALOG}
        self._counts_per_v = np.where(np.array(self.inputs) < FIRST_ANALOG, 1e6 / 0.195, 3200)
        self._enabled = np.zeros(len(signals), np.bool_)
        self._numbers = {name: float(default) for name, (*_, default) in NUMBERS.items()}
        self._actual_upper_hz = self._numbers["DesiredUpperBandwidthHertz"]
        self._dsp = True
        self._held: list[tuple[int, str]] = []
        self._unsent = np.zeros((0, len(signals)), np.uint16)
        self._timestamp = FIRST_TIMESTAMP
        self._clock = ScanClock()

    def feed(self, start_s: float, end_s: float, volts: Volts) -> None:
        if self.run_mode == "Stop" or not self._clock.is_due(end_s):
            return
        offsets_s = self._clock.take(start_s, end_s, 1 / self._rate_hz)
        raw = np.clip(np.rint(volts(offsets_s) * self._counts_per_v) + 32768, 0, 65535)
        self._unsent = np.concatenate([self._unsent, raw.astype(np.uint16)])
        group = FRAMES * int(self._numbers["TCPNumberDataBlocksPerWrite"])
        whole = len(self._unsent) - len(self._unsent) % group
        for first in range(0, whole, FRAMES):
            self._send_block(self._unsent[first : first + FRAMES])
        self._unsent = self._unsent[whole:]

    def receive(self, data: bytes, now: float) -> None:
        """One read of the socket. Nothing is kept for the next, so a split command fails."""
        commands = [part.strip() for part in data.decode("ascii", "replace").lower().split(";")]
        self._obey_all(list(enumerate(filter(None, commands), 1)), now)

    def tick(self, now: float) -> None:
        if "recording" in self.faults and self.run_mode != "Record":
            self._begin("Record", now)
        elif "recording" not in self.faults and self.run_mode == "Record":
            self.run_mode = "Stop"
        if self.run_mode == "Run" and self._once("stopped"):
            self.run_mode = "Stop"
        if self.run_mode == "Run" and self._once("extra-channel"):
            self._enabled[self._enabled.argmin()] = True
        if self.run_mode == "Stop" and self._held:
            held, self._held = self._held, []
            self._obey_all(held, now)

    def _once(self, fault: str) -> bool:
        due = fault in self.faults
        self.faults.discard(fault)
        return due

    def _begin(self, mode: str, now: float) -> None:
        self.run_mode, self._clock = mode, ScanClock(now)
        self._timestamp, self._unsent = FIRST_TIMESTAMP, self._unsent[:0]

    def _send_block(self, raw: NDArray[np.uint16]) -> None:
        timestamps = (self._timestamp + np.arange(FRAMES)).astype("<u4")
        self._timestamp += FRAMES
        begun = self._timestamp > FIRST_TIMESTAMP + FRAMES
        if (begun and self._once("overrun")) or len(self.waveform) > BACKLOG_BYTES:
            return
        if self.waveform_status == "Connected":
            words = np.hstack([timestamps.view("<u2").reshape(FRAMES, 2), raw[:, self._enabled]])
            self.waveform += MAGIC + words.astype("<u2").tobytes()

    def _obey_all(self, commands: list[tuple[int, str]], now: float) -> None:
        for index, (place, command) in enumerate(commands):
            was_stopped = self.run_mode == "Stop"
            match command.split(" "):
                case ["get", name]:
                    reply = self._get(name)
                case ["set", "runmode", mode]:
                    reply = self._set_run_mode(mode, now)
                case ["set", name, value]:
                    reply = self._set(name, value)
                case ["execute", action, *_]:
                    reply = self._execute(action)
                case _:
                    reply = f"Error - Command {place}: Unrecognized command"
            self.outbox += reply.encode()
            if was_stopped and self.run_mode != "Stop":  # the handler returns when the run ends
                self._held = commands[index + 1 :]
                return

    def _get(self, name: str) -> str:
        owner, _, key = name.rpartition(".")
        values: dict[str, object] = {}
        if owner in self._columns:
            values = {"TCPDataOutputEnabled": bool(self._enabled[self._columns[owner]])}
            if owner in self.references:
                values["Reference"] = self.references[owner]
        elif owner in self._fitted:
            values = {"NumberAmplifierChannels": self._fitted[owner]}
        elif not owner:
            values = {
                "Version": self.version,
                "NotchFilterFreqHertz": self.notch,
                "Type": "ControllerRecordUSB3",
                "Synthetic": "synthetic" in self.faults,
                "Playback": False,
                "SampleRateHertz": int(self._rate_hz) * (2 if "wrong-rate" in self.faults else 1),
                "RunMode": self.run_mode,
                "DSPEnabled": self._dsp,
                "ActualUpperBandwidthHertz": f"{self._actual_upper_hz:g}",
                "TCPWaveformDataOutputConnectionStatus": self.waveform_status,
                "TCPWaveformDataOutputPort": self.waveform_port,
                **{known: f"{value:g}" for known, value in self._numbers.items()},
            }
        found = (f"Return: {known} {v}" for known, v in values.items() if known.lower() == key)
        return next(found, "Unrecognized parameter")

    def _set_run_mode(self, mode: str, now: float) -> str:
        if mode == "stop":
            if self.run_mode == "Stop":
                return "Board must be running in order to stop"
            self.run_mode = "Stop"
        elif mode != "run":
            return _invalid("RunMode", "Run, Stop")
        elif self.run_mode != "Stop":
            return "Board must be stopped in order to start running"
        else:
            self._begin("Run", now)
        return ""

    def _set(self, name: str, value: str) -> str:
        owner, _, key = name.rpartition(".")
        if owner in self.references and key == "reference":
            self.references[owner] = value
            return ""
        if name == "notchfilterfreqhertz":
            if value not in ("none", "50", "60"):
                return _invalid("NotchFilterFreqHertz", "None, 50, 60")
            self.notch = value.capitalize()
            return ""
        is_output = owner in self._columns and key == "tcpdataoutputenabled"
        if not is_output and name != "dspenabled":
            return self._set_number(name, value)
        if value not in ("true", "false"):
            return _invalid("TCPDataOutputEnabled" if is_output else "DSPEnabled", "True, False")
        if is_output:
            self._enabled[self._columns[owner]] = value == "true"
        else:
            self._dsp = value == "true"
        return ""

    def _set_number(self, name: str, value: str) -> str:
        known = next((known for known in NUMBERS if known.lower() == name), None)
        if known is None:
            return "Unrecognized parameter"
        if known == "TCPNumberDataBlocksPerWrite" and self.run_mode != "Stop":
            return WHILE_RUNNING
        low, high, _ = NUMBERS[known]
        with suppress(ValueError):
            if low <= float(value) <= high:
                self._numbers[known] = float(value)
                return ""
        return _invalid(known, f"{low} to {high}")

    def _execute(self, action: str) -> str:
        if action == "clearalldataoutputs":
            self._enabled[:] = False
        elif action == "connecttcpwaveformdataoutput":
            if self.waveform_status == "Disconnected":
                self.waveform_status = "Pending"
        elif action != "uploadbandwidthsettings":
            return "Unrecognized action"
        elif self.run_mode != "Stop":
            return WHILE_RUNNING
        else:
            self._actual_upper_hz = self._numbers["DesiredUpperBandwidthHertz"]
        return ""


def _invalid(name: str, acceptable: str) -> str:
    return f"Invalid value for {name} command. Acceptable: {acceptable}"
