"""Writes a level 5 MAT-file: SciPy writes the small variables, and the samples follow in pieces."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eprig.device.export.excerpt import Excerpt, one_line
from eprig.hal.errors import InputError

MOST_VALUES = 268_000_000  # MATLAB loads no variable of 2 GiB from this format
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _DOUBLE_CLASS = 1, 5, 6, 9, 14, 6


def check_size(excerpt: Excerpt) -> None:
    rows, columns = excerpt.samples, len(excerpt.channels)
    if rows * columns > MOST_VALUES:
        raise InputError(
            f"A MAT-file holds up to {MOST_VALUES:,} values, and this would be {rows * columns:,}.",
            f"Export up to {MOST_VALUES // columns // excerpt.rate_hz:g} s at a time with "
            "--start-s and --end-s, fewer channels, or another format.",
        )


def write_matlab(excerpt: Excerpt, path: Path) -> None:
    from scipy.io import savemat

    rows, columns = excerpt.samples, len(excerpt.channels)
    variables: dict[str, Any] = {
        "rate_hz": excerpt.rate_hz,
        "names": _cells([each.name for each in excerpt.channels]),
        "units": _cells([each.unit for each in excerpt.channels]),
        "origin": one_line("; ".join(excerpt.origin)),
        "events": {
            "time_s": np.array([each.time_s for each in excerpt.marks], float),
            "duration_s": np.array([each.duration_s or 0 for each in excerpt.marks], float),
            "text": _cells([each.text for each in excerpt.marks]),
        },
    }
    # In the machine's byte order, as SciPy writes the rest.
    head = struct.pack("=4I", _UINT32, 8, _DOUBLE_CLASS, 0)
    head += struct.pack("=4I", _INT32, 8, rows, columns)
    head += struct.pack("=2I8s", _INT8, len("signals"), b"signals")
    head += struct.pack("=2I", _DOUBLE, 8 * rows * columns)
    with path.open("wb") as file:
        savemat(file, variables, oned_as="column")  # type: ignore[arg-type]
        file.write(struct.pack("=2I", _MATRIX, len(head) + 8 * rows * columns) + head)
        origin = file.tell()
        for first, piece in excerpt.pieces((0, 1)):
            for index, column in enumerate(piece.T):
                file.seek(origin + 8 * (index * rows + first))
                file.write(column.tobytes())


def _cells(texts: Sequence[str]) -> NDArray[np.object_]:
    return np.array([text.encode(errors="replace").decode() for text in texts], object)
