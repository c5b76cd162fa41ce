"""Interleaved 16-bit samples with no header that we know: the options give the layout."""

from pathlib import Path

import numpy as np

from eprig.device.files.arrays.array_recording import TEXT_OPTIONS, ArrayRecording, plain_columns
from eprig.device.files.arrays.variables import mapped
from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import Recording
from eprig.hal.errors import InputError


def open_raw(path: Path, head: bytes, options: ReadOptions) -> Recording | None:
    count = options.raw_channels
    if count is None:
        if options.raw_offset_bytes is None and options.raw_byte_order is None:
            return None
        raise InputError("A raw file does not state its channels.", "Give --raw-channels.")
    options.refuse(path.name, *TEXT_OPTIONS, "variable", "channels_in")
    columns = plain_columns(path.name, count, options)
    offset, size = options.raw_offset_bytes or 0, path.stat().st_size
    dtype = np.dtype(">i2" if options.raw_byte_order == "big" else "<i2")
    samples, spare_bytes = divmod(size - offset, count * dtype.itemsize)
    if samples < 1:
        raise InputError(
            f"{path.name} has {size:,} bytes: not one sample of {count} channels after byte "
            f"{offset:,}.",
            "Check --raw-channels and --raw-offset-bytes.",
        )
    array = mapped(path, offset, (samples, count), dtype, "C")
    rate_hz = options.required_rate_hz(path.name)
    recording = ArrayRecording(path, "raw int16", array, rate_hz, columns, in_rows=False)
    if spare_bytes:
        recording.warnings.append(
            f"{path.name} has {spare_bytes} bytes over after its last whole sample of {count} "
            "channels. It is cut short, or --raw-channels or --raw-offset-bytes is wrong."
        )
    return recording
