"""An Intan controller, through the TCP ports of the RHX software. Not tried on real hardware."""

import math
import time
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eprig.hal.codecs import intan as codec
from eprig.hal.errors import InputError, InstrumentError, LinkLost, SamplesLost
from eprig.hal.instruments import Identity, Scan
from eprig.hal.settings import within
from eprig.hal.transport.tcp_link import TcpLink

USB2_BOARD = "ControllerRecordUSB2"
TYPES = ("ControllerRecordUSB3", USB2_BOARD, "ControllerStimRecord")
RUN_MODES = ("Stop", "Run", "Record", "Trigger")
BOOLEANS = ("True", "False")
NOTCHES = ("None", "50", "60")
WAVEFORM_STATUS = "tcpwaveformdataoutputconnectionstatus"
STATUSES = ("Pending", "Connected", "Disconnected")
BANDWIDTH_SHARE = 0.4  # of the rate
REPLY_TIMEOUT_S = 2.0
QUIET_S = 0.05
POLL_S = 0.02
READ_WAIT_S = 0.05
SILENCE_S = 1.2  # a block takes up to 0.128 s to fill
RUN_ALONE_S = 0.3
LISTEN = "In RHX, open Remote TCP Control and start the command listener."


class IntanRhx:
    @dataclass(frozen=True, kw_only=True)
    class Settings:
        command_port: int = within(0, 65535)  # no default, and 0 is never dialled

    def __init__(self, settings: Settings) -> None:
        self._port = settings.command_port
        self._commands = TcpLink("RHX's command port", LISTEN)
        self._waveform = TcpLink("RHX's waveform port", "Check that RHX is running.")
        self._type = self._version = ""
        self._stream: codec.RhxDecoder | None = None
        self._started_at: float | None = None  # while the run is ours
        self._heard_at = 0.0
        self._recovering = False

    @property
    def warnings(self) -> list[str]:
        if codec.is_newer_than_known(self._version):
            return [f"This is RHX {self._version}, and eprig was written for 3.4."]
        return []

    def connect(self) -> Identity:
        if not self._port:
            raise InstrumentError(
                "The DAQ's `command_port` is 0.", "Give the port that RHX's command listener uses."
            )
        if not self._commands.is_open:
            self._commands.open(self._port)
        try:
            self._type = self._get("type", TYPES)
            if self._type not in TYPES:
                raise InstrumentError(f"RHX has a controller of unknown type, {self._type!r}.")
            self._version = self._get("version")
            if codec.is_newer_than_known(self._version):
                self._require_known_commands()
            return Identity(f"Intan {self._type}", firmware=f"RHX {self._version}")
        except InstrumentError:
            self.close()
            raise

    def close(self) -> None:
        """Stop our run, and release the links.

        Keeps the command link once after a failed `start` or `read`.

        Only the operator can make RHX listen again, so dropping it would turn a short gap into
        one that lasts until somebody notices.
        """
        with suppress(InstrumentError):
            self._stop()
        self._waveform.close()
        if not self._recovering:
            self._commands.close()
        self._recovering = False

    def check(self, inputs: Sequence[int], rate_hz: float) -> None:
        wrong = [
            number
            for number, uses in Counter(inputs).items()
            if uses > 1 or not (number in codec.AMPLIFIER_INPUTS or number in codec.ANALOG_INPUTS)
        ]
        if wrong or not inputs:
            raise InputError(
                f"RHX cannot send the inputs {wrong[:8]}.",
                "Use 0 to 127 for port A, 128 to 255 for B and so on, or 2001 to 2008 for the "
                "analog inputs, each at most once.",
            )
        if codec.true_rate_hz(rate_hz) not in map(codec.true_rate_hz, codec.RATES_HZ):
            raise InputError(
                f"RHX has no rate of {rate_hz:g} Hz.",
                f"Use one of {', '.join(map(str, codec.RATES_HZ))}.",
            )

    def start(self, inputs: Sequence[int], rate_hz: float) -> Scan:
        self.check(inputs, rate_hz)
        rate_hz = codec.true_rate_hz(rate_hz)
        self._recovering = True
        self._stop()
        self._check_controller(inputs, rate_hz)
        self._set_bandwidth(rate_hz)
        self._clear_processing(inputs)
        self._choose_outputs(inputs)
        self._open_waveform()
        self._commands.write(codec.encode("set runmode run"))
        self._started_at = self._heard_at = time.monotonic()
        self._stream, self._recovering = codec.RhxDecoder(inputs), False
        return Scan(rate_hz, tuple(map(codec.volts_per_count, inputs)), bits=16)

    def read(self) -> NDArray[np.int16]:
        if self._stream is None:
            raise InstrumentError("The DAQ is not scanning.", "Start it again.")
        try:
            silent_s = time.monotonic() - self._heard_at
            data = self._waveform.read(READ_WAIT_S)
            scans = self._stream.decode(data)
            if data:
                self._heard_at, self._recovering = time.monotonic(), False
            elif silent_s > SILENCE_S:
                stopped = self._get("runmode", RUN_MODES) == "Stop"
                what = "The run was stopped in RHX." if stopped else "RHX has stopped sending."
                raise InstrumentError(what, "Check its window.")
        except SamplesLost:
            self._recovering = True
            raise
        except InstrumentError:
            self._stream, self._recovering = None, True
            raise
        return scans

    def _require_known_commands(self) -> None:
        try:
            self._get(WAVEFORM_STATUS, STATUSES)
        except LinkLost:
            raise
        except InstrumentError as error:
            raise InstrumentError(
                f"RHX {self._version} lacks a command that eprig needs; version 3.5 seems to have "
                f"renamed those for its sockets. {error.message}",
                "Install RHX 3.4.",
            ) from error

    def _check_controller(self, inputs: Sequence[int], rate_hz: float) -> None:
        if (mode := self._get("runmode", RUN_MODES)) != "Stop":
            raise InstrumentError(
                f"RHX is in its {mode} mode, and may be recording.", "Stop it in its own window."
            )
        for source in ("synthetic", "playback"):
            if self._get(source, BOOLEANS) != "False":
                raise InstrumentError(
                    f"RHX is giving {source} data, not live signals.",
                    "Restart it with the controller attached.",
                )
        if (found_hz := codec.true_rate_hz(self._get_number("sampleratehertz"))) != rate_hz:
            raise InstrumentError(
                f"RHX samples at {found_hz:g} Hz, not {rate_hz:g}.",
                "Restart RHX at that rate, or change `rate_hz` in the rig file.",
            )
        if self._type == USB2_BOARD and max(inputs) in codec.ANALOG_INPUTS:
            raise InstrumentError("eprig cannot read the analog inputs of Intan's USB2 board.")
        amplified = sorted(number for number in inputs if number in codec.AMPLIFIER_INPUTS)
        for port, last in {codec.PORTS[n // codec.PER_PORT]: n for n in amplified}.items():
            fitted = self._get_number(f"{port}.numberamplifierchannels")
            if last % codec.PER_PORT >= fitted:
                raise InstrumentError(
                    f"Port {port} has {fitted:g} amplifier channels, so there is no input {last} "
                    f"({codec.signal_name(last)}).",
                    "Check the headstage, and the inputs in the rig file.",
                )

    def _set_bandwidth(self, rate_hz: float) -> None:
        self._get("desiredlowerbandwidthhertz", after="set desiredlowerbandwidthhertz 0.1")
        self._set("dspenabled", "False")
        upper = f"set desiredupperbandwidthhertz {BANDWIDTH_SHARE * rate_hz:.0f}"
        self._get("desiredupperbandwidthhertz", after=upper)
        actual_hz = self._get_number("actualupperbandwidthhertz", "execute uploadbandwidthsettings")
        if not actual_hz < rate_hz / 2:
            raise InstrumentError(f"RHX's bandwidth is {actual_hz:g} Hz, over half its rate.")

    def _clear_processing(self, inputs: Sequence[int]) -> None:
        """Switch off RHX's notch filter and software references, which change the stream unseen."""
        self._set("notchfilterfreqhertz", "None", NOTCHES)
        for number in inputs:
            if number in codec.AMPLIFIER_INPUTS:
                # In lower case, since that is how RHX stores any text that it is sent.
                self._set(f"{codec.signal_name(number)}.reference", "hardware", ("hardware",))

    def _choose_outputs(self, inputs: Sequence[int]) -> None:
        self._get("runmode", RUN_MODES, after="execute clearalldataoutputs")
        for number in inputs:
            self._set(f"{codec.signal_name(number)}.tcpdataoutputenabled", "True")
        blocks = "tcpnumberdatablocksperwrite"
        if self._get_number(blocks, f"set {blocks} 1") != 1:
            raise InstrumentError(f"RHX did not take the setting {blocks}.")

    def _open_waveform(self) -> None:
        """A new connection for each run, so that no byte of the last one is left in it."""
        self._waveform.close()
        taken = "Another program is connected to RHX's waveform port."
        if self._await(WAVEFORM_STATUS, ("Pending", "Disconnected"), taken) != "Pending":
            self._get(WAVEFORM_STATUS, STATUSES, after="execute connecttcpwaveformdataoutput")
            self._await(WAVEFORM_STATUS, ("Pending",), "RHX's waveform listener did not start.")
        port = self._get_number("tcpwaveformdataoutputport")
        if not 0 < port < 65536:
            raise InstrumentError(f"RHX gives {port:g} as its waveform port.")
        self._waveform.open(int(port))
        self._await(WAVEFORM_STATUS, ("Connected",), "RHX did not take the waveform connection.")

    def _stop(self) -> None:
        """Ends only a run that we started, and never one that the operator is recording."""
        self._stream = None
        if self._started_at is None:
            return
        if self._heard_at == self._started_at:
            # RHX would hold a command that it read together with `run` until the run had ended.
            time.sleep(max(self._started_at + RUN_ALONE_S - time.monotonic(), 0))
        if self._get("runmode", RUN_MODES) == "Run":
            self._commands.write(codec.encode("set runmode stop"))
            self._await("runmode", ("Stop",), "RHX did not stop.")
        self._started_at = None

    def _await(self, name: str, wanted: Collection[str], otherwise: str) -> str:
        deadline = time.monotonic() + REPLY_TIMEOUT_S
        while (value := self._get(name, (*RUN_MODES, *STATUSES))) not in wanted:
            if time.monotonic() > deadline:
                raise InstrumentError(otherwise, "Check RHX's window.")
            with suppress(InstrumentError):  # RHX waits for each write to finish, even to stop
                self._waveform.read(0)
            time.sleep(POLL_S)
        return value

    def _set(self, name: str, value: str, known: Collection[str] = BOOLEANS) -> None:
        if self._get(name, known, after=f"set {name} {value}").lower() != value.lower():
            raise InstrumentError(f"RHX did not take the setting {name}.")

    def _get_number(self, name: str, after: str = "") -> float:
        value = self._get(name, after=after)
        with suppress(ValueError):
            if math.isfinite(number := float(value)):
                return number
        raise InstrumentError(f"RHX answered 'get {name}' with {value[:80]!r}.")

    def _get(self, name: str, known: Collection[str] = (), after: str = "") -> str:
        """Ask for one value.

        Replies have no terminator: one is whole when it is a known word, or the line is quiet.

        A command that succeeds says nothing, so `after` sends it ahead of the query.
        """
        self._commands.read(0)  # the reply to a query that was given up
        self._commands.write(codec.encode(*filter(None, (after, f"get {name}"))))
        received, reply = b"", None
        deadline = time.monotonic() + REPLY_TIMEOUT_S
        while not (reply and reply[1] in known) and (left_s := deadline - time.monotonic()) > 0:
            if not (data := self._commands.read(QUIET_S if reply else left_s)):
                break
            received = (received + data)[-4096:]
            reply = codec.find_reply(received, name)
        if reply and not reply[0]:
            return reply[1]
        if not received:
            raise InstrumentError("RHX does not reply.", "Check its window and `command_port`.")
        complaint = reply[0] if reply else received.decode("ascii", "replace")
        raise InstrumentError(f"RHX answered '{after or f'get {name}'}' with {complaint[:100]!r}.")
