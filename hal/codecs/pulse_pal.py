"""Messages of the Sanworks Pulse Pal 2, and how a train of pulses is written in them."""

import math
import struct
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from itertools import pairwise

from eprig.hal.errors import InputError
from eprig.hal.instruments import Train

TICKS_PER_MS = 20
LEAST_TICKS = 2  # a shorter pulse or gap can turn into DC
MOST_TICKS = 2**32 - 1000  # leaves room for the marker and the guard pulse
MOST_CUSTOM_PULSES = 5000 - 1  # the last entry is the guard pulse
MOST_DRIFT_TICKS = 20  # by which a rounded cycle may move the last pulse of an even train
FULL_SCALE_V = 10.0
STEP_V = 20 / 4096
MARKER_V = 5.0
MARKER_TICKS = 40  # long enough for a DAQ at 1 kHz
ZERO = 32768
OUTPUTS = range(1, 5)

ACK = b"\x01"
HANDSHAKE = b"\xd5\x48"
ABORT = b"\xd5\x50"


def end_endless_play(output: int) -> bytes:
    return bytes([0xD5, 0x52, output, 0])


# One abort can be lost or restart the train, and neither clears the endless-play flags.
STOP = 2 * ABORT + b"".join(map(end_endless_play, OUTPUTS))
STOPPED = ACK * len(OUTPUTS)


@dataclass(frozen=True)
class OutputParameters:
    """One output's parameters in wire order. Times are in ticks. The default plays nothing."""

    width: int = LEAST_TICKS
    phase_gap: int = 0
    second_width: int = LEAST_TICKS
    gap: int = LEAST_TICKS
    burst: int = 0
    burst_gap: int = 0
    duration: int = 0
    delay: int = 0
    code: int = ZERO
    second_code: int = ZERO
    resting_code: int = ZERO
    biphasic: bool = False
    custom_train: int = 0
    onsets_mark_bursts: bool = False
    loop: bool = False


@dataclass(frozen=True)
class Timing:
    """When each pulse begins, in ticks, and how the Pulse Pal is told so."""

    onsets: Sequence[int]
    cycle: int = 0  # between the pulses that its own timer repeats
    pulses_per_entry: int = 0  # that each entry of a table starts; 0 if it needs no table


@dataclass(frozen=True)
class Upload:
    messages: tuple[bytes, ...]  # each is answered with ACK
    duration_s: float


def voltage_code(volts: float) -> int:
    return math.ceil((volts + FULL_SCALE_V) / (2 * FULL_SCALE_V) * 65535)


def trigger(*outputs: int) -> bytes:
    return bytes([0xD5, 0x4D, sum(1 << (output - 1) for output in outputs)])


def set_everything(channels: dict[int, OutputParameters]) -> bytes:
    """The message that sets every parameter of every output.

    Silences the outputs not given, and unlinks all of them from the trigger inputs.
    """
    rows = [astuple(channels.get(output, OutputParameters())) for output in OUTPUTS]
    parts = (slice(0, 8), slice(8, 11), slice(11, 15))
    values = (value for part in parts for row in rows for value in row[part])
    return b"\xd5\x49" + struct.pack("<32I12H16B10x", *values)


def custom_train(number: int, onsets: Sequence[int], volts: float, guard_onset: int) -> bytes:
    """The message that loads a table of onsets.

    The firmware can leave a table's last pulse on for ever, so the last is one of 0 V.
    """
    count = len(onsets) + 1
    codes = [voltage_code(volts)] * len(onsets)
    table = struct.pack(f"<I{count}I{count}H", count, *onsets, guard_onset, *codes, ZERO)
    return bytes([0xD5, 0x4A + number]) + table


def encode_train(train: Train, ma_per_v: float, output: int, sync_output: int) -> Upload:
    """The train on one output and a marker for each pulse on another, or `InputError`."""
    volts = _volts(train.current_ma, ma_per_v)
    width = _width_ticks(train.width_ms)
    pulse = width * (2 if train.biphasic else 1)
    timing = _timing(train.onsets_ms, pulse)
    onsets = timing.onsets
    shortest = min((b - a for a, b in pairwise(onsets)), default=pulse + 2 * MARKER_TICKS)
    # A burst ends a little after its last pulse, and must do so before the next burst.
    least_gap = 3 * LEAST_TICKS if timing.pulses_per_entry > 1 else LEAST_TICKS
    if shortest < pulse + least_gap:
        raise InputError(
            f"Pulses of {train.pulse_ms:g} ms that start {shortest / TICKS_PER_MS:g} ms apart "
            "would merge.",
            f"Give rising onsets that leave {least_gap / TICKS_PER_MS:g} ms or more between them.",
        )
    marker = max(pulse, min(MARKER_TICKS, shortest // 2))
    lanes = ((output, volts, width, train.biphasic), (sync_output, MARKER_V, marker, False))
    channels, tables = {}, []
    for number, (lane, level_v, phase, biphasic) in enumerate(lanes, 1):
        whole = phase * (2 if biphasic else 1)
        channel = OutputParameters(
            width=phase,
            second_width=phase,
            gap=(timing.cycle or shortest) - whole,
            duration=onsets[-1] - onsets[0] + whole,
            delay=onsets[0],
            code=voltage_code(level_v),
            second_code=voltage_code(-level_v),
            biphasic=biphasic,
        )
        if timing.pulses_per_entry:
            channel, table = _from_table(channel, number, timing, level_v, whole)
            tables.append(table)
        channels[lane] = channel
    return Upload((*tables, set_everything(channels)), (onsets[-1] + pulse) / TICKS_PER_MS / 1000)


def _from_table(
    channel: OutputParameters, number: int, timing: Timing, volts: float, pulse: int
) -> tuple[OutputParameters, bytes]:
    """The channel, set to follow the custom train of this number, and that train's message."""
    entries = timing.onsets[:: timing.pulses_per_entry]
    entry_ticks = (timing.pulses_per_entry - 1) * timing.cycle + pulse + LEAST_TICKS
    channel = replace(channel, custom_train=number, delay=0, duration=timing.onsets[-1] + pulse)
    if timing.pulses_per_entry == 1:
        return channel, custom_train(number, entries, volts, entries[-1] + entry_ticks)
    # A table of bursts never loops, but only with `loop` does the duration cut the last one short.
    channel = replace(channel, burst=entry_ticks, onsets_mark_bursts=True, loop=True)
    return channel, custom_train(number, entries, volts, entries[-1] + entry_ticks + LEAST_TICKS)


def _volts(current_ma: float, ma_per_v: float) -> float:
    if not STEP_V <= current_ma / ma_per_v <= FULL_SCALE_V:
        raise InputError(
            f"The Pulse Pal cannot give {current_ma:g} mA through {ma_per_v:g} mA/V.",
            f"Use {STEP_V * ma_per_v:.3g} to {FULL_SCALE_V * ma_per_v:g} mA, or another gain.",
        )
    return current_ma / ma_per_v


def _width_ticks(width_ms: float) -> int:
    ticks = round(width_ms * TICKS_PER_MS, 6)
    if not LEAST_TICKS <= ticks <= MOST_TICKS or ticks != int(ticks):
        raise InputError(
            f"The Pulse Pal cannot make a pulse of {width_ms:g} ms.",
            "Use 0.1 ms or more, in steps of 0.05 ms.",
        )
    return int(ticks)


def _timing(onsets_ms: Sequence[float], pulse: int) -> Timing:
    """The simplest way to play the onsets that keeps every pulse near its time.

    A cycle is a whole number of ticks, and its rounding adds up: 240 ms in 10 minutes at 17 Hz.
    Such a train goes in a table, and if it is too long for that, as a table of short bursts.
    """
    exact = [onset_ms * TICKS_PER_MS for onset_ms in onsets_ms]
    count = len(exact)
    latest = MOST_TICKS - pulse - count
    if not exact or not all(0 <= onset <= latest for onset in exact):
        raise InputError("A train needs at least one pulse, and must lie within 0 to 59 hours.")
    interval = (exact[-1] - exact[0]) / (count - 1) if count > 1 else 1
    first, cycle = round(exact[0]), round(interval)
    even = cycle > 0 and all(abs(exact[0] + n * interval - at) < 1 for n, at in enumerate(exact))
    if even and abs(interval - cycle) * (count - 1) <= MOST_DRIFT_TICKS:
        return Timing(range(first, first + count * cycle, cycle))
    if count <= MOST_CUSTOM_PULSES:
        return Timing([round(onset) for onset in exact], pulses_per_entry=1)
    if not even:
        raise InputError(
            f"The Pulse Pal cannot hold {count} unevenly spaced pulses.",
            f"Split the train into parts of at most {MOST_CUSTOM_PULSES}.",
        )
    burst = math.ceil(count / MOST_CUSTOM_PULSES)
    onsets = [round(exact[n - n % burst]) + n % burst * cycle for n in range(count)]
    return Timing(onsets, cycle, burst)


def counted_stop(count: int) -> bytes:
    """The stop sequence, then `count` harmless messages between two handshakes."""
    return STOP + HANDSHAKE + end_endless_play(1) * count + HANDSHAKE


def find_firmware(received: bytes, count: int) -> int | None:
    """The firmware version, if `received` ends with the reply to `counted_stop(count)`."""
    version = received[-4:]
    if received.endswith(STOPPED + b"K" + version + ACK * count + b"K" + version):
        return int.from_bytes(version, "little")
    return None
